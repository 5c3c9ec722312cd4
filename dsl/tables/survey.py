"""Says what a file holds, and suggests the statement that reads it."""

import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from .. import limits
from ..text import FileError, quoted, read_bytes
from .arrangement import arrange
from .bands import read_band
from .blocks import Region, find_regions
from .dates import read_date
from .files import FileContents, open_contents, read_table
from .grid import Grid
from .headers import is_data
from .names import column_form, level_form, plain_words
from .numerals import is_gap_mark, read_cell
from .options import FileOptions, OptionNeeded, written
from .positional import unlabelled
from .source import cell_text
from .totals import is_named_as_total

_SHEETS = 12  # tried in search of one with a table
_BLOCKS = 20
_ROWS_FOR_A_FIX = 50_000
_FORMS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_KEY_WORDS = ("date", "age", "time", "month", "week", "day", "cycle", "year")
_SOME_DAY = datetime.date(2000, 1, 1)


@dataclass(frozen=True)
class SurveyedTable:
    """One table within a file.

    Attributes:
        cells: Its place, such as "H6:M107".
        title: The text just above it, if any.
        headers: A header for each column; empty where the file gives none.
        kinds: For each column: "numbers", "bands", "dates", "labels" or "empty".
        rows: How many rows of data it has.
        sample: The first few of them.
        keys: The headers of the columns that seem to tell the rows apart.
        statement: The lines to write in a spec. Where the file leaves a choice, the notes name it.
    """

    sheet: str | None
    cells: str
    title: str
    headers: tuple[str, ...]
    kinds: tuple[str, ...]
    rows: int
    sample: tuple[tuple[str, ...], ...]
    keys: tuple[str, ...]
    statement: str
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    """A file's form in words, such as "text separated by commas", its sheets, and the tables of the one looked at."""

    path: Path
    form: str
    sheets: tuple[str, ...]
    blocks: tuple[SurveyedTable, ...]


def survey(path: Path, sheet: str | None = None, written: str | None = None) -> Survey:
    """Surveys a text file, or one sheet of a workbook: by default the first that holds a table of numbers.

    `written` is the path as the statement should give it. A file that cannot be read raises `FileError`.
    """
    sheets: list[str] = []
    if (data := read_bytes(path, limits.TABLE_BYTES)).startswith(b"PK"):
        from .workbook import sheet_names  # late, to spare other runs the zip and XML modules

        sheets = sheet_names(data)
    del data
    found: list[Survey] = []
    faults: list[FileError] = []
    for name in sheets[:_SHEETS] if sheet is None and len(sheets) > 1 else [sheet]:
        try:
            contents = open_contents(path, (), name)
            blocks = _blocks(contents._replace(rows=list(contents.rows)), name, written or path.as_posix())
        except FileError as error:
            faults.append(error)
            continue
        separator = _FORMS.get(contents.source.delimiter or "")
        form = "a workbook" if sheets else f"text separated by {separator}" if separator else "text in one column"
        found.append(Survey(path, form, tuple(sheets), blocks))
        if any(block.rows > 1 and block.kinds.count("numbers") > 1 for block in blocks):
            return found[-1]
    if not found:
        raise faults[0]
    return next((each for each in found if any("numbers" in block.kinds for block in each.blocks)), found[0])


def block_choices(error: FileError, options: FileOptions) -> dict[str, FileOptions]:
    """The `cells` of each table in the file, if it has several and that may be the cause of the error."""
    if error.code not in ("E402", "E403", "E404", "E406", "E410"):
        return {}
    try:
        regions = find_regions(list(islice(open_contents(error.path, (), options.sheet).rows, _ROWS_FOR_A_FIX)))
    except FileError:
        return {}
    in_first = len(regions) > 1 and (error.row or 0) <= regions[0].bottom and error.code != "E402"
    if len(regions) < 2 or (
        in_first and len({region.bottom for region in regions}) == len({region.top for region in regions})
    ):
        return {}
    titles = [region.title for region in regions]
    leads = [
        f"For {quoted(region.title)}" if region.title and titles.count(region.title) == 1 else f"For table {number}"
        for number, region in enumerate(regions[:4], 1)
    ]
    return {lead: FileOptions(cells=region.cells) for lead, region in zip(leads, regions, strict=False)}


