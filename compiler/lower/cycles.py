"""Plans for trees and Markov models, and the stepping from cycle to cycle that partitions share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.ir.operations import EPSILON
from ...dsl.model import Model
from ..plan import Detail, Plan, Result, StateVariable
from . import rewards
from .accrual import accrue_at_end, accrue_in_step
from .amounts import Amount
from .lines import make_stops
from .markov import exit_rates, move_one_cycle
from .rewards import Account, Books, Earnings
from .sharing import share_between_strategies
from .squaring import try_squaring
from .traffic import Traffic, place_initial
from .weights import Moment
from .workshop import LoweringContext, Reader


def reader_at(
    shop: LoweringContext, people: Mapping[str, Node], running: Mapping[Node, Node], time: Node = ir.TIME
) -> Reader:
    states = {shop.model.occupancy(state): ir.spread(node, shop.model.strata) for state, node in people.items()}
    return Reader({**states, **running, ir.TIME: time})


def open_books(
    shop: LoweringContext, books: Books, traffic: Traffic, people: Mapping[str, Node]
) -> dict[Account, Node]:
    return books.starts(rewards.opening(shop, traffic, reader_at(shop, people, books.running({}), ir.ZERO)))


def fault_at_start(shop: LoweringContext, reader: Reader) -> Node:
    """A result's `fault` is the time of the first invalid value, or infinity."""
    return ir.call("choose", shop.anywhere(shop.invalid(reader, steady=True)), 0, np.inf)


def lower_tree(model: Model, detail: Detail) -> Plan:
    shop = LoweringContext(model, detail)
    books, traffic = Books(shop, by_stratum=True), place_initial(shop)
    people = {state: traffic.arrivals[state].node for state in model.states}
    results = books.results(open_books(shop, books, traffic, people), people)
    reader = reader_at(shop, people, {}, ir.ZERO)
    results.append(Result(("fault",), fault_at_start(shop, reader), shop.total_dims))
    return Plan(model, detail, "tree", tuple(results), tuple(shop.checks))


def _head_counts(shop: LoweringContext, people: Mapping[str, Amount]) -> dict[str, Node]:
    return {state: amount.summed(shop.clock_dim(state)).node for state, amount in people.items()}


def times_due(cycle: float, clock: Node, period: Node) -> Node:
    """How many multiples of the period fall in the cycle that starts at the clock."""
    return ir.call("floor", -clock / period) - ir.call("floor", -(clock + cycle) / period)


def earn_in_cycle(
    shop: LoweringContext,
    before: Mapping[str, Amount],
    after: Mapping[str, Amount],
    traffic: Traffic,
    carried: Mapping[str, Amount] | None = None,
) -> list[tuple[Moment, Earnings]]:
    """With the people `carried` into a cycle, steady values are counted on them and not on the last cycle's `after`."""
    reader, cycle = traffic.reader, shop.settings.cycle
    earned: list[tuple[Moment, Earnings]] = [("event", rewards.events(shop, traffic, reader))]
    if shop.settings.counting != "end":
        earned.append(("start", rewards.stays(shop, before, reader)))
    if shop.settings.counting != "start":
        earned.append(("end", rewards.stays(shop, after, reader, ahead=1, steady=False if carried else None)))
        if carried:
            earned.append(("previous end", rewards.stays(shop, carried, reader, ahead=1, steady=True)))
    return [*earned, ("instant", rewards.payments(shop, before, reader, lambda *timing: times_due(cycle, *timing)))]


