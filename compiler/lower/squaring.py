"""Where nothing varies with time, outcomes are prices times sums of occupancy, which repeated squaring gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...dsl import ir
from ...dsl.ir import Node
from ..plan import Squaring
from ..sparsity import closure, products_in_square
from .amounts import Amount, is_steady
from .rewards import Account, Books, Earnings
from .weights import Moment, discount_ratio, pattern, weights
from .workshop import LoweringContext

_FEWEST_CYCLES = 8
# Each product is a term in the compiled code, so a large filled-in matrix is quicker to step.
_MOST_PRODUCTS = 400


def try_squaring(
    shop: LoweringContext,
    books: Books,
    carried: Mapping[str, Node],
    starts: Mapping[str, Node],
    opened: Mapping[Account, Node],
    after: Mapping[str, Amount],
    earned: Sequence[tuple[Moment, Earnings]],
) -> tuple[dict[Account, Node], Squaring] | None:
    model, settings = shop.model, shop.settings
    states = {variable: state for state, variable in carried.items()}
    amounts = [amount for _, earnings in earned for amount in earnings.values()]
    if (
        shop.detail.path
        or shop.detail.split
        or model.peaks
        or shop.clocks
        or settings.cycles < _FEWEST_CYCLES
        or any(line.kind == "stop" for line in model.transitions)
        or not all(is_steady(check.value) for check in shop.checks)
        or any(carrier not in states for amount in after.values() for carrier in amount.terms)
        or any(carrier not in states and not is_steady(carrier) for amount in amounts for carrier in amount.terms)
    ):
        return None
    matrix = {(states[carrier], state): share for state in after for carrier, share in after[state].terms.items()}
    if len(matrix) > _MOST_PRODUCTS or products_in_square(closure(matrix)) > _MOST_PRODUCTS:
        return None
    # `darth` weighs its first and last cycles differently, so the last is left out of the sums.
    irregular = settings.counting == "darth"
    sums: dict[float, dict[str, Node]] = {}
    last: dict[str, Node] = {
        state: ir.variable("sum", f"last {state}", shop.cell_dims) for state in carried if irregular
    }

    def summed(ratio: float, state: str) -> Node:
        if ratio not in sums:
            sums[ratio] = {each: ir.variable("sum", f"{each} sum {len(sums) + 1}", shop.cell_dims) for each in carried}
        return sums[ratio][state]

    def weighted(rate: float, moment: Moment, carrier: Node) -> Node:
        if carrier not in states:
            return carrier * float(weights(settings, rate, moment).sum())
        state, ratio = states[carrier], discount_ratio(settings, rate)
        first, odd, even = map(float, pattern(settings, rate, moment, _FEWEST_CYCLES)[:3])
        node = summed(ratio, state) * ((even + odd) / 2)
        if even != odd:
            node += summed(-ratio, state) * ((even - odd) / 2)
        if irregular:
            node += starts[state] * (first - even) + last[state] * float(weights(settings, rate, moment)[-1])
        return node

    rates = {outcome.name: model.discount_rate(outcome) for outcome in model.outcomes}
    totals = dict(opened)
    for moment, earnings in earned:
        for book, amount in books.merge(earnings).items():
            for carrier, price in amount.terms.items():
                totals[book] += weighted(rates[book[0]], moment, carrier) * price
    return totals, Squaring(dict(starts), matrix, settings.cycles - irregular, sums, last)
