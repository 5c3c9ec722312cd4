"""The long and wide layouts of a table of draws, each read into arrays by strategy and draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from ....dsl.tables import Grid
from ....dsl.tables.names import column_form, level_form, listing
from ....dsl.tables.numerals import read_cell
from ....dsl.tables.source import TableRow
from ....dsl.tables.summaries import DRAWS
from ....dsl.text import quoted
from . import columns as names
from .columns import OUTCOME, PARAMETER

_BOTH_LAYOUTS = (
    "Give the columns `draw`, `strategy`, `cost` and `effect`; or a row for each draw, with `cost_NAME` and "
    "`effect_NAME` for each strategy. `--cost` and `--effect` name other columns."
)
_BY_NAME = "named as a difference, net benefit or ratio"


@dataclass
class DrawTable:
    """A file's draws. `measures` have the axes (strategy, draw), and include the `costs` and the `effect`.

    `left_out` says what each column is that follows from the results. A cost or effect that lacks its partner is in
    `unpaired`, and `faults` has the problem and the fix for it, should it not prove to be such a column.
    """

    strategies: list[str]
    costs: list[str]
    effect: str
    measures: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    unpaired: dict[str, np.ndarray] = field(default_factory=dict)
    faults: dict[str, tuple[str, str]] = field(default_factory=dict)


def key_columns(grid: Grid) -> tuple[str | None, str | None]:
    """The columns that say which draw and which strategy a row is of."""
    draw, strategy = _only(grid, DRAWS, "draw"), _only(grid, names.STRATEGIES, "strategy")
    if strategy and not draw:
        _fail(grid, "no column says which draw a row is of", "Add the column `draw`, so that strategies can be paired.")
    return draw, strategy


def arrange_draws(grid: Grid, costs: Sequence[str], effect: str | None, decimal: str | None) -> DrawTable:
    """The table's draws. What is assumed goes in `grid.notes`.

    `costs` and `effect` name columns, or their common part in a wide table.
    """
    draw, strategy = key_columns(grid)
    if draw and "" in (labels := grid.cells_at(grid.index(draw))):
        fix = "Number it if it is a draw. Delete it if it is a mean, base case or other summary."
        raise grid.error("E824", "the row has no draw's number", fix, labels.index(""), grid.index(draw))
    if strategy and draw:
        return _long(grid, draw, strategy, costs, effect, decimal)
    return _wide(grid, draw, costs, effect)


def _fail(grid: Grid, problem: str, fix: str) -> NoReturn:
    raise grid.source.error("E823", problem, fix)


def _only(grid: Grid, choices: Sequence[str], what: str, fix: str = "") -> str | None:
    found = names.named(grid.columns, choices)
    if len(found) > 1:
        _fail(grid, f"the {what} could be any of {listing(found)}", fix or f"Name the right column `{what}`.")
    return found[0] if found else None


def _positions(grid: Grid, column: str, in_order: bool) -> tuple[list[str], np.ndarray]:
    """The column's distinct labels, sorted or as they come, and each row's position among them."""
    labels = grid.labels_at(grid.index(column))
    forms = {label: level_form(label) for label in dict.fromkeys(labels)}
    levels = list(grid.levels(column))
    if in_order:
        levels.sort(key=lambda label: (len(forms[label]), forms[label]))
    position = {forms[label]: index for index, label in enumerate(levels)}
    return levels, np.array([position[forms[label]] for label in labels])


def _refuse_repeats(grid: Grid, keys: np.ndarray, what: str, fix: str) -> None:
    _, first, position = np.unique(keys, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(first[position] != np.arange(len(keys)))).size:
        earlier = grid.rows[int(first[position[repeats[0]]])].number
        raise grid.error("E824", f"the {what} of row {earlier} come again", fix, int(repeats[0]))


def _others(grid: Grid, found: DrawTable, used: Sequence[str | None]) -> list[str]:
    """The remaining columns of numbers. One that is marked, or begins with numbers, must be numbers throughout."""
    left = [column for column in grid.columns if column not in used]
    found.left_out |= {column: _BY_NAME for column in left if names.is_derived(column)}
    left = [column for column in left if column not in found.left_out]

    def is_numeric(column: str) -> bool:
        return any(map(read_cell, grid.cells_at(grid.index(column))[:50]))

    kept = [column for column in left if column.casefold().startswith((PARAMETER, OUTCOME)) or is_numeric(column)]
    if skipped := [column for column in left if column not in kept]:
        grid.note(f"Left out, since they hold no numbers: {listing(skipped)}.")
    return kept


def _is_marked(column: str) -> bool:
    return column.casefold().startswith(PARAMETER)


def _long(
    grid: Grid, draw: str, strategy: str, costs: Sequence[str], effect: str | None, decimal: str | None
) -> DrawTable:
    def chosen(name: str | None, choices: Sequence[str], what: str) -> str:
        if name:
            return grid.headers[grid.index(OUTCOME + name if grid.has(OUTCOME + name) else name)]
        return _only(grid, choices, what, f"Choose one with `--{what}`.") or _fail(
            grid,
            f"no column is named `{what}`",
            f"Name its column with `--{what}`. The columns are {listing(grid.columns)}.",
        )

    (draws, across), (strategies, down) = _positions(grid, draw, True), _positions(grid, strategy, False)
    fix = "Keep one row for each draw and strategy: sum over people or groups, and average over repeated runs."
    _refuse_repeats(grid, down * len(draws) + across, "draw and strategy", fix)
    rows = np.full((len(strategies), len(draws)), -1)
    rows[down, across] = np.arange(len(down))
    if (missing := np.argwhere(rows < 0)).size:
        problem = f"draw {quoted(draws[missing[0, 1]])} has no row for {quoted(strategies[missing[0, 0]])}"
        if len(missing) > 1:
            problem += f", and {len(missing) - 1:,} more rows are missing"
        raise grid.source.error("E824", problem, "Every draw needs every strategy. Add the rows, or delete the draw.")
    cost_columns = list(dict.fromkeys(chosen(name, names.COSTS, "cost") for name in costs or [None]))
    found = DrawTable(strategies, cost_columns, chosen(effect, names.EFFECTS, "effect"))
    found.measures = {column: grid.numbers(column)[rows] for column in (*found.costs, found.effect)}
    # Parameters are repeated for each strategy, and reading them once saves most of the time.
    once = Grid(
        grid.source, TableRow(grid.header_row, list(grid.headers)), [grid.rows[row] for row in rows[0]], decimal=decimal
    )
    any_marked = any(map(_is_marked, grid.columns))
    for column in _others(grid, found, [draw, strategy, *found.measures]):
        texts = np.array(grid.cells_at(grid.index(column)), object)[rows]
        values = once.numbers(column)[None] if (texts == texts[0]).all() else grid.numbers(column)[rows]
        differs = np.argwhere(~np.isclose(values, values[0], rtol=1e-9, atol=0))
        if _is_marked(column):
            if differs.size:
                problem = f"the parameter is not as in row {grid.rows[rows[0, differs[0, 1]]].number}, of the same draw"
                fix = "Run all strategies on the same draws. Give each strategy's own parameter a column."
                raise grid.error("E824", problem, fix, int(rows[tuple(differs[0])]), grid.index(column))
            found.parameters[column[len(PARAMETER) :].strip()] = values[0]
        elif differs.size or any_marked or column.startswith(OUTCOME):
            found.measures[column] = np.broadcast_to(values, rows.shape)
        else:
            found.parameters[column] = values[0]
    for note in once.notes:
        grid.note(note)
    return found


def _by_strategy(grid: Grid, measure: str) -> dict[str, tuple[str, str]]:
    """For each strategy that has a column of the measure: its name as spelled there, and that column."""
    found: dict[str, tuple[str, str]] = {}
    for column in grid.columns:
        if (strategy := names.remainder(column, measure)) and not names.is_increment(strategy):
            if column_form(strategy) in found:
                both = listing([found[column_form(strategy)][1], column])
                _fail(grid, f"two columns hold the same thing: {both}", "Delete or rename one.")
            found[column_form(strategy)] = strategy, column
    return found


def _unpaired(
    held: dict[str, dict[str, tuple[str, str]]], strategies: dict[str, tuple[str, str]]
) -> dict[str, tuple[str, str]]:
    """The problem and the fix for each column of a strategy that lacks another measure."""
    faults = {}
    for measure, each in held.items():
        for form in (form for form in strategies if form not in each):
            for own, (name, column) in ((own, held[own][form]) for own in held if form in held[own]):
                problem = f"there is {quoted(column)}, but no {quoted(measure)} of a strategy {quoted(name)}"
                fix = (
                    f"Add that column. If {quoted(column)} is a parameter, begin its name with `param:`. If it is a "
                    f"second version of a strategy's {quoted(own)}, such as the discounted one, keep only one version."
                )
                faults.setdefault(column, (problem, fix))
    return faults


def _wide(grid: Grid, draw: str | None, costs: Sequence[str], effect: str | None) -> DrawTable:
    def usual(choices: Sequence[str], what: str) -> str:
        found = [name for name in choices if _by_strategy(grid, name)]
        found = [name for name in found if not any(other.endswith(f"_{name}") for other in found)]
        if len(found) > 1:
            _fail(grid, f"the {what} could be any of {listing(found)}", f"Choose one with `--{what}`.")
        return found[0] if found else _fail(grid, f"no column holds a strategy's {what}", _BOTH_LAYOUTS)

    costs, effect = list(dict.fromkeys(costs)) or [usual(names.COSTS, "cost")], effect or usual(names.EFFECTS, "effect")
    held = {measure: _by_strategy(grid, measure) for measure in (*costs, effect)}
    strategies = {form: spelling for each in held.values() for form, spelling in each.items()} | held[costs[0]]
    for measure, each in held.items():
        if not each:
            _fail(grid, f"no column holds a strategy's {quoted(measure)}", _BOTH_LAYOUTS)
    faults = _unpaired(held, strategies)
    strategies = {form: each for form, each in strategies.items() if all(form in own for own in held.values())}
    if not strategies:
        _fail(grid, *next(iter(faults.values())))
    order = np.arange(len(grid.rows))
    if draw:
        _, across = _positions(grid, draw, True)
        _refuse_repeats(grid, across, "draw and its results", "Keep one row for each draw.")
        order = across.argsort()
    found = DrawTable([name for name, _ in strategies.values()], list(costs), effect)
    found.measures = {
        measure: np.array([grid.numbers(each[form][1])[order] for form in strategies]) for measure, each in held.items()
    }
    for column, fault in faults.items():
        if names.discounting(column)[1] is False:
            found.left_out[column] = "undiscounted"
        elif names.is_derived(column):
            found.left_out[column] = _BY_NAME
        elif (values := grid.numbers_if_any(grid.index(column))) is not None:
            found.unpaired[column], found.faults[column] = values[order], fault
        else:
            _fail(grid, *fault)
    left = _others(grid, found, [draw, *(column for each in held.values() for _, column in each.values())])
    # What every strategy has a column for is a further outcome, and to know it is not a piece of study.
    for measure in filter(None, [names.remainder(column, found.strategies[0]) for column in left]):
        each = _by_strategy(grid, measure)
        if strategies.keys() <= each.keys():
            found.measures[measure] = np.array([grid.numbers(each[form][1])[order] for form in strategies])
            left = [column for column in left if column not in [each[form][1] for form in strategies]]
    marked = [column for column in left if _is_marked(column)]
    found.parameters = {
        (column[len(PARAMETER) :] if marked else column).strip(): grid.numbers(column)[order]
        for column in marked or left
    }
    if further := [measure for measure in found.measures if measure not in held]:
        grid.note(f"Taken as outcomes, since every strategy has one: {listing(further)}.")
    return found
