"""A transition's value where it applies, checked; and the moves that all engines make alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.ir.operations import EPSILON
from ...dsl.model import Transition
from .amounts import Amount, selected
from .traffic import Traffic, Use
from .workshop import LARGEST, LoweringContext


def lines_from(shop: LoweringContext, state: str | None, kind: str) -> list[Transition]:
    return [line for line in shop.lines[state] if line.kind == kind]


def applies(line: Transition) -> Node | None:
    return selected(line.source.selection, line.target.selection) if line.source else selected(line.target.selection)


def route(line: Transition) -> str:
    return f"{line.source.name if line.source else 'new'} -> {line.target.name}"


def line_value(shop: LoweringContext, line: Transition) -> Node:
    """The rate, probability, flow or share: 0 where the line does not apply. It reads the spec's own variables."""
    state = line.source.name if line.source else None

    def here(node: Node) -> Node:
        return ir.where(applies(line), shop.on_clock(node, state))

    value = here(line.value)
    if line.over:
        subject, fix = (
            f"The probability of {route(line)}",
            "For a move that everyone makes, write `prob 1` or `prob rest`.",
        )
        rule = "over a period, it must be at least 0 and below 1"
        shop.check(value, (-shop.slack(value, EPSILON), 1 - 1e-16), line.span, subject, rule, fix)
        value = here(-ir.call("log1p", -line.value) / line.over)
    if line.kind in ("prob", "stop"):
        shop.check_share(value, line.span, f"The {'probability' if line.kind == 'prob' else 'share'} of {route(line)}")
    elif not (line.over and line.over.is_constant and (line.over.array > 0).all()):
        slack = ir.lift(shop.slack(value, 1e-12 if line.kind == "rate" else EPSILON))
        if line.kind == "flow" and slack is ir.lift(shop.settings.tolerance):
            slack = slack * (1 + _population(shop))
        fix = "Use a distribution that stays above 0, such as `gamma`, or write `max(0, …)`."
        subject = f"The {line.kind} of {route(line)}"
        shop.check(value, (-slack, LARGEST), line.span, subject, "it cannot be negative", fix, "per day")
    return value


def _population(shop: LoweringContext) -> Node:
    people = (ir.substitute(entry.value, {ir.TIME: ir.ZERO}) for entry in shop.model.initial if entry.value)
    return ir.total(ir.reduce("sum", node, node.declared_dims) for node in people)


def affordable(wanted: Node, available: Node) -> Node:
    """The part of what is wanted that can be had."""
    return ir.call("choose", ir.call("less", available, wanted, 0), ir.call("ratio", available, wanted), 1)


def send_arrivals(shop: LoweringContext, traffic: Traffic, duration: float) -> None:
    for line in lines_from(shop, None, "flow"):
        people = ir.spread(traffic.reader(line_value(shop, line)) * duration, shop.model.strata)
        traffic.send(Use(None, line.target, Amount.of(people)))


def make_stops(
    shop: LoweringContext, traffic: Traffic, people: Mapping[str, Amount], is_due: Callable[[Node, Node], Node]
) -> dict[str, Amount]:
    """Applies the stopping rules, and gives the occupancy after them. `is_due` takes a clock and a rule's time."""
    staying = dict(people)
    for state in shop.model.states:
        lines, shares = lines_from(shop, state, "stop"), []
        for line in lines:
            assert line.clock and line.at
            shop.check(line.at, (0, LARGEST), line.span, "The time of this move", "it cannot be negative", unit="days")
            if line.clock is ir.STATE_TIME and state in shop.model.memory:
                latest, rule = (
                    shop.model.memory[state] - shop.settings.cycle + EPSILON,
                    "it must be a cycle short of `memory`",
                )
                shop.check(line.at, (0, latest), line.span, "The time of this move", rule, "Lengthen `memory`.", "days")
            shares.append(line_value(shop, line) * shop.on_clock(is_due(line.clock, line.at), state))
            traffic.send(Use(line.source, line.target, people[state].times(traffic.reader(shares[-1]))))
        if len(lines) > 1:
            subject = f"The sum of the shares that leave `{state}` at one moment"
            shop.check(ir.total(shares), (-LARGEST, 1 + EPSILON), lines[-1].span, subject, "it cannot be above 1")
        staying[state] = people[state].times(1 - traffic.reader(ir.total(shares)))
    traffic.settle()
    return {state: traffic.joined(state, staying[state] + traffic.internal(state)) for state in staying}
