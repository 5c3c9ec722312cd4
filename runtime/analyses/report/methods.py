"""The sections on what was modelled: the setting, the diagram and the inputs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from ....dsl.durations import duration
from ....dsl.priors import cell_labels
from ....dsl.syntax import tree
from ...document.numbers import short, short_range
from ...execution.statistics import summarise
from ..conventions import conventions
from ..diagram.figure import diagram_figure
from ..diagram.network import statements
from ..inputs import Input, list_inputs
from . import wording
from .blocks import MOST_ROWS, Block, Prose, grid, strategy_cell
from .dossier import ReportContext
from .equations import as_written, assignments

_FEWEST_CELLS, _MOST_LEVELS = 4, 60


def setting(dossier: ReportContext) -> Iterator[Block]:
    model, settings, valuation = dossier.model, dossier.model.settings, dossier.valuation
    facts = [(name, dossier.local(text)) for name, text in conventions(dossier.context)]
    if model.has_time:
        start = f", from {settings.start_date}" * bool(settings.start_date)
        facts.insert(2, ("Horizon", duration(settings.horizon, settings, 4) + start))
    if valuation.effect:
        facts.append(("Threshold", "; ".join(wording.threshold(valuation, wtp) for wtp in valuation.wtp)))
    yield from grid("Conventions", [], "tt", facts)
    yield from _strategies(dossier)
    levels = [
        (dim.name, ", ".join(dim.levels[:_MOST_LEVELS]) + f", … ({dim.size:,} in all)" * (dim.size > _MOST_LEVELS))
        for dim in model.strata
    ]
    yield from grid("Strata", ["Dimension", "Levels"], "ct", levels)
    views = [(name, " + ".join(costs)) for name, costs in model.perspectives.items()]
    yield from grid("Perspectives", ["Perspective", "Costs counted"], "ct", views)


def _strategies(dossier: ReportContext) -> list[Block]:
    model, names = dossier.model, dossier.context.strategies
    written = {each.name.text: each for each in statements(model, tree.Strategy)}

    def changes(name: str) -> str:
        # The members of a sweep have their values appended to its name, and to its label.
        swept = (each for key, each in written.items() if each.sweeps and name.startswith(f"{key}_"))
        own = written.get(name) or max(swept, key=lambda each: len(each.name.text), default=None)
        if own is None:
            return ""
        parents = [f"as {', '.join(each.text for each in own.parents)}"] if own.parents else []
        return "\n".join([*parents, *assignments(own.overrides)])

    rows = [
        (strategy_cell(names, index), each.label * (each.label != each.name), changes(each.name))
        for index, each in enumerate(model.strategies)
    ]
    note = f"The reference is `{names[0]}`." * (len(names) > 1)
    return grid("Strategies", ["Strategy", "Description", "What it changes"], "ttc", rows, note)


def structure(dossier: ReportContext) -> Iterator[Block]:
    caption = "The decision tree." if not dossier.model.has_time else "The states, and the ways between them."
    yield dossier.attempt("The diagram", lambda: dossier.gallery.add(diagram_figure(dossier.model), caption))


def inputs(dossier: ReportContext) -> Iterator[Block]:
    model, fitted = dossier.model, dossier.context.loaded.given
    cells = [each for each in list_inputs(model) if each.role != "derived"]
    if not cells:
        yield Prose("The model has no parameters: its values stand in the equations.")
    else:
        spread = " The interval holds the central 95% of the distribution." * any(each.fit for each in cells)
        yield Prose(f"Values are those before any strategy's changes.{spread}")
    if fitted:
        yield from _calibrated(dossier)
        observed = [
            (as_written(x.data.span), as_written(x.likelihood.span), x.note) for x in statements(model, tree.Observe)
        ]
        yield from grid("What they were fitted to", ["Data", "Likelihood", "Note"], "cct", observed)
    columns = ["Parameter", "Base case", "Unit", "Distribution", "95% interval", "Range", "Note"]
    groups = {
        "Uncertain inputs": [each for each in cells if each.fit and each.name not in fitted],
        "Fixed inputs": [each for each in cells if not each.fit and each.name not in fitted],
        "Priors of the calibrated inputs": [each for each in cells if each.name in fitted],
    }
    for caption, group in groups.items():
        yield from grid(caption, columns, "cnutnnt", _input_rows(group))
    pairs = [
        (each.first, each.second, short(each.rank))
        for each in model.correlations
        if model.parameters[each.first].prior and model.parameters[each.second].prior
    ]
    yield from grid("Rank correlations", ["Of", "With", "Correlation"], "ccn", pairs)
    tables = [
        (
            each.name.text,
            ", ".join(name.text for name in (*each.dimensions, *filter(None, [each.along]))),
            each.content.path.text if isinstance(each.content, tree.File) else "the spec, listed under Provenance",
        )
        for each in statements(model, tree.Table)
    ]
    yield from grid("Tables of data", ["Table", "By", "Source"], "ctt", tables)


def _shared_out(cells: list[Input]) -> Iterator[tuple[list[Input], int]]:
    """The first cells of each parameter, and the number left out, so that one large array hides no other input."""
    groups = [list(own) for _, own in itertools.groupby(cells, lambda each: each.name)]
    most = max(map(len, groups), default=0)
    while most > _FEWEST_CELLS and sum(min(len(own), most + 1) + 1 for own in groups) > MOST_ROWS:
        most //= 2
    return ((own[:most], max(0, len(own) - most)) for own in groups)


def _input_rows(cells: list[Input]) -> Iterator[list[str]]:
    for shown, left_out in _shared_out(cells):
        first = shown[0]
        if first.levels:
            yield [f"{first.name}[{', '.join(first.levels)}]", *[""] * 5, first.note]
        for each in shown:
            label, note = (f"  {', '.join(each.levels.values())}", "") if each.levels else (each.name, each.note)
            spread = short_range(each.fit and (each.fit.lower, each.fit.upper))
            yield [label, short(each.base), each.unit, str(each.fit or ""), spread, short_range(each.range), note]
        if left_out:
            yield ["  …", *[""] * 5, f"{left_out:,} more cells, which hem inputs lists"]


def _calibrated(dossier: ReportContext) -> list[Block]:
    context, rows = dossier.context, []
    for name, draws in context.loaded.given.items():
        parameter = dossier.model.parameters[name]
        summary = summarise(draws.reshape(parameter.base.size, -1))
        figures = zip(
            cell_labels(parameter.dims),
            context.loaded.base_inputs()[name].flat,
            summary.lower,
            summary.upper,
            strict=True,
        )
        rows += [
            (name + label, short(base), str(parameter.unit), short_range((low, high)))
            for label, base, low, high in figures
        ]
    note = "These come from the posterior, which takes the place of their priors in every result."
    return grid("Calibrated inputs", ["Parameter", "Base case", "Unit", "95% interval"], "cntn", rows, note)
