"""The plan for an ODE."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.model import Model
from ..plan import Continuous, Detail, Plan, Result, Slot
from . import rewards
from .amounts import Amount
from .cycles import fault_at_start, open_books, reader_at
from .exact import net_change, send_by_rates
from .jumps import find_jumps, soonest
from .lines import affordable, line_value, lines_from, make_stops, route, send_arrivals
from .rewards import Account, Books, Earnings
from .traffic import Traffic, Use, place_initial
from .workshop import Reader, Workshop

# The longest step, in days, when a jump's time is unknown. Several stages then fall within any day.
_CAUTIOUS_STEP = 0.5


def lower_ode(model: Model, detail: Detail) -> Plan:
    shop, settings = Workshop(model, detail), model.settings
    books, first = Books(shop, by_stratum=False), place_initial(shop)
    starts = {state: first.arrivals[state].node for state in model.states}
    opened = open_books(shop, books, first, starts)
    totals = {book: books.variable(book) for book in opened}
    carried = {state: shop.carried(state, shop.cell_dims) for state in model.states}
    people = {state: Amount.of(variable) for state, variable in carried.items()}
    # The solver's error can take a state just below 0, which the spec's formulas should not have to expect.
    present = {state: ir.call("maximum", variable, 0) for state, variable in carried.items()}
    reader = reader_at(shop, present, books.running(totals))

    traffic = Traffic(shop, reader)
    send_by_rates(shop, traffic, people)
    _send_flows(shop, traffic, present)
    send_arrivals(shop, traffic, 1)
    traffic.settle()
    gains = _discounted(shop, books, [rewards.stays(shop, people, reader), rewards.events(shop, traffic, reader)])

    # Wider than the rounding that comparisons forgive. Pulses act in the step that crosses their time.
    gap = 1e-8 + 4e-12 * settings.horizon
    since = ir.TIME - 2 * gap

    def is_due(_: Node, at: Node) -> Node:
        return ir.call("less", since, at, 0) * ir.call("at_most", at, ir.TIME, 0)

    def times_due(_: Node, period: Node) -> Node:
        return is_due(ir.TIME, ir.call("floor", ir.TIME / period) * period)

    stops = Traffic(shop, reader)
    stopped = make_stops(shop, stops, people, is_due)
    paid = _discounted(
        shop, books, [rewards.events(shop, stops, reader), rewards.payments(shop, stopped, reader, times_due)]
    )

    slots = [
        Slot(variable, starts[state], net_change(traffic, state).node, _difference(stopped[state].node, variable))
        for state, variable in carried.items()
    ]
    slots += [Slot(totals[book], opened[book], gains.get(book, ir.ZERO), paid.get(book, ir.ZERO)) for book in opened]
    jumps = find_jumps(slot.step for slot in slots)
    waits = [*jumps.waits, *_pulse_waits(model)]
    # Each strategy and draw keeps its own time.
    own_time = Reader({ir.TIME: ir.variable("time", "", shop.total_dims)}, contracts=False)
    slots = [Slot(each.variable, each.start, own_time(each.step), own_time(each.pulse)) for each in slots]
    switches = _switches(model, reader)
    read = set(ir.walk(line.value for line in model.lines if line.kind == "rate" or line.source is None))
    continuous = Continuous(
        people=len(carried),
        watched=tuple(index for index, state in enumerate(model.states) if model.occupancy(state) in read),
        invalid=own_time(ir.total(shop.anywhere(shop.invalid(reader, steady)) for steady in (False, True))),
        next_jump=own_time(soonest(waits)) if waits else None,
        switches=switches and own_time(switches),
        gap=gap,
        longest_step=_longest_step(model, slots, jumps.hidden),
        peaks={(peak.name, peak.day_name): own_time(reader(peak.value)) for peak in model.peaks},
    )
    results = [*books.results(totals, carried), Result(("fault",), fault_at_start(shop, reader), shop.total_dims)]
    return Plan(model, detail, "ode", tuple(results), tuple(shop.checks), tuple(slots), continuous=continuous)


def _switches(model: Model, reader: Reader) -> Node | None:
    """A number that changes whenever a condition on a state flips."""
    values = [line.value for line in model.lines] + [
        each.value for outcome in model.outcomes for each in outcome.rewards
    ]
    values += [branch.value for chance in model.chances for branch in chance.branches if branch.value]
    conditions = [
        node
        for node in ir.walk(values, stop=lambda each: not each.reads & {"state", "so_far"})
        if node.op in ("less", "at_most", "equal", "floor", "row") and node.reads & {"state", "so_far"}
    ]
    counts = [ir.reduce("sum", reader(node), node.declared_dims) for node in conditions]
    return ir.total(count * math.sqrt(position) for position, count in enumerate(counts, 2)) if counts else None


def _longest_step(model: Model, slots: list[Slot], hidden_jumps: bool) -> float:
    if hidden_jumps:
        return _CAUTIOUS_STEP
    # While nothing moves the error is 0 and steps grow without limit, and could pass over a smooth surge.
    varies = any("time" in slot.step.reads for slot in slots[: len(model.states)])
    return model.settings.horizon / (24 if varies else 4)


def _difference(after: Node, before: Node) -> Node:
    return ir.ZERO if after is before else after - before


def _send_flows(shop: Workshop, traffic: Traffic, present: Mapping[str, Node]) -> None:
    for state, occupancy in present.items():
        lines = lines_from(shop, state, "flow")
        wanted = [traffic.reader(line_value(shop, line)) for line in lines]
        for line, flow in zip(lines, wanted, strict=True):
            taken = ir.named(route(line).replace("->", "to"), flow * affordable(ir.total(wanted), occupancy), line.span)
            traffic.send(Use(line.source, line.target, Amount.of(taken)))


def _discounted(shop: Workshop, books: Books, earned: Iterable[Earnings]) -> dict[Account, Node]:
    rates = {outcome.name: shop.model.discount_rate(outcome) for outcome in shop.model.outcomes}
    merged: dict[Account, Amount] = {}
    for earnings in earned:
        for book, amount in books.merge(earnings).items():
            merged[book] = merged.get(book, Amount()) + amount
    gains = {}
    for book, amount in merged.items():
        decay = math.log1p(rates[book[0]]) / shop.settings.year_length
        if amount.terms:
            gains[book] = books.fit(book, amount.node) * (ir.call("exp", ir.TIME * -decay) if decay else 1)
    return gains


def _pulse_waits(model: Model) -> list[Node]:
    periods = [reward.period for outcome in model.outcomes for reward in outcome.rewards if reward.period]
    waits = [(ir.call("floor", ir.TIME / period) + 1) * period - ir.TIME for period in periods]
    return waits + [line.at - ir.TIME for line in model.lines if line.at]
