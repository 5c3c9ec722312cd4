"""The plan for a partitioned survival model."""

from __future__ import annotations

from collections.abc import Sequence

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.model import Model, PartitionCurve
from ..plan import Detail, Plan, Result, StateVariable
from .amounts import Amount
from .cycles import earn_in_cycle, open_books, reader_at, stepping_plan
from .rewards import Books
from .traffic import Traffic, place_initial
from .workshop import LARGEST, LoweringContext, Reader

_ROUNDING = 1e-12


def lower_partition(model: Model, detail: Detail) -> Plan:
    shop = LoweringContext(model, detail)
    books, names = Books(shop, by_stratum=True), [layer.state for layer in model.partition]
    population = place_initial(shop).arrivals[names[0]].node
    curves = [_curve(shop, layer) for layer in model.partition[:-1]]

    def occupancy(shares: Sequence[Node]) -> dict[str, Node]:
        levels = [ir.ZERO, *_capped(shares), ir.ONE]
        people = {
            name: population * (upper - lower) for name, lower, upper in zip(names, levels, levels[1:], strict=False)
        }
        return {state: people[state] for state in model.states}

    def is_capped(shares: Sequence[Node]) -> Node:
        excess = ir.total(share - capped for share, capped in zip(shares, _capped(shares), strict=True))
        return shop.anywhere(ir.call("less", _ROUNDING, excess, 0))

    starts, steps = [slot.start for slot in curves], [slot.step for slot in curves]
    at_start, now, then = occupancy(starts), occupancy([slot.variable for slot in curves]), occupancy(steps)
    first = Traffic(shop, Reader({}))
    first.arrivals.update({name: Amount.of(at_start[name]) for name in (names[0], names[-1])})
    opened = open_books(shop, books, first, at_start)
    traffic = Traffic(shop, reader_at(shop, now, books.running({book: books.variable(book) for book in opened})))
    traffic.arrivals[names[-1]] = Amount.of(then[names[-1]] - now[names[-1]])
    before, after = ({state: Amount.of(node) for state, node in people.items()} for people in (now, then))
    capped = shop.carried("capped cycles", shop.total_dims)
    slots = [*curves, StateVariable(capped, is_capped(starts), capped + is_capped(steps))]
    earned = earn_in_cycle(shop, before, after, traffic, None if shop.totals_in_step else before)
    extra = [Result(("capped",), capped, shop.total_dims)]
    return stepping_plan(shop, books, slots, opened, earned, (at_start, now, then), traffic.reader, extra)


def _capped(shares: Sequence[Node]) -> list[Node]:
    """Each share, capped by the one on the line below."""
    capped = [shares[-1]]
    for share in reversed(shares[:-1]):
        capped.insert(0, ir.call("minimum", share, capped[0]))
    return capped


def _curve(shop: LoweringContext, layer: PartitionCurve) -> StateVariable:
    """A line's share before any cap."""
    assert layer.value
    share, cycle = shop.carried(f"{layer.state} or above", shop.cell_dims), shop.settings.cycle
    if layer.is_hazard:
        subject = f"The hazard of `{layer.state}`"
        shop.check(layer.value, (-_ROUNDING, LARGEST), layer.span, subject, "it cannot be negative", unit="per day")
        return StateVariable(share, ir.ONE, share * ir.call("exp", -(layer.value * cycle)))
    start, later = (ir.substitute(layer.value, {ir.TIME: time}) for time in (ir.ZERO, ir.TIME + cycle))
    shop.check_share(start, layer.span, f"The share of `{layer.state}`")
    shop.check_share(later, layer.span, f"The share of `{layer.state}` at the cycle's end")
    fix = "Use a curve that only falls. For waning, give the line's hazard: `rate …`."
    subject = f"The rise in the share of `{layer.state}` over one cycle"
    shop.check(
        later - layer.value, (-LARGEST, _ROUNDING), layer.span, subject, "a share in a partition cannot rise", fix
    )
    return StateVariable(share, start, later)
