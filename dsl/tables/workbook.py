"""Reads one sheet of an .xlsx workbook into rows."""

import io
import posixpath
import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

from .. import limits
from ..text import FileError, quoted
from .grid import UNCALCULATED
from .names import level_form, listing, suggestion, without_entities
from .source import TableCell, TableRow, TableSource

_UNPACKED_BYTES = 5 * limits.TABLE_BYTES
_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*)?(?<!/)>")
_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})([0-9]{1,12})["']""")
_ERROR_TYPE = re.compile(rb"""\st=["']e["']""")
_TEXT_TYPE = re.compile(rb"""\st=["']str["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")


def read_workbook(data: bytes, sheet: str | None, source: TableSource) -> tuple[list[TableRow], TableSource]:
    """The sheet's rows that are not empty, and the source with the sheet's name filled in."""
    try:
        return _read(data, sheet, source)
    except (FileError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        # A damaged archive fails in many ways, among them a Rust panic, which is no Exception.
        fix = "Open it in Excel and save it again as .xlsx or as CSV."
        raise source.error("E401", "the contents are damaged or are not an .xlsx workbook", fix) from None


def sheet_names(data: bytes) -> list[str]:
    """The visible sheets; none if the data are no workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _UNPACKED_BYTES:
                return []
            parts, hidden = _sheets(archive.read("xl/workbook.xml"), archive.read("xl/_rels/workbook.xml.rels"))
    except Exception:
        # Reading a sheet says what is wrong with it.
        return []
    return [name for name in parts if name not in hidden]


def _read(data: bytes, sheet: str | None, source: TableSource) -> tuple[list[TableRow], TableSource]:
    from python_calamine import CalamineWorkbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _UNPACKED_BYTES:
            problem = f"the workbook unpacks to more than the limit of {_UNPACKED_BYTES / 1e6:g} MB"
            raise source.error("E901", problem, "Copy the table to a workbook of its own.")
        book = archive.read("xl/workbook.xml")
        parts, hidden = _sheets(book, archive.read("xl/_rels/workbook.xml.rels"))
        if sheet is None:
            name = _only_sheet([n for n in parts if n not in hidden and _CELL.search(archive.read(parts[n]))], source)
        else:
            name = _named_sheet(sheet, list(parts), source)
        source = replace(source, sheet=name)
        faults = _survey(archive.read(parts[name]), b'fullCalcOnLoad="1"' in book, source)
    page = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(name)
    cells = [[_cell(value) for value in row] for row in page.to_python(skip_empty_area=False)]
    for (row, column), fault in faults.items():
        cells.extend([] for _ in range(row + 1 - len(cells)))
        cells[row].extend([""] * (column + 1 - len(cells[row])))
        cells[row][column] = fault
    # A label merged down several rows belongs to each of them.
    for (top, left), (bottom, _) in page.merged_cell_ranges or []:
        if top < len(cells) and left < len(cells[top]) and isinstance(label := cells[top][left], str):
            for below in cells[top + 1 : bottom + 1]:
                if left < len(below) and below[left] == "" and below.count("") < len(below):
                    below[left] = label
    return [TableRow(i, row) for i, row in enumerate(cells, 1) if row.count("") < len(row)], source


def _sheets(book: bytes, relations: bytes) -> tuple[dict[str, str], set[str]]:
    """Each sheet's file within the archive, and the names of the hidden ones."""
    targets = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(relations)}
    parts, hidden = {}, set()
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        parts[sheet.attrib["name"]] = posixpath.normpath(posixpath.join("xl", targets[link])).lstrip("/")
        if sheet.get("state", "visible") != "visible":
            hidden.add(sheet.attrib["name"])
    return parts, hidden


def _only_sheet(names: list[str], source: TableSource) -> str:
    if not names:
        raise source.error("E406", "every visible sheet is empty", "Check that the workbook was saved.")
    if len(names) > 1:
        fix = f"Say which after the file's name, as in `sheet {quoted(names[0])}`."
        raise source.error("E402", f"there are several sheets: {listing(names)}", fix)
    return names[0]


def _named_sheet(sheet: str, names: list[str], source: TableSource) -> str:
    found = [sheet] if sheet in names else [name for name in names if level_form(name) == level_form(sheet)]
    if len(found) != 1:
        raise source.error("E402", f"there is no sheet {quoted(sheet)}", suggestion(sheet, names, "sheets"))
    return found[0]


def _survey(xml: bytes, never_calculated: bool, source: TableSource) -> dict[tuple[int, int], str]:
    """Checks the sheet's extent, and finds the faulty cells, by row and column from 0.

    Calamine sets aside memory for the whole rectangle, however empty. It also reads an error as an empty cell, and
    trusts the 0 that some programs store for a formula they cannot calculate.
    """
    faults: dict[tuple[int, int], str] = {}
    columns: dict[bytes, int] = {}
    height = 0
    for tag in _CELL.finditer(xml):
        attributes = tag[1] or b""
        address, end = _ADDRESS.search(attributes), _CELL_END.search(xml, tag.end())
        if end is None:
            raise ValueError("a cell is not closed")
        if address is None or end.start() == tag.end():
            continue
        letters, row = address[1], int(address[2])
        if letters not in columns:
            columns[letters] = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))
        height = max(height, row)
        is_error = _ERROR_TYPE.search(attributes)
        if is_error or _FORMULA.match(xml, tag.end()):
            value = _VALUE.search(xml, tag.end(), end.end())
            if is_error:
                faults[row - 1, columns[letters] - 1] = value[1].decode() if value else "#N/A"
            elif (never_calculated and value[1] == b"0") if value else not _TEXT_TYPE.search(attributes):
                faults[row - 1, columns[letters] - 1] = UNCALCULATED
    source.check_size(height, max(columns.values(), default=0))
    return faults


def _cell(value: object) -> TableCell:
    if isinstance(value, bool):
        return str(value).upper()
    return float(value) if isinstance(value, int | float) else without_entities(str(value)).strip()
