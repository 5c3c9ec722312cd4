"""Reads a matrix that has no labels by the positions of its cells."""

import re
from collections.abc import Sequence

from .grid import Grid
from .numerals import read_cell
from .source import TableRow, cell_text

_COUNTED = re.compile(r"(?:[XxVv]\.?|\[,?|\.\.\.)?([0-9]{1,9})(?:,?\])?")


def unlabelled(grid: Grid) -> Grid | None:
    """The grid's numbers alone, if it has no labels or only counts its rows and columns, as in `X1, X2, …`."""
    used = [i for i, header in enumerate(grid.headers) if header or any(cell != "" for cell in grid.cells_at(i))]
    rows, headers = grid.rows, [grid.headers[index] for index in used]
    if len(used) > 1 and not headers[0] and _counts([cell_text(cell) for cell in grid.cells_at(used[0])]):
        used, headers = used[1:], headers[1:]
        if not _counts(headers):
            return None
    elif all(map(read_cell, headers)) and not (_counts(headers) and len(rows) == len(headers)):
        rows = [grid.header, *rows]
    elif not _counts(headers):
        return None
    cut = [TableRow(row.number, [row.cells[i] if i < len(row.cells) else "" for i in used]) for row in rows]
    header = TableRow(grid.header_row, [str(index + 1) for index in used])
    matrix = Grid(grid.source, header, cut, grid.notes, options=grid.options)
    matrix.block, matrix.doubts = grid.block, grid.doubts
    return matrix


def _counts(labels: Sequence[str]) -> bool:
    numbers = [int(found[1]) if (found := _COUNTED.fullmatch(label)) else None for label in labels]
    return any(numbers == list(range(first, first + len(labels))) for first in (0, 1))
