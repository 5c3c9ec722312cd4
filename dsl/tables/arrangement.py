"""Arranges a grid's rows by dimension, so that each column becomes an array."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np

from .. import limits
from ..text import FileError, quoted
from .grid import Grid
from .names import column_form, level_form, listing, suggestion
from .numerals import read_cell
from .source import cell_text
from .totals import is_named_as_total

NamedLevels = tuple[str, Sequence[str]]


class ArrangedTable:
    """A table's columns as arrays: an axis for each dimension and, with `along`, a last one for the sorted `keys`."""

    def __init__(self, grid: Grid, order: np.ndarray, keys: np.ndarray | None, columns: tuple[str, ...]) -> None:
        self.columns = columns
        self.keys = keys
        self.grid = grid
        self._order = order

    def column(self, name: str) -> np.ndarray:
        return np.asarray(self.grid.numbers(name)[self._order])


class _WideTable(ArrangedTable):
    """One quantity spread over a column for each level. The file gives it no name, so the spec's first use does."""

    def __init__(self, grid: Grid, order: np.ndarray, keys: np.ndarray | None, axis: int, spread: list[int]) -> None:
        super().__init__(grid, order, keys, ("value",))
        self._axis = axis
        self._spread = spread
        self._named = False

    def column(self, name: str) -> np.ndarray:
        grid = self.grid
        if self._named and name != self.columns[0]:
            problem = f"there is one quantity, which the spec calls both {quoted(self.columns[0])} and {quoted(name)}"
            fix = "A table with a column for each level holds one quantity. Use one name for it throughout."
            raise grid.source.error("E402", problem, fix, grid.header_row)
        if grid.has(name):
            problem = f"the levels run across the header, so the column {quoted(name)} cannot be used on its own"
            fix = "Call the table's numbers by another name, such as `value`, and select a level with `[… = …]`."
            raise grid.source.error("E402", problem, fix, grid.header_row)
        self.columns, self._named = (name,), True
        return np.stack([grid.numbers_at(index)[self._order] for index in self._spread], axis=self._axis)


