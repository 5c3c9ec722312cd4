"""Checks what a decision counts: the perspectives, and the settings `perspective`, `effect` and `intervention`."""

from __future__ import annotations

from ..effects import EFFECT_KINDS, HEALTH, why_not_added
from ..syntax import tree
from .scope import Scope

Listed = dict[str, tuple[str, ...]]


def _kinds(scope: Scope) -> dict[str, str]:
    outcomes = {each.name.text: each.kind for each in scope.statements(tree.Outcome)}
    return outcomes | {each.name.text: "peak" for each in scope.statements(tree.Peak)}


def check_perspectives(scope: Scope) -> tuple[Listed, Listed]:
    """Each perspective's costs, and its utilities and disabilities."""
    kinds, costs, effects = _kinds(scope), {}, {}
    allowed = [name for name, kind in kinds.items() if kind in ("cost", *HEALTH)]

    def require(name: tree.Name) -> None:
        if name.text not in kinds:
            scope.unknown(name, "cost, utility or disability", allowed)
        if name.text not in allowed:
            message = (
                f"A perspective lists costs, utilities and disabilities, but `{name.text}` is a {kinds[name.text]}."
            )
            fix = f"To make it the effect, write `effect = {name.text}` in the `model` block or a scenario."
            scope.report.fail("E650", name.span, message, fix)

    for name, statement in scope.distinct(scope.statements(tree.Perspective), lambda each: each.name).items():
        listed = scope.distinct(statement.costs, lambda each: each)
        scope.report.check_each(require, listed.values())
        costs[name] = tuple(each for each in listed if kinds.get(each) == "cost")
        effects[name] = tuple(each for each in listed if kinds.get(each) in HEALTH)
    return costs, effects


def lists_effects(scope: Scope, perspective: str) -> bool:
    kinds = _kinds(scope)
    statements = (each for each in scope.statements(tree.Perspective) if each.name.text == perspective)
    return any(kinds.get(name.text) in HEALTH for each in statements for name in each.costs)


def named_choice(scope: Scope, setting: str, expr: tree.Expr) -> str:
    """The perspective or the strategy that a setting names."""
    what, choices = "strategy", list(scope.strategy_dim.levels)
    if setting == "perspective":
        what, choices = setting, [each.name.text for each in scope.statements(tree.Perspective)]
    if not isinstance(expr, tree.Name | tree.Text):
        fix = f"Write its name, as in `{setting} = {choices[-1] if choices else 'payer'}`."
        scope.report.fail("E207", expr.span, f"`{setting}` names one {what}.", fix)
    if expr.text not in choices:
        declare = f"Declare it first, as in `perspective {expr.text} = drug, care`."
        scope.unknown(expr, what, choices, None if choices else declare)
    return expr.text


def named_effects(scope: Scope, expr: tree.Expr) -> tuple[str, ...]:
    """The outcomes that `effect = a + b` adds."""
    kinds = {name: kind for name, kind in _kinds(scope).items() if kind != "cost"}

    def terms(part: tree.Expr) -> list[str]:
        match part:
            case tree.Binary(_, "+", left, right):
                return [*terms(left), *terms(right)]
            case tree.Name() | tree.Text():
                if part.text not in kinds:
                    scope.unknown(part, EFFECT_KINDS, kinds)
                return [part.text]
        fix = "Write `effect = qaly`, or `effect = patient + carer`. A disability has its sign turned for you."
        scope.report.fail("E207", part.span, "`effect` names an outcome, or several joined by `+`.", fix)

    names = terms(expr)
    if fault := why_not_added(names, kinds):
        scope.report.fail("E650", expr.span, *fault)
    return tuple(names)
