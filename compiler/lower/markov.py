"""The moves of one Markov cycle."""

from __future__ import annotations

from collections.abc import Mapping

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.ir.operations import EPSILON
from .amounts import Amount, is_steady
from .exact import move_exactly
from .lines import affordable, applies, line_value, lines_from, route, send_arrivals
from .traffic import Traffic, Use
from .workshop import LARGEST, LoweringContext


def move_one_cycle(shop: LoweringContext, traffic: Traffic, people: Mapping[str, Amount]) -> dict[str, Amount]:
    """Fills `traffic`, and gives the occupancy at the cycle's end."""
    states = shop.model.states
    moves, passed = traffic, []
    if shop.settings.conversion == "exact":
        left = move_exactly(shop, traffic, people)
        # Flows act on the occupancy after the continuous process, whose arrivals must not be added again.
        moves, passed = Traffic(shop, traffic.reader), [traffic]
    else:
        left = {state: _take_shares(shop, moves, state, people[state]) for state in states}
    left = {state: _take_rest(shop, moves, state, _take_flows(shop, moves, state, left[state])) for state in states}
    send_arrivals(shop, moves, shop.settings.cycle)
    moves.settle()
    after = {}
    for state in states:
        present, clock = left[state] + moves.internal(state), shop.clock_dim(state)
        after[state] = moves.joined(state, Amount.of(ir.shift(present.node, clock)) if clock else present)
    for whole in passed:
        for route_taken, uses in moves.uses.items():
            whole.uses[route_taken] += uses
        for name, arrivals in moves.arrivals.items():
            whole.arrivals[name] += arrivals
    return after


def _take_shares(shop: LoweringContext, traffic: Traffic, state: str, people: Amount) -> Amount:
    cycle, rates = shop.settings.cycle, lines_from(shop, state, "rate")
    lines = rates or lines_from(shop, state, "prob")
    if not lines:
        return people
    values = [line_value(shop, line) for line in lines]
    competing = bool(rates) and shop.settings.conversion == "competing"
    if not competing and (rates or len(lines) > 1):
        subject, fix = f"The sum of the probabilities of leaving `{state}`", "Use rates, or one `dirichlet`."
        if rates:
            subject, fix = (
                f"The share that leaves `{state}` in one cycle",
                "Shorten the cycle, or use `conversion = competing`.",
            )
        leaving = ir.total(values) * (cycle if rates else 1)
        shop.check(leaving, (-LARGEST, 1 + EPSILON), lines[-1].span, subject, "it cannot be above 1", fix)
    values = [traffic.reader(value) for value in values]
    scale: Node = ir.lift(cycle if rates else 1)
    if competing:
        scale = ir.named(f"{state} exposure", cycle * ir.call("exprel", -(ir.total(values) * cycle)))
    shares = [
        ir.named(route(line).replace("->", "to"), value * scale, line.span)
        for line, value in zip(lines, values, strict=True)
    ]
    for line, share in zip(lines, shares, strict=True):
        traffic.send(Use(line.source, line.target, people.times(share)))
    # Shares that sum to 1 may pass it by a rounding error.
    return people.times(ir.named(f"{state} stays", ir.call("maximum", 1 - ir.total(shares), 0)))


def _take_flows(shop: LoweringContext, traffic: Traffic, state: str, left: Amount) -> Amount:
    lines, clock = lines_from(shop, state, "flow"), shop.clock_dim(state)
    if not lines:
        return left
    wanted = [traffic.reader(line_value(shop, line)) * shop.settings.cycle for line in lines]
    available = left.summed(clock).node
    met = affordable(ir.total(wanted), available)

    def by_clock(people: Node) -> Amount:
        return Amount.of(left.node * ir.call("ratio", people, available) if clock else people)

    for line, people in zip(lines, wanted, strict=True):
        traffic.send(
            Use(line.source, line.target, by_clock(ir.named(route(line).replace("->", "to"), people * met, line.span)))
        )
    return by_clock(ir.call("maximum", available - ir.total(wanted), 0))


def _take_rest(shop: LoweringContext, traffic: Traffic, state: str, left: Amount) -> Amount:
    staying = ir.ONE
    for line in lines_from(shop, state, "rest"):
        traffic.send(Use(line.source, line.target, left.within(applies(line))))
        staying = staying - ir.where(applies(line), 1)
    return left.times(staying)


def exit_rates(shop: LoweringContext) -> dict[str, Node]:
    """The total rate out of each state at time 0, leaving out lines that read states or clocks."""
    exits = {}
    for state in shop.model.states:
        lines = [line for line in lines_from(shop, state, "rate") if line.target.name != state]
        rates = [ir.substitute(line_value(shop, line), {ir.TIME: ir.ZERO}) for line in lines]
        exits[state] = ir.total(rate for rate in rates if is_steady(rate) and set(rate.dims) <= set(shop.cell_dims))
    return exits
