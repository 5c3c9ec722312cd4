"""A file of draws, read into an appraisal and a sample for the value of information."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....dsl import limits
from ....dsl.diagnostics import Diagnostic, refuse, suggest
from ....dsl.tables import Grid
from ....dsl.tables.names import level_form, listing, plain_words
from ....dsl.text import FileError, quoted, read_text
from ....dsl.usage import refuse_combination, refuse_unknown, refuse_value
from ..appraisal import Appraisal
from ..severity import Shortfall
from ..targets import split_names
from ..valuation import Valuation
from ..voi.sample import PsaSample, Quantity, make_sample
from .advice import AdvisedError, command_line, refuse_draws
from .columns import (
    COMPARATOR,
    COSTS,
    HEEMOD,
    INTERVENTION,
    OUTCOME,
    increment_of,
    is_increment,
    less_is_better,
)
from .layouts import DrawTable, arrange_draws
from .opening import DrawFileOptions, open_files
from .screening import ambiguity_warnings, screen
from .separate import join_files

_USUAL_WTP = 50_000.0
_CELL = re.compile(r"(.*?)\s*(?:\[(.*)\])?", re.DOTALL)


class _RunChoices(NamedTuple):
    """The choices of a run, from the `results.json` that `hem run` writes beside its draws."""

    strategies: Sequence[str] = ()
    wtp: tuple[float, ...] = ()
    effect: str | None = None
    currency: str = ""
    perspective: str | None = None
    seed: int | None = None
    summed: tuple[tuple[str, int], ...] = ()
    intervention: str | None = None
    shortfall: Shortfall | None = None


@dataclass(frozen=True)
class _TotalCostAppraisal(Appraisal):
    """The appraisal of a file that gives the total cost, without saying which of its outcomes make it up."""

    total_cost: np.ndarray

    @cached_property
    def cost(self) -> np.ndarray:
        return self.total_cost


@dataclass(frozen=True)
class ImportedDraws:
    """A file's draws, the seed of the run that wrote it if that is known, and what was assumed in reading it."""

    sample: PsaSample
    seed: int | None
    notes: list[Diagnostic]


def results_beside(path: Path) -> Path:
    return path.parent / "results.json"


def read_draws(
    paths: Sequence[Path],
    options: DrawFileOptions,
    wtp: tuple[float, ...] = (),
    reference: str | None = None,
    intervention: str | None = None,
) -> ImportedDraws:
    """The draws of one file, or of a file of costs, one of effects and perhaps one of parameters."""
    if any(amount < 0 for amount in wtp):
        refuse_value("A willingness to pay is a number from 0 up.")
    path, warnings = paths[0], []
    own = DrawFileOptions(**{field.name: getattr(options, field.name) for field in fields(DrawFileOptions)})
    valued = [word for amount in wtp for word in ("--wtp", f"{amount:.15g}")]
    valued += ["--reference", reference] if reference else []
    valued += ["--intervention", intervention] if intervention else []

    def command(*words: str, files: Sequence[Path] = ()) -> str:
        return command_line(files or paths, own, [*valued, *words])

    try:
        files = open_files(paths, options, warnings)
        grid, keys = files[0]
        if len(files) > 1:
            found = join_files(files, options.costs, options.effect)
            warnings += _doubts_of_separate(files[1].grid, found, options, command)
        else:
            found = arrange_draws(grid, keys, options.costs, options.effect, options.decimal)
        if found.increments or options.increments:
            warnings += _add_comparator(grid, found, options.increments)
        elif found.strategies == [INTERVENTION] and not keys.strategy:
            problem = f"{listing([*found.costs, found.effect])} are of no strategy"
            fix = "Give each strategy's results, or say that these are differences from a comparator."
            refuse_draws(grid, problem, fix, "--increments")
        elif increment_of(found.costs[0]) and found.measures[found.costs[0]].any(1).all():
            message = f"{quoted(found.costs[0])} is named as a difference, but no strategy stands at 0."
            fix = f"If the comparator is not in the file, write `{command('--increments')}`"
            warnings.append(Diagnostic("W420", message, None, fix))
        warnings += screen(grid, found, options.keep)
    except FileError as error:
        fix = _as_options(error.fix)
        if isinstance(error, AdvisedError) and (error.words or error.files):
            fix += f" For example: `{command(*error.words, files=error.files)}`"
        elif error.code == "E405" and "--decimal" in fix and not options.decimal:
            fix += f" For example: `{command('--decimal', 'point')}`"
        elif sheet := re.search(r'`--sheet "([^"`…]+)"`', fix):
            fix += f" For example: `{command('--sheet', sheet[1])}`"
        refuse(error.code, error.message, fix)
    notes = [_as_options(note) for note in dict.fromkeys(note for each in files for note in each.grid.notes)]
    if found.measures[found.effect].shape[1] < 2:
        refuse("E824", f"{path} holds only one draw.", "Give the results of every draw, not their means.")
    if found.effect in found.costs:
        refuse_combination(f"`{found.effect}` cannot be both a cost and the effect.", "Name two different columns.")
    if not options.costs and found.costs != [HEEMOD["cost"]]:
        warnings += ambiguity_warnings(grid, found, found.costs[0], "cost")
    if not options.effect and found.effect != HEEMOD["effect"]:
        warnings += ambiguity_warnings(grid, found, found.effect, "effect")
    run = _run_beside(path, found)
    if not wtp:
        source = f"is from {results_beside(path)}" if run.wtp else f"is taken as {_USUAL_WTP:,.0f}"
        notes.append(f"The willingness to pay {source}; `--wtp` gives another.")
    if intervention:
        named = [name for name in found.strategies if level_form(name) == level_form(intervention)]
        if not named:
            refuse_unknown("strategy", intervention, found.strategies)
        run = run._replace(intervention=named[0])
    appraisal = _appraise(found, options, run, wtp, reference, command)
    names = dict.fromkeys(_parts(label)[0] for label in found.parameters)
    sample = make_sample(appraisal, found.parameters, list(names), partial(_find, list(found.parameters)), False)
    return ImportedDraws(sample, run.seed, [*warnings, *(Diagnostic("N401", note) for note in notes)])


