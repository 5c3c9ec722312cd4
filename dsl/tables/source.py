"""Where a table came from, and its rows as they were found there."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from .. import limits
from ..text import FileError, quoted

# Only a workbook holds floats; its numbers never pass through text, so no decimal mark applies to them.
TableCell = str | float


class TableRow(NamedTuple):
    """The cells of one row, without padding, and its line or sheet row counted from 1."""

    number: int
    cells: list[TableCell]


def cell_text(cell: TableCell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


@dataclass(frozen=True)
class TableSource:
    """The file, sheet or spec that a table came from. It words the place of each error."""

    path: Path
    kind: Literal["text", "workbook", "inline"]
    sheet: str | None = None
    delimiter: str | None = None

    def place(self, row: int | None = None, column: str | None = None) -> str:
        parts = [quoted(self.path.name, 300)]
        if self.sheet is not None:
            parts.append(f"sheet {quoted(self.sheet)}")
        if row is not None:
            parts.append(f"{self.row_word} {row}")
        if column:
            parts.append(f"column {quoted(column)}")
        return ", ".join(parts)

    @property
    def row_word(self) -> str:
        return "line" if self.kind == "inline" else "row"

    def error(self, code: str, problem: str, fix: str, row: int | None = None, column: str | None = None) -> FileError:
        return FileError(code, f"In {self.place(row, column)}, {problem}.", fix, self.path, row, column or None)

    def check_size(self, rows: int, columns: int) -> None:
        for size, limit, what in (
            (rows, limits.TABLE_ROWS, "rows"),
            (columns, limits.TABLE_COLUMNS, "columns"),
            (rows * columns, limits.CELLS, "cells"),
        ):
            if size > limit:
                fix = "Keep only what the model uses, and delete stray cells far below or beside the table."
                raise self.error("E901", f"the table has more than the limit of {limit:,} {what}", fix)
