"""Opens the files that a spec names, and words their faults with the statement that would mend them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..source import Span
from ..syntax import tree
from ..syntax.includes import beside
from ..syntax.names import subtrees
from ..tables import FileOptions, Grid, read_file
from ..tables.options import OptionNeeded, offering
from ..tables.survey import block_choices
from ..text import FileError
from .scope import Scope

_WORDS = {"decimal": ("point", "comma"), "gaps": ("skip",), "dates": ("day_first", "month_first")}


@contextmanager
def reading(scope: Scope, span: Span, statement: tree.Table | tree.Dimension | None = None) -> Iterator[None]:
    """Reports a fault in a table at `span`, or at its own row if that stands in the spec.

    Where an option would mend it, the fix gives the whole `statement` with that option.
    """
    try:
        yield
    except FileError as error:
        if error.row and error.path == Path(span.source.name):
            start = span.source.line_starts[min(error.row, len(span.source.line_starts)) - 1]
            line = span.source.span(start, start).whole_line
            span = span.source.span(start + len(line) - len(line.lstrip()), start + len(line))
        scope.report.fail(error.code, span, error.message, _fix(scope, error, statement) if statement else error.fix)


def file_of(statement: tree.Table | tree.Dimension) -> tree.File | None:
    content = statement.content if isinstance(statement, tree.Table) else statement.file
    return content if isinstance(content, tree.File) else None


def rewritten(scope: Scope, statement: tree.Table | tree.Dimension, more: FileOptions) -> str:
    """The statement with some more options."""
    file = file_of(statement)
    assert file
    head = f"dimension {statement.name.text}"
    if isinstance(statement, tree.Table):
        dims, keys = (", ".join(name.text for name in names) for names in (statement.dimensions, statement.keys))
        parts = [f"[{dims}]" if dims else "", f" along {keys}" if keys else "", " linear" if statement.linear else ""]
        head = f"table {statement.name.text}{''.join(parts)}"
    return f"{head} {options_of(scope, file).plus(more).after(file.path.text)}"


def _fix(scope: Scope, error: FileError, statement: tree.Table | tree.Dimension) -> str:
    file = file_of(statement)
    if file is None:
        return error.fix
    if not file.cells and (blocks := block_choices(error, options_of(scope, file))):
        error = offering(error, blocks)
        error.fix = "The file holds more than one table."
    elif not file.columns and "there is no header" in error.message and isinstance(statement, tree.Table):
        names = [name.text for name in (*statement.dimensions, *statement.keys)]
        names += columns_used(scope, statement.name.text)
        columns = tuple((name, position) for position, name in enumerate(dict.fromkeys(names), 1))
        error = offering(error, {"If they stand in this order": FileOptions(columns=columns)})
    choices = error.choices if isinstance(error, OptionNeeded) else {}
    lines = (f"{lead}, write `{rewritten(scope, statement, more)}`." for lead, more in choices.items())
    return " ".join([error.fix, *lines])


def columns_used(scope: Scope, table: str) -> list[str]:
    """The columns of a table that the spec names."""
    found = (each for each in subtrees(scope.document.statements) if isinstance(each, tree.TableColumn | tree.Lookup))
    return [each.column.text for each in sorted(found, key=lambda each: each.span.start) if each.table.text == table]


def options_of(scope: Scope, file: tree.File) -> FileOptions:
    for option, words in _WORDS.items():
        if (word := getattr(file, option)) and word.text not in words:
            scope.unknown(word, "decimal mark" if option == "decimal" else f"word after `{option}`", words)

    def label(value: tree.Text | tree.Number) -> str | float:
        if isinstance(value, tree.Text):
            return value.text
        return value.span.text if value.percent else value.value

    def column(value: tree.Text | tree.Number) -> str | int:
        if isinstance(value, tree.Text):
            return value.text
        if value.percent or not float(value.value).is_integer():
            fix = f'Count the columns from 1, or put a header in quotes: `"{value.span.text}"`.'
            scope.report.fail("E402", value.span, "This is not the position of a column.", fix)
        return int(value.value)

    scope.distinct([each.name for each in file.columns], lambda name: name)
    return FileOptions(
        file.sheet.text if file.sheet else None,
        file.cells.text if file.cells else None,
        tuple((each.column.text, label(each.value)) for each in file.where),
        tuple(map(label, file.skip)),
        tuple((each.name.text, column(each.column)) for each in file.columns),
        file.gaps is not None,
        file.dates.text if file.dates else None,
        file.decimal.text if file.decimal else None,
    )


def open_file(scope: Scope, file: tree.File, keys: Sequence[str], levels: Collection[str] = ()) -> Grid:
    """Reads the file with its options. Call it within `reading`."""
    options, path = options_of(scope, file), beside(file.path)
    if path not in scope.data_files:
        scope.data_files.append(path)
    grid = read_file(path, keys=keys, options=options, levels=levels)
    for code, message, fix in grid.doubts:
        scope.report.add(code, file.span, message, fix)
    return grid


def report_notes(scope: Scope, grid: Grid) -> None:
    for note in grid.notes:
        scope.report.add("N401", None, note)
