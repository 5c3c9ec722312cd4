"""Decision trees: folded into a plan by multiplying out each path, or node by node for a reader."""

from __future__ import annotations

from dataclasses import dataclass

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.model import people_in
from ..flows import Flows
from ..plan import Detail, Plan
from .context import LoweringContext, Snapshot
from .linear import LinearForm
from .movement import FlowSet, place_initial
from .rewards import Account, Accumulators, opening


def lower_tree(context: LoweringContext) -> Plan:
    accumulators, first = Accumulators(context, by_stratum=True), place_initial(context)
    people = {state: first.arrivals[state].node for state in context.model.states}
    outputs = accumulators.outputs(accumulators.at_start(first, people), people)
    outputs.append(context.fault_at_start(context.snapshot(people, {}, ir.ZERO)))
    return Plan(context.model, context.detail, "tree", tuple(outputs), tuple(context.checks))


@dataclass(frozen=True)
class UnfoldedTree:
    """A tree that shows who reaches each chance node and state.

    `people` has a variable for each, and `arrivals` its value in terms of those before it.
    """

    people: dict[str, Node]
    arrivals: dict[str, Node]
    earned: dict[Account, Node]


def unfold_tree(flows: Flows) -> UnfoldedTree:
    model, context = flows.model, LoweringContext(flows, Detail())
    moves = FlowSet(context, Snapshot({ir.TIME: ir.ZERO}))
    people, arrivals = {}, {}

    def reach(name: str) -> None:
        people[name] = people_in("reached", name, model.strategy_dim, model.strata)
        arrivals[name], moves.arrivals[name] = moves.arrivals[name].node, LinearForm.of(people[name])

    moves.send_initial()
    for chance in flows.chances:
        reach(chance.name)
        moves.pass_through(chance, at_start=True)
    for state in model.states:
        reach(state)
    read = context.snapshot({state: people[state] for state in model.states}, {}, ir.ZERO)
    return UnfoldedTree(people, arrivals, opening(moves, read))
