"""Arranges a grid's rows by dimension, so that each column becomes an array."""

import datetime
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .. import limits
from ..text import FileError, quoted
from .filters import telling_apart
from .grid import Grid
from .keys import read_keys
from .names import column_form, level_form, listing, suggestion
from .numerals import is_gap_mark, read_cell
from .options import FileOptions, offering
from .positional import unlabelled
from .records import TableKey
from .source import cell_text
from .totals import is_named_as_total

NamedLevels = tuple[str, Sequence[str]]


@dataclass(frozen=True)
class _Rows:
    """Where each row of a grid belongs: its position in the flattened array of this shape.

    `repeat` is the error for two rows in one place, held back since a survival curve may have them. `keyless` holds
    the rows without a key, as below the shorter of two series side by side.
    """

    places: np.ndarray
    shape: tuple[int, ...]
    along: tuple[TableKey, ...] = ()
    repeat: FileError | None = None
    keyless: Grid | None = None


class ArrangedTable:
    """A table's columns as arrays: an axis for each dimension, and then one for each sorted key of `along`."""

    def __init__(self, grid: Grid, rows: _Rows, columns: tuple[str, ...]) -> None:
        self.columns = columns
        self.along = rows.along
        self.keys = rows.along[0].values if rows.along else None
        self.grid = grid
        self._rows = rows

    def column(self, name: str, lowest: bool = False) -> np.ndarray:
        """A column's numbers, with NaN for a gap. With `lowest`, rows may repeat a key, and the lowest counts."""
        return self._arranged(self.grid.index(name), lowest)

    def header(self, name: str) -> str:
        """What the file calls a column."""
        return self.grid.titles[self.grid.index(name)]

    def place(self, name: str, cell: tuple[int, ...]) -> tuple[int, int]:
        """The row and column, by position, that give a cell of a column."""
        return self._place(self.grid.index(name), cell)

    def _place(self, index: int, cell: tuple[int, ...]) -> tuple[int, int]:
        rows = np.flatnonzero(self._rows.places == np.ravel_multi_index(cell, self._rows.shape))
        return int(rows[np.nanargmin(self.grid.numbers_with_gaps(index)[rows])]), index

    def _arranged(self, index: int, lowest: bool) -> np.ndarray:
        grid, rows = self.grid, self._rows
        if rows.repeat and not lowest:
            raise rows.repeat
        for position, cell in enumerate(rows.keyless.cells_at(index) if rows.keyless else ()):
            if rows.keyless and not is_gap_mark(cell):
                error = rows.keyless.error("E403", "a value has no key", "Write the key in every row.", position, index)
                raise rows.keyless.skipping_row(error, position)
        try:
            numbers = grid.numbers_with_gaps(index) if grid.options.gaps else grid.numbers_at(index)
        except FileError as error:
            row = next((row for row in grid.rows if row.number == error.row), None)
            if error.code == "E403" and len(self.along) == 1 and row and all(map(is_gap_mark, row.cells[index:][:1])):
                raise offering(error, {"To pass over such cells": FileOptions(gaps=True)}) from None
            raise
        values = np.full(math.prod(rows.shape), np.nan)
        np.fmin.at(values, rows.places, numbers)
        values = values.reshape(rows.shape)
        if self.along and np.isnan(values).all(-1).any():
            problem = "there are only gaps" + (" for one of the levels" if values.ndim > 1 else "")
            raise grid.source.error("E403", problem, "Check the column and any filter.", None, grid.titles[index])
        return values


