"""Reads a table from a file of any supported kind."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from .. import limits
from ..text import decode, quoted, read_bytes
from . import selection
from .delimited import check_alignment, read_delimited
from .grid import Grid
from .headers import read_header
from .layout import TITLE_ROWS, end_of_data, extent, filled, is_words, scale_in
from .names import column_form
from .options import FileOptions
from .source import TableRow, TableSource

_TOP = 4 * TITLE_ROWS  # rows in which the header and the kinds of the columns show
_WRITE_A_TABLE = "Write a row of column names, and the numbers below it."


class FileContents(NamedTuple):
    """A text file or a sheet: its rows that are not empty, read on demand, and the first lines of a text as written."""

    source: TableSource
    rows: Iterable[TableRow]
    notes: Sequence[str] = ()
    lines: Sequence[str] = ()


def read_file(
    path: Path,
    *,
    keys: Sequence[str],
    sheet: str | None = None,
    decimal: str | None = None,
    options: FileOptions | None = None,
    levels: Collection[str] = (),
) -> Grid:
    """Reads text or .xlsx. `keys` are names expected in the header; `decimal` is "point", "comma" or None.

    `levels` are the forms of labels expected in the rows.
    """
    if decimal not in (None, "point", "comma"):
        raise ValueError(f'decimal must be "point", "comma" or None, not {decimal!r}')
    options = (options or FileOptions()).plus(FileOptions(sheet, decimal=decimal))
    return read_table(open_contents(path, _headers(keys, options), options.sheet), keys, options, levels)


def open_contents(path: Path, headers: Sequence[str], sheet: str | None) -> FileContents:
    data = read_bytes(path, limits.TABLE_BYTES)
    source = TableSource(path, "text")
    # The contents decide the kind, since exports often carry the wrong extension.
    if data.startswith(b"\xd0\xcf\x11\xe0") or (data.startswith(b"PK") and path.suffix.lower() in (".ods", ".xlsb")):
        problem = "the workbook has a password or is in a format other than .xlsx"
        raise source.error("E401", problem, "Save it as .xlsx without a password, or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook  # late, to spare other runs the zip and XML modules

        cells, source = read_workbook(data, sheet, TableSource(path, "workbook"))
        return FileContents(source, cells)
    if sheet is not None:
        raise source.error("E402", "there are no sheets, since it is a text file", 'Remove `sheet "…"`.')
    text, encoding_note = decode(data, path)
    del data
    rows, source = read_delimited(text, headers, source)
    return FileContents(source, rows, [encoding_note] if encoding_note else [], text[:200_000].split("\n"))


def read_table(contents: FileContents, keys: Sequence[str], options: FileOptions, levels: Collection[str] = ()) -> Grid:
    """The table that the options pick."""
    source, rows = contents.source, iter(contents.rows)
    if options.cells:
        contents = contents._replace(notes=(notes := list(contents.notes)))
        rows = selection.crop(_unslipped(rows, options.cells, source), options.cells, source, notes)
    top = list(islice(rows, _TOP))
    if not top and options.cells:
        raise source.error("E410", f"the cells {quoted(options.cells)} are empty", "Check the block and the sheet.")
    if not top:
        raise source.error("E406", "there is no table", _WRITE_A_TABLE)
    is_whole = not options.where or len(top) < _TOP
    if not is_whole:
        rows = selection.thin(rows, _grid(top, contents, keys, options, levels), keys)
    grid = _grid(_within_limits(chain(top, rows), source), contents, keys, options, levels)
    grid = selection.skipping(grid, keys, is_whole)
    if source.kind == "text":
        check_alignment(grid.header, grid.rows, source)
    return selection.filtering(grid)


def _headers(keys: Sequence[str], options: FileOptions) -> list[str]:
    """The headers that the file must have."""
    given = {column_form(name) for name, _ in options.columns}
    own = [name for name in (*keys, *(column for column, _ in options.where)) if column_form(name) not in given]
    return [*own, *(column for _, column in options.columns if isinstance(column, str))]


def _within_limits(rows: Iterator[TableRow], source: TableSource) -> list[TableRow]:
    kept: list[TableRow] = []
    width = 0
    while batch := list(islice(rows, 1000)):
        kept += batch
        width = max(width, *(len(row.cells) for row in batch))
        source.check_size(len(kept), width)
    return kept


def _unslipped(rows: Iterator[TableRow], cells: str, source: TableSource) -> Iterator[TableRow]:
    """Refuses a row of the block that is longer than the others, before cutting it to the block hides that."""
    first, last, _, _ = selection.bounds(cells, source)
    inside = (row for row in rows if row.number >= first)
    top = list(islice(inside, min(_TOP, last - first + 1)))
    widths = Counter(len(row.cells) for row in top if row.number <= last)
    usual = max(len(top[0].cells), widths.most_common(1)[0][0]) if widths else 0
    for row in chain(top, inside):
        if source.delimiter in (",", " ") and row.number <= last and len(row.cells) > usual and not is_words(row):
            check_alignment(TableRow(first, ["column"] * usual), [row], source)
        yield row


def _grid(
    rows: Sequence[TableRow], contents: FileContents, keys: Sequence[str], options: FileOptions, levels: Collection[str]
) -> Grid:
    """The rows between the header and any footnotes, with the columns named."""
    source, notes = contents.source, list(contents.notes)
    by_position = any(isinstance(column, int) for _, column in options.columns)
    header = read_header(rows, _headers(keys, options), source, contents.lines, by_position, levels)
    number, place = header.row.number, source.place()
    if header.note:
        notes.append(header.note)
    if any(filled(row) > 1 and not is_words(row) for row in rows[: header.top]):
        start = "the header" if header.body > header.top else "the first of the table"
        notes.append(f"In {place}, row {number} was taken as {start}; rows above it were ignored.")
    end = end_of_data(rows, header.body)
    if end < len(rows):
        notes.append(f"In {place}, the text from row {rows[end].number} on was taken as a footnote.")
    if end <= header.body:
        raise source.error("E406", "the header has no rows below it", _WRITE_A_TABLE, number)
    grid = Grid(source, header.row, rows[header.body : end], notes, options=options, aliases=header.aliases)
    for row in rows[: header.body]:
        if row.number != number and (scale := scale_in(row)):
            grid.note_scale(row.number, scale)
    left = selection.bounds(options.cells, source)[2] if options.cells else 0
    right = left + max(map(extent, (header.row, rows[header.body], rows[end - 1])))
    grid.block = (
        f"{selection.letters(left)}{rows[header.top].number}:{selection.letters(right - 1)}{rows[end - 1].number}"
    )
    selection.name_columns(grid)
    return grid