def _blocks(contents: FileContents, sheet: str | None, path: str) -> tuple[SurveyedTable, ...]:
    regions = find_regions(list(contents.rows))
    if len(regions) < 2:
        return (_block(contents, FileOptions(sheet), regions[0] if regions else None, path),)
    blocks = []
    for region in regions[:_BLOCKS]:
        with suppress(FileError):
            blocks.append(_block(contents, FileOptions(sheet, region.cells), region, path))
    return tuple(blocks) or (_block(contents, FileOptions(sheet), None, path),)


def _block(contents: FileContents, options: FileOptions, region: Region | None, path: str) -> SurveyedTable:
    grid = read_table(contents, (), options)
    matrix = unlabelled(grid)
    if grid.lacks_header and is_data(grid.header, grid.rows):
        grid = read_table(contents, (), options.plus(FileOptions(columns=(("first", 1),))))
    kinds = [_kind(grid, index) for index in range(len(grid.titles))]
    notes: list[str] = []
    if matrix and len(matrix.rows) == len(matrix.headers) > 1:
        levels = ", ".join(f"g{number + 1}" for number in range(len(matrix.rows)))
        lines = [
            f"dimension group = {levels}",
            "dimension other like group",
            f"table t[group, other] {options.after(path)}",
        ]
        keys, notes = [], ["The matrix has no labels. Put your own levels, in its order, in place of g1, g2 and so on."]
    elif len(grid.rows) > 1 and [level_form(cell_text(cell)) for cell in grid.cells_at(0)] == [
        *map(level_form, grid.headers[1:])
    ]:
        source = (options.plus(grid.naming("group", 0)) if grid.headers[0] or kinds[0] == "numbers" else options).after(
            path
        )
        keys, lines = (
            [0],
            [f"dimension group {source}", "dimension other like group", f"table t[group, other] {source}"],
        )
    else:
        keys, lines = _suggest(contents, grid, kinds, options, path, notes)
    sample = tuple(tuple(map(cell_text, row.cells)) for row in grid.rows[:5])
    return SurveyedTable(
        contents.source.sheet,
        grid.block,
        region.title if region else "",
        grid.titles,
        tuple(kinds),
        len(grid.rows),
        sample,
        tuple(grid.titles[index] for index in keys if grid.titles[index]),
        "\n".join(lines),
        (*grid.notes, *notes),
    )


def _kind(grid: Grid, index: int) -> str:
    cells = [row.cells[index] for row in grid.rows[:2000] if index < len(row.cells)]
    cells = [cell for cell in dict.fromkeys(cells) if not is_gap_mark(cell)]
    words = [cell_text(cell) for cell in cells if not read_cell(cell)]
    if not cells:
        return "empty"
    bands, dates = (sum(map(bool, map(read, words))) for read in (read_band, read_date))
    if 2 * (len(cells) - len(words) + max(bands, dates)) <= len(cells):
        return "labels"
    return "dates" if dates > bands else "bands" if bands else "numbers"


