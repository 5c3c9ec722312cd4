"""A table as it was written: named columns of cells, read as levels or numbers on demand."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from ..text import FileError, quoted
from .names import column_form, is_total, level_form, listing, suggestion
from .numerals import ParsedNumber, is_error, is_missing, read_cell, read_spec_cell
from .source import TableCell, TableRow, TableSource, cell_text

UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook formula that was saved without its result


class Grid:
    """A table as it was written: rows of cells under a header. `notes` grows as columns are read, so report it last."""

    def __init__(
        self,
        source: TableSource,
        header: TableRow,
        rows: Sequence[TableRow],
        notes: Sequence[str] = (),
        decimal: str | None = None,
    ) -> None:
        self.source = source
        self.header_row = header.number
        self.headers = tuple(cell_text(cell) for cell in header.cells)
        self.columns = tuple(name for name in self.headers if name)
        self.rows = rows
        self.notes = list(notes)
        self._decimal = decimal
        self._numbers: dict[int, np.ndarray] = {}
        self._forms: dict[str, list[int]] = {}
        for index, name in enumerate(self.headers):
            if name:
                self._forms.setdefault(column_form(name), []).append(index)

    def has(self, column: str) -> bool:
        return column_form(column) in self._forms

    def levels(self, column: str) -> tuple[str, ...]:
        """The column's distinct values in file order, each as first spelled."""
        index = self.index(column)
        labels = self.labels_at(index)
        first: dict[str, str] = {}
        for label in dict.fromkeys(labels):
            first.setdefault(level_form(label), label)
        for label in first.values():
            if is_total(label) and len(first) > 1:
                problem = f"{quoted(label)} looks like the sum of the other rows, which would be counted twice"
                fix = "Delete that row. If it really is a level, list the levels in the spec."
                raise self.error("E404", problem, fix, labels.index(label), index)
        return tuple(first.values())

    def numbers(self, column: str) -> np.ndarray:
        """The column's numbers, one for each row."""
        return self.numbers_at(self.index(column))

    def index(self, column: str) -> int:
        """The position of the one header that answers to this name."""
        found = self._forms.get(column_form(column), [])
        found = [index for index in found if self.headers[index] == column] or found
        if len(found) == 1:
            return found[0]
        if not found:
            raise self.no_column(column)
        problem = f"more than one column answers to {quoted(column)}: {listing([self.headers[i] for i in found])}"
        raise self.source.error("E402", problem, "Give each column a name of its own.", self.header_row, column)

    def no_column(self, column: str) -> FileError:
        fix = suggestion(column, self.columns, "columns")
        form = column_form(column)
        longer = [name for name in self.columns if column_form(name).startswith((f"{form}_(", f"{form}("))]
        if longer:
            fix = f"Did you mean {quoted(longer[0])}? Rename it {quoted(column)}, and apply its unit in the spec."
        elif len(self.columns) == 1 and self.source.kind == "text" and " " in self.columns[0]:
            fix += " Columns must be separated by commas, semicolons or tabs."
        message = f"In {self.source.place(self.header_row)}, the header has no column {quoted(column)}."
        return FileError("E402", message, fix, self.source.path, self.header_row, column)

    def error(self, code: str, problem: str, fix: str, position: int, index: int | None = None) -> FileError:
        """An error at a row and column, each given by position."""
        column = None if index is None else self.headers[index]
        return self.source.error(code, problem, fix, self.rows[position].number, column)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def cells_at(self, index: int) -> list[TableCell]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def labels_at(self, index: int, known: Sequence[str] = ()) -> list[str]:
        """A key column as text. `NA` passes only as a known level; `none` is too good a level to doubt."""
        labels = [cell_text(cell) for cell in self.cells_at(index)]
        for label in dict.fromkeys(labels):
            if not label or ((label in ("NA", "N/A", "NaN", "NULL") or is_error(label)) and label not in known):
                problem = f"{quoted(label)} stands where a level is needed" if label else "the cell is empty"
                fix = "Write the level in every row. Delete rows that hold only units, headings, totals or remarks."
                raise self.error("E404", problem, fix, labels.index(label), index)
        return labels

    def numbers_at(self, index: int) -> np.ndarray:
        if index not in self._numbers:
            self._numbers[index] = self._parse(index)
        return self._numbers[index].copy()

    def numbers_if_any(self, index: int) -> np.ndarray | None:
        """The column's numbers, or None in place of an error. It makes no note, since the column may never be used."""
        notes, self.notes = self.notes, []
        try:
            values = self.numbers_at(index)
            if self.notes:
                del self._numbers[index]
            return values
        except FileError:
            return None
        finally:
            self.notes = notes

    def without(self, positions: Collection[int]) -> "Grid":
        """The grid less some rows."""
        if not positions:
            return self
        rows = [row for position, row in enumerate(self.rows) if position not in positions]
        return Grid(self.source, TableRow(self.header_row, list(self.headers)), rows, self.notes, self._decimal)

    def _parse(self, index: int) -> np.ndarray:
        read = read_spec_cell if self.source.kind == "inline" else read_cell
        cells = self.cells_at(index)
        readings: list[ParsedNumber] = []
        for position, cell in enumerate(cells):
            reading = read(cell)
            if reading is None:
                raise self.error("E403", *self._why_no_number(cell), position, index)
            readings.append(reading)
        mark = self._decimal or self._decimal_mark(index, cells, readings)
        values = [reading.comma if mark == "comma" else reading.point for reading in readings]
        if None in values:
            position = values.index(None)
            problem = f"{quoted(cell_text(cells[position]))} is not a number with a decimal {mark}"
            raise self.error("E403", problem, f"Correct the cell, or remove `decimal {mark}`.", position, index)
        self._note_mixed_symbols(index, readings)
        return np.array(values, dtype=float)

    def _why_no_number(self, cell: TableCell) -> tuple[str, str]:
        text = cell_text(cell)
        if text == UNCALCULATED:
            return "the formula was saved without its result", "Open the workbook in Excel, recalculate it and save it."
        if is_error(text):
            return f"the cell holds the spreadsheet error {text}", "Mend the formula and save the file again."
        if is_missing(text):
            problem = f"{quoted(text)} stands where a number is needed" if text else "the cell is empty"
            return problem, "Fill in the number; write 0 if you mean zero."
        if self.source.kind == "inline":
            fix = "Write numbers as in the rest of the spec, such as 1200, 1_200, 0.5 or 5%, and give units at use."
        elif text.startswith("(") and read_cell(text.strip("()")):
            fix = "Remove the brackets, and write a minus sign if the number is negative."
        else:
            fix = "Keep one number in the cell. Units go in the spec; ranges and remarks, in columns of their own."
        return f"{quoted(text)} is not a number", fix

    def _decimal_mark(self, index: int, cells: list[TableCell], readings: list[ParsedNumber]) -> str:
        """The mark that the column's own cells prove or, failing that, the rest of the file."""
        proofs = _proofs(readings)
        if len(proofs) == 2:
            (mark, early), (other, late) = sorted(proofs.items(), key=lambda proof: proof[1])
            problem = (
                f"{quoted(cell_text(cells[late]))} needs a decimal {other}, but {quoted(cell_text(cells[early]))} "
                f"in row {self.rows[early].number} needs a decimal {mark}"
            )
            raise self.error("E405", problem, "Write every number in the column the same way.", late, index)
        if proofs:
            return next(iter(proofs))
        doubtful = [position for position, reading in enumerate(readings) if reading.point != reading.comma]
        if not doubtful:
            return "point"
        with_comma = [position for position in doubtful if "," in cell_text(cells[position])]
        position = (with_comma or doubtful)[0]
        text, reading = quoted(cell_text(cells[position])), readings[position]
        delimiter, elsewhere = self.source.delimiter, self._marks_in_file
        if delimiter == "," and not with_comma and "comma" not in elsewhere:
            return "point"
        if len(elsewhere) == 1:
            [(mark, witness)] = elsewhere.items()
            # Against the delimiter's custom, another column is weak proof: it may list references such as 1,2.
            unusual = delimiter == "," if mark == "comma" else delimiter == ";" and bool(with_comma)
            if not unusual:
                self.note(
                    f"In {self.source.place(self.rows[position].number, self.headers[index])}, {text} was read as "
                    f"{getattr(reading, mark):.15g}, since column {quoted(witness)} has a decimal {mark}. "
                    f"Write `decimal {mark}` at the end of the line that names the file to confirm it."
                )
                return mark
        problem = (
            f"{text} is ambiguous: {reading.point:.15g} if the file has decimal points, "
            f"but {reading.comma:.15g} if it has decimal commas"
        )
        fix = "Write `decimal point` or `decimal comma` at the end of the line that names the file."
        raise self.error("E405", problem, fix, position, index)

    @cached_property
    def _marks_in_file(self) -> dict[str, str]:
        """Each decimal mark that a wholly numeric column proves, with that column's name."""
        marks: dict[str, str] = {}
        for index, name in enumerate(self.headers):
            readings: list[ParsedNumber] = []
            for cell in dict.fromkeys(self.cells_at(index)):
                if reading := read_cell(cell):
                    readings.append(reading)
                elif not is_missing(cell):
                    break
            else:
                for mark in _proofs(readings):
                    marks.setdefault(mark, name)
        return marks

    def _note_mixed_symbols(self, index: int, readings: list[ParsedNumber]) -> None:
        symbols = sorted({reading.symbol for reading in readings} - {"", "%"})
        if len(symbols) > 1:
            place = self.source.place(column=self.headers[index])
            self.note(f"In {place}, amounts are in {listing(symbols)}. They were not converted.")
        if any(reading.symbol == "%" for reading in readings):
            for row, reading in zip(self.rows, readings, strict=True):
                if not reading.symbol and abs(reading.point or reading.comma or 0) > 1:
                    place, text = self.source.place(row.number, self.headers[index]), cell_text(row.cells[index])
                    self.note(f"In {place}, {quoted(text)} has no % sign, unlike other rows, so is not a percentage.")
                    break


def _proofs(readings: Sequence[ParsedNumber]) -> dict[str, int]:
    """For each decimal mark, the position of the first cell that can be read with it alone."""
    proofs: dict[str, int] = {}
    for position, reading in enumerate(readings):
        if reading.comma is None or reading.point is None:
            proofs.setdefault("point" if reading.comma is None else "comma", position)
    return proofs
