"""Applies the options that pick a part of a file: `cells`, `columns`, `where` and `skip`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache

from .. import limits
from ..text import quoted
from .grid import Grid
from .keys import is_key
from .layout import filled, is_words
from .names import level_form, listing, nearest, plain_words, suggestion
from .numerals import read_cell
from .options import FileOptions, offering, written
from .source import TableCell, TableRow, TableSource, cell_text

_RANGE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,8})?:([A-Z]{1,3})([1-9][0-9]{0,8})?")
_WITNESSES = 5000  # distinct values of a column whose rows outlive a filter, to serve messages

Test = Callable[[TableCell], bool]


def letters(index: int) -> str:
    """A column's letters, from its position counted from 0."""
    return (letters(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


def bounds(cells: str, source: TableSource) -> tuple[int, int, int, int]:
    """A block's first and last row, and the slice of its columns. Without a row, a corner is the sheet's edge."""
    found = _RANGE.fullmatch(re.sub(r"[$ ]", "", cells).upper())
    if found:
        left, right = (sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(found[n]))) for n in (1, 3))
        top, bottom = int(found[2] or 1), int(found[4] or limits.TABLE_ROWS + 1)
        if left <= right and top <= bottom:
            return top, bottom, left - 1, right
    fix = 'Give its top left and bottom right corners, as in `cells "H6:M107"`.'
    raise source.error("E410", f"{quoted(cells)} is not a block of cells", fix)


def crop(rows: Iterable[TableRow], cells: str, source: TableSource, notes: list[str]) -> Iterator[TableRow]:
    """The part of each row within the block, where that is not empty. If the numbers go on below, a note says so."""
    top, bottom, left, right = bounds(cells, source)
    for row in rows:
        part = TableRow(row.number, row.cells[left:right])
        if row.number > bottom:
            if row.number == bottom + 1 and filled(part) > 1 and not is_words(part):
                notes.append(f"In {source.place()}, the numbers go on below {quoted(cells)}; those were not read.")
            return
        if row.number >= top and filled(part):
            yield part


def name_columns(grid: Grid) -> None:
    names: dict[str, int] = {}
    for name, column in grid.options.columns:
        if isinstance(column, str):
            names[name] = grid.index(column, name)
        elif 1 <= column <= len(grid.headers):
            names[name] = column - 1
        else:
            problem = f"there is no column {column} to call {quoted(name)}"
            raise grid.source.error("E402", problem, f"Give a position from 1 to {len(grid.headers)}.")
    grid.rename(names)


def _matcher(values: Sequence[str | float]) -> Test:
    forms = {level_form(value) for value in values if isinstance(value, str)}
    numbers = {value for value in values if not isinstance(value, str)}

    @lru_cache(maxsize=_WITNESSES)
    def matches(cell: TableCell) -> bool:
        reading = read_cell(cell) if numbers else None
        if reading and (reading.comma if reading.point is None else reading.point) in numbers:
            return True
        return bool(forms) and level_form(cell_text(cell)) in forms

    return matches


def _filters(grid: Grid) -> dict[int, list[tuple[str, str | float]]]:
    """The filters on each column. A row passes a column if it has any one of its values."""
    filters: dict[int, list[tuple[str, str | float]]] = {}
    for column, value in grid.options.where:
        filters.setdefault(grid.index(column, ""), []).append((column, value))
    return filters


def thin(rows: Iterable[TableRow], top: Grid, keys: Sequence[str]) -> Iterator[TableRow]:
    """Drops most rows that `where` will refuse while the file is still being read, so that they take no memory.

    `top` is the table in the file's first rows. Odd rows stay, with their neighbours, so that the layout is judged as
    it would be whole; so does the first row with each label.
    """
    tests = [(index, _matcher([value for _, value in each])) for index, each in _filters(top).items()]
    watched = {index: set() for index in [*(i for i, _ in tests), *(top.index(key) for key in keys if top.has(key))]}
    width, number, held = len(top.rows[0].cells), 0, None
    if max(watched) >= width:
        yield from rows
        return
    for row in rows:
        cells = row.cells
        stays = len(cells) != width or row.number != number + 1 or all(test(cells[index]) for index, test in tests)
        for index, seen in watched.items() if len(cells) == width else ():
            if cells[index] == "" or (cells[index] not in seen and len(seen) < _WITNESSES):
                seen.add(cells[index])
                stays = True
        if stays:
            if held:
                yield held
            yield row
        number, held = row.number, None if stays else row
    if held:
        yield held


