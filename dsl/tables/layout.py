"""Finds the table among a file's rows: its header below any title, and its end above any footnotes."""

import re
from collections.abc import Sequence

from .names import column_form
from .numerals import is_missing, read_cell
from .source import TableCell, TableRow, cell_text

TITLE_ROWS = 100  # how far down a header is looked for
_FOOTNOTE = re.compile(r"(?:sources?|notes?|abbreviations?|references?) ?:|[#*†‡©] ?\S+ \S|\* ?[^\W\d]", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20|21)[0-9]{2}")
_NOTES = re.compile(
    r"(?:(?:data )?sources?|(?:foot)?notes?|abbreviations?|references?|how to cite|citation|quellen?|symbol legend) ?:"
    r"|(?:footnotes?|notes)$|-{3,}$|_{3,}$",
    re.IGNORECASE,
)
_SCALE = re.compile(
    r"\b(?:thousands|millions|billions)\b|\b(?:in|per) (?:thousand|million)\b|['’£$€(]000s?\b|(?<![0-9,.])000s\b"
    r"|(?:\bper|\bx|×) ?10{0,2}(?:[, ]?000)+\b|^\(?(?:%|per ?cent(?:age)?|thousand|million)\)?$|\(%\)",
    re.IGNORECASE,
)


def is_marked_note(text: str) -> bool:
    return _NOTES.match(text) is not None


def scale_in(row: TableRow) -> str | None:
    """The words of a title or heading that put its numbers on a scale, such as "thousands"."""
    return next((found[0] for cell in row.cells if (found := _SCALE.search(cell_text(cell)[:1000]))), None)


def extent(row: TableRow) -> int:
    """How many cells the row has, up to its last that is not empty."""
    return max((index + 1 for index, cell in enumerate(row.cells) if cell != ""), default=0)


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
        first_number = next((i for i, row in enumerate(top) if not is_words(row)), 0)
        return max(first_number - 1, 0)
    best = wide[0]
    for i in wide[1:]:
        if extent(top[i]) > extent(top[best]) + 1 and _heads_years(top[i]):
            best = i
        elif not is_words(top[i]):
            if filled(top[i]) > 2 and filled(top[i]) >= filled(top[best]):
                break
        elif filled(top[i]) > filled(top[best]) + (top[best].cells[0] == "") or (
            i == best + 1 and filled(top[i]) == filled(top[best]) and top[i].number > top[best].number + 1
        ):
            best = i
    return best


def is_words(row: TableRow) -> bool:
    return not any(cell != "" and (is_missing(cell) or read_cell(cell)) for cell in row.cells)


def are_years(cells: Sequence[TableCell]) -> bool:
    return all(_YEAR.fullmatch(cell_text(cell)) for cell in cells if cell != "")


def _heads_years(row: TableRow) -> bool:
    numbers = [cell for cell in row.cells if read_cell(cell)]
    return len(numbers) > 1 and not read_cell(row.cells[0]) and are_years(numbers)


def _is_caption(rows: Sequence[TableRow], i: int, found: Sequence[int]) -> bool:
    """Whether row i is a line such as `Age, all` above the real header, with no numbers between the two."""
    later = next((j for j in found if j > i), None)
    return later is not None and all(filled(row) < 2 or is_words(row) for row in rows[i + 1 : later + 1])


def end_of_data(rows: Sequence[TableRow], body: int) -> int:
    """The position at which the footnotes begin, given that of the first row of data."""
    return min(_last_lines(rows, max(body - 1, 0)), _section_of_notes(rows, body))


def _section_of_notes(rows: Sequence[TableRow], body: int) -> int:
    """Where notes begin that may have several cells, as numbered footnotes do. No row of numbers follows them."""
    sample = [row for row in rows[body : body + 5] if not is_marked_note(cell_text(row.cells[0]))]
    numeric = {index for row in sample for index, cell in enumerate(row.cells) if index and read_cell(cell)}
    end, widths = len(rows), {len(row.cells) for row in sample}
    for i in range(len(rows) - 1, body, -1) if numeric else ():
        cells, after_gap = rows[i].cells, rows[i].number > rows[i - 1].number + 1
        texts = [cell_text(cell) for cell in cells if cell != ""]
        words = len(texts[0].split())
        if is_marked_note(texts[0]) and (":" in texts[0] or len(texts) == 1):
            end = i
            continue
        has_values = any(
            j < len(cells) and cells[j] != "" and (read_cell(cells[j]) or is_missing(cells[j])) for j in numeric
        )
        if has_values and (len(cells) in widths or words < 4):
            break
        is_numbered = len(texts) == 2 and len(texts[0]) < 5 and len(texts[1].split()) > 4 and 1 in numeric
        # An unquoted sentence falls into cells at its commas, but a damaged row must not pass for one.
        is_sentence = len(cells) not in widths and not has_values and len(" ".join(texts).split()) > 9
        is_prose = words > 3 and (len(texts) == 1 or is_sentence)
        if (after_gap and (is_numbered or is_prose)) or (is_prose and texts[-1].endswith(".")):
            end = i
    return end


def _last_lines(rows: Sequence[TableRow], start: int) -> int:
    """Where the remarks at the very end begin. A lone word is never one: it may be a level with no numbers."""
    end = len(rows)
    for i in range(len(rows) - 1, start + 1, -1):
        first = next(cell_text(cell) for cell in rows[i].cells if cell != "")
        marked = _FOOTNOTE.match(first) is not None
        if filled(rows[i]) > 1 and not (marked and is_words(rows[i])):
            break
        if read_cell(first) or (filled(rows[start]) == 1 and not marked):
            break
        if marked or (rows[i].number > rows[i - 1].number + 1 and len(first.split()) > 3):
            end = i
    return end
