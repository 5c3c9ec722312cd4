"""Adds up what each cycle earns, doing as little as possible inside the loop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...dsl import ir
from ...dsl.ir import Node
from ..plan import StateVariable
from .amounts import is_steady
from .rewards import Account, Books, Earnings
from .weights import Moment, discount_ratio, weights
from .workshop import LoweringContext

# An outcome's book, a number of people, and what each of them earns.
Term = tuple[Account, Node, Node]


@dataclass
class Accrual:
    """`totals` are in terms of the slots' variables. `schedule` gives each weight its value in each cycle."""

    totals: dict[Account, Node]
    slots: list[StateVariable] = field(default_factory=list)
    schedule: dict[Node, np.ndarray] = field(default_factory=dict)

    def weight(self, series: np.ndarray, name: str) -> Node:
        if (series == series[0]).all():
            return ir.lift(series[0])
        known = next((weight for weight, each in self.schedule.items() if np.array_equal(each, series)), None)
        weight = known or ir.variable("weight", f"{name} weight {len(self.schedule) + 1}")
        self.schedule[weight] = series
        return weight


def _rates(shop: LoweringContext) -> dict[str, float]:
    return {outcome.name: shop.model.discount_rate(outcome) for outcome in shop.model.outcomes}


def accrue_in_step(
    shop: LoweringContext, books: Books, opened: Mapping[Account, Node], earned: Sequence[tuple[Moment, Earnings]]
) -> Accrual:
    """Keeps every total up to date at each cycle boundary, as a path and `so_far` need."""
    accrual, rates = Accrual(dict(opened)), _rates(shop)
    gains: dict[Account, Node] = defaultdict(lambda: ir.ZERO)
    for moment, earnings in earned:
        for book, amount in books.merge(earnings).items():
            if amount.terms:
                gains[book] += amount.node * accrual.weight(weights(shop.settings, rates[book[0]], moment), moment)
    for book, start in opened.items():
        # A running total is carried even if nothing adds to it, since expressions read it.
        if gains[book] is not ir.ZERO or book[0] in shop.running_totals:
            accrual.totals[book] = books.variable(book)
            accrual.slots.append(StateVariable(books.variable(book), start, books.variable(book) + gains[book]))
    return accrual


def accrue_at_end(
    shop: LoweringContext,
    books: Books,
    opened: Mapping[Account, Node],
    earned: Sequence[tuple[Moment, Earnings]],
    people: Sequence[StateVariable],
) -> Accrual:
    """Gives totals that are right only at the horizon. `people` are the slots that the earnings read."""
    accrual, rates = Accrual(dict(opened)), _rates(shop)
    terms: dict[Term, np.ndarray] = defaultdict(lambda: np.zeros(shop.settings.cycles))
    for moment, earnings in earned:
        for book, amount in books.merge(earnings).items():
            series = weights(shop.settings, rates[book[0]], moment)
            if moment == "previous end":
                accrual.totals[book] += amount.node * float(series[-1])
                series = np.append(0, series[:-1])
            for carrier, price in amount.terms.items():
                if is_steady(carrier):
                    accrual.totals[book] += carrier * price * float(series.sum())
                else:
                    terms[book, carrier, price] += series
    counted = {(carrier, rates[book[0]]) for book, carrier, _ in terms}
    if len(counted) <= 2 * len({book for book, _, _ in terms}) + 2:
        _count_then_price(shop, accrual, terms, people)
    else:
        _price_in_step(books, accrual, terms)
    return accrual


def _price_in_step(books: Books, accrual: Accrual, terms: Mapping[Term, np.ndarray]) -> None:
    by_weight: dict[Account, dict[Node, Node]] = defaultdict(lambda: defaultdict(lambda: ir.ZERO))
    for (book, carrier, price), series in terms.items():
        by_weight[book][accrual.weight(series, "cycle")] += carrier * price
    for book, sums in by_weight.items():
        total = books.variable(book)
        accrual.slots.append(
            StateVariable(total, ir.ZERO, total + ir.total(node * weight for weight, node in sums.items()))
        )
        accrual.totals[book] += total


def _count_then_price(
    shop: LoweringContext, accrual: Accrual, terms: Mapping[Term, np.ndarray], people: Sequence[StateVariable]
) -> None:
    """Sums the people in the loop and prices them after it, so that strategies which differ in price share the loop."""
    rates, sums = _rates(shop), {}
    at_start = {slot.variable: slot.start for slot in people} | {ir.TIME: ir.ZERO}
    for (book, carrier, price), series in terms.items():
        # Most series are a multiple of the discount factors, but for their first cycle, and so share one sum.
        factors = discount_ratio(shop.settings, rates[book[0]]) ** np.arange(len(series))
        scale = float(series[1] / factors[1]) if len(series) > 3 else 0.0
        if not scale or not np.allclose(series[1:], scale * factors[1:], rtol=1e-14, atol=0):
            factors, scale = series, 1.0
        weight = accrual.weight(factors, "cycle")
        if (carrier, weight) not in sums:
            name = carrier.name if isinstance(carrier, ir.Variable) else "people"
            dims = {*carrier.dims, *shop.total_dims}
            total = sums[carrier, weight] = shop.carried(f"{name} sum {len(sums) + 1}", dims)
            accrual.slots.append(StateVariable(total, ir.ZERO, total + carrier * weight))
        counted = sums[carrier, weight] * scale
        if not np.isclose(series[0], scale * factors[0], rtol=1e-14, atol=0):
            counted += ir.substitute(carrier, at_start) * float(series[0] - scale * factors[0])
        accrual.totals[book] += counted * price
