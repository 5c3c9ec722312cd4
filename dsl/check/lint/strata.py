"""Formulas that read the people of one stratum, where those of all were probably meant."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import ir
from ...ir import Dim, Node
from ...model import Place
from ...source import Span
from ...syntax import tree
from ..scope import Scope
from .base_case import BaseCase

_PEOPLE = frozenset({"state", "so_far"})
# Separate places may well have epidemics and stocks of their own.
_PLACES = re.compile(r"(?i)region|countr|city|cities|town|village|site|district|province|area|patch|hospital|setting")
# The operations whose result is still a number of people.
_KEEP_HEADS: tuple[ir.Op, ...] = (
    "named", "add", "subtract", "multiply", "divide", "negative", "minimum", "maximum", "choose", "where", "select",
    "spread", "sum",
)  # fmt: skip
# A limit below this only asks whether anyone is there.
_NEXT_TO_NOBODY = 1e-3


def contact_sum(scope: Scope, operand: Node, dim: Dim, expr: tree.Reduction) -> None:
    """Warns when the people in a sum over a twin dimension are still indexed by the original."""
    carried: dict[Node, set[Dim]] = defaultdict(set)
    for node in ir.walk([operand], stop=lambda part: "state" not in part.reads):
        if "state" in node.reads:
            inner = set(node.dims) if node.op == "variable" else set().union(*(carried[arg] for arg in node.args))
            twins = dict(node.pairs) if isinstance(node, ir.Rename) else {}
            carried[node] = {twins.get(each, each) for each in inner} & set(node.dims)
    for other in carried[operand]:
        if other.family == dim.family and dim not in carried[operand]:
            message = f"This sums over `{dim.name}`, but its people vary by `{other.name}`: no groups mix."
            scope.report.add(
                "W106", expr.span, message, f"Rename the prevalence: `prevalence[{other.name} = {dim.name}]`."
            )


def review(case: BaseCase) -> None:
    if not any(root.reads & _PEOPLE for root in case.roots):
        return
    nodes = [node for node in ir.walk(case.roots, stop=lambda part: not part.reads & _PEOPLE) if node.reads & _PEOPLE]
    has_contact_warning = any(each.code == "W106" for each in case.scope.report.diagnostics)
    for dim in case.model.strata:
        if dim.size > 1 and not _PLACES.search(dim.name):
            if not has_contact_warning:
                _no_mixing(case, nodes, dim)
            _limits_by_stratum(case, nodes, dim)


def _moves(case: BaseCase) -> Iterator[tuple[Place, Place, Node, bool, Span]]:
    """Each line and branch: its source, target and value, and whether it is a flow."""
    for line in case.model.transitions:
        if line.source:
            yield line.source, line.target, line.value, line.kind == "flow", line.span
    for chance in case.model.chances:
        for each in chance.branches:
            if each.value:
                yield Place(chance.name, (), chance.span), each.place, each.value, False, each.span


class _Growth(NamedTuple):
    """Sets of states, as bits: those whose people in the same level raise a value, or lower it, or in other levels."""

    raising: int = 0
    lowering: int = 0
    mixed: int = 0
    has_product: bool = False


def _growth(node: Node, args: list[_Growth], dim: Dim) -> _Growth:
    if node.is_a(*ir.COMPARISONS, "allocate", "row"):
        return _Growth()
    # A denominator is the size of the population, and a condition a rule.
    counted = args[:1] if node.is_a("divide", "ratio") else args[1:] if node.is_a("choose", "where") else args
    raising = lowering = mixed = 0
    for position, arg in enumerate(counted):
        # In `(1 - p) ^ I` the base is below 1.
        is_turned = node.op == "negative" or (node.is_a("subtract", "power") and position == 1)
        raising |= arg.lowering if is_turned else arg.raising
        lowering |= arg.raising if is_turned else arg.lowering
        mixed |= arg.mixed
    is_product = node.op == "multiply" and all(arg.raising | arg.mixed for arg in args)
    has_product = is_product or any(arg.has_product for arg in counted)
    if dim not in node.dims or (isinstance(node, ir.Rename) and dim in dict(node.pairs)):
        return _Growth(0, 0, mixed | raising | lowering, has_product)
    return _Growth(raising, lowering, mixed, has_product)


def _no_mixing(case: BaseCase, nodes: list[Node], dim: Dim) -> None:
    """Warns of a force of infection that reads only the people of its own level.

    A force of infection is a move that grows with the people in a state to which it leads.
    """
    states = case.model.states
    bits = {name: 1 << index for index, name in enumerate(states)}
    growth: dict[Node, _Growth] = defaultdict(_Growth)
    for node in nodes:
        if isinstance(node, ir.Variable):
            growth[node] = _Growth(bits[node.name] if node.kind == "state" else 0)
        else:
            growth[node] = _growth(node, [growth[arg] for arg in node.args], dim)
    for source, target, value, is_flow, span in _moves(case):
        found, own = growth[value], bits.get(source.name, 0)
        unmixed = found.raising & ~found.lowering & ~found.mixed & ~own
        # A flow in proportion to a stratum's whole population has no contacts in it.
        if not unmixed or source.name == target.name or (is_flow and found.raising & own and not found.has_product):
            continue
        later = case.reachable(target.name)
        if state := next((name for name in states if unmixed & bits[name] and name in later), None):
            message = f"`{state}` is read by stratum here, so each level of `{dim.name}` infects only itself."
            fix = (
                f"For people who mix, write `sum({state} over {dim.name})`, or use a contact matrix. If they never "
                f"meet, say so with a matrix that is 0 between levels."
            )
            case.warn("W120", span, message, fix)


def _limits_by_stratum(case: BaseCase, nodes: list[Node], dim: Dim) -> None:
    """A number of people in one level that is compared with, or taken from, one number for all levels."""
    heads: dict[Node, str] = {}
    limited: dict[Node, str] = {}
    for node in nodes:
        if isinstance(node, ir.Variable):
            kind, name = node.key
            if kind != "switch":
                heads[node] = name if kind == "state" else f"so_far({name})"
            continue
        counts = [heads[arg] for arg in node.args if arg in heads]
        inner = [limited[arg] for arg in node.args if arg in limited]
        others = [arg for arg in node.args if arg not in heads]
        if counts and node.is_a(*ir.COMPARISONS, "subtract", "minimum") and _is_one_limit(case, node, heads, dim):
            limited[node] = counts[0]
        elif inner and not (isinstance(node, ir.Select) and node.dim == dim):
            limited[node] = inner[0]
        # Divided by the level's own size, a number of people becomes a share.
        is_share = node.op == "divide" and dim in node.args[1].dims
        is_scaled_by_level = node.op == "multiply" and any(dim in arg.dims for arg in others)
        is_other = is_share or is_scaled_by_level or node.op not in _KEEP_HEADS
        if counts and dim in node.dims and not is_other:
            heads[node] = counts[0]
    uses: list[tuple[Place | None, Node, Span]] = [(source, value, span) for source, _, value, _, span in _moves(case)]
    uses += [(line.target, line.value, line.span) for line in case.model.transitions if line.source is None]
    uses += [(each.place, each.value, each.span) for outcome in case.model.outcomes for each in outcome.rewards]
    uses += [(None, each.node, each.span) for each in case.model.expressions("switch")]
    for place, value, span in uses:
        if value in limited and not (place and dim in dict(place.selection)):
            name = limited[value]
            message = f"`{name}` is read by stratum here, so each level of `{dim.name}` has the whole limit to itself."
            fix = (
                f"For one stock or capacity, write `sum({name} over {dim.name})`. For a limit in each stratum, write "
                "it as `each(…)`."
            )
            case.warn("W121", span, message, fix)


def _is_one_limit(case: BaseCase, node: Node, heads: dict[Node, str], dim: Dim) -> bool:
    first, second = node.args[:2]
    limit = second if first in heads else first
    if dim in limit.dims or limit.reads & _PEOPLE:
        return False
    value = case.sampled.of(limit)
    return value is not None and bool((np.abs(value) > _NEXT_TO_NOBODY).any())
