"""Reads a table's header: of one row or two, as R writes it, or absent."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from .keys import is_key
from .layout import are_years, extent, filled, find_header, is_words, keys_named
from .names import column_form, level_form
from .numerals import is_missing, read_cell
from .source import TableCell, TableRow, TableSource, cell_text

_ROWS_SEEN = 200


class Header(NamedTuple):
    """A header among a file's rows.

    Attributes:
        top: The position of its first row.
        body: The position of the first row of data; `top` itself if there is no header.
        row: The usual name of each column.
        aliases: For each column, any other names: first, its parts in a header of two rows, joined.
    """

    top: int
    body: int
    row: TableRow
    aliases: Sequence[Sequence[str]] = ()
    note: str | None = None


def read_header(
    rows: Sequence[TableRow],
    keys: Sequence[str],
    source: TableSource,
    lines: Sequence[str] = (),
    by_position: bool = False,
    levels: Collection[str] = (),
) -> Header:
    """Finds the header among rows, none of them empty.

    `lines` are the first lines of a text file. Only with columns given `by_position` may there be no header; the forms
    of known `levels` then help to tell.
    """
    start = find_header(rows, keys)
    if start and not keys_named(rows[start], keys) and _heads_vector(rows[start - 1], rows[start], lines):
        start -= 1
    row, below = rows[start], rows[start + 1 : start + _ROWS_SEEN]
    if by_position and not keys_named(row, keys) and is_data(row, below, levels):
        note = None
        if not all(is_key(cell) or is_missing(cell) or level_form(cell_text(cell)) in levels for cell in row.cells):
            note = f"In {source.place()}, row {row.number} was taken as data, since no header was found."
        width = max(len(each.cells) for each in (row, *below))
        return Header(start, start, TableRow(row.number, [""] * width), note=note)
    if source.kind == "text" and _lacks_corner(row, below, keys, source, lines):
        note = f"In {source.place()}, the header is one cell short, so the first column was taken as row names."
        is_sure = _is_quoted_by_r(below[0], lines)
        return Header(start, start + 1, TableRow(row.number, ["", *row.cells]), note=None if is_sure else note)
    if len(below) > 1 and _is_lower_row(row, below, keys):
        upper, lower = _texts(row, below[0])
        joined = _joined(upper, lower)
        # Below two rows that tell the columns apart, a third gives their units.
        if start and len(set(joined)) < len(joined) and filled(rows[start - 1]) > 1:
            both = _joined(*_texts(rows[start - 1], row))
            if len(set(both)) > len(set(joined)):
                return Header(start - 1, start + 2, row, [[each] for each in both])
        if _has_spans(upper, lower):
            names: list[TableCell] = [low or up for up, low in zip(upper, lower, strict=True)]
            return Header(start, start + 2, TableRow(row.number, names), [[each] for each in joined])
        return Header(start, start + 2, row, list(zip(joined, lower, strict=True)))
    above = rows[start - 1]
    has_repeats = len(set(row.cells) - {""}) < filled(row)
    if start and (has_repeats or above.number == row.number - 1) and any(cell != "" for cell in above.cells[1:]):
        upper, lower = _texts(above, row)
        top = start - 1 if len(set(lower)) < len(lower) else start
        return Header(top, start + 1, row, [[each] for each in _joined(upper, lower)])
    return Header(start, start + 1, row)


def is_data(row: TableRow, below: Sequence[TableRow], levels: Collection[str] = ()) -> bool:
    """Whether a row is like those below it, and so no header."""
    first = cell_text(row.cells[0])
    if level_form(first) in levels:
        return True
    pairs = list(zip(row.cells, below[0].cells if below else row.cells, strict=False))
    if not any(read_cell(cell) for cell in row.cells) or (first == "" and pairs[0][1] != ""):
        return False
    if any(is_key(under) and not (is_key(cell) or is_missing(cell)) for cell, under in pairs):
        return False
    return is_key(row.cells[0]) or not are_years([cell for cell in row.cells if read_cell(cell)])


def _texts(*rows: TableRow) -> list[list[str]]:
    width = max(len(row.cells) for row in rows)
    return [[*map(cell_text, row.cells), *[""] * (width - len(row.cells))] for row in rows]


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    names, carried = [], ""
    for up, low in zip(upper, lower, strict=True):
        carried = up or (carried if low else "")
        names.append(low if carried == low else f"{carried} {low}".strip())
    return names


def _has_spans(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether some upper cell stands over several columns, by being repeated or by the empty cells after it."""
    repeated = any(count > 1 for name, count in Counter(upper).items() if name)
    return repeated or any(
        low and not up and any(upper[:i]) for i, (up, low) in enumerate(zip(upper, lower, strict=True))
    )