def _doubts_of_separate(
    effects: Grid, found: DrawTable, options: DrawFileOptions, command: Callable[..., str]
) -> list[Diagnostic]:
    """Refuses effects whose file is named for a harm or a cost, and warns of files that may be in the wrong order."""
    name = plain_words(effects.source.path.stem).replace("base case", "")
    is_costly = not set(name.split()).isdisjoint(COSTS) and less_is_better(name) is None and "effect" not in name
    if not options.better and (less_is_better(name) or is_costly) and less_is_better(found.effect) is False:
        fix = f"Say so with `--better more` or `--better less`. For example: `{command('--better', 'less')}`"
        refuse_combination(f"Is more of what {effects.source.place()} holds better, or less?", fix)
    is_relative = found.increments or options.increments or not found.measures[found.effect].any(1).all()
    if any(map(is_increment, name.split())) and not is_relative:
        message = f"{effects.source.place()} is named for differences, but was read as totals."
        return [Diagnostic("W420", message, None, f"If it holds increments, write `{command('--increments')}`")]
    cost, effect = (np.abs(found.measures[each]).mean() for each in (found.costs[0], found.effect))
    if effect <= cost or (found.costs, found.effect) != (["cost"], "effect") or less_is_better(name) is not None:
        return []
    message = f"The effects in {effects.source.place()} are larger numbers than the costs."
    return [Diagnostic("W421", message, None, "Check that the file of costs comes first.")]


def _add_comparator(grid: Grid, found: DrawTable, confirmed: bool) -> list[Diagnostic]:
    """Adds the strategy from which increments are measured, as zeros, unless the file has such a one."""
    place, results = grid.source.place(), [found.measures[name] for name in (*found.costs, found.effect)]
    zeros = [name for k, name in enumerate(found.strategies) if not any(each[k].any() for each in results)]
    others = [name for name in found.strategies if name not in zeros[:1]]
    if not zeros:
        zeros = [COMPARATOR + "_" * sum(level_form(name).startswith(COMPARATOR) for name in others)]
        found.strategies = [*zeros, *others]
        found.measures = {name: np.vstack([np.zeros_like(each[:1]), each]) for name, each in found.measures.items()}
    grid.note(f"The numbers in {place} are taken as {listing(others)} minus {quoted(zeros[0])}, which stands at 0.")
    if len(others) < 2 or confirmed:
        return []
    message = f"In {place}, the increments of {listing(others)} were taken to be from one comparator."
    return [Diagnostic("W420", message, None, "If so, add `--increments`. If not, give each strategy's totals.")]


def _as_options(text: str) -> str:
    """The advice of the reader of tables, which is worded for a spec, in terms of options."""
    text = text.replace(" at the end of the line that names the file", "")
    return re.sub(r"`(decimal|sheet) ", r"`--\1 ", text)


