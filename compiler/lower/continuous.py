"""The plan for an ODE."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.model import Model, Outcome
from ...dsl.source import Span
from ..plan import Continuous, Detail, Guard, Plan, Result, StateVariable
from . import rewards
from .amounts import Amount
from .cycles import fault_at_start, open_books, reader_at
from .exact import net_change, send_by_rates
from .guards import find_guards, kink, settle_by_tangents
from .jumps import find_waits, soonest, time_slopes
from .lines import affordable, line_value, lines_from, make_stops, route, send_arrivals
from .rewards import Account, Books, Earnings
from .traffic import Traffic, Use, place_initial
from .workshop import LoweringContext, Reader


def lower_ode(model: Model, detail: Detail) -> Plan:
    shop, settings = LoweringContext(model, detail), model.settings
    books, first = Books(shop, by_stratum=False), place_initial(shop)
    starts = {state: first.arrivals[state].node for state in model.states}
    opened = open_books(shop, books, first, starts)
    totals = {book: books.variable(book) for book in opened}
    carried = {state: shop.carried(state, shop.cell_dims) for state in model.states}
    people = {state: Amount.of(variable) for state, variable in carried.items()}
    # The solver's error can take a state just below 0, which the spec's formulas should not have to expect.
    present = {state: ir.call("maximum", variable, 0) for state, variable in carried.items()}
    rising = {shop.running_total(each.name) for each in model.outcomes if _never_falls(each)}
    running = {
        so_far: ir.call("maximum", x, 0) if so_far in rising else x for so_far, x in books.running(totals).items()
    }
    reader = reader_at(shop, present, running)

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
        StateVariable(
            variable, starts[state], net_change(traffic, state).node, _difference(stopped[state].node, variable)
        )
        for state, variable in carried.items()
    ]
    slots += [
        StateVariable(totals[book], opened[book], gains.get(book, ir.ZERO), paid.get(book, ir.ZERO)) for book in opened
    ]
    formulas, peaks = _formulas(shop), {peak.value: peak.span for peak in model.peaks}
    slopes = time_slopes([*formulas, *peaks])
    waits = [*find_waits(slopes), *_pulse_waits(model)]
    # A peak can lie on a kink of its own formula, as where it meets a cap.
    guards, spans = settle_by_tangents(
        [*find_guards(formulas, slopes, False), *find_guards(peaks, slopes, True), *_running_out(shop)]
    )
    # Each strategy and draw keeps its own time.
    own_time = Reader({ir.TIME: ir.variable("time", "", shop.total_dims)}, contracts=False)
    slots = [StateVariable(each.variable, each.start, own_time(each.step), own_time(each.pulse)) for each in slots]

    def read(node: Node) -> Node:
        return own_time(reader(node))

    growing = _feeding_own_growth(model)
    continuous = Continuous(
        people=len(carried),
        watched=tuple(index for index, state in enumerate(model.states) if state in growing),
        invalid=own_time(ir.total(shop.anywhere(shop.invalid(reader, steady)) for steady in (False, True))),
        next_jump=own_time(soonest(waits)) if waits else None,
        latest_end=own_time(soonest(spans)) if spans else None,
        guards=tuple(
            replace(each, value=read(each.value), low=read(each.low), high=read(each.high)) for each in guards
        ),
        gap=gap,
        longest_step=settings.horizon / 4,
        peaks={(peak.name, peak.day_name): read(peak.value) for peak in model.peaks},
    )
    results = [*books.results(totals, carried), Result(("fault",), fault_at_start(shop, reader), shop.total_dims)]
    return Plan(model, detail, "ode", tuple(results), tuple(shop.checks), tuple(slots), continuous=continuous)


def _never_falls(outcome: Outcome) -> bool:
    return all(each.value.is_constant and (each.value.array >= 0).all() for each in outcome.rewards)


def _formulas(shop: LoweringContext) -> dict[Node, Span]:
    """The spec's formulas that act all the time, and not only at moments."""
    model = shop.model
    formulas = {line_value(shop, line): line.span for line in model.transitions if line.kind in ("rate", "flow")}
    formulas |= {each.value: each.span for chance in model.chances for each in chance.branches if each.value}
    earned = (each for outcome in model.outcomes for each in outcome.rewards if each.kind not in ("every", "upfront"))
    return formulas | {each.value: each.span for each in earned}


def _running_out(shop: LoweringContext) -> Iterator[Guard]:
    """The kinks at which a state has too few people for its flows."""
    for state in shop.model.states:
        if lines := lines_from(shop, state, "flow"):
            wanted = ir.total(line_value(shop, line) for line in lines)
            yield Guard(*kink(shop.model.occupancy(state), wanted), "kink", lines[0].span)


def _feeding_own_growth(model: Model) -> set[str]:
    """The states on a loop from a state, through a line that reads it, and back: an epidemic's infected states."""
    moves = [(line.source and line.source.name, line.target.name, [line.value]) for line in model.transitions]
    for chance in model.chances:
        shares = [branch.value for branch in chance.branches if branch.value]
        moves += [(chance.name, each.place.name, [each.value] if each.value else shares) for each in chance.branches]
    states: dict[Node, str] = {model.occupancy(state): state for state in model.states}
    readers: dict[str, list[tuple[str | None, str]]] = defaultdict(list)
    for source, target, values in moves:
        for node in ir.walk(values, stop=lambda each: "state" not in each.reads):
            if node in states and (states[node] != source or source == target):
                readers[states[node]].append((source, target))
    onward: dict[str, set[str]] = defaultdict(set)
    backward: dict[str, set[str]] = defaultdict(set)
    edges = [(source, target) for source, target, _ in moves if source]
    for source, target in [*edges, *((state, target) for state, lines in readers.items() for _, target in lines)]:
        onward[source].add(target)
        backward[target].add(source)
    growing: set[str] = set()
    for state, lines in readers.items():
        for source, target in lines:
            # The way back through the susceptible is not a way to grow.
            growing |= _reached(target, onward, source) & _reached(state, backward, source)
    return growing


def _reached(start: str, edges: Mapping[str, set[str]], avoiding: str | None) -> set[str]:
    found, waiting = {start}, [start]
    while waiting:
        new = edges[waiting.pop()] - found - {avoiding}
        found |= new
        waiting += new
    return found


def _difference(after: Node, before: Node) -> Node:
    return ir.ZERO if after is before else after - before


def _send_flows(shop: LoweringContext, traffic: Traffic, present: Mapping[str, Node]) -> None:
    for state, occupancy in present.items():
        lines = lines_from(shop, state, "flow")
        wanted = [traffic.reader(line_value(shop, line)) for line in lines]
        for line, flow in zip(lines, wanted, strict=True):
            taken = ir.named(route(line).replace("->", "to"), flow * affordable(ir.total(wanted), occupancy), line.span)
            traffic.send(Use(line.source, line.target, Amount.of(taken)))


def _discounted(shop: LoweringContext, books: Books, earned: Iterable[Earnings]) -> dict[Account, Node]:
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
    return waits + [line.at - ir.TIME for line in model.transitions if line.at]
