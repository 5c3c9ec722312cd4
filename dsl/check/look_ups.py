"""Look-up tables in formulas: at a key, as a survival curve, and row by row in an observation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from .. import ir
from ..ir import Dim, Node, Rank, constant, take
from ..ir.build import row
from ..ir.operations import EPSILON
from ..syntax import tree
from ..syntax.names import subtrees
from ..tables.names import column_form
from ..tables.series import fill_gaps, survival_steps
from . import data
from .files import reading, report_notes
from .scope import Scope
from .sites import LookUp
from .values import NumericValue


def look_up(
    keys: Sequence[np.ndarray], values: np.ndarray, dims: Sequence[Dim], at: Sequence[Node], label: str, linear: bool
) -> Node:
    """The value of a look-up table at some keys; multilinear between rows if `linear`. The last row holds for ever.

    `values` has the axes `dims`, then one for each of `keys`.
    """
    name = label.split(".")[0]
    suffixes = [""] if len(keys) == 1 else [str(number + 1) for number in range(len(keys))]
    columns = [_column(each, (), f"{name}.keys{suffix}") for each, suffix in zip(keys, suffixes, strict=True)]
    positions = [row(column, x, name) for column, x in zip(columns, at, strict=True)]
    position = positions[0]
    if len(keys) > 1:
        # A position means something only to `take`, so the offsets into the flattened table are looked up too.
        offset = ir.ZERO
        for axis, each in enumerate(positions):
            stride = np.prod([len(later) for later in keys[axis + 1 :]])
            offset += take(_column(np.arange(len(keys[axis])) * stride, (), f"{name}.offsets{axis + 1}"), each)
        cells = np.arange(np.prod([len(each) for each in keys]))
        position = row(_column(cells, (), f"{name}.cells"), offset, name)
    result = take(_column(values, dims, label), position)
    for along in list(product((False, True), repeat=len(keys)))[1:] if linear else ():
        slopes, axes = values, np.flatnonzero(along).tolist()
        for axis in axes:
            ordered = np.moveaxis(slopes, len(dims) + axis, -1)
            rates = np.zeros_like(ordered)
            rates[..., :-1] = np.diff(ordered) / np.diff(keys[axis])
            slopes = np.moveaxis(rates, -1, len(dims) + axis)
        term = take(_column(slopes, dims, f"{label}.slope{''.join(suffixes[axis] for axis in axes)}"), position)
        for axis in axes:
            term *= ir.call("maximum", at[axis] - take(columns[axis], positions[axis]), 0)
        result += term
    return result


def _column(values: np.ndarray, dims: Sequence[Dim], label: str) -> Node:
    flat = values.reshape(*values.shape[: len(dims)], -1)
    return constant(flat, [*dims, Dim(Rank.ROW, "row", tuple(map(str, range(flat.shape[-1]))))], label)


def at_keys(scope: Scope, source: data.DataTable, expr: tree.Lookup, values: np.ndarray, at: Sequence[Node]) -> Node:
    """`table.column(key, …)`, given the column's values."""
    table, along = expr.table.text, source.table.along
    label, linear, keys = f"{table}.{expr.column.text}", source.statement.linear, [key.values for key in along]
    first = None
    if len(along) == 1:
        keys[0], values, first = fill_gaps(keys[0], values, linear)
    node = look_up(keys, values, source.dims, at, label, linear)
    if first is not None and np.ptp(first):
        # A level whose series starts late has no value before then, just as a table has none before its first row.
        zero = _column(np.zeros(1), (), f"{table}.start")
        node += take(zero, row(zero, at[0] - constant(first, source.dims, f"{label}.first"), table))
    if len(along) == 1:
        name = f"{along[0].name} (in days)" if along[0].is_date else along[0].name
        scope.sites.look_ups.setdefault(node, LookUp(table, name, keys[0], values, at[0], expr.span, along[0].is_date))
    return node


def steps(scope: Scope, expr: tree.TableColumn) -> Callable[[Node], Node]:
    """The `steps` of `kaplan_meier`."""
    source = data.table(scope, expr.table)
    along, linear = source.table.along, source.statement.linear
    if len(along) != 1 or along[0].is_date:
        fix = "Declare it `along` one column, of the times since the start."
        scope.report.fail("E206", expr.span, "A Kaplan-Meier table needs times.", fix)
    with reading(scope, expr.span, source.statement):
        written = survival_steps(source.table, expr.column.text)
    report_notes(scope, source.grid)
    source.used[expr.column.text] = written
    keys = along[0].values
    if keys[0] > 0:
        keys, written = np.insert(keys, 0, 0), np.insert(written, 0, np.nan, axis=-1)
    values = written.copy()
    for level in np.ndindex(values.shape[:-1]):
        if np.isnan(values[level][keys <= 0]).all():
            values[level][0] = 1
    keys, values, _ = fill_gaps(keys, values, linear)
    return lambda x: look_up([keys], values, source.dims, [ir.call("maximum", x, 0)], expr.span.text, linear)