def _run_beside(path: Path, found: DrawTable) -> _RunChoices:
    """The run that wrote the file; empty, unless the results beside it are of these strategies and outcomes."""
    try:
        document = json.loads(read_text(results_beside(path), limits.TABLE_BYTES)[0])
        run = _RunChoices(
            list(document["psa"]),
            tuple(map(float, document["wtp"])),
            document["effect"] and str(document["effect"]),
            str(document["currency"]),
            document["perspective"] and str(document["perspective"]),
            int(document["seed"]),
            tuple((str(name), int(sign)) for name, sign in document.get("effect_signs", {}).items()),
            document.get("intervention"),
            Shortfall.from_json(document["shortfall"]) if "shortfall" in document else None,
        )
        outcomes = {OUTCOME + name for entry in document["psa"].values() for name in entry["outcomes"]}
    except (FileError, ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return _RunChoices()
    belongs = set(found.strategies) <= set(run.strategies) and outcomes & found.measures.keys()
    return run if belongs and all(0 <= amount < np.inf for amount in run.wtp) else _RunChoices()


def _appraise(
    found: DrawTable,
    options: DrawFileOptions,
    run: _RunChoices,
    wtp: tuple[float, ...],
    reference: str | None,
    command: Callable[..., str],
) -> Appraisal:
    strategies = [name for name in run.strategies if name in found.strategies] or list(found.strategies)
    if reference:
        if level_form(reference) not in map(level_form, strategies):
            refuse_unknown("strategy", reference, strategies)
        strategies.sort(key=lambda name: level_form(name) != level_form(reference))
    measures = {
        name: values[[found.strategies.index(each) for each in strategies]] for name, values in found.measures.items()
    }
    summed = run.summed if found.effect == "effect" and not options.better and _add_up(measures, run.summed) else ()
    if summed:
        effect, averted = "+".join(name for name, _ in summed), all(sign < 0 for _, sign in summed)
    else:
        effect, averted = _effect(measures, found.effect, options.better, run.effect, command)
    # Beside outcomes, `cost` and `effect` only repeat what was made of them.
    shown = [name for name in measures if name.startswith(OUTCOME) or name == effect]
    shown = shown if any(name.startswith(OUTCOME) for name in shown) else list(measures)
    valuation = Valuation(
        tuple(name.removeprefix(OUTCOME) for name in found.costs),
        effect.removeprefix(OUTCOME),
        averted,
        wtp or run.wtp or (_USUAL_WTP,),
        None if options.costs else run.perspective,
        run.currency if options.currency is None else options.currency,
        summed,
        run.intervention,
    )
    totals = {name.removeprefix(OUTCOME): measures[name] for name in shown}
    total_cost = np.sum([measures[name] for name in found.costs], 0)
    shortfall = run.shortfall if valuation.effect == run.effect and not averted else None
    return _TotalCostAppraisal(tuple(strategies), valuation, None, totals, total_cost, shortfall=shortfall)


def _add_up(measures: dict[str, np.ndarray], terms: tuple[tuple[str, int], ...]) -> bool:
    """Whether the column `effect` is the sum of these outcomes, with their signs."""
    if not terms or any(OUTCOME + name not in measures for name, _ in terms):
        return False
    return np.allclose(sum(sign * measures[OUTCOME + name] for name, sign in terms), measures["effect"], rtol=1e-9)


def _effect(
    measures: dict[str, np.ndarray], column: str, better: str | None, stated: str | None, command: Callable[..., str]
) -> tuple[str, bool]:
    """The column to use, and whether less of it is better."""
    if better:
        return column, better == "less"
    # In hem's own files `effect` is an outcome, with its sign already turned if need be.
    outcomes = [
        name for name in measures if name.startswith(OUTCOME) and column in ("effect", name) and "effect" in measures
    ]
    for name in sorted(outcomes, key=lambda name: name != f"{OUTCOME}{stated}"):
        for sign in (1, -1):
            if measures[name].any() and np.allclose(sign * measures[name], measures["effect"], rtol=1e-12, atol=0):
                return name, sign < 0
    name = column.removeprefix(OUTCOME)
    if (less := less_is_better(name)) is None:
        fix = f"Say so with `--better more` or `--better less`. For example: `{command('--better', 'more')}`"
        refuse_combination(f"Is more of `{name}` better, or less?", fix)
    if less and (measures[column] < 0).all():
        fix = "Say `--better more` if its sign has been turned already, and `--better less` if not."
        refuse_combination(f"`{name}` sounds like a harm, but is negative throughout.", fix)
    return column, less


def _parts(label: str) -> tuple[str, list[str]]:
    """The name, and each `dimension=level` in its brackets."""
    match = _CELL.fullmatch(label.strip())
    assert match
    return match[1], [
        re.sub(r'\s*=\s*|"', lambda gap: gap[0].strip(' "'), pick) for pick in split_names(match[2] or "")
    ]


def _find(labels: Sequence[str], text: str) -> Quantity:
    name, picks = _parts(text.removeprefix("param:"))
    cells = {label: levels for label in labels for own, levels in [_parts(label)] if own == name}
    if not cells:
        choices = {_parts(label)[0] for label in labels}
        refuse("E801", f"The file has no parameter `{name}`.", suggest(name, sorted(choices)))
    known = list(dict.fromkeys(level for levels in cells.values() for level in levels))
    wanted = set()
    for pick in picks:
        matches = [level for level in known if pick in (level, level.partition("=")[2])]
        if len(matches) != 1:
            refuse("E801", f"`{pick}` does not name one level of `{name}`.", suggest(pick, known))
        wanted.update(matches)
    chosen = [label for label, levels in cells.items() if wanted.issubset(levels)]
    if not chosen:
        refuse("E801", f"The file has no column for `{text}`.", "Give one level of each dimension.")
    levels = ", ".join(level for level in cells[chosen[0]] if level in wanted)
    return Quantity(f"{name}[{levels}]" if levels else name, frozenset(chosen))