class _WideTable(ArrangedTable):
    """One quantity spread over a column for each level. The file gives it no name, so the spec's first use does."""

    def __init__(self, grid: Grid, rows: _Rows, axis: int, spread: list[int]) -> None:
        super().__init__(grid, rows, ("value",))
        self._axis = axis
        self._spread = spread
        self._named = False

    def column(self, name: str, lowest: bool = False) -> np.ndarray:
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
        return np.stack([self._arranged(index, lowest) for index in self._spread], axis=self._axis)

    def header(self, name: str) -> str:
        return ""

    def place(self, name: str, cell: tuple[int, ...]) -> tuple[int, int]:
        return self._place(self._spread[cell[self._axis]], (*cell[: self._axis], *cell[self._axis + 1 :]))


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
    along: str | Sequence[str] | None,
    skipped: Mapping[str, Collection[str]] | None = None,
    *,
    start: datetime.date | None = None,
    is_curve: bool = False,
) -> ArrangedTable:
    """Checks that the grid has one row for each combination of levels and keys, and puts the rows in order.

    `skipped` has, for a dimension, the forms of labels whose rows are passed over. Dates count from `start`. In a
    table that `is_curve`, a time may be repeated, and each level may have times of its own.
    """
    _require_few(grid, [len(levels) for _, levels in dimensions])
    names = [along] if isinstance(along, str) else list(along or ())
    along_columns = {name: grid.index(name) for name in names}
    try:
        down, across = _key_columns(grid, dimensions)
    except FileError:
        if len(dimensions) == 2 and not names and (matrix := unlabelled(grid)):
            return _by_position(matrix, dimensions)
        raise
    grid = grid.without_sub_headings([*down.values(), *along_columns.values()])
    keyed = [(dimensions[axis], index) for axis, index in down.items()]
    for (name, _), index in keyed:
        if skipped and (labels := skipped.get(name)):
            cells = grid.cells_at(index)
            unwanted = {cell for cell in set(cells) if level_form(cell_text(cell)) in labels}
            rows = {row for row, cell in enumerate(cells) if cell in unwanted}
            grid = grid.without(rows) if len(rows) < len(cells) else grid
    keyless = None
    if len(names) == 1 and (is_curve or grid.options.gaps):
        empty = {row for row, cell in enumerate(grid.cells_at(along_columns[names[0]])) if cell == ""}
        if 0 < len(empty) < len(grid.rows):
            keyless, grid = grid.without(set(range(len(grid.rows))) - empty), grid.without(empty)
    placed = replace(_order(grid, keyed, along_columns, start, is_curve), keyless=keyless)
    taken = {*down.values(), *along_columns.values()}
    others = [index for index, name in enumerate(grid.headers) if name and index not in taken]
    if across is None:
        return ArrangedTable(grid, placed, tuple(grid.headers[index] for index in others))
    return _WideTable(grid, placed, across, _spread(grid, dimensions[across], others))


def _require_few(grid: Grid, shape: Sequence[int]) -> None:
    if math.prod(shape) > limits.CELLS:
        problem = f"the table's dimensions have more than the limit of {limits.CELLS:,} combinations"
        raise grid.source.error("E901", problem, "Use fewer dimensions or levels.")


