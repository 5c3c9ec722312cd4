"""Finds the tables in a sheet that has several, one below another or side by side."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from .dates import read_date
from .layout import end_of_data, extent, filled, find_header, is_words
from .selection import letters
from .source import TableRow, cell_text


class Region(NamedTuple):
    """The cells of one table, its first and last row, and the text just above it."""

    cells: str
    top: int
    bottom: int
    title: str


def find_regions(rows: Sequence[TableRow]) -> list[Region]:
    """Tables are told apart by an empty column, or by a header that follows rows of numbers."""
    regions = []
    for part in _stacked(rows):
        start = find_header(part, ())
        body = part[start : max(end_of_data(part, start + 1), start + 1)]
        used = {index for row in body[:500] for index, cell in enumerate(row.cells) if cell != ""}
        runs = [list(run) for is_used, run in groupby(range(max(used) + 1), used.__contains__) if is_used]
        if any(len(run) < 2 for run in runs):
            runs = [[min(used), max(used)]]
        for run in runs:
            left, right = run[0], run[-1] + 1
            own = [cut for row in part if filled(cut := TableRow(row.number, row.cells[left:right]))]
            if len(own) < 2 or all(map(is_words, own)):
                continue
            first = find_header(own, ())
            last = own[max(end_of_data(own, first + 1) - 1, first)].number
            top, above = own[first].number, own[:first]
            if above and filled(above[-1]) > 1 and above[-1].number == top - 1:
                top = above.pop().number
            title = cell_text(above[-1].cells[extent(above[-1]) - 1]) if above else ""
            regions.append(Region(f"{letters(left)}{top}:{letters(right - 1)}{last}", top, last, title))
    return regions


def _stacked(rows: Sequence[TableRow]) -> Iterator[Sequence[TableRow]]:
    start, last_numbers, count = 0, 0, 0
    for i, row in enumerate(rows):
        if not is_words(row) or any(read_date(cell_text(cell)) for cell in row.cells):
            last_numbers, count = i, count + (filled(row) > 1)
        elif count and filled(row) > 1 and i + 1 < len(rows) and not is_words(rows[i + 1]):
            below = rows[i + 1]
            is_apart = row.number > rows[last_numbers].number + 1 or any(
                row.cells == each.cells for each in rows[start : min(i, start + 20)]
            )
            # A lone line of numbers among titles, such as the year of an export, is no table.
            is_table = count > 1 or (
                last_numbers > start and is_words(rows[last_numbers - 1]) and filled(rows[last_numbers - 1]) > 1
            )
            if is_apart and is_table and filled(row) + 1 >= filled(below) > 1:
                yield rows[start : last_numbers + 1]
                start, count = last_numbers + 1, 0
    if start < len(rows):
        yield rows[start:]
