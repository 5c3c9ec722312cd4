"""Dimensions, strata and tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod
from pathlib import Path

import numpy as np

from ..diagnostics import Reported, suggest
from ..ir import Dim, Node, Rank, call, constant, take
from ..ir.build import TooLarge, row
from ..limits import CELLS, DIMENSIONS, STRATA
from ..source import Span
from ..syntax import tree
from ..syntax.includes import beside
from ..tables import ArrangedTable, Grid, arrange, read_file, read_inline
from ..tables.names import level_form
from ..tables.records import TableColumn, TableKey, TableRecord
from ..tables.summaries import without_summaries
from ..text import FileError
from . import errors, totals
from .scope import Scope


@contextmanager
def reading(scope: Scope, span: Span) -> Iterator[None]:
    """Reports a fault in a table at `span`, or at its own row if that stands in the spec."""
    try:
        yield
    except FileError as error:
        if error.row and error.path == Path(span.source.name):
            start = span.source.line_starts[min(error.row, len(span.source.line_starts)) - 1]
            line = span.source.span(start, start).whole_line
            span = span.source.span(start + len(line) - len(line.lstrip()), start + len(line))
        scope.report.fail(error.code, span, error.message, error.fix)


def report_notes(scope: Scope, grid: Grid) -> None:
    for note in grid.notes:
        scope.report.add("N401", None, note)


def open_file(scope: Scope, file: tree.File, keys: Sequence[str]) -> Grid:
    decimal = file.decimal.text if file.decimal else None
    if file.decimal and decimal not in ("point", "comma"):
        scope.unknown(file.decimal, "decimal mark", ("point", "comma"))
    path = beside(file.path)
    if path not in scope.data_files:
        scope.data_files.append(path)
    with reading(scope, file.path.span):
        return read_file(path, keys=keys, sheet=file.sheet.text if file.sheet else None, decimal=decimal)


def open_draws(scope: Scope, file: tree.File, keys: Sequence[str]) -> Grid:
    """The table of draws that `rows` names, less any rows that summarise the draws."""
    with reading(scope, file.path.span):
        grid, findings = without_summaries(open_file(scope, file, keys))
    for code, message, fix in findings:
        scope.report.add(code, file.path.span, message, fix)
    return grid


def dimension(scope: Scope, name: tree.Name) -> Dim:
    statement = scope.find(name, tree.Dimension)
    return scope.once(("dimension", name.text), name.text, statement.name.span, lambda: _dimension(scope, statement))


def _dimension(scope: Scope, statement: tree.Dimension) -> Dim:
    name = statement.name.text
    rank = scope.once("ranks", name, None, lambda: _ranks(scope))[name]
    if statement.like:
        twin = dimension(scope, statement.like)
        return Dim(rank, name, twin.levels, twin.family)
    if statement.file:
        grid = open_file(scope, statement.file, [name])
        with reading(scope, statement.file.path.span):
            levels = totals.without_totals(scope, statement, grid, grid.levels(name))
        report_notes(scope, grid)
    else:
        levels = tuple(scope.distinct(statement.levels, lambda level: level))
        for level in statement.levels:
            if isinstance(level, tree.Name) and level.text in ("next", "else"):
                fix = f'Choose another name, or write `"{level.text}"` in quotes wherever it stands.'
                scope.report.reject(errors.reserved_word(level, fix))
    return Dim(rank, name, levels, name)


def _ranks(scope: Scope) -> dict[str, int]:
    """The position of each dimension among the axes. Strata come first, in their own order, as in results."""
    names = [each.text for listed in scope.statements(tree.Strata) for each in listed.dimensions]
    return {name: rank for rank, name in reversed(list(enumerate([*names, *scope.names_of(tree.Dimension)])))}


def dimensions(scope: Scope, names: Sequence[tree.Name]) -> tuple[Dim, ...]:
    """The dimensions that these names stand for, in the order written."""
    listed = list(scope.distinct(names, lambda name: name).values())
    dims = tuple(scope.report.check_all(lambda name: dimension(scope, name), listed))
    if names:
        require_few(scope, dims, names[0].span)
    if prod(dim.size for dim in dims) > CELLS:
        scope.too_large(TooLarge(dims), names[0].span)
    return dims


def require_few(scope: Scope, dims: Sequence[Dim], span: Span) -> None:
    if len(dims) > DIMENSIONS:
        message = f"These are {len(dims)} dimensions; the limit for one array is {DIMENSIONS}."
        scope.report.fail("E901", span, message, "Merge some of them.")


def strata(scope: Scope) -> tuple[Dim, ...]:
    statement = scope.only(tree.Strata, "strata")
    if statement is None:
        if "strata" in scope.document.damaged or "*" in scope.document.lost:
            raise Reported
        return ()
    return scope.once("strata", "strata", statement.span, lambda: _strata(scope, statement))


def _strata(scope: Scope, statement: tree.Strata) -> tuple[Dim, ...]:
    dims = dimensions(scope, statement.dimensions)
    if (count := prod(dim.size for dim in dims)) > STRATA:
        message = f"These make {count:,} strata; the limit is {STRATA:,}."
        scope.report.fail("E901", statement.span, message, "Use fewer dimensions, or wider levels.")
    return dims


def level_index(scope: Scope, dim: Dim, level: tree.Name | tree.Text) -> int:
    positions = scope.once(("levels", dim.name), dim.name, None, lambda: {x: i for i, x in enumerate(dim.levels)})
    if level.text not in positions:
        # Levels read from a file keep its spelling, which may differ in case or padding from the spec's.
        alike = [index for index, each in enumerate(dim.levels) if level_form(each) == level_form(level.text)]
        if len(alike) == 1 and scope.find(tree.Name(level.span, dim.family), tree.Dimension).file:
            return alike[0]
        if scope.was_lost(level.text):
            raise Reported
        message = f"`{dim.name}` has no level `{level.text}`."
        scope.report.fail("E304", level.span, message, suggest(level.text, dim.levels))
    return positions[level.text]


@dataclass(frozen=True)
class DataTable:
    """A `table` statement, with its rows read and arranged by dimension."""

    statement: tree.Table
    dims: tuple[Dim, ...]
    grid: Grid
    table: ArrangedTable
    used: dict[str, np.ndarray] = field(default_factory=dict)


def table(scope: Scope, name: tree.Name) -> DataTable:
    statement = scope.find(name, tree.Table)
    return scope.once(("table", name.text), name.text, statement.name.span, lambda: _table(scope, statement))


def _table(scope: Scope, statement: tree.Table) -> DataTable:
    dims = dimensions(scope, statement.dimensions)
    along = statement.along.text if statement.along else None
    content = statement.content
    with reading(scope, content.path.span if isinstance(content, tree.File) else statement.name.span):
        if isinstance(content, tree.File):
            grid = open_file(scope, content, [*(dim.name for dim in dims), *([along] if along else [])])
        else:
            grid = read_inline([(text.span.line, text.text) for text in content], Path(statement.span.source.name))
        skipped = {dim.name: totals.left_out(scope, dim.family) for dim in dims}
        arranged = arrange(grid, [(dim.name, dim.levels) for dim in dims], along, skipped)
    report_notes(scope, arranged.grid)
    return DataTable(statement, dims, arranged.grid, arranged)


def column(scope: Scope, source: DataTable, name: tree.Name) -> np.ndarray:
    with reading(scope, name.span):
        values = source.table.column(name.text)
    report_notes(scope, source.grid)
    source.used[name.text] = values
    key = ("totals", source.statement.name.text, name.text)
    scope.once(key, name.text, None, lambda: totals.check_column(scope, source.grid, source.dims, values))
    return values


def records(scope: Scope) -> dict[str, TableRecord]:
    """Each table as it was read, with the columns that the spec uses."""
    return {each.name.text: _record(table(scope, each.name)) for each in scope.statements(tree.Table)}


def _record(source: DataTable) -> TableRecord:
    statement, origin, keys = source.statement, source.grid.source, source.table.keys
    along = []
    if statement.along and keys is not None:
        along.append(TableKey(statement.along.text, keys, tuple(f"{key:.15g}" for key in keys)))
    columns = tuple(TableColumn(name, name, values) for name, values in source.used.items())
    path, notes = None if origin.kind == "inline" else origin.path, tuple(source.grid.notes)
    return TableRecord(
        statement.name.text,
        path,
        origin.sheet,
        "",
        (),
        (),
        (),
        notes,
        source.dims,
        tuple(along),
        columns,
        statement.span,
    )


def look_up(keys: np.ndarray, values: np.ndarray, dims: Sequence[Dim], x: Node, label: str, linear: bool) -> Node:
    """The value of a look-up table at a key.

    `values` has the axes `dims`, then one for `keys`. The last row holds for ever.
    """
    rows = Dim(Rank.ROW, "row", tuple(map(str, range(len(keys)))))
    name = label.split(".")[0]
    key_column = constant(keys, [rows], f"{name}.keys")
    position = row(key_column, x, name)
    result = take(constant(values, [*dims, rows], label), position)
    if not linear:
        return result
    slopes = np.zeros_like(values)
    slopes[..., :-1] = np.diff(values) / np.diff(keys)
    past_key = call("maximum", x - take(key_column, position), 0)
    return result + take(constant(slopes, [*dims, rows], f"{label}.slope"), position) * past_key
