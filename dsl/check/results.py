"""Checks the expressions by which observations read a run's results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from .. import ir
from ..ir.operations import EPSILON
from ..model import ObservedResult
from ..syntax import tree
from . import data, errors
from .scope import Scope
from .values import NumericValue, derive


def result_names(scope: Scope) -> list[str]:
    peaks = [peak.name.text + suffix for peak in scope.statements(tree.Peak) for suffix in ("", "_day")]
    return [outcome.name.text for outcome in scope.statements(tree.Outcome)] + peaks


def require_result(scope: Scope, strategy: tree.Name, name: tree.Name, choices: Sequence[str], what: str) -> None:
    if strategy.text not in scope.strategy_dim.levels:
        scope.unknown(strategy, "strategy", scope.strategy_dim.levels)
    if name.text not in choices:
        scope.unknown(name, what, choices)


def total(scope: Scope, expr: tree.TableColumn) -> NumericValue:
    require_result(scope, expr.table, expr.column, result_names(scope), "outcome")
    variable = ir.variable("result", f"{expr.table.text}.{expr.column.text}", [ir.DRAW])
    scope.readings[variable] = ObservedResult(variable, "total", expr.table.text, expr.column.text, ())
    return NumericValue(variable)


def timed(
    scope: Scope, expr: tree.Call, subject: tree.Expr, times: Sequence[tuple[NumericValue, tree.Expr]]
) -> NumericValue:
    """Checks `between`, which has two times, or `at`, which has one."""
    kind = "between" if len(times) == 2 else "at"
    what = "outcome" if kind == "between" else "state"
    if not isinstance(subject, tree.TableColumn):
        scope.report.fail("E206", subject.span, f"`{kind}` needs a strategy's {what}.", f"Write `strategy.{what}`.")
    outcomes = [outcome.name.text for outcome in scope.statements(tree.Outcome)]
    require_result(
        scope, subject.table, subject.column, outcomes if kind == "between" else scope.names_of(tree.States), what
    )
    for value, written in times:
        if not value.node.is_constant or scope.strategy_dim in value.node.dims:
            message = "The time of an observation must be known, so it cannot use a parameter."
            scope.report.fail("E208", written.span, message, "Write a duration or a date, or take it from a table.")
        # A run with a shorter horizon reads no observations, and calibration checks the times for itself.
        last = math.inf if "horizon" in scope.changed_settings else scope.setting("horizon") + EPSILON
        if (value.node.array < 0).any() or (value.node.array > last).any():
            scope.report.fail(
                "E208", written.span, "This time is outside the run.", "Keep it between 0 and the horizon."
            )
    nodes = tuple(value.node for value, _ in times)
    if ((nodes[-1] - nodes[0]).array < 0).any():
        scope.report.reject(errors.backwards("E208", "This period ends before it starts.", expr.span))
    dims = [*(dim for node in nodes for dim in node.dims), *(data.strata(scope) if kind == "at" else ()), ir.DRAW]
    variable = ir.variable("result", f"{expr.span.text} at {expr.span}", dims)
    scope.readings[variable] = ObservedResult(variable, kind, subject.table.text, subject.column.text, nodes)
    return derive(variable, Fraction(0), [value for value, _ in times])
