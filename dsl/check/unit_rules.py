"""The rules for powers of time, and the words for breaking them."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from ..source import Span
from ..syntax import tree
from ..units import describe
from .scope import Scope
from .values import NumericValue

_SHORT = 40


def quote(expr: tree.Expr, bracket: bool = True) -> str:
    """The expression's text, fit to stand before a unit in a message."""
    text = expr.span.text
    if len(text) > _SHORT:
        return "(…)"
    loose = isinstance(expr, tree.Binary | tree.Conditional | tree.Per)
    return f"({text})" if loose and bracket else text


def unit_fix(expr: tree.Expr, have: Fraction, want: Fraction | int) -> str:
    """How to give an expression the power that is wanted."""
    text = quote(expr)
    if isinstance(expr, tree.Per) and want - have == 1 and not expr.count:
        return f"Leave out `per {expr.unit}`: write `{quote(expr.amount, False)}`."
    if have == 0 and want == 1:
        return f"Give it a unit, as in `{text} years` or `{text} days`."
    if want - have == -1:
        return f"Say per what time, as in `{text} per year` or `{text} per day`."
    if want - have == 1:
        return f"Multiply it by a duration, as in `{text} * 1 year`, or remove a `per`."
    if have == 1 and want == -1:
        return f"A mean stay becomes a rate as `1 / {text}`."
    if have == -1 and want == 1:
        return f"A rate becomes a mean stay as `1 / {text}`."
    return f"It is out by time to the power {have - want}: look for a unit too many or too few."


def require_power(
    scope: Scope, value: NumericValue, expr: tree.Expr, want: Fraction | int, what: str, fix: str = ""
) -> None:
    if value.power is not None and value.power != want:
        if value.power == 1 and want == 0:
            fix = fix or f"Divide it by a duration, as in `{quote(expr)} / 1 year`."
        message = f"{what} must be {describe(want)}, but this is {describe(value.power)}."
        scope.report.fail("E302", expr.span, message, fix or unit_fix(expr, value.power, want))


def common_power(
    scope: Scope, parts: Sequence[tuple[NumericValue, tree.Expr]], span: Span | None, action: str
) -> Fraction | None:
    """The power that all parts share. `action` ends the sentence "… cannot be …".

    Without a `span` the error stands at the part that is probably wrong.
    """
    known = [(value.power, expr) for value, expr in parts if value.power is not None]
    for power, expr in known[1:]:
        first_power, first = known[0]
        if power != first_power:
            culprit, have, want = (first, first_power, power) if first_power == 0 else (expr, power, first_power)
            message = f"{describe(first_power).capitalize()} and {describe(power)} cannot be {action}."
            marks = (first.span, describe(first_power)), (expr.span, describe(power))
            fix = unit_fix(culprit, have, want)
            if {power, first_power} == {0, 1} and action in ("added", "subtracted", "compared"):
                fix += f" Or take the unit off the other: `{quote(first if culprit is expr else expr)} / 1 year`."
            scope.report.fail("E301", span or culprit.span, message, fix, *marks)
    return known[0][0] if known else None
