"""Numbers that are read otherwise than they were meant: thousands commas, and percentages without their sign."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...discount_rates import VaryingRate
from ...ir import Node
from ...source import Span
from ...syntax import tree
from ..scope import Scope
from ..values import NumericValue
from .base_case import BaseCase, bare

# The sizes from which a number is more likely a percentage: a yearly rate of growth, and a share or CV.
YEARLY_RATE, SHARE = 1.0, 5.0
_DISCOUNT = 0.25


def cut_number(items: Sequence[tree.Expr | tree.Keyword]) -> Span | None:
    """Two neighbours in a list that read as one number with a thousands comma, such as `1,200`."""
    for first in items[:-1]:
        source, comma = first.span.source, first.span.end
        digits = re.search(r"(?<![\w.])[1-9]\d{0,2}$", source.text[max(0, comma - 4) : comma])
        if digits and re.match(r",\d{3}(?![\w%])", source.text[comma : comma + 5]):
            return source.span(comma - len(digits[0]), comma + 4)
    return None


def join_number(cut: Span) -> str:
    return f"If `{cut.text}` is one number, write `{cut.text.replace(',', '_')}`."


def thousands_comma(scope: Scope, items: Sequence[tree.Expr | tree.Keyword]) -> None:
    """Warns of a thousands comma in a list of any length, where an item too many would pass unseen."""
    if cut := cut_number(items):
        message = f"`{cut.text}` is read as two numbers."
        scope.report.add("W111", cut, message, f"{join_number(cut)} If it is two, put a space after the comma.")


def note_fractions(scope: Scope, expr: tree.Binary, left: NumericValue, right: NumericValue) -> None:
    """Notes the `x` of `1 - x`, and the `r` of `(1 + r) ^ n`."""
    if expr.operator == "-" and _is_one(expr.left):
        scope.sites.fractions[right.node, expr.right.span] = SHARE
    base, summed = _ungrouped(expr.left), bare(left.node)
    if expr.operator == "^" and isinstance(base, tree.Binary) and base.operator == "+" and _is_one(base.left):
        is_small_power = right.node.is_constant and (np.abs(right.node.array) <= 2).all()
        if not is_small_power:
            scope.sites.fractions[summed - 1, base.right.span] = YEARLY_RATE


def _ungrouped(expr: tree.Expr) -> tree.Expr:
    while isinstance(expr, tree.Bracketed):
        expr = expr.inner
    return expr


def _is_one(expr: tree.Expr) -> bool:
    return isinstance(expr, tree.Number) and expr.value == 1


def review(case: BaseCase) -> None:
    scope = case.scope
    for (node, span), least in case.sites.fractions.items():
        value = case.time_invariant(node)
        if value is not None and least <= value.max() <= 100 and not _is_ratio(case, node, least):
            _warn(scope, span, float(value.max()))
    for name in ("discount", "discount_costs", "discount_effects"):
        for assign in scope.settings.chain(name)[-1:]:
            rate = scope.setting(name)
            if isinstance(rate, VaryingRate):
                rate = float(rate.samples(case.model.settings.horizon or 1.0)[1].max())
            if rate >= _DISCOUNT and "%" not in assign.value.span.text:
                _warn(scope, assign.value.span, rate)
    for number in _among_percentages(case):
        _warn(scope, number.span, number.value)


def _warn(scope: Scope, span: Span, value: float) -> None:
    fix = f"If {value:.6g} per cent is meant, write `{value:.6g}%`, or divide by 100."
    scope.report.add("W124", span, f"This is {value:.6g}, which means {100 * value:,.6g}%.", fix)


def _is_ratio(case: BaseCase, node: Node, least: float) -> bool:
    """Whether this is a hazard ratio, known by its lognormal distribution. It may well be large in `1 - ratio`."""
    priors = (each.prior for each in case.scope.inputs_of(node))
    return least == SHARE and any(prior and prior.family.name == "lognormal" for prior in priors)


def _is_percentage(expr: tree.Expr | None) -> bool:
    return isinstance(expr, tree.Number) and expr.percent and expr.value <= 1


def _alternatives(expr: tree.Expr | None) -> list[tree.Expr]:
    """The value at each level, or else the value itself."""
    if isinstance(expr, tree.ByName):
        return [case.value for case in expr.cases]
    if isinstance(expr, tree.ByPosition):
        return list(expr.vector.items)
    return [expr] if expr else []


def _among_percentages(case: BaseCase) -> Iterator[tree.Number]:
    """Plain numbers from 2 to 100 that replace, or stand beside, a percentage or a draw from a beta distribution."""
    scope, overrides = case.scope, case.scope.overrides
    for name in scope.names_of(tree.Param, tree.Let):
        statement = scope.declared[name]
        assert isinstance(statement, tree.Param | tree.Let)
        written, drawn = _alternatives(statement.value), getattr(statement, "distribution", None)
        if not (any(map(_is_percentage, written)) or (isinstance(drawn, tree.Call) and drawn.function.text == "beta")):
            continue
        assigns = [*overrides.general.get(name, ()), *(each for c in overrides.by_strategy.get(name, ()) for each in c)]
        written += [value for assign in assigns for value in _alternatives(assign.value)]
        written += [end for end in (getattr(statement, "low", None), getattr(statement, "high", None)) if end]
        yield from (each for each in written if isinstance(each, tree.Number) and _lacks_sign(each))


def _lacks_sign(number: tree.Number) -> bool:
    return not number.percent and 2 <= number.value <= 100
