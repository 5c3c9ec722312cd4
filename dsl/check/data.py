"""Dimensions, strata and tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from ..diagnostics import suggest
from ..ir import Dim, Node, Rank, call, constant, take
from ..ir.build import TooLarge, row
from ..limits import CELLS
from ..source import Span
from ..syntax import tree
from ..syntax.includes import beside
from ..tables import Grid, Table, arrange, read_file, read_inline
from ..tables.names import level_form
from ..text import FileError
from .scope import Scope


@contextmanager
def reading(scope: Scope, span: Span) -> Iterator[None]:
    """Reports a fault in a table at `span`, or at its own row if that stands in the spec."""
    try:
        yield
    except FileError as error:
        if error.row and error.path == Path(span.source.name):
            lines = span.source.text.split("\n")
            start = sum(len(line) + 1 for line in lines[: error.row - 1])
            line = lines[error.row - 1]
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


def dimension(scope: Scope, name: tree.Name) -> Dim:
    statement = scope.find(name, tree.Dimension)
    return scope.once(("dimension", name.text), name.text, statement.name.span, lambda: _dimension(scope, statement))


def _dimension(scope: Scope, statement: tree.Dimension) -> Dim:
    name = statement.name.text
    # Strata come first, in their own order, which is then the order of the axes in results.
    strata_names = [each.text for listed in scope.statements(tree.Strata) for each in listed.dimensions]
    rank = [*strata_names, *scope.names_of(tree.Dimension)].index(name)
    if statement.like:
        twin = dimension(scope, statement.like)
        return Dim(rank, name, twin.levels, twin.family)
    if statement.file:
        grid = open_file(scope, statement.file, [name])
        with reading(scope, statement.file.path.span):
            levels = grid.levels(name)
        report_notes(scope, grid)
    else:
        levels = tuple(scope.distinct(statement.levels, lambda level: level))
    return Dim(rank, name, levels, name)


def dimensions(scope: Scope, names: Sequence[tree.Name]) -> tuple[Dim, ...]:
    """In the order written."""
    listed = list(scope.distinct(names, lambda name: name).values())
    dims = tuple(scope.report.all_of(lambda name: dimension(scope, name), listed))
    if prod(dim.size for dim in dims) > CELLS:
        scope.too_large(TooLarge(dims), names[0].span)
    return dims


def strata(scope: Scope) -> tuple[Dim, ...]:
    statement = scope.only(tree.Strata, "strata")
    if statement is None:
        return ()
    return scope.once("strata", "strata", statement.span, lambda: dimensions(scope, statement.dimensions))


def level_index(scope: Scope, dim: Dim, level: tree.Name | tree.Text) -> int:
    if level.text not in dim.levels:
        # Levels read from a file keep its spelling, which may differ in case or padding from the spec's.
        alike = [index for index, each in enumerate(dim.levels) if level_form(each) == level_form(level.text)]
        if len(alike) == 1 and scope.find(tree.Name(level.span, dim.family), tree.Dimension).file:
            return alike[0]
        message = f"`{dim.name}` has no level `{level.text}`."
        scope.report.fail("E304", level.span, message, suggest(level.text, dim.levels))
    return dim.levels.index(level.text)


@dataclass(frozen=True)
class DataTable:
    statement: tree.Table
    dims: tuple[Dim, ...]
    grid: Grid
    table: Table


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
            first = content[0].span if content else statement.span
            line, position, rows = first.line, first.start, []
            for text in content:
                line += first.source.text.count("\n", position, text.span.start)
                position = text.span.start
                rows.append((line, text.text))
            grid = read_inline(rows, Path(statement.span.source.name))
        arranged = arrange(grid, [(dim.name, dim.levels) for dim in dims], along)
    report_notes(scope, grid)
    return DataTable(statement, dims, grid, arranged)


def column(scope: Scope, source: DataTable, name: tree.Name) -> np.ndarray:
    with reading(scope, name.span):
        values = source.table.column(name.text)
    report_notes(scope, source.grid)
    return values


def look_up(keys: np.ndarray, values: np.ndarray, dims: Sequence[Dim], x: Node, label: str, linear: bool) -> Node:
    """`values` has the axes `dims`, then one for `keys`. The last row holds for ever."""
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
