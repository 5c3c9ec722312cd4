"""Checks the `shortfall` block."""

from __future__ import annotations

import math

import numpy as np

from .. import ir
from ..diagnostics import Reported, listing, suggest
from ..ir import Dim, Node
from ..limits import CYCLES, STRATA
from ..shortfall import HealthyPerson
from ..syntax import tree
from . import data, lint
from .expressions import Expressions
from .places import known_value, model_value
from .scope import Scope
from .unit_rules import quote
from .values import StrategyContext

_LINES = ("mortality", "utility", "mix", "horizon")
_EXAMPLES = {"mortality": "background", "utility": "0.85"}


def check_shortfall(scope: Scope) -> HealthyPerson | None:
    statement = scope.only(tree.Shortfall, "shortfall")
    if statement is None:
        return None
    name, report = statement.strategy, scope.report
    _require_suited(scope, name)
    lines = _lines(scope, statement)
    text = quote(lines["mortality"])
    rate = f"If this is a yearly rate, write `{text} per year`; if a probability, `-log(1 - {text}) per year`."
    mortality, utility = report.both(
        lambda: _value(scope, lines["mortality"], -1, "`mortality`", {"time"}, {0: rate}),
        lambda: _value(scope, lines["utility"], 0, "`utility`", {"time"}),
    )
    lint.utility_above_one(scope, utility, lines["utility"])
    mix, mixed = _mix(scope, lines.get("mix"))
    strata = data.strata(scope)
    for line, node in (("mortality", mortality), ("utility", utility)):
        if extra := [dim.name for dim in node.declared_dims if dim not in (*strata, *mixed)]:
            message = f"`{line}` varies by {listing(extra)}, but the block does not say how many are in each level."
            report.fail(
                "E651", lines[line].span, message, f"Give their shares, as in `mix = by {extra[0]} [60%, 40%]`."
            )
    if (count := math.prod(dim.size for dim in (*strata, *mixed))) > STRATA:
        message = f"With the strata, `mix` makes {count:,} groups; the limit is {STRATA:,}."
        report.fail("E901", lines["mix"].span, message, "Use fewer levels.")
    return HealthyPerson(name.text, mortality, utility, mix, mixed, shortfall_horizon(scope), name.span)


def _require_suited(scope: Scope, name: tree.Name) -> None:
    report = scope.report
    if name.text not in scope.strategy_dim.levels:
        scope.unknown(name, "strategy", scope.strategy_dim.levels)
    if not scope.document.complete:
        raise Reported
    if scope.is_tree:
        message = "A shortfall follows a person through time, but no time passes in a decision tree."
        report.fail("E651", name.span, message, "Add `transitions` for the years after the tree.")
    if all(each.kind != "utility" for each in scope.statements(tree.Outcome)):
        report.fail("E651", name.span, "A shortfall is of QALYs, but the spec has no `utility`.", "Add one.")
    edges = (edge for block in scope.statements(tree.Transitions) for edge in block.edges)
    for source in (source for edge in edges for source in edge.sources if source.name.text == "new"):
        message = "A shortfall is for each person at the start, but here people join later, and add their QALYs."
        report.fail("E651", source.span, message, "Work the shortfall out in a copy of the model without `new`.")


def _lines(scope: Scope, statement: tree.Shortfall) -> dict[str, tree.Expr]:
    written = scope.distinct(statement.settings, lambda each: each.name)
    for name, line in written.items():
        if name not in _LINES or line.strategy:
            fix = suggest(name, _LINES, f"Its lines are {listing(_LINES)}.")
            scope.report.fail("E651", line.name.span, f"A `shortfall` has no line `{name}`.", fix)
    for name, example in _EXAMPLES.items():
        if name not in written:
            message = f"The shortfall needs the `{name}` of people without the condition."
            scope.report.fail("E651", statement.strategy.span, message, f"Add a line such as `{name} = {example}`.")
    return {name: line.value for name, line in written.items()}


def _value(
    scope: Scope, expr: tree.Expr, power: int, what: str, reads: set[str], fixes: dict[int, str] | None = None
) -> Node:
    """A value that may vary by any dimension."""
    dims = Expressions(scope, StrategyContext(scope.everyone)).number(expr).node.declared_dims
    return model_value(scope, expr, power, f"The shortfall's {what}", dims, reads, fixes).node


def _mix(scope: Scope, expr: tree.Expr | None) -> tuple[Node, tuple[Dim, ...]]:
    if expr is None:
        return ir.ONE, ()
    mix = _value(scope, expr, 0, "`mix`", set())
    mixed = tuple(dim for dim in mix.declared_dims if dim not in data.strata(scope))
    if not mixed:
        message = "`mix` changes nothing, since it varies by no dimension other than the strata."
        scope.report.add("W145", expr.span, message, "Remove it: `initial` gives the share of each stratum.")
        return ir.ONE, ()
    total = ir.reduce("sum", mix, mixed)
    sums = np.ravel(scope.at_base(total))
    if not (scope.at_base(mix) >= 0).all():
        scope.report.fail("E651", expr.span, "A share of `mix` is not from 0 to 1.", "Correct it.")
    if abs((worst := sums[np.abs(sums - 1).argmax()]) - 1) > 1e-6:
        fix = f"Make them add up to 1, or write `x / sum(x over {', '.join(dim.name for dim in mixed)})`."
        scope.report.fail("E651", expr.span, f"The shares of `mix` add up to {worst:.7g}.", fix)
    # Shares that are drawn one by one add up to 1 only on average.
    return mix / total, mixed


def shortfall_horizon(scope: Scope) -> float:
    """The block's own horizon, or else the model's."""
    lines = (line for each in scope.statements(tree.Shortfall) for line in each.settings)
    own = next((line for line in lines if line.name.text == "horizon"), None)
    if own is None:
        return scope.setting("horizon")
    return scope.once("shortfall horizon", "horizon", own.name.span, lambda: _horizon(scope, own.value))


def _horizon(scope: Scope, expr: tree.Expr) -> float:
    """In a model with cycles, it is a whole number of them."""
    horizon, cycle = known_value(scope, expr, 1, "The shortfall's `horizon`"), scope.setting("cycle")
    cycles = math.floor(horizon / cycle + 0.5 + 1e-9)
    if not 1 <= cycles <= CYCLES:
        message = f"This horizon is {horizon / cycle:,.6g} cycles."
        scope.report.fail("E207", expr.span, message, f"Keep it between 1 and {CYCLES:,} cycles.")
    if scope.setting("dynamics") == "ode":
        return horizon
    if abs(cycles - horizon / cycle) > 1e-9:
        scope.report.add("N101", expr.span, f"The horizon of {horizon / cycle:.6g} cycles is rounded to {cycles}.")
    if cycles % 2 and scope.setting("counting") == "simpson":
        message = f"Simpson's rule needs an even number of cycles, but this horizon has {cycles}."
        scope.report.fail("E207", expr.span, message, "Add or drop a cycle.")
    return cycles * cycle
