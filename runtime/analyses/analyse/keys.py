"""Which draw and which strategy each row is of, and the choice of rows where a file has several for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....dsl.tables import Grid
from ....dsl.tables.names import column_form, is_total, level_form, listing
from ....dsl.tables.numerals import read_cell
from ....dsl.tables.source import cell_text
from ....dsl.tables.summaries import DRAWS
from ....dsl.text import quoted
from . import columns as names
from .advice import refuse_draws

_FEW = 50  # levels of a column that may hold strategies, discount rates or subgroups


class Keys(NamedTuple):
    """The columns of the draw and the strategy, and `others` that only label rows."""

    draw: str | None
    strategy: str | None
    others: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return [column for column in (self.draw, self.strategy, *self.others) if column]


def texts(grid: Grid, column: str) -> list[str]:
    return [cell_text(cell) for cell in grid.cells_at(grid.index(column))]


def only(grid: Grid, choices: Sequence[str], what: str) -> str | None:
    """The one column that has any of these names. The option `--what` chooses among several."""
    found = names.named(grid.columns, choices)
    if len(found) > 1:
        problem = f"the {what} could be any of {listing(found)}"
        refuse_draws(grid, problem, f"Choose one with `--{what}`.", f"--{what}", found[0])
    return found[0] if found else None


def find_keys(
    grid: Grid, draw: str | None, strategy: str | None, filtered: Sequence[str], is_wide: bool = False
) -> Keys:
    """The keys, where `draw` and `strategy` are the user's choices and `filtered` the columns that chose the rows."""
    draw = grid.headers[grid.index(draw)] if draw else only(grid, DRAWS, "draw")
    if not is_wide:
        strategy = grid.headers[grid.index(strategy)] if strategy else only(grid, names.STRATEGIES, "strategy")
    others = list(filtered)
    if not strategy and not is_wide and (found := names.all_named(grid.columns, names.OTHER_STRATEGIES)):
        counter = draw or only(grid, names.OTHER_DRAWS, "draw")
        # With a row for each draw and columns for each strategy, such a column is something else.
        has_pairs = any(names.remainder(column, cost) for column in grid.columns for cost in names.COSTS)
        if not has_pairs or (counter and _count(grid, counter) < len(grid.rows)):
            strategy = found[0]
            if any(_count(grid, *found) != _count(grid, column) for column in found):
                problem = f"the strategy could be any of {listing(found)}"
                refuse_draws(grid, problem, "Choose one with `--strategy`.", "--strategy", strategy)
            others += [*found[1:], *(c for c in names.all_named(grid.columns, names.GROUPS) if _count(grid, c) == 1)]
    if strategy and not draw:
        draw = only(grid, names.OTHER_DRAWS, "draw")
    counters = [column for column in names.all_named(grid.columns, names.COUNTERS) if _counts_rows(grid, column)]
    if strategy and not draw:
        problem, fix = "no column says which draw a row is of", "so that strategies can be paired."
        if column := _likely_draw(grid, strategy):
            refuse_draws(grid, problem, f"Name it with `--draw`, {fix}", "--draw", column)
        refuse_draws(grid, problem, f"Add the column `draw`, {fix}")
    return Keys(draw or next(iter(counters), None), strategy, (*others, *counters))


def _count(grid: Grid, *columns: str) -> int:
    """How many different rows these columns have."""
    return len(set(zip(*(grid.cells_at(grid.index(column)) for column in columns), strict=True)))


def _counts_rows(grid: Grid, column: str) -> bool:
    labels, count = set(texts(grid, column)), len(grid.rows)
    return any(labels == set(map(str, range(first, first + count))) for first in (0, 1))


def _likely_draw(grid: Grid, strategy: str) -> str | None:
    """The first column with a label that comes once for each strategy."""
    rows, strategies = len(grid.rows), _count(grid, strategy)
    fitting = (c for c in _usable(grid) if _count(grid, c) * strategies == rows == _count(grid, c, strategy))
    return next((column for column in fitting if column != strategy), None)


def _usable(grid: Grid) -> list[str]:
    return [column for column in grid.columns[:_FEW] if grid.columns.count(column) == 1]


