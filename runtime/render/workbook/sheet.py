"""Writes a sheet row by row, in the workbook's few styles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_rowcol_to_cell

from ....dsl.diagnostics import printable
from ...document.numbers import decimals_for
from .limits import TEXT_LENGTH
from .notation import DefinedNames

_RULE = {"border": 1, "border_color": "#BFBFBF"}
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 14},
    "section": {"bold": True, "font_size": 12, "font_color": "#1F3864"},
    "heading": {"bold": True, "bg_color": "#DDE4F0", "text_wrap": True, "valign": "top", "bottom": 1},
    "note": {"font_color": "#595959"},
    "prose": {"text_wrap": True, "valign": "top"},
    "term": {"bold": True, "valign": "top"},
    "total": {"bold": True},
    "right": {"align": "right"},
    "band": {"bold": True, "bg_color": "#1F3864", "font_color": "#FFFFFF"},
    "code": {"font_name": "Courier New", "font_size": 10, "indent": 1},
    "given": {"bg_color": "#E7E6E6"},
    "part": {"indent": 1},
    "editable": {"bg_color": "#FFF2CC", "font_color": "#0000C0", **_RULE},
    "fixed": {"bg_color": "#E7E6E6", "font_color": "#404040", "italic": True, "align": "right", **_RULE},
}
_STYLES["figures"] = {**_STYLES["heading"], "align": "right"}
_STYLES["inset"] = {**_STYLES["heading"], "indent": 1}
_STYLES["remark"] = {**_STYLES["note"], "indent": 1, "text_wrap": True, "valign": "top"}
_STYLES["faint"] = {**_STYLES["note"], "align": "right"}
_STYLES["aside"] = {**_STYLES["note"], "indent": 1}


@dataclass(frozen=True)
class SheetCell:
    """A cell. With a `formula`, `value` is its result. `name` becomes the cell's defined name."""

    value: str | float | None
    style: str = "plain"
    formula: str = ""
    digits: str = "General"
    name: str = ""


def digits_for(values: Iterable[float], digits: int = 5) -> str:
    """A number format that suits the largest of the values."""
    decimals = decimals_for(values, digits)
    if decimals > 9:
        return "0.000E+00"
    return f"#,##0.{'0' * decimals}" if decimals else "#,##0"


def headings(*titles: str, figures: Sequence[int] = ()) -> list[SheetCell]:
    """`figures` are the positions of columns of numbers. Text that follows one is set in from it."""
    return [
        SheetCell(title, "figures" if place in figures else "inset" if place - 1 in figures else "heading")
        for place, title in enumerate(titles)
    ]


def as_text(text: str) -> str:
    # xlsxwriter would pass this one form on as markup.
    shown = printable(text)[: TEXT_LENGTH - 1]
    return f"{shown} " if text.startswith("<r>") and text.endswith("</r>") else shown


class Book:
    def __init__(self, workbook: Workbook) -> None:
        self.workbook, self._sheet_names = workbook, DefinedNames()
        self._formats: dict[tuple[str, str], Any] = {}

    def format(self, style: str, digits: str = "General") -> Any:
        if (style, digits) not in self._formats:
            indented = {"align": "left"} if "indent" in _STYLES[style] else {}
            self._formats[style, digits] = self.workbook.add_format(
                {"valign": "top", **indented, **_STYLES[style], "num_format": digits}
            )
        return self._formats[style, digits]

    def sheet(self, title: str) -> Sheet:
        return Sheet(self, self._sheet_names.sheet(title))


class Sheet:
    """A worksheet that is written from the top down. `row` is the number of rows written so far."""

    def __init__(self, book: Book, name: str) -> None:
        self.book, self.name, self.row = book, name, 0
        self.page = book.workbook.add_worksheet(name)
        self.page.set_landscape()
        self.page.set_paper(9)
        self.page.set_footer("&L&A&R&P of &N")

    def open(self, title: str, *notes: str, widths: Sequence[float] = ()) -> None:
        """With `widths`, the sheet prints one page wide."""
        for position, width in enumerate(widths):
            self.page.set_column(position, position, width)
        if widths:
            self.page.fit_to_pages(1, 0)
        self.add(SheetCell(title, "title"))
        for note in notes:
            self.add(SheetCell(note, "note"))

    def section(self, title: str, *notes: str) -> None:
        self.add()
        self.add(SheetCell(title, "section"))
        for note in notes:
            self.add(SheetCell(note, "note"))

    def freeze(self, columns: int = 0) -> None:
        """Keeps what has been written in view, and its last row on every page."""
        self.page.freeze_panes(self.row, columns)
        self.page.repeat_rows(self.row - 1)

    def add(self, *entries: SheetCell | str | float | None, height: float | None = None) -> None:
        if height:
            self.page.set_row(self.row, min(height, 409))
        for position, each in enumerate(entries):
            if each is not None:
                self._write(position, each if isinstance(each, SheetCell) else SheetCell(each))
        self.row += 1

    def _write(self, position: int, entry: SheetCell) -> None:
        style, value = self.book.format(entry.style, entry.digits), entry.value
        if entry.formula:
            self.page.write_formula(self.row, position, entry.formula, style, stored(value))  # type: ignore[arg-type]
        elif isinstance(value, str) and value:
            self.page.write_string(self.row, position, as_text(value), style)
        elif isinstance(value, int | float) and math.isfinite(value):
            self.page.write_number(self.row, position, value, style)
        else:
            self.page.write_blank(self.row, position, None, style)
        if entry.name:
            self.book.workbook.define_name(entry.name, f"={self.area(self.row, position)}")

    def area(self, row: int, position: int, rows: int = 1, columns: int = 1) -> str:
        """An absolute reference that holds from any sheet. Rows and positions count from 0."""
        corners = [(row, position), (row + rows - 1, position + columns - 1)]
        return f"'{self.name}'!" + ":".join(xl_rowcol_to_cell(*at, True, True) for at in dict.fromkeys(corners))

    def validate(self, row: int, position: int, rows: int, rule: dict[str, Any], columns: int = 1) -> None:
        if rows and columns:
            self.page.data_validation(row, position, row + rows - 1, position + columns - 1, rule)

    def forbid_edits(self, row: int, position: int, rows: int, columns: int = 1) -> None:
        message = "This value is fixed. Change it in the spec, or with --set, and export again."
        rule = {"validate": "custom", "value": "=1=0", "ignore_blank": False, "error_message": message}
        self.validate(row, position, rows, {**rule, "error_title": "Fixed"}, columns)

    def warn_if(self, row: int, position: int, rows: int, condition: str, columns: int = 1) -> None:
        style = self.book.workbook.add_format({"bg_color": "#FFC7CE", "font_color": "#9C0006", "bold": True})
        rule = {"type": "formula", "criteria": f"={condition}", "format": style}
        self.page.conditional_format(row, position, row + rows - 1, position + columns - 1, rule)


def stored(value: str | float | None) -> str | float:
    """A formula's result as it is saved."""
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else "#NUM!"
    return as_text(value or "")
