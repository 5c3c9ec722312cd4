"""Checks `expect` statements."""

from __future__ import annotations

from dataclasses import replace

from .. import ir
from ..diagnostics import listing
from ..model import Expectation
from ..syntax import tree
from . import data, results
from .calls import bind
from .expressions import Expressions
from .places import known_value, require_dims, require_reads
from .scope import Scope
from .values import StrategyContext

_FORMS = ("strategy.outcome", "icer(…)", "mean(…)", "p_best(…)", "evpi", "at(…)", "between(…)")
_WHAT = "What is expected"


def check_expectation(scope: Scope, statement: tree.Expect) -> Expectation:
    subject = statement.subject
    label = ("" if isinstance(subject, tree.TableColumn) else " ").join(subject.span.text.split())
    found = _subject(scope, subject, Expectation(label, "result", 0, 0, statement.note, statement.span))
    kinds = {each.name.text: each.kind for each in scope.statements(tree.Outcome)}
    in_years = any(each.kind != "at" and kinds.get(each.name) in ("utility", "disability") for each in found.readings)

    def amount(expr: tree.Expr) -> float:
        if in_years and Expressions(scope, StrategyContext()).number(expr).power == 1:
            return known_value(scope, expr, 1, "An expected total") / scope.days("year")
        return known_value(scope, expr, 0, "An expected total")

    value, tolerance = scope.report.check_all(amount, [statement.value, statement.tolerance])
    if tolerance < 0:
        scope.report.fail("E206", statement.tolerance.span, "A tolerance cannot be negative.", "Remove the sign.")
    if found.kind == "p_best" and not 0 <= value <= 1:
        scope.report.fail("E643", statement.value.span, "A probability lies between 0 and 1.", "Write it with `%`.")
    if statement.tolerance.span.text.rstrip(" )").endswith("%"):
        tolerance *= abs(value)
    return replace(found, value=value, tolerance=tolerance)


def _subject(scope: Scope, subject: tree.Expr, blank: Expectation) -> Expectation:
    match subject:
        case tree.Name(text="evpi"):
            return replace(blank, kind="evpi")
        case tree.Call(function=tree.Name(text="icer" | "p_best" as kind)):
            name = bind(scope, subject, [("strategy",)])["strategy"]
            if not isinstance(name, tree.Name) or name.text not in scope.strategy_dim.levels:
                scope.unknown(tree.Name(name.span, name.span.text), "strategy", scope.strategy_dim.levels)
            return replace(blank, kind=kind, strategy=name.text)
        case tree.Call(function=tree.Name(text="mean")):
            written = bind(scope, subject, [("result",)])["result"]
            found = _of_results(scope, written, blank)
            assert found.node
            if "input" in found.node.reads or any(each.kind != "total" for each in found.readings):
                message = "The PSA keeps only the totals of outcomes, so this has no mean."
                scope.report.fail("E643", written.span, message, "Write `mean(strategy.outcome)`.")
            return replace(found, kind="mean")
        case tree.Name() | tree.Call(function=tree.Name(text="evpi")):
            _refuse(scope, subject)
    return _of_results(scope, subject, blank)


def _of_results(scope: Scope, expr: tree.Expr, blank: Expectation) -> Expectation:
    """An expectation of one number that is worked out from results."""
    if isinstance(expr, tree.TableColumn):
        value = results.total(scope, expr)
    else:
        value = Expressions(scope, StrategyContext()).with_power(expr, 0, _WHAT)
    readings = tuple(scope.readings[node] for node in ir.walk([value.node]) if node in scope.readings)
    if not readings:
        _refuse(scope, expr)
    if isinstance(expr, tree.Call) and expr.function.text == "at":
        value = replace(value, node=ir.reduce("sum", value.node, data.strata(scope)))
    require_reads(scope, value, expr, {"result"}, _WHAT, "Read a state with `at(strategy.State, time)`.")
    require_dims(scope, value, expr, (), _WHAT)
    for name in sorted(value.uses & scope.overridden):
        message = f"`{name}` differs between strategies, so its value here is unclear."
        scope.report.fail("E208", expr.span, message, "Use a parameter that no strategy overrides.")
    scope.used |= value.uses
    return replace(blank, node=value.node, readings=readings)


def _refuse(scope: Scope, subject: tree.Expr) -> None:
    scope.report.fail("E643", subject.span, "This is not a result of the model.", f"Write {listing(_FORMS, 'or')}.")
