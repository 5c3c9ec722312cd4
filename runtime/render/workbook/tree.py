"""A decision tree node by node. The compiler multiplies out each path, which hides who reaches each node."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ....compiler import Detail
from ....compiler.lower import rewards
from ....compiler.lower.amounts import Amount
from ....compiler.lower.cycles import reader_at
from ....compiler.lower.traffic import place_initial
from ....compiler.lower.workshop import LoweringContext
from ....dsl import ir
from ....dsl.ir import Node
from ....dsl.model import Model, people_in


@dataclass(frozen=True)
class Tree:
    """`people` has a variable for each chance node and state, and `arrivals` its value in terms of those before it."""

    people: dict[str, Node]
    arrivals: dict[str, Node]
    earned: dict[rewards.Account, Node]


def unfold(model: Model) -> Tree:
    traffic = place_initial(LoweringContext(replace(model, chances=()), Detail()))
    people, arrivals = {}, {}

    def reach(name: str) -> None:
        people[name] = people_in("reached", name, model.strategy_dim, model.strata)
        arrivals[name], traffic.arrivals[name] = traffic.arrivals[name].node, Amount.of(people[name])

    for chance in model.chances:
        reach(chance.name)
        traffic.shop = LoweringContext(replace(model, chances=(chance,)), Detail())
        traffic.settle(at_start=True)
    for state in model.states:
        reach(state)
    shop = LoweringContext(model, Detail())
    reader = reader_at(shop, {state: people[state] for state in model.states}, {}, ir.ZERO)
    return Tree(people, arrivals, rewards.opening(shop, traffic, reader))