def _suggest(
    contents: FileContents, grid: Grid, kinds: list[str], options: FileOptions, path: str, notes: list[str]
) -> tuple[list[int], list[str]]:
    """The key columns and the statements: the plainest reading, with each option that its errors then ask for."""
    along = _along(grid, kinds)
    labels = [i for i, kind in enumerate(kinds) if kind == "labels" and len(set(grid.cells_at(i))) > 1]
    key = along if along is not None else next(iter(labels), None)
    values = [index for index, kind in enumerate(kinds) if kind == "numbers" and index != key]
    name = "" if key is None else _name(grid.titles[key], kinds[key], along is not None)
    forms = [column_form(grid.titles[index]) for index in values]
    if key is None and len(grid.rows) > 1 and forms and options == FileOptions() and all(map(str.isidentifier, forms)):
        notes.append("No column tells the rows apart, so they may be draws. For a PSA's results, use `hem analyse`.")
        return [], [f"param {', '.join(forms[:12])} ~ rows({written(path)})"]
    is_row_names = key == 0 and along is None and not grid.titles[0] and not grid.lacks_header
    if key is not None and not is_row_names and column_form(grid.titles[key]) != name:
        options = options.plus(grid.naming(name, key))
    if grid.lacks_header:
        options = options.plus(FileOptions(columns=tuple((f"column{i + 1}", i + 1) for i in values[:12])))
    elif values and not any(
        re.fullmatch(r"[a-z]\w{0,20}", column_form(grid.titles[i])) and grid.headers.count(grid.headers[i]) == 1
        for i in values
    ):
        options = options.plus(grid.naming("value", values[0]))
        notes.append(f"The column {quoted(grid.titles[values[0]])} is named as an example; name those you need.")
    if key is not None and along is None:
        totals = [label for label in dict.fromkeys(map(cell_text, grid.cells_at(key))) if is_named_as_total(label)]
        options = options.plus(FileOptions(skip=tuple(totals[:12])))
    for _ in range(6):
        try:
            tried = read_table(contents, [name] if name else [], options)
            levels = [(name, tried.with_row_names(name).levels(name))] if name and along is None else []
            table = arrange(tried, levels, None if along is None else name, start=_SOME_DAY, is_curve=grid.lacks_header)
            for index in values[:40]:
                with _only_offers():
                    if tried.headers[index] and tried.headers.count(tried.headers[index]) == 1:
                        table.column(tried.headers[index], lowest=True)
            notes += [] if not any(each.is_date for each in table.along) else ["Dates need a `start_date` in `model`."]
            break
        except FileError as error:
            choices = list(error.choices.values()) if isinstance(error, OptionNeeded) else []
            if len(choices) != 1:
                either = " or ".join(f"`{each.after('')[8:]}`" for each in choices)
                notes.append(f"{error.message} {f'Add {either}.' if choices else error.fix}")
                break
            options = options.plus(choices[0])
    if along is not None and grid.lacks_header and len(set(grid.cells_at(along))) < len(grid.rows):
        notes.append("Its keys repeat, as in a digitised curve. Only `kaplan_meier(steps = …)` can use such a table.")
    if options.where:
        notes.append("The filter picks the first of each; put in the values that you need.")
    source = options.after(path)
    if key is None:
        return [], [f"table t {source}"]
    keys = [*(grid.index(column) for column, _ in options.where if grid.has(column)), key]
    if along is not None:
        return keys, [f"table t along {name} {source}"]
    return keys, [f"dimension {name} {source}", f"table t[{name}] {source}"]


@contextmanager
def _only_offers() -> Iterator[None]:
    """Lets through only the faults that an option mends, since a column with another may never be used."""
    try:
        yield
    except OptionNeeded:
        raise
    except FileError:
        return


def _along(grid: Grid, kinds: list[str]) -> int | None:
    """The column that a look-up would be along: of dates or bands, named like a key, or the first of all numbers."""
    for kind in ("dates", "bands"):
        if kind in kinds:
            return kinds.index(kind)
    varying = [i for i, kind in enumerate(kinds) if kind == "numbers" and len(set(grid.cells_at(i))) > 1]
    for word in _KEY_WORDS:
        for index in varying:
            if plain_words(grid.titles[index]).split()[:1] in ([word], [f"{word}s"]) and not grid.titles[
                index
            ].endswith("id"):
                return index
    first = grid.numbers_if_any(varying[0]) if varying and "labels" not in kinds[: varying[0]] else None
    return varying[0] if first is not None and np.mean(np.diff(first) >= 0) > 0.8 else None


def _name(header: str, kind: str, is_along: bool) -> str:
    words = plain_words(header).split()
    if is_along:
        plain = "date" if kind == "dates" else "age" if kind == "bands" else "key"
        found = next((word for word in words if word.removesuffix("s") in _KEY_WORDS), None)
        return found or (words[0] if len(words) == 1 and re.fullmatch("[a-z]+", words[0]) else plain)
    form = column_form(header)
    return (
        form
        if re.fullmatch("[a-z][a-z0-9_]{0,20}", form) and form not in ("t", "time", "strategy", "state")
        else "group"
    )
