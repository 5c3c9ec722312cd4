"""Splits CSV and TSV text into rows, finding the delimiter and refusing rows whose cells have slipped."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

from ..text import FileError, quoted
from .aligned import read_aligned
from .layout import TITLE_ROWS, extent, filled, find_header, is_marked_note, is_words, keys_named
from .names import without_entities
from .numerals import is_missing, read_cell
from .source import TableCell, TableRow, TableSource, cell_text

_DELIMITERS = "\t;,|"  # the first wins a tie: commas turn up inside cells far more often than tabs
_SAMPLE = 200_000  # characters from which the delimiter is chosen
_STRAY_QUOTES = 200  # titles and notes with a quotation mark out of place, in one file
_QUOTE_FIX = 'Close or remove the quotation mark. Inside a quoted cell, write it twice ("").'


def read_delimited(text: str, keys: Sequence[str], source: TableSource) -> tuple[Iterator[TableRow], TableSource]:
    """The rows that are not empty, and the source with its delimiter filled in."""
    source.check_size(text.count("\n"), 0)
    text = without_entities(text, but=_DELIMITERS + '"\n\r')
    if declared := re.match(r'"?sep=([\t;,|])"?[\t;,| ]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _choose_delimiter(text[:_SAMPLE], keys, source)
    source = replace(source, delimiter=delimiter)
    return _rows(text, source, strict=True), source


def check_alignment(header: TableRow, rows: Sequence[TableRow], source: TableSource) -> None:
    """Refuses a row with a cell too many or too few, since its numbers may stand under the wrong names."""
    width = len(header.cells)
    named = extent(header) or (len(rows[0].cells) if source.delimiter == " " else width)
    # One separator too many in every row is harmless, unless it could be a comma inside a number in each.
    suspect = len({len(row.cells) for row in rows}) > 1 or all(_has_cut_number(row.cells) for row in rows)
    complete = next((row for row in rows if len(row.cells) >= named), None)
    for row in rows:
        cells = row.cells
        if len(cells) == width == named:
            continue
        # A heading between rows has no numbers that could slip.
        if len(cells) < named and (filled(row) == 1 or cells[0] == "") and is_words(row):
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
            if source.delimiter == " ":
                fix = "Put quotation marks around a label that holds a space, or keep two spaces between columns."
            problem = f"there are {len(cells)} cells, but the header names only {named} columns"
            raise source.error("E406", problem, fix, row.number)
        # Remarks at the end of a row may be left off; a missing number may be any of the row's numbers.
        lacks_number = complete and any(read_cell(cell) for cell in complete.cells[len(cells) : named])
        if len(cells) < named and (lacks_number or source.delimiter == " "):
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
    fits = {delimiter: _fit(sample, keys, replace(source, delimiter=delimiter)) for delimiter in present}
    best = max(fits, key=lambda delimiter: fits[delimiter], default=None)
    found, several, digits, even = fits[best] if best else _fit(sample, keys, source)
    space_found, space_several, space_digits, space_even = _fit(sample, keys, replace(source, delimiter=" "))
    if not (space_several and space_digits) or space_found < found or (best == "\t" and found and several):
        return best
    # Spaces stand in labels too, so they separate columns only where nothing else explains the text as well.
    lead = 1 if space_found > found else 2
    return " " if not (several and digits) or space_even > lead * even else best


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
    lines = _lines(text, delimiter, source)
    if delimiter == " ":
        yield from read_aligned(lines)
        return
    taken: list[str] = []
    again: deque[str] = deque()

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(lines, ""):
            taken.append(line)
            yield line

    start = 1
    for strays in range(_STRAY_QUOTES + 1):
        try:
            for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=strict):
                if strict and len(taken) > 1:
                    _check_line_breaks(cells, start, source)
                row = TableRow(start, [*map(str.strip, cells)])
                start += len(taken)
                taken.clear()
                if any(row.cells):
                    yield row
            return
        except (csv.Error, FileError) as error:
            is_too_long = "field limit" in str(error) and len(taken) == 1
            if taken and strays < _STRAY_QUOTES and not is_too_long and _is_prose(taken[0], delimiter):
                yield TableRow(start, [taken[0].strip().strip(f'"{delimiter}') or '"'])
                again.extendleft(reversed(taken[1:]))
                taken.clear()
                start += 1
            elif isinstance(error, FileError):
                raise
            elif is_too_long:
                raise source.error(
                    "E406", "a cell is far too long", "Check that this file is a table.", start
                ) from None
            else:
                problem = "a quotation mark is not closed at the end of its cell"
                raise source.error("E406", problem, _QUOTE_FIX, start) from None


def _is_prose(line: str, delimiter: str) -> bool:
    """Whether a line is a title or a note, in which quotation marks mean nothing."""
    parts = [part.strip('"\n') for part in line.split(delimiter)]
    if is_marked_note(parts[0]):
        return True
    # In a sentence, a number after a comma has a space before it and more words to follow.
    numbers = [part for part in parts[1:] if read_cell(part.strip(' "'))]
    is_sentence = all(part.startswith(" ") for part in numbers) and parts[-1] not in numbers
    return is_sentence and len(line.split()) > 3 + 2 * len(numbers)


def _lines(text: str, delimiter: str, source: TableSource) -> Iterator[str]:
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        line, start = text[start:end], end
        if len(line) > _SAMPLE:
            source.check_size(1, line.count(delimiter))
        yield padding.sub('"', line) if '" ' in line and delimiter != " " else line


def _check_line_breaks(cells: Sequence[str], number: int, source: TableSource) -> None:
    """Refuses two stray quotation marks, such as ditto marks, which make one cell of all the rows between them."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            parts = line.split(source.delimiter or "\t")
            if len(parts) >= len(cells) and any(read_cell(part.strip()) for part in parts):
                problem = f"a quotation mark opens a cell that swallows the row {quoted(line)}"
                raise source.error("E406", problem, _QUOTE_FIX, number)