def series(scope: Scope, source: data.DataTable, expr: tree.TableColumn) -> NumericValue:
    """A look-up's column without a key, which in an `observe` statement has a cell for each row."""
    name, along = expr.table.text, source.table.along
    observations = (each for each in scope.statements(tree.Observe) if len(along) == 1)
    statement = next((each for each in observations if any(part is expr for part in subtrees([each]))), None)
    if statement is None:
        message = f"`{name}` is looked up along {' and '.join(f'`{key.name}`' for key in along)}."
        at = ", ".join("time" if key.is_date else "time / 1 year" if len(along) == 1 else key.name for key in along)
        scope.report.fail("E206", expr.span, message, f"Say where, as in `{expr.span.text}({at})`.")
    key, column = along[0], column_form(expr.column.text)
    kept, before = scope.once(
        ("series", name, statement.span), name, None, lambda: _observed_rows(scope, source, statement)
    )
    rank = Rank.DRAW - 1 - scope.names_of(tree.Table).index(name)
    rows = Dim(rank, key.name, tuple(key.labels[each] for each in kept), f"{name}.{key.name}")
    if column not in _key_names(source):
        values = data.column(scope, source, expr.column)[..., kept]
        return NumericValue(constant(values, [*source.dims, rows], expr.span.text))
    values = key.values[kept]
    if column != column_form(key.name):
        values = np.append(before, values[:-1])
    node = constant(values, [rows], expr.span.text)
    return NumericValue(node, Fraction(1), "day") if key.is_date else NumericValue(node)


def _key_names(source: data.DataTable) -> set[str]:
    """What the key is called, and the key of the row before unless the file has a column of that name."""
    key = column_form(source.table.along[0].name)
    return {key} if source.grid.has(f"previous_{key}") else {key, f"previous_{key}"}


def _observed_rows(scope: Scope, source: data.DataTable, statement: tree.Observe) -> tuple[np.ndarray, float]:
    """The rows to observe, and the key at which the period of the first begins.

    They have no gap in any column that the observation uses and, if they are dated, lie within the run.
    """
    name, key = source.statement.name.text, source.table.along[0]
    kept, has_periods = np.ones(len(key.values), dtype=bool), False
    for part in subtrees([statement]):
        if not isinstance(part, tree.TableColumn) or part.table.text != name:
            continue
        if column_form(part.column.text) in _key_names(source):
            has_periods |= column_form(part.column.text) != column_form(key.name)
        else:
            gaps = np.isnan(data.column(scope, source, part.column)).reshape(-1, len(kept))
            if (partly := gaps.any(0) & ~gaps.all(0)).any():
                message = f"At {key.labels[partly.argmax()]}, only some levels have a value of `{part.span.text}`."
                fix = "Observe each level from a table of its own, picked with `where`."
                scope.report.fail("E414", part.span, message, fix)
            kept &= ~gaps.any(0)
    inside = kept & (key.values >= 0) & (key.values <= scope.setting("horizon") + EPSILON) if key.is_date else kept
    # The first row may count a period that began before the start, or one of no length.
    if has_periods and key.is_date and inside.any():
        first = int(inside.argmax())
        inside[first] = key.values[first] > 0 and not kept[:first].any()
    # A run with a shorter horizon reads no observations.
    if "horizon" in scope.changed_settings and not inside.any():
        inside = kept & (key.values >= 0)
    if not inside.any():
        fix = "Check `start_date` and the horizon, and that the columns have values in the same rows."
        scope.report.fail("E414", statement.data.span, f"`{name}` has no row to observe within the run.", fix)
    if outside := int(kept.sum() - inside.sum()):
        message = f"Rows of `{name}` outside the run are not observed: {outside:,} of the {kept.sum():,} with data."
        scope.report.add("N402", statement.data.span, message)
    earlier = key.values[: inside.argmax()][kept[: inside.argmax()]]
    return np.flatnonzero(inside), float(earlier[-1]) if earlier.size else 0.0