def lower_markov(model: Model, detail: Detail) -> Plan:
    shop, cycle = LoweringContext(model, detail), model.settings.cycle
    books, first = Books(shop, by_stratum=True), place_initial(shop)
    starts = {state: first.joined(state, Amount()).node for state in model.states}
    at_start = {state: first.arrivals[state].node for state in model.states}
    opened = open_books(shop, books, first, at_start)
    running = books.running({book: books.variable(book) for book in opened})
    carried = {state: shop.carried(state, (*shop.cell_dims, shop.clock_dim(state))) for state in model.states}
    people = {state: Amount.of(variable) for state, variable in carried.items()}
    counted = _head_counts(shop, people)

    def is_due(clock: Node, at: Node) -> Node:
        return ir.call("at_most", at, clock, EPSILON) * ir.call("less", clock - cycle, at, EPSILON)

    stops = Traffic(shop, reader_at(shop, counted, running))
    before = make_stops(shop, stops, people, is_due)
    traffic = Traffic(shop, reader_at(shop, _head_counts(shop, before), running))
    after = move_one_cycle(shop, traffic, before)
    exits = exit_rates(shop)
    squared = try_squaring(shop, books, carried, starts, opened, after, earn_in_cycle(shop, before, after, traffic))
    if squared:
        totals, squaring = squared
        results = [
            *books.results(totals, {}),
            Result(("fault",), fault_at_start(shop, traffic.reader), shop.total_dims),
        ]
        plan = Plan(model, detail, "squaring", tuple(results), tuple(shop.checks), squaring=squaring, exits=exits)
        return share_between_strategies(plan)
    # From here on each state's next occupancy is one array, which stays are priced on, and not a sum of terms.
    after = {state: Amount.of(ir.named(f"next {state}", amount.node)) for state, amount in after.items()}
    earned = earn_in_cycle(shop, before, after, traffic, None if shop.totals_in_step else people)
    earned.append(("instant", rewards.events(shop, stops, stops.reader)))
    slots = [StateVariable(carried[state], starts[state], after[state].node) for state in model.states]
    occupancy = at_start, counted, _head_counts(shop, after)
    return replace(stepping_plan(shop, books, slots, opened, earned, occupancy, traffic.reader), exits=exits)


def stepping_plan(
    shop: LoweringContext,
    books: Books,
    slots: Sequence[StateVariable],
    opened: Mapping[Account, Node],
    earned: Sequence[tuple[Moment, Earnings]],
    occupancy: tuple[Mapping[str, Node], Mapping[str, Node], Mapping[str, Node]],
    reader: Reader,
    extra: Sequence[Result] = (),
) -> Plan:
    """`occupancy` gives the head counts at time 0, and at a cycle's start and end."""
    model, settings = shop.model, shop.settings
    if shop.totals_in_step:
        accrual = accrue_in_step(shop, books, opened, earned)
    else:
        accrual = accrue_at_end(shop, books, opened, earned, slots)
    schedule = {ir.TIME: np.arange(settings.cycles) * settings.cycle, **accrual.schedule}
    slots = [*slots, *accrual.slots]
    results = [*books.results(accrual.totals, occupancy[1]), *extra]
    first = reader_at(shop, occupancy[0], books.running(opened), ir.ZERO)
    steps = {slot.variable: slot.step for slot in accrual.slots}
    ended = books.running({book: steps.get(total, total) for book, total in accrual.totals.items()})
    last = reader_at(shop, occupancy[2], ended, ir.TIME + settings.cycle)
    for peak in model.peaks:
        highest, day = (shop.carried(f"peak {name}", shop.total_dims) for name in (peak.name, peak.day_name))
        rises = ir.call("less", highest, last(peak.value), 0)
        slots.append(StateVariable(highest, first(peak.value), ir.call("choose", rises, last(peak.value), highest)))
        slots.append(StateVariable(day, ir.ZERO, ir.call("choose", rises, ir.TIME + settings.cycle, day)))
        results += [
            Result(("outcomes", name), node, shop.total_dims)
            for name, node in ((peak.name, highest), (peak.day_name, day))
        ]
    fault, invalid = fault_at_start(shop, reader), shop.invalid(reader, steady=False)
    if invalid is not ir.ZERO:
        since = shop.carried("invalid since", invalid.dims)
        slots.append(
            StateVariable(
                since, ir.lift(np.inf), ir.call("minimum", since, ir.call("choose", invalid, ir.TIME, np.inf))
            )
        )
        fault = ir.call("minimum", fault, ir.reduce("min", since, since.declared_dims))
    results.append(Result(("fault",), fault, shop.total_dims))
    plan = Plan(model, shop.detail, "stepping", tuple(results), tuple(shop.checks), tuple(slots), schedule)
    return share_between_strategies(plan)
