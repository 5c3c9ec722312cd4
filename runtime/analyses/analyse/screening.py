"""Leaves out what a file of draws holds beside real strategies and parameters, and says what is in doubt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....dsl.diagnostics import Diagnostic, refuse, suggest
from ....dsl.tables import Grid
from ....dsl.tables.names import level_form, listing
from ....dsl.text import quoted
from . import columns as names
from .columns import OUTCOME, PARAMETER
from .derived import DIFFERENCE, Results
from .layouts import Arranged


def screen(grid: Grid, found: Arranged, keep: Sequence[str]) -> list[Diagnostic]:
    """Changes `found`. `keep` names strategies that the user says are real."""
    for name in keep:
        if level_form(name) not in map(level_form, found.strategies):
            refuse("E801", f"There is no strategy `{name}` to keep.", suggest(name, found.strategies))
    # In hem's own files every strategy is real.
    is_own = any(column.startswith(OUTCOME) for column in grid.columns) and grid.has("effect")
    place = grid.source.place()
    with np.errstate(over="ignore", invalid="ignore"):
        warnings = [] if is_own else _strategies(found, keep, place)
        _columns(grid, found)
    if found.left_out:
        kinds = {
            what: [column for column, its in found.left_out.items() if its == what] for what in found.left_out.values()
        }
        said = "; ".join(f"{listing(columns)} ({what})" for what, columns in kinds.items())
        fix = "Delete such columns. If one is a parameter, begin its name with `param:`."
        warnings.append(Diagnostic("W405", f"In {place}, left out as worked out from the results: {said}.", None, fix))
    return warnings


def _results(found: Arranged) -> Results:
    cost = np.sum([found.measures[name] for name in found.costs], 0)
    return Results(found.strategies, cost, found.measures[found.effect])


def _strategies(found: Arranged, keep: Sequence[str], place: str) -> list[Diagnostic]:
    warnings, real = [], list(range(len(found.strategies)))
    for each in _results(found).derived_strategies():
        name = found.strategies[each.strategy]
        if level_form(name) in map(level_form, keep):
            continue
        said, option = f"In {place}, {quoted(name)} is {each.what}", f"`--keep {quoted(name)}`"
        if each.sure and len(real) > 1:
            real.remove(each.strategy)
            message = f"{said}, so it was left out."
            warnings.append(Diagnostic("W405", message, None, f"If it is a real strategy, add {option}."))
        else:
            message = f"In {place}, {quoted(name)} was taken as a strategy, but seems to be {each.what}."
            warnings.append(Diagnostic("W406", message, None, f"If so, delete it from the file. If not, add {option}."))
    found.strategies = [found.strategies[i] for i in real]
    found.measures = {name: values[real] for name, values in found.measures.items()}
    return warnings


def _columns(grid: Grid, found: Arranged) -> None:
    """Sets aside the columns that were taken for parameters, or have no partner, but follow from the results."""
    guessed = [] if any(each.casefold().startswith(PARAMETER) for each in grid.columns) else list(found.parameters)
    columns = {name: found.parameters[name] for name in guessed} | found.unpaired
    if not columns:
        return
    results = _results(found)
    formulas = {name: what for name, values in columns.items() if (what := results.formula_of(values))}
    # A price can be all the difference in cost, and still be a parameter.
    found.left_out |= {
        name: what
        for name, what in formulas.items()
        if what != DIFFERENCE or name in found.unpaired or names.names_result(name, [*found.costs, found.effect])
    }
    found.parameters = {name: values for name, values in found.parameters.items() if name not in found.left_out}
    for name, (problem, fix) in found.faults.items():
        if name not in found.left_out:
            raise grid.source.error("E823", problem, fix)
    if kept := [name for name in guessed if name in found.parameters]:
        grid.note(f"Taken as parameters: {listing(kept)}. To choose, begin their names with `param:`.")
    if equal := [name for name in kept if name in formulas]:
        grid.note(f"Equal to a difference between strategies, so perhaps no parameter: {listing(equal)}.")


def rivals(grid: Grid, found: Arranged, chosen: str, what: str) -> list[Diagnostic]:
    """A warning if another outcome could as well be the cost or the effect, which was chosen by its name."""
    own = found.measures[chosen]
    others = [
        name
        for name, values in found.measures.items()
        if name not in (*found.costs, found.effect)
        and not np.allclose(values, own, rtol=1e-9, atol=0)
        and names.could_be(what, name, is_part=bool((np.abs(values) <= np.abs(own)).all()))
    ]
    if not others:
        return []
    message = f"In {grid.source.place()}, {quoted(chosen)} was taken as the {what}, but it could be {listing(others)}."
    return [Diagnostic("W407", message, None, f"Choose with `--{what}`.")]