class _Levels:
    """Finds a dimension's level from its spelling in a file."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._exact = {level: i for i, level in enumerate(levels)}
        self._loose: dict[str, int | None] = {}
        for i, level in enumerate(levels):
            form = level_form(level)
            self._loose[form] = None if form in self._loose else i

    def find(self, label: str) -> int | None:
        return self._exact[label] if label in self._exact else self._loose.get(level_form(label))


def arrange(
    grid: Grid,
    dimensions: Sequence[NamedLevels],
    along: str | None,
    skipped: Mapping[str, Collection[str]] | None = None,
) -> ArrangedTable:
    """Checks that the grid has one row for each combination of levels and keys, and puts the rows in order.

    `skipped` has, for a dimension, the forms of labels whose rows are passed over.
    """
    if math.prod(len(levels) for _, levels in dimensions) > limits.CELLS:
        problem = f"the table's dimensions have more than the limit of {limits.CELLS:,} combinations"
        raise grid.source.error("E901", problem, "Use fewer dimensions or levels.")
    along_index = None if along is None else grid.index(along)
    down, across = _key_columns(grid, dimensions)
    keyed = [(dimensions[axis], index) for axis, index in down.items()]
    for (name, _), index in keyed:
        if skipped and (labels := skipped.get(name)):
            cells = grid.cells_at(index)
            unwanted = {cell for cell in set(cells) if level_form(cell_text(cell)) in labels}
            rows = {row for row, cell in enumerate(cells) if cell in unwanted}
            grid = grid.without(rows) if len(rows) < len(cells) else grid
    order, keys = _order(grid, keyed, along_index)
    taken = {*down.values(), along_index}
    others = [index for index, name in enumerate(grid.headers) if name and index not in taken]
    if across is None:
        return ArrangedTable(grid, order, keys, tuple(grid.headers[index] for index in others))
    return _WideTable(grid, order, keys, across, _spread(grid, dimensions[across], others))


def _key_columns(grid: Grid, dimensions: Sequence[NamedLevels]) -> tuple[dict[int, int], int | None]:
    """The column of each dimension that runs down the rows, by axis, and the axis that runs across the header."""
    down = {axis: grid.index(name) for axis, (name, _) in enumerate(dimensions) if grid.has(name)}
    absent = [axis for axis in range(len(dimensions)) if axis not in down]
    if not absent:
        return down, None
    # Dimensions whose levels are all headers come first; among equals, the last declared.
    shares = {axis: _share(dimensions[axis][1], grid.columns) for axis in absent}
    best = max(absent, key=lambda axis: (shares[axis], axis))
    across = best if shares[best] >= 0.5 else None
    # A matrix's corner cell is empty or names both sides, as in `age \ contact_age`.
    corners = [index for index, title in enumerate(grid.headers) if not title]
    for index, title in enumerate(grid.headers if len(absent) == 2 else ()):
        sides = [column_form(side) for side in re.split(r"[\\/]", title)]
        for first, second in (absent, absent[::-1]):
            if sides == [column_form(dimensions[axis][0]) for axis in (first, second)]:
                across, corners = second, [index]
    absent = [axis for axis in absent if axis != across]
    # With two columns to choose from, one may be row numbers, so only the sole one that fits is taken.
    fitting = []
    for corner in corners if absent else ():
        labels = [cell_text(cell) for cell in grid.cells_at(corner)]
        # R and pandas save row numbers under an empty header, and those must not pass for levels.
        numbered = across is None and all(read_cell(label) for label in labels)
        if not numbered and _share(dimensions[absent[0]][1], labels) > 0:
            fitting.append(corner)
    if len(fitting) == 1:
        down[absent.pop(0)] = fitting[0]
    if absent:
        raise grid.no_column(dimensions[absent[0]][0])
    return dict(sorted(down.items())), across


def _share(levels: Sequence[str], labels: Sequence[str]) -> float:
    finder = _Levels(levels)
    return len({finder.find(label) for label in set(labels)} - {None}) / max(len(levels), 1)


def _spread(grid: Grid, dimension: NamedLevels, candidates: list[int]) -> list[int]:
    """The column of each level of the dimension that runs across the header."""
    name, levels = dimension
    finder = _Levels(levels)
    found: dict[int, int] = {}
    extra: list[str] = []
    for index in candidates:
        header = grid.headers[index]
        level = finder.find(header)
        if level in found:
            problem = f"{name} = {quoted(levels[level])} has a second column"
            raise grid.source.error("E404", problem, "Keep one column for each level.", grid.header_row, header)
        if level is not None:
            found[level] = index
        elif read_cell(grid.cells_at(index)[0]):
            extra.append(header)
    for level, label in enumerate(levels):
        if level not in found:
            problem = f"the header has neither a column {quoted(name)} nor one for its level {quoted(label)}"
            fix = "Give each level a column." + (f" These headers are not levels: {listing(extra)}." if extra else "")
            raise grid.source.error("E404", problem, fix, grid.header_row)
    if extra:
        grid.note(f"In {grid.source.place()}, columns that are not levels of {name} were ignored: {listing(extra)}.")
    return [found[level] for level in range(len(levels))]


def _order(
    grid: Grid, keyed: list[tuple[NamedLevels, int]], along_index: int | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The position of the row for each combination, and the sorted keys."""
    codes = [_codes(grid, dimension, index) for dimension, index in keyed]
    axes = [(name, [quoted(level) for level in levels]) for (name, levels), _ in keyed]
    keys = None
    if along_index is not None:
        keys, inverse = np.unique(grid.numbers_at(along_index), return_inverse=True)
        codes.append(inverse)
        axes.append((grid.headers[along_index], [f"{key:.15g}" for key in keys]))
    if not axes:
        if len(grid.rows) > 1:
            problem = "there is a second row of numbers, but nothing tells the rows apart"
            fix = "Name the column that does, as in `table t[cohort]` or `table t along age`, or keep one row."
            raise grid.error("E404", problem, fix, 1)
        return np.zeros((), dtype=int), None
    shape = tuple(len(labels) for _, labels in axes)
    flat = np.ravel_multi_index(codes, shape)
    present, order = np.unique(flat, return_index=True)
    if len(present) < len(flat):
        again = int(np.setdiff1d(np.arange(len(flat)), order)[0])
        first = grid.rows[int(np.argmax(flat == flat[again]))].number
        combination = _describe(axes, [code[again] for code in codes])
        problem = f"{combination} is repeated from {grid.source.row_word} {first}"
        fix = "Delete one of the two. If another column tells them apart, make it a dimension of the table."
        raise grid.error("E404", problem, fix, again, keyed[-1][1] if along_index is None else along_index)
    if len(present) < math.prod(shape):
        raise _missing_row(grid, axes, present, along_index is not None)
    return order.reshape(shape), keys


def _codes(grid: Grid, dimension: NamedLevels, index: int) -> np.ndarray:
    name, levels = dimension
    finder = _Levels(levels)
    labels = grid.labels_at(index, levels)
    codes = {label: finder.find(label) for label in dict.fromkeys(labels)}
    for label, code in codes.items():
        if code is None:
            fix = f"{suggestion(label, levels, 'levels')} Correct or delete the row, or add the level to the dimension."
            if is_named_as_total(label):
                fix = f"If it is a total, delete the row; `sum(… over {name})` gives one. If not, add the level."
            raise grid.error("E404", f"{quoted(label)} is not a level of {name}", fix, labels.index(label), index)
    return np.array([codes[label] for label in labels], dtype=int)


def _describe(axes: list[tuple[str, list[str]]], position: Sequence[int]) -> str:
    names = [name if name.isprintable() else quoted(name) for name, _ in axes]
    return ", ".join(f"{name} = {labels[i]}" for name, (_, labels), i in zip(names, axes, position, strict=True))


def _missing_row(grid: Grid, axes: list[tuple[str, list[str]]], present: np.ndarray, along: bool) -> FileError:
    seen = set(present.tolist())
    combinations = product(*(range(len(labels)) for _, labels in axes))
    position = next(combination for flat, combination in enumerate(combinations) if flat not in seen)
    others = math.prod(len(labels) for _, labels in axes) - len(seen) - 1
    problem = f"there is no row for {_describe(axes, position)}" + (f" (and {others:,} more missing)" if others else "")
    fix = "Add the row: every combination of levels needs " + ("the same keys." if along else "one.")
    error = grid.source.error("E404", problem, fix)
    if grid.source.kind == "inline":
        error.row = grid.header_row
    return error