def _is_lower_row(row: TableRow, below: Sequence[TableRow], keys: Sequence[str]) -> bool:
    if below[0].number != row.number + 1 or all(map(is_words, below[1:4])):
        return False
    upper, lower = _texts(row, below[0])
    forms = set(map(column_form, keys))
    labelled = [i for i, name in enumerate(upper) if name and column_form(name) in forms]
    labelled = labelled or [next((i for i, cell in enumerate(below[1].cells) if cell != ""), 0)]
    has_label = any(lower[i] not in ("", upper[i]) for i in labelled if i < len(lower))
    if is_words(below[0]) and not has_label:
        return True
    if not _has_spans(upper, lower) or filled(below[0]) < 2:
        return False
    if has_label:
        over_numbers = [name for name, cell in zip(lower, below[1].cells, strict=False) if read_cell(cell)]
        return is_words(below[0]) and len(over_numbers) > 1 and all(over_numbers)
    return are_years([name for i, name in enumerate(lower) if i not in labelled])


def _is_quoted_by_r(row: TableRow, lines: Sequence[str]) -> bool:
    """Whether the row's name is in quotation marks and a number after it is not."""
    line = lines[row.number - 1] if row.number <= len(lines) else ""
    return line.startswith('"') and re.search(r"[0-9]", re.sub(r'"[^"]*"', "", line)) is not None


def _heads_vector(above: TableRow, row: TableRow, lines: Sequence[str]) -> bool:
    """Whether `above` names the one column of numbers in a named vector."""
    if above.number != row.number - 1 or extent(row) != 2 or is_words(row) or row.cells[0] == "":
        return False
    if extent(above) == 2:
        return above.cells[0] == "" and not read_cell(above.cells[1])
    return len(above.cells) == 1 and (
        above.cells == ["x"] or (" " not in str(above.cells[0]) and _is_quoted_by_r(row, lines))
    )


def _lacks_corner(
    row: TableRow, below: Sequence[TableRow], keys: Sequence[str], source: TableSource, lines: Sequence[str]
) -> bool:
    """Whether the header has no cell for a first column of row names, as `write.table` leaves it.

    The last column could as well be the one without a name, so the first must look like row names.
    """
    data = [each for each in below if not is_words(each) and filled(each) > 1]
    if not data or data[0] is not below[0] or any(len(each.cells) != len(row.cells) + 1 for each in data):
        return False
    names = [cell_text(each.cells[0]) for each in data]
    if "" in (*names, *row.cells) or len(set(names)) < len(names) or all(each.cells[-1] == "" for each in data):
        return False
    counts_rows = names == [str(i + 1) for i in range(len(names))]
    if any(map(read_cell, names)):
        return _is_quoted_by_r(data[0], lines) or (counts_rows and source.delimiter == " ")
    if keys_named(TableRow(0, row.cells[:1]), keys) and read_cell(data[0].cells[1]):
        return False
    if set(names) == set(row.cells) or _is_quoted_by_r(data[0], lines):
        return True
    # Between commas, the extra cell may be half of a number such as 1,200.
    return source.delimiter != "," or not all(
        re.search(r",-?[0-9]+,[0-9]+(?:,|$)", ",".join(map(cell_text, each.cells))) for each in data
    )
