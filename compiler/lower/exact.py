"""`conversion = exact`: the continuous process within a cycle, from the time that people dwell in each state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...dsl import ir
from ...dsl.ir import Dim, Node, Rank
from .amounts import Amount, add, is_steady
from .lines import line_value, lines_from
from .traffic import Traffic, Use
from .workshop import LARGEST, LoweringContext

# Events for each person in one cycle. The work grows with this, and beyond it the engine would run out of terms.
_BUSIEST = 50_000
_MOST_STATES_AT_ONCE = 30


def send_by_rates(shop: LoweringContext, traffic: Traffic, people: Mapping[str, Amount]) -> None:
    for state in shop.model.states:
        for line in lines_from(shop, state, "rate"):
            traffic.send(Use(line.source, line.target, people[state].times(traffic.reader(line_value(shop, line)))))


def net_change(traffic: Traffic, state: str) -> Amount:
    return traffic.arrivals[state] + traffic.internal(state) + traffic.leaving[state].times(ir.lift(-1))


def move_exactly(shop: LoweringContext, traffic: Traffic, people: Mapping[str, Amount]) -> dict[str, Amount]:
    states, cycle = shop.model.states, shop.settings.cycle
    fastest = ir.ZERO
    for state in states:
        if lines := lines_from(shop, state, "rate"):
            rate = ir.total(line_value(shop, line) for line in lines)
            subject, rule = f"The rate out of `{state}`", f"`conversion = exact` allows {_BUSIEST:,} moves a cycle"
            shop.check(
                rate, (-LARGEST, _BUSIEST / cycle), lines[-1].span, subject, rule, "Shorten the cycle.", "per day"
            )
            fastest = ir.call("maximum", fastest, shop.anywhere(traffic.reader(rate)))

    def generator(dims: Sequence[Dim]) -> tuple[list[ir.Variable], dict[str, Amount]]:
        inside = [ir.variable("dwelling", state, dims) for state in states]
        trial = Traffic(shop, traffic.reader)
        send_by_rates(shop, trial, {state: Amount.of(each) for state, each in zip(states, inside, strict=True)})
        trial.settle()
        return inside, {state: net_change(trial, state) for state in states}

    inside, drift = generator(shop.cell_dims)
    is_matrix = all(carrier in inside for amount in drift.values() for carrier in amount.terms)
    if is_matrix and len(states) <= _MOST_STATES_AT_ONCE:
        # Constant rates and no moves between strata: dwell once from each state, and reuse that in every cycle.
        origin = Dim(Rank.ORIGIN, "origin", states)
        reach = _reachable(
            {state: [each.name for each in ir.variables(amount.terms)] for state, amount in drift.items()}
        )
        dims = tuple(sorted((origin, *shop.cell_dims)))
        starts = [ir.where(ir.mask(origin, [index], f"from {state}"), 1) for index, state in enumerate(states)]
        days = _dwell(starts, fastest, *generator(dims), cycle)
        dwelt = {
            state: add(people[start].times(ir.select(spent, origin, states.index(start))) for start in reach[state])
            for state, spent in zip(states, days, strict=True)
        }
    else:
        days = _dwell([people[state].node for state in states], fastest, inside, drift, cycle)
        dwelt = {state: Amount.of(spent) for state, spent in zip(states, days, strict=True)}
    send_by_rates(shop, traffic, dwelt)
    traffic.settle()
    return {state: _not_negative(people[state] + net_change(traffic, state)) for state in states}


def _not_negative(people: Amount) -> Amount:
    """Removes the rounding error left when nearly everyone has gone."""
    if all(carrier.op == "variable" and is_steady(share) for carrier, share in people.terms.items()):
        return Amount({carrier: ir.call("maximum", share, 0) for carrier, share in people.terms.items()})
    return Amount.of(ir.call("maximum", people.node, 0))


def _reachable(sources: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """For each state, those from which it can be reached."""
    reach = {}
    for state in sources:
        found = [state]
        for each in found:
            found += [source for source in sources[each] if source not in found]
        reach[state] = found
    return reach


def _dwell(
    starts: Sequence[Node],
    fastest: Node,
    inside: Sequence[ir.Variable],
    drift: Mapping[str, Amount],
    cycle: float,
) -> list[Node]:
    """The person-days in each state during one cycle. `drift` gives the derivatives, in terms of `inside`."""
    return ir.dwell(fastest, starts, inside, [amount.node for amount in drift.values()], cycle)
