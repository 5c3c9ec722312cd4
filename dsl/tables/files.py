"""Reads a table from a file of any supported kind."""

from collections.abc import Sequence
from pathlib import Path

from .. import limits
from ..text import decode, read_bytes
from .delimited import check_alignment, read_delimited
from .grid import Grid
from .layout import split
from .source import TableSource


def read_file(path: Path, *, keys: Sequence[str], sheet: str | None = None, decimal: str | None = None) -> Grid:
    """Reads CSV, TSV or .xlsx. `keys` are names expected in the header; `decimal` is "point", "comma" or None."""
    if decimal not in (None, "point", "comma"):
        raise ValueError(f'decimal must be "point", "comma" or None, not {decimal!r}')
    data = read_bytes(path, limits.TABLE_BYTES)
    source = TableSource(path, "text")
    # The contents decide the kind, since exports often carry the wrong extension.
    if data.startswith(b"\xd0\xcf\x11\xe0") or (data.startswith(b"PK") and path.suffix.lower() in (".ods", ".xlsb")):
        problem = "the workbook has a password or is in a format other than .xlsx"
        raise source.error("E401", problem, "Save it as .xlsx without a password, or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        from .workbook import read_workbook  # late, to spare other runs the zip and XML modules

        rows, source = read_workbook(data, sheet, TableSource(path, "workbook"))
        header, body, notes = split(rows, keys, source)
        return Grid(source, header, body, notes, decimal)
    if sheet is not None:
        raise source.error("E402", "there are no sheets, since it is a text file", 'Remove `sheet "…"`.')
    text, encoding_note = decode(data, path)
    rows, source = read_delimited(text, keys, source)
    header, body, notes = split(rows, keys, source)
    check_alignment(header, body, source)
    return Grid(source, header, body, [encoding_note, *notes] if encoding_note else notes, decimal)
