"""Drops the strategy axis from whatever no strategy changes, so that it is simulated once."""

from __future__ import annotations

from dataclasses import replace

from ...dsl import ir
from ...dsl.ir.build import rewrite
from ..plan import Plan, Slot


def share_between_strategies(plan: Plan) -> Plan:
    axis = plan.model.strategy_dim
    roots = [node for slot in plan.slots for node in (slot.start, slot.step)]
    nodes = list(ir.walk(roots))
    varying = {node for node in nodes if node.is_constant and axis in node.dims}
    while True:
        for node in nodes:
            if not varying.isdisjoint(node.args):
                varying.add(node)
        reached = {slot.variable for slot in plan.slots if slot.start in varying or slot.step in varying}
        if reached <= varying:
            break
        varying |= reached
    narrower = {
        slot.variable: ir.variable("carried", slot.variable.detail[1], set(slot.variable.dims) - {axis})
        for slot in plan.slots
        if slot.variable not in varying
    }
    old = [*(slot.step for slot in plan.slots), *(result.node for result in plan.results)]
    new = dict(
        zip(
            old,
            rewrite(old, lambda node: narrower.get(node, node), lambda node: "carried" not in node.reads),
            strict=True,
        )
    )
    slots = [Slot(narrower.get(slot.variable, slot.variable), slot.start, new[slot.step]) for slot in plan.slots]
    return replace(plan, slots=tuple(slots), results=tuple(replace(each, node=new[each.node]) for each in plan.results))