def _by_position(matrix: Grid, dimensions: Sequence[NamedLevels]) -> ArrangedTable:
    (down, rows), (across, columns) = dimensions
    height, width = len(matrix.rows), len(matrix.headers)
    if (height, width) != (len(rows), len(columns)):
        problem = (
            f"the matrix has no labels and is {height:,} by {width:,}, "
            f"but {down} by {across} is {len(rows):,} by {len(columns):,}"
        )
        raise matrix.source.error("E404", problem, "Give each dimension a level for each row or column, in order.")
    matrix.note(
        f"In {matrix.source.place()}, the matrix has no labels, so it was read by position: "
        f"a row for each level of {down} and a column for each of {across}, in their order."
    )
    return _WideTable(matrix, _Rows(np.arange(height), (height,)), 1, list(range(width)))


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
    grid: Grid,
    keyed: list[tuple[NamedLevels, int]],
    along: Mapping[str, int],
    start: datetime.date | None,
    is_curve: bool,
) -> _Rows:
    codes = [_codes(grid, dimension, index) for dimension, index in keyed]
    axes = [(name, [quoted(level) for level in levels]) for (name, levels), _ in keyed]
    columns, keys = [*(index for _, index in keyed), *along.values()], []
    for name, index in along.items():
        column, cells = read_keys(grid, index, start), grid.cells_at(index)
        values, firsts, inverse = np.unique(column.values, return_index=True, return_inverse=True)
        keys.append(TableKey(name, values, tuple(cell_text(cells[row]) for row in firsts), column.is_date))
        codes.append(inverse)
        axes.append((grid.headers[index], list(keys[-1].labels)))
    if not axes:
        if len(grid.rows) > 1:
            problem = "there is a second row of numbers, but nothing tells the rows apart"
            fix = "Name the column that does, as in `table t[cohort]` or `table t along age`, or keep one row."
            raise _with_filters(grid.error("E404", problem, fix, 1), grid, columns)
        return _Rows(np.zeros(1, dtype=int), ())
    shape = tuple(len(labels) for _, labels in axes)
    _require_few(grid, shape)
    flat = np.asarray(np.ravel_multi_index(codes, shape))
    present, order = np.unique(flat, return_index=True)
    repeat = None
    if len(present) < len(flat):
        again = int(np.setdiff1d(np.arange(len(flat)), order)[0])
        first = grid.rows[int(np.argmax(flat == flat[again]))].number
        combination = _describe(axes, [code[again] for code in codes])
        problem = f"{combination} is repeated from {grid.source.row_word} {first}"
        fix = "Delete one of the two. If another column tells them apart, make it a dimension of the table."
        repeat = _with_filters(grid.error("E404", problem, fix, again, columns[-1]), grid, columns)
        # The rows of two arms must not pass for one curve's, of which the lower would count.
        if not is_curve or _has_groups(grid, columns, flat):
            raise repeat
    if len(present) < math.prod(shape) and not (len(along) == 1 and (is_curve or grid.options.gaps)):
        error = _missing_row(grid, axes, present, bool(along))
        raise offering(error, {"To pass over missing rows": FileOptions(gaps=True)} if len(along) == 1 else {})
    return _Rows(flat, shape, tuple(keys), repeat)


def _has_groups(grid: Grid, columns: Sequence[int], places: np.ndarray) -> bool:
    """Whether rows in one place differ by a column that names groups, such as a trial's arms."""
    count = len(set(places.tolist()))
    for index in set(range(len(grid.headers))) - set(columns):
        cells = grid.cells_at(index)
        pairs, is_words = len(set(zip(places.tolist(), cells, strict=True))), not any(map(read_cell, set(cells)))
        is_named = re.search(r"(?i)arm|group|strat|treat|trt|curve|endpoint|sex", grid.headers[index])
        if is_named and pairs > count and (is_words or all(cell_text(cell).isdigit() for cell in cells)):
            return True
        if is_words and pairs == len(places) >= 1.5 * count:
            return True
    return False


def _with_filters(error: FileError, grid: Grid, columns: Sequence[int]) -> FileError:
    filters = telling_apart(grid, columns)
    if not filters or grid.source.kind == "inline":
        return error
    error.fix = f"The rows differ in {listing([name for name, _ in filters])}. Filter them, or add dimensions."
    return offering(error, {"For the first of each": FileOptions(where=filters)})


def _codes(grid: Grid, dimension: NamedLevels, index: int) -> np.ndarray:
    name, levels = dimension
    finder = _Levels(levels)
    labels = grid.labels_at(index, levels)
    codes = {label: finder.find(label) for label in dict.fromkeys(labels)}
    if unknown := [label for label, code in codes.items() if code is None]:
        label = unknown[0]
        fix = f"{suggestion(label, levels, 'levels')} Correct the row, or add the level to the dimension."
        if is_named_as_total(label):
            fix = f"If it is a total, leave the row out; `sum(… over {name})` gives one. If not, add the level."
        error = grid.error("E404", f"{quoted(label)} is not a level of {name}", fix, labels.index(label), index)
        if len(unknown) == len(codes):
            raise error
        if len(unknown) > 12:
            kept = tuple((name, label) for label, code in codes.items() if code is not None)
            raise offering(error, {"To keep only the levels": FileOptions(where=kept)} if len(kept) <= 12 else {})
        raise offering(error, {"To leave such rows out": FileOptions(skip=tuple(unknown))})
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
