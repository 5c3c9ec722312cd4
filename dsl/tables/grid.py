"""A table as it was written: named columns of cells, read as levels or numbers on demand."""

import copy
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from ..text import FileError, quoted
from .layout import scale_in
from .names import column_form, is_total, level_form, listing, nearest, suggestion
from .numerals import ParsedNumber, is_error, is_gap_mark, is_missing, read_cell, read_spec_cell
from .options import FileOptions, offering
from .source import TableCell, TableRow, TableSource, cell_text

UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook formula that was saved without its result


class Grid:
    """A table as it was written: rows of cells under a header.

    Attributes:
        headers: The name of each column, which is the spec's where `columns` gives one.
        titles: Each column as messages call it: the file's own header, in both its parts where one would not do.
        notes: What was assumed. It grows as columns are read, so report it last.
        doubts: The code, message and fix of each warning.
        block: The cells that hold the table, such as "A3:F104".
    """

    def __init__(
        self,
        source: TableSource,
        header: TableRow,
        rows: Sequence[TableRow],
        notes: Sequence[str] = (),
        decimal: str | None = None,
        *,
        options: FileOptions | None = None,
        aliases: Sequence[Sequence[str]] = (),
    ) -> None:
        self.source = source
        self.header = header
        self.header_row = header.number
        self.rows = rows
        self.notes = list(notes)
        self.doubts: list[tuple[str, str, str]] = []
        self.options = options or FileOptions(decimal=decimal)
        self.block = ""
        self._decimal = self.options.decimal
        self._unfiltered = rows
        self._numbers: dict[int, np.ndarray] = {}
        names = [cell_text(cell) for cell in header.cells]
        self._aliases = [list(aliases[i]) if i < len(aliases) else [] for i in range(len(names))]
        uses = Counter(names)
        self.titles = tuple(
            others[0] if others and (uses[name] > 1 or not name) else name
            for name, others in zip(names, self._aliases, strict=True)
        )
        self._set_headers(names)

    def _set_headers(self, names: Sequence[str]) -> None:
        self.headers = tuple(names)
        self.columns = tuple(name for name in names if name)
        self._forms: dict[str, list[int]] = {}
        by_alias: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            if name:
                self._forms.setdefault(column_form(name), []).append(index)
            for form in {column_form(alias) for alias in self._aliases[index] if alias}:
                by_alias.setdefault(form, []).append(index)
        self._forms = by_alias | self._forms

    def rename(self, names: Mapping[str, int]) -> None:
        """Gives columns names, which other columns then no longer answer to."""
        forms, headers = set(map(column_form, names)), list(self.headers)
        self._aliases = [[*others, header] for others, header in zip(self._aliases, headers, strict=True)]
        for index, header in enumerate(headers):
            if column_form(header) in forms:
                title = self.titles[index]
                headers[index] = f"{title} ({index + 1})" if column_form(title) in forms else title
        for name, index in names.items():
            headers[index] = name
            self._aliases[index].append(name)
        self._set_headers(headers)
        self._forms |= {column_form(name): [index] for name, index in names.items()}

    def with_row_names(self, name: str) -> "Grid":
        """The grid with this name for a first column of labels that has none, as R writes it, if no other has it."""
        if self.has(name) or self.headers[0] or self.lacks_header or all(map(read_cell, self.cells_at(0))):
            return self
        # Another column of labels may be the one that is meant, under a name that is misspelt.
        labelled = [
            header for i, header in enumerate(self.headers) if header and not any(map(read_cell, self.cells_at(i)))
        ]
        if any(cell != "" for cell in self.cells_at(0)) and not nearest(name, labelled):
            self.rename({name: 0})
        return self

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
                fix = "If it really is a level, list the levels in the spec."
                error = self.error("E404", problem, fix, labels.index(label), index)
                raise offering(error, {"To leave it out": FileOptions(skip=(label,))})
        return tuple(first.values())

    def numbers(self, column: str) -> np.ndarray:
        """The column's numbers, one for each row."""
        return self.numbers_at(self.index(column))

    def index(self, column: str, name: str | None = None) -> int:
        """The position of the one header that answers to `column`.

        `name` is what `columns` would call it, if not the same; empty where `columns` would be no help.
        """
        found = self._forms.get(column_form(column), [])
        if len(found) > 1:
            found = [i for i in found if column in (self.headers[i], *self._aliases[i])] or found
        if len(found) == 1:
            return found[0]
        if not found:
            raise self.no_column(column, name)
        problem = f"more than one column answers to {quoted(column)}: {listing([self.titles[i] for i in found])}"
        error = self.source.error("E402", problem, "Say which is meant.", self.header_row, column)
        choices = {f"For column {index + 1}": self.naming(name or column, index) for index in found[:2]}
        raise offering(error, choices)

    def naming(self, name: str, index: int) -> FileOptions:
        """The option that gives a column a name."""
        title = self.titles[index]
        is_unique = title and sum(column_form(each) == column_form(title) for each in self.titles) == 1
        return FileOptions(columns=((name, title if is_unique else index + 1),))

    @property
    def lacks_header(self) -> bool:
        """Whether what stands in the header's place is a row of numbers, or nothing."""
        cells = [cell for cell in self.header.cells if not is_missing(cell)]
        numbers = [reading.point for cell in cells if (reading := read_cell(cell))]
        is_whole = all(number is not None and number.is_integer() for number in numbers)
        return len(numbers) == len(cells) or (not is_whole and 2 * len(numbers) >= len(cells))

    def no_column(self, column: str, name: str | None = None) -> FileError:
        name = column if name is None else name
        message = f"In {self.source.place(self.header_row)}, the header has no column {quoted(column)}."
        titles = [title for title in self.titles if title]
        given = {each for each, _ in self.options.columns}
        free = [index for index, header in enumerate(self.headers) if header not in given] or [0]
        if self.lacks_header:
            message = f"In {self.source.place()}, there is no header to say which column is {quoted(column)}."
            error = FileError(
                "E402", message, "Name the columns by position.", self.source.path, self.header_row, column
            )
            # Whichever name is missed first, the statement must leave the first row as data.
            return offering(
                error, {f"If it is column {free[0] + 1}": FileOptions(columns=((name or column, free[0] + 1),))}
            )
        fix, form = suggestion(column, titles, "columns"), column_form(column)
        longer = [title for title in titles if column_form(title).startswith((f"{form}_(", f"{form}("))]
        holding = [title for title in titles if f"_{form}_" in f"_{column_form(title)}_"]
        holding.sort(key=lambda title: column_form(title).endswith(("_id", "_code")))
        close = next(iter(longer or holding), None) or nearest(column, titles)
        if longer:
            fix = f"Did you mean {quoted(longer[0])}? Call it {quoted(column)}, and apply its unit in the spec."
        elif len(titles) == 1 and self.source.kind == "text" and " " in titles[0]:
            fix = "No row of column names was found. Separate columns by commas, semicolons, tabs or two spaces."
        elif holding:
            fix = f"Did you mean {quoted(holding[0])}?"
        error = FileError("E402", message, fix, self.source.path, self.header_row, column)
        if not name or (len(titles) == 1 and not close):
            return error
        index = self.titles.index(close) if close else free[0]
        return offering(error, {"If so" if close else f"If it is column {index + 1}": self.naming(name, index)})

    def error(self, code: str, problem: str, fix: str, position: int, index: int | None = None) -> FileError:
        """An error at a row and column, each given by position."""
        column = None if index is None else self.titles[index] or self.headers[index]
        return self.source.error(code, problem, fix, self.rows[position].number, column)

    def no_number(self, position: int, index: int) -> FileError:
        return self.error("E403", *self._why_no_number(self.cells_at(index)[position]), position, index)

    def note_scale(self, row: int, words: str) -> None:
        self.note(f"In {self.source.place(row)}, the file says {quoted(words)}. Its numbers were not scaled.")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def cells_at(self, index: int) -> list[TableCell]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]

    def unfiltered_at(self, index: int) -> list[TableCell]:
        """The column's distinct cells, with those of rows that were left out: evidence of how the file is written."""
        return list(dict.fromkeys(row.cells[index] for row in self._unfiltered if index < len(row.cells)))

    def labels_at(self, index: int, known: Sequence[str] = ()) -> list[str]:
        """A key column as text. `NA` passes only as a known level; `none` is too good a level to doubt."""
        labels = [cell_text(cell) for cell in self.cells_at(index)]
        for label in dict.fromkeys(labels):
            if not label or ((label in ("NA", "N/A", "NaN", "NULL") or is_error(label)) and label not in known):
                problem = f"{quoted(label)} stands where a level is needed" if label else "the cell is empty"
                fix = "Write the level in every row. Delete rows that hold only units, headings, totals or remarks."
                raise self.skipping_row(
                    self.error("E404", problem, fix, labels.index(label), index), labels.index(label)
                )
        return labels

    def skipping_row(self, error: FileError, position: int) -> FileError:
        """The error, offering to skip the row if a cell of it says that it is a total."""
        totals = tuple(text for cell in self.rows[position].cells if is_total(text := cell_text(cell)))
        return offering(error, {"To leave it out": FileOptions(skip=totals[:1])}) if totals else error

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
        rest = copy.copy(self)
        rest.rows = [row for position, row in enumerate(self.rows) if position not in positions]
        rest.notes, rest._numbers = list(self.notes), {}
        vars(rest).pop("_marks_in_file", None)
        return rest

    def without_sub_headings(self, keys: Collection[int]) -> "Grid":
        """The grid less the rows that have neither a label in these columns nor a number."""
        gone = set()
        for position, row in enumerate(self.rows if keys and self.source.kind != "inline" else ()):
            is_labelled = any(index < len(row.cells) and row.cells[index] != "" for index in keys)
            if not is_labelled and not any(read_cell(cell) or is_error(cell_text(cell)) for cell in row.cells):
                gone.add(position)
                if scale := scale_in(row):
                    self.note_scale(row.number, scale)
        return self.without(gone) if len(gone) < len(self.rows) else self

    def numbers_with_gaps(self, index: int) -> np.ndarray:
        """The column's numbers, with NaN for a cell that is empty or marked as missing."""
        cells = self.cells_at(index)
        is_gap = np.array([is_gap_mark(cell) for cell in cells])
        rest, values = self.without(set(np.flatnonzero(is_gap).tolist())), np.full(len(cells), np.nan)
        values[~is_gap] = rest.numbers_at(index)
        self.notes = rest.notes
        return values

    def _parse(self, index: int) -> np.ndarray:
        read = read_spec_cell if self.source.kind == "inline" else read_cell
        cells = self.cells_at(index)
        readings: list[ParsedNumber] = []
        for position, cell in enumerate(cells):
            reading = read(cell)
            if reading is None:
                raise self.no_number(position, index)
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
        if self.options.where:
            proofs = _proofs([each for cell in self.unfiltered_at(index) if (each := read_cell(cell))])
            if len(proofs) == 1:
                return next(iter(proofs))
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
        fix = "Write `decimal point` or `decimal comma` after the file's name."
        choices = {f"For {mark}s": FileOptions(decimal=mark) for mark in ("point", "comma")}
        raise offering(self.error("E405", problem, fix, position, index), choices)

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