def likely_keys(grid: Grid, draw: str | None) -> list[str]:
    """The options that would make a long table of this one, if any."""
    counts = {column: _count(grid, column) for column in _usable(grid) if column != draw}
    for column in sorted(counts, key=lambda column: (bool(read_cell(texts(grid, column)[0])), counts[column])):
        if 1 < counts[column] <= min(_FEW, len(grid.rows) // 2):
            if draw and _count(grid, draw, column) == len(grid.rows) > _count(grid, draw):
                return ["--strategy", column]
            if not draw and (found := _likely_draw(grid, column)):
                return ["--strategy", column, "--draw", found]
    return []


def rows_where(grid: Grid, column: str, value: str) -> Grid:
    """The rows that have this label or number."""
    cells, wanted = texts(grid, column), read_cell(value)

    def matches(cell: str) -> bool:
        number = read_cell(cell)
        if wanted and number and wanted.point is not None:
            found = number.comma if number.point is None else number.point
            return found is not None and bool(np.isclose(wanted.point, found, 1e-12, 0))
        return level_form(cell) == level_form(value)

    levels = list(dict.fromkeys(cells))
    if not (chosen := set(filter(matches, levels))):
        problem = f"no row has {quoted(value)} in the column {quoted(column)}"
        refuse_draws(grid, problem, f"Its values are {listing(levels)}.", code="E827")
    return grid.without({row for row, cell in enumerate(cells) if cell not in chosen})


def one_row_each(grid: Grid, keys: Keys) -> tuple[Grid, Keys]:
    """The table without hesim's categories of cost, which its total holds. It refuses several rates or subgroups."""
    if not (keys.draw and keys.strategy) or _count(grid, keys.draw, keys.strategy) == len(grid.rows):
        return grid, keys
    for column in names.all_named(grid.columns, ["category"]):
        if total := next(filter(is_total, dict.fromkeys(texts(grid, column))), None):
            grid.note(f"In {grid.source.place()}, only the rows whose {quoted(column)} is {quoted(total)} were used.")
            grid, keys = rows_where(grid, column, total), keys._replace(others=(*keys.others, column))
    assert keys.draw and keys.strategy
    pairs = _count(grid, keys.draw, keys.strategy)
    if pairs == len(grid.rows):
        return grid, keys
    splits: list[str] = []
    for column in _usable(grid):
        levels = _count(grid, column)
        if 1 < levels <= _FEW and column_form(column) not in names.PARTS:
            known = [keys.draw, keys.strategy, *splits]
            if _count(grid, *known, column) == _count(grid, *known) * levels:
                splits.append(column)
    if splits and _count(grid, keys.draw, keys.strategy, *splits) == len(grid.rows):
        levels = {column: list(dict.fromkeys(texts(grid, column))) for column in splits}
        said = " and ".join(f"{quoted(column)} ({listing(own)})" for column, own in levels.items())
        words = [word for column, own in levels.items() for word in ("--where", f"{column}={own[-1]}")]
        fix = "Choose the rows with `--where`. If they are parts of a whole, add them up first."
        refuse_draws(grid, f"a draw and strategy have a row for each {said}", fix, *words, code="E827")
    return grid, keys


def positions(grid: Grid, column: str, in_order: bool) -> tuple[list[str], np.ndarray]:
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


def require_numbered(grid: Grid, draw: str | None) -> None:
    if draw and "" in (labels := grid.cells_at(grid.index(draw))):
        fix = "Number it if it is a draw. Delete it if it is a mean, base case or other summary."
        raise grid.error("E824", "the row has no draw's number", fix, labels.index(""), grid.index(draw))


def wide_order(grid: Grid, draw: str | None) -> np.ndarray:
    """The rows of a wide table, in the order of their draws."""
    if not draw:
        return np.arange(len(grid.rows))
    _, across = positions(grid, draw, True)
    _refuse_repeats(grid, across, "draw and its results", "Keep one row for each draw.")
    return across.argsort()


def long_rows(grid: Grid, draw: str, strategy: str) -> tuple[list[str], list[str], np.ndarray]:
    """A long table's strategies and draws, and the row of each pair."""
    (draws, across), (strategies, down) = positions(grid, draw, True), positions(grid, strategy, False)
    fix = "Keep one row for each draw and strategy: sum over people or groups, and average over repeated runs."
    _refuse_repeats(grid, down * len(draws) + across, "draw and strategy", fix)
    rows = np.full((len(strategies), len(draws)), -1)
    rows[down, across] = np.arange(len(down))
    if (missing := np.argwhere(rows < 0)).size:
        problem = f"draw {quoted(draws[missing[0, 1]])} has no row for {quoted(strategies[missing[0, 0]])}"
        if len(missing) > 1:
            problem += f", and {len(missing) - 1:,} more rows are missing"
        raise grid.source.error("E824", problem, "Every draw needs every strategy. Add the rows, or delete the draw.")
    return strategies, draws, rows
