"""Warnings: things that are allowed, but seldom meant."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .. import ir
from ..ir import Dim, Node
from ..model import Chance, Entry, Layer, Line
from ..source import Span
from ..syntax import tree
from ..syntax.names import names_in
from .scope import Scope


def moment_inside_cycle(scope: Scope, left: Node, right: Node, span: Span) -> None:
    for clock, moment in ((left, right), (right, left)):
        while clock.op == "named":
            clock = clock.args[0]
        if clock in (ir.TIME, ir.STATE_TIME) and moment.reads <= {"input"}:
            if scope.is_tree or scope.setting("dynamics") == "ode":
                return
            cycles = np.ravel(scope.at_base(moment) / scope.days("cycle"))
            cycles = cycles[(cycles > 0) & (cycles < scope.setting("horizon") / scope.days("cycle"))]
            inside = cycles[np.abs(cycles - np.rint(cycles)) > 1e-9]
            if inside.size:
                message = f"This moment is {inside[0]:.6g} cycles in, but values change only when a cycle starts."
                fix = f"It acts from cycle {np.ceil(inside[0]):.0f}. Use whole cycles, or shorten the cycle."
                scope.report.add("W105", span, message, fix)


def contact_sum(scope: Scope, operand: Node, dim: Dim, expr: tree.Reduction) -> None:
    """Warns when the people in a sum over a twin dimension are still indexed by the original."""
    carried: dict[Node, set[Dim]] = defaultdict(set)
    for node in ir.walk([operand], stop=lambda part: "state" not in part.reads):
        if "state" in node.reads:
            inner = set(node.dims) if node.op == "variable" else set().union(*(carried[arg] for arg in node.args))
            twins = dict(node.detail) if node.op == "rename" else {}
            carried[node] = {twins.get(each, each) for each in inner} & set(node.dims)
    for other in carried[operand]:
        if other.family == dim.family and dim not in carried[operand]:
            message = f"This sums over `{dim.name}`, but its people vary by `{other.name}`: no groups mix."
            scope.report.add(
                "W106", expr.span, message, f"Rename the prevalence: `prevalence[{other.name} = {dim.name}]`."
            )


def utility_above_one(scope: Scope, node: Node, expr: tree.Expr) -> None:
    node = ir.substitute(node, {ir.TIME: ir.ZERO, ir.STATE_TIME: ir.ZERO})
    if node.reads <= {"input"} and (highest := np.max(scope.at_base(node))) > 1 + 1e-9:
        message = f"This utility is {highest:.4g}, which is better than full health."
        scope.report.add("W104", expr.span, message, "Check it; write a percentage with `%`.")


def flat_survival(scope: Scope, table_end: Node, tail_start: Node, expr: tree.Expr) -> None:
    # A last step may well come somewhat before the end of follow-up.
    share = np.min(scope.at_base(table_end / tail_start))
    if share < 0.5:
        message = (
            f"The table ends at {share:.0%} of this time, so nobody has the event from then until the tail starts."
        )
        scope.report.add(
            "W112", expr.span, message, "Check that `unit` is that of the table, or start the tail earlier."
        )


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
    """For lists of any length, where an item too many would otherwise pass unseen."""
    if cut := cut_number(items):
        message = f"`{cut.text}` is read as two numbers."
        scope.report.add("W111", cut, message, f"{join_number(cut)} If it is two, put a space after the comma.")


def _used_in_scenarios(scope: Scope) -> set[str]:
    waiting = [name for each in scope.statements(tree.Scenario) for a in each.overrides for name in names_in(a.value)]
    found: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in found and scope.is_a(name, tree.Param, tree.Let):
            found.add(name)
            waiting += names_in(scope.declared[name])
    return found


def unused_parameters(scope: Scope) -> None:
    used = scope.used | _used_in_scenarios(scope)
    for name, parameter in scope.parameters.items():
        prior = parameter.prior
        # One share of a Dirichlet is usually left implicit.
        names = prior.members if prior and prior.family.name == "dirichlet" else (name,)
        if used.isdisjoint(names):
            scope.report.add("W101", parameter.span, f"`{name}` has no effect on any result.", "Use it, or remove it.")


def unreachable_places(
    scope: Scope, initial: Sequence[Entry], chances: Sequence[Chance], lines: Sequence[Line], layers: Sequence[Layer]
) -> None:
    leads_to: dict[str | None, list[str]] = defaultdict(list)
    leads_to[None] = [entry.place.name for entry in initial] + [layer.state for layer in layers]
    for line in lines:
        leads_to[line.source.name if line.source else None].append(line.target.name)
    for chance in chances:
        leads_to[chance.name] = [branch.place.name for branch in chance.branches]
    reached: set[str] = set()
    waiting = list(leads_to[None])
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += leads_to[name]
    for name in scope.names_of(tree.States, tree.Chance):
        if name not in reached:
            fix = "Add a line that leads to it, start people in it, or remove it."
            scope.report.add("W102", scope.spans[name], f"Nobody can reach `{name}`.", fix)
