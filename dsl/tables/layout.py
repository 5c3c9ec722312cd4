"""Finds the table among a file's rows: its header below any title, and its end above any footnotes."""

import re
from collections.abc import Sequence

from .names import column_form
from .numerals import is_missing, read_cell
from .source import TableRow, TableSource, cell_text

TITLE_ROWS = 100  # how far down a header is looked for
_FOOTNOTE = re.compile(r"(?:sources?|notes?|abbreviations?|references?) ?:|[#*†‡©] ?\S+ \S|\* ?[^\W\d]", re.IGNORECASE)


def filled(row: TableRow) -> int:
    return len(row.cells) - row.cells.count("")


def keys_named(row: TableRow, keys: Sequence[str]) -> int:
    forms = {column_form(cell_text(cell)) for cell in row.cells} if keys else set()
    return sum(column_form(key) in forms for key in keys)


def find_header(rows: Sequence[TableRow], keys: Sequence[str]) -> int:
    """The header's position among rows, none of them empty."""
    top = rows[:TITLE_ROWS]
    named = [keys_named(row, keys) for row in top]
    if most := max(named):
        found = [i for i, count in enumerate(named) if count == most]
        # A title may be just a key's name. Of two headers take the first, so that stacked tables are refused.
        return next((i for i in found if filled(top[i]) > 1 and not _is_caption(top, i, found)), found[0])
    wide = [i for i, row in enumerate(top) if filled(row) > 1 and not cell_text(row.cells[0]).startswith("# ")]
    if not wide:
        first_number = next((i for i, row in enumerate(top) if not _is_words(row)), 0)
        return max(first_number - 1, 0)
    best = wide[0]
    for i in wide[1:]:
        if not _is_words(top[i]):
            if filled(top[i]) > 2 and filled(top[i]) >= filled(top[best]):
                break
        elif filled(top[i]) > filled(top[best]) + (top[best].cells[0] == "") or (
            i == best + 1 and filled(top[i]) == filled(top[best]) and top[i].number > top[best].number + 1
        ):
            best = i
    return best


def split(
    rows: Sequence[TableRow], keys: Sequence[str], source: TableSource
) -> tuple[TableRow, Sequence[TableRow], list[str]]:
    """The header, the rows of data, and notes on what was left out."""
    if not rows:
        raise source.error("E406", "there is no table", "Write a row of column names, and the numbers below it.")
    start = find_header(rows, keys)
    header, notes = rows[start], []
    if any(filled(row) > 1 and not _is_words(row) for row in rows[:start]):
        notes.append(f"In {source.place()}, row {header.number} was taken as the header; rows above it were ignored.")
    end = _end_of_data(rows, start)
    if end < len(rows):
        notes.append(f"In {source.place()}, the text from row {rows[end].number} on was taken as a footnote.")
    if end == start + 1:
        fix = "Write a row of column names, and the numbers below it."
        raise source.error("E406", "the header has no rows below it", fix, header.number)
    return header, rows[start + 1 : end], notes


def _is_words(row: TableRow) -> bool:
    return not any(cell != "" and (is_missing(cell) or read_cell(cell)) for cell in row.cells)


def _is_caption(rows: Sequence[TableRow], i: int, found: Sequence[int]) -> bool:
    """Whether row i is a line such as `Age, all` above the real header, with no numbers between the two."""
    later = next((j for j in found if j > i), None)
    return later is not None and all(filled(row) < 2 or _is_words(row) for row in rows[i + 1 : later + 1])


def _end_of_data(rows: Sequence[TableRow], start: int) -> int:
    """The row at which the footnotes begin. A lone word is never one: it may be a level with no numbers."""
    end = len(rows)
    for i in range(len(rows) - 1, start + 1, -1):
        first = next(cell_text(cell) for cell in rows[i].cells if cell != "")
        marked = _FOOTNOTE.match(first) is not None
        if filled(rows[i]) > 1 and not (marked and _is_words(rows[i])):
            break
        if read_cell(first) or (filled(rows[start]) == 1 and not marked):
            break
        if marked or (rows[i].number > rows[i - 1].number + 1 and len(first.split()) > 3):
            end = i
    return end
