"""Splits CSV and TSV text into rows, finding the delimiter and refusing rows whose cells have slipped."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

from ..text import FileError, quoted
from .layout import TITLE_ROWS, filled, find_header, keys_named
from .numerals import is_missing, read_cell
from .source import TableCell, TableRow, TableSource, cell_text

_DELIMITERS = "\t;,|"  # the first wins a tie: commas turn up inside cells far more often than tabs
_SAMPLE = 200_000  # characters from which the delimiter is chosen
_QUOTE_FIX = 'Close or remove the quotation mark. Inside a quoted cell, write it twice ("").'


def read_delimited(text: str, keys: Sequence[str], source: TableSource) -> tuple[list[TableRow], TableSource]:
    """The rows that are not empty, and the source with its delimiter filled in."""
    source.check_size(text.count("\n"), 0)
    if declared := re.match(r'"?sep=([\t;,|])"?[\t;,| ]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _choose_delimiter(text[:_SAMPLE], keys, source)
    source = replace(source, delimiter=delimiter)
    return list(_rows(text, source, strict=True)), source


def check_alignment(header: TableRow, rows: Sequence[TableRow], source: TableSource) -> None:
    """Refuses a row with a cell too many or too few, since its numbers may stand under the wrong names."""
    width = len(header.cells)
    named = max(i for i, cell in enumerate(header.cells) if cell != "") + 1
    # One separator too many in every row is harmless, unless it could be a comma inside a number in each.
    suspect = len({len(row.cells) for row in rows}) > 1 or all(_has_cut_number(row.cells) for row in rows)
    complete = next((row for row in rows if len(row.cells) >= named), None)
    for row in rows:
        cells = row.cells
        if len(cells) == width == named:
            continue
        spilled = any(cell != "" for cell in cells[width:])
        # A number cut at its comma can also hide in an unnamed column, or push an empty last cell out.
        hidden = source.delimiter == "," and (
            (len(cells) > named and _is_cut_number(cells[named - 1], cells[named]))
            or (suspect and len(cells) > width and cells[named - 1] != "" and _has_cut_number(cells))
        )
        if spilled or hidden:
            fix = "Give every column a name, and put quotation marks around a cell that holds the separator."
            if source.delimiter == "," and _has_cut_number(cells):
                fix = 'A comma may have cut a number in two: write 1200 or "1,200", and 0.5 or "0,5". ' + fix
            problem = f"there are {len(cells)} cells, but the header names only {named} columns"
            raise source.error("E406", problem, fix, row.number)
        # Remarks at the end of a row may be left off; a missing number may be any of the row's numbers.
        if complete and len(cells) < named and any(read_cell(cell) for cell in complete.cells[len(cells) : named]):
            problem = f"the row has only {len(cells)} of the header's {named} cells"
            fix = "Add the missing cells, keeping the separators around an empty one, or delete the row."
            raise source.error("E406", problem, fix, row.number, cell_text(header.cells[len(cells)]))


def _is_cut_number(left: TableCell, right: TableCell) -> bool:
    return str(left)[-1:].isdigit() and str(right)[:1].isdigit() and read_cell(f"{left},{right}") is not None


def _has_cut_number(cells: Sequence[TableCell]) -> bool:
    return any(_is_cut_number(left, right) for left, right in pairwise(cells))


def _choose_delimiter(sample: str, keys: Sequence[str], source: TableSource) -> str | None:
    lines = [line.strip() for line in sample.split("\n", 2 * TITLE_ROWS)[:-1] if line.strip()]
    present = [delimiter for delimiter in _DELIMITERS if delimiter in sample]
    # One name above a list of numbers: any commas belong to the numbers.
    if lines[1:] and not re.search(r"[\t;,|]", lines[0]) and all(read_cell(x) or is_missing(x) for x in lines[1:]):
        return None
    return max(present, key=lambda d: _fit(sample, keys, replace(source, delimiter=d)), default=None)


def _fit(sample: str, keys: Sequence[str], source: TableSource) -> tuple[int, bool, int, int]:
    """How well a delimiter explains the text: keys found, several columns, digits in numbers, rows of one length."""
    try:
        rows = list(islice(_rows(sample, source, strict=False), TITLE_ROWS + 20))
    except FileError as error:
        if error.code == "E901":
            raise
        rows = []
    if not rows:
        return 0, False, 0, 0
    start = find_header(rows, keys)
    header, body = rows[start], rows[start + 1 : start + 21]
    digits = sum(len(str(cell)) for row in body if len(row.cells) > 1 for cell in row.cells if read_cell(cell))
    even = sum(len(row.cells) == len(header.cells) for row in body)
    return keys_named(header, keys), filled(header) > 1, digits, even


def _rows(text: str, source: TableSource, *, strict: bool) -> Iterator[TableRow]:
    delimiter = source.delimiter or "\t"
    reader = csv.reader(_lines(text, delimiter, source), delimiter=delimiter, skipinitialspace=True, strict=strict)
    start, count, width = 1, 0, 0
    try:
        for cells in reader:
            row = TableRow(start, [cell.strip() for cell in cells])
            if strict and reader.line_num > start:
                _check_line_breaks(cells, start, source)
            start = reader.line_num + 1
            if any(row.cells):
                count, width = count + 1, max(width, len(cells))
                source.check_size(count, width)
                yield row
    except csv.Error as error:
        if "field limit" in str(error) and reader.line_num == start:
            raise source.error("E406", "a cell is far too long", "Check that this file is a table.", start) from None
        raise source.error("E406", "a quotation mark is not closed at the end of its cell", _QUOTE_FIX, start) from None


def _lines(text: str, delimiter: str, source: TableSource) -> Iterator[str]:
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    for line in io.StringIO(text):
        if len(line) > _SAMPLE:
            source.check_size(1, line.count(delimiter))
        yield padding.sub('"', line) if '" ' in line else line


def _check_line_breaks(cells: Sequence[str], number: int, source: TableSource) -> None:
    """Refuses two stray quotation marks, such as ditto marks, which make one cell of all the rows between them."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            parts = line.split(source.delimiter or "\t")
            if len(parts) >= len(cells) and any(read_cell(part.strip()) for part in parts):
                problem = f"a quotation mark opens a cell that swallows the row {quoted(line)}"
                raise source.error("E406", problem, _QUOTE_FIX, number)