def skipping(grid: Grid, keys: Sequence[str], is_whole: bool) -> Grid:
    """The grid less the rows that `skip` names. A number is a label only in a key column: any cell may equal it."""
    keyed = [grid.index(key) for key in keys if grid.has(key)] or [0]
    gone: set[int] = set()
    for label in grid.options.skip:
        matches = _matcher([label])
        found = set()
        for index in keyed if read_cell(label) else range(len(grid.headers)):
            cells = grid.cells_at(index)
            # A label that is a word is never among the numbers, of which there may be millions.
            hits = {cell for cell in set(cells) if (read_cell(label) or not read_cell(cell)) and matches(cell)}
            found.update(position for position, cell in enumerate(cells if hits else ()) if cell in hits)
        if not found and is_whole and not any(map(matches, grid.headers)):
            labels = list(dict.fromkeys(cell_text(cell) for index in keyed for cell in grid.cells_at(index) if cell))
            message = f"In {grid.source.place()}, no row has the label {written(label)}, so it skips nothing."
            grid.doubts.append(("W410", message, suggestion(cell_text(label), labels, "labels")))
        gone |= found
    if len(gone) == len(grid.rows):
        raise grid.source.error("E411", "`skip` leaves no rows", "Skip only the labels that are not wanted.")
    return grid.without(gone)


def filtering(grid: Grid) -> Grid:
    """The rows that pass `where`."""
    if grid.options.where:
        _refuse_second_header(grid)
    applied: list[str] = []
    for index, filters in _filters(grid).items():
        cells = grid.cells_at(index)
        distinct = list(dict.fromkeys(cells))
        for column, value in filters:
            if not any(map(_matcher([value]), distinct)):
                values = [cell_text(cell) for cell in distinct if cell != ""]
                among = f" with {' and '.join(applied)}" if applied else ""
                problem = f"no row{among} has {written(value)} in the column {quoted(grid.titles[index] or column)}"
                error = grid.source.error("E411", problem, f"It has {listing(values) or 'only empty cells'}.")
                close = nearest(cell_text(value), values) if isinstance(value, str) else None
                raise offering(error, {"For the nearest": FileOptions(where=((column, close),))} if close else {})
        matches = _matcher([value for _, value in filters])
        _refuse_labels_given_once(grid, index, cells, matches)
        wanted = {plain_words(value) for _, value in filters if isinstance(value, str) and not is_key(value)}
        for label in map(cell_text, distinct[:_WITNESSES] if wanted else ()):
            if plain_words(label) in wanted and not matches(label):
                grid.note(f"In {grid.source.place()}, `where` left out {quoted(label)}, which is spelt much alike.")
        grid = grid.without({position for position, cell in enumerate(cells) if not matches(cell)})
        applied += [f"{column} = {written(value)}" for column, value in filters[:1]]
    return grid


def _refuse_labels_given_once(grid: Grid, index: int, cells: list[TableCell], matches: Test) -> None:
    """Refuses a column that names each group only in its first row, of which a filter would keep that row alone."""
    labels = [cell for cell in cells if cell != ""]
    if len(set(labels)) < len(labels) or matches(""):
        return
    for position in range(1, len(cells)):
        if cells[position] == "" and matches(cells[position - 1]) and not is_words(grid.rows[position]):
            problem = f"the cell is empty, so the row may or may not belong to {written(cells[position - 1])}"
            raise grid.error("E411", problem, "Fill in the column, or pick the rows with `cells`.", position, index)


def _refuse_second_header(grid: Grid) -> None:
    """Refuses a table below the first, whose header a filter would hide."""
    numeric = [index for index, cell in enumerate(grid.rows[0].cells) if read_cell(cell)]
    for position in range(1, len(grid.rows) - 1 if numeric else 0):
        above, row = grid.rows[position - 1], grid.rows[position]
        if (row.number > above.number + 1 or filled(above) == 1) and row.cells[0] != "" and is_words(row):
            names = [row.cells[index] for index in numeric if index < len(row.cells)]
            if "" not in names and len(set(names)) == len(numeric) and not is_words(grid.rows[position + 1]):
                raise grid.error("E410", "a second table begins", "Pick one with `cells`.", position)
