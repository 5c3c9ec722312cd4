"""Turns the lines of outcomes into amounts. Every engine uses these, and weighs them in its own way."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from ...dsl import ir
from ...dsl.diagnostics import refuse
from ...dsl.ir import Node
from ...dsl.model import NEXT, Outcome, Reward, Selection
from ..plan import PROGRAMME, Result
from .amounts import Amount, add, selected
from .traffic import Traffic, Use
from .workshop import LARGEST, LoweringContext, Reader

# An outcome's name, and the place at which it was earned.
Account = tuple[str, str]
Earnings = dict[Account, Amount]


def _rewards(shop: LoweringContext, *kinds: str) -> Iterator[tuple[Outcome, Reward]]:
    return ((outcome, each) for outcome in shop.model.outcomes for each in outcome.rewards if each.kind in kinds)


def _value(shop: LoweringContext, outcome: Outcome, reward: Reward, reader: Reader, ahead: int = 0) -> Node:
    place = reward.place
    value = shop.on_clock(reward.value, place.name if place else None, ahead)
    value = ir.where(selected(place.selection) if place else None, value)
    shop.check(value, (-LARGEST, LARGEST), reward.span, f"This part of `{outcome.name}`", "it must be a finite number")
    return reader(value)


def stays(
    shop: LoweringContext, people: Mapping[str, Amount], reader: Reader, ahead: int = 0, steady: bool | None = None
) -> Earnings:
    """What is earned in a day, by all lines or by those that are or are not `steady`.

    `ahead` is 1 for people counted at the cycle's end.
    """
    earned: Earnings = defaultdict(Amount)
    for outcome, reward in _rewards(shop, "stay", "overall"):
        if steady not in (None, reward.value.reads <= {"input", "state_time"}):
            continue
        state = reward.place.name if reward.place else PROGRAMME
        present = people[state] if reward.place else Amount.of(ir.ONE)
        value = _value(shop, outcome, reward, reader, ahead)
        earned[outcome.name, state] += present.times(value).summed(shop.clock_dim(state))
    return earned


def payments(
    shop: LoweringContext, people: Mapping[str, Amount], reader: Reader, times_due: Callable[[Node, Node], Node]
) -> Earnings:
    """What `every` lines pay now. `times_due` takes a clock and a period."""
    earned: Earnings = defaultdict(Amount)
    for outcome, reward in _rewards(shop, "every"):
        assert reward.place and reward.period and reward.clock
        state, rule = reward.place.name, "it must be at least a minute"
        shop.check(reward.period, (1 / 1440, LARGEST), reward.span, "The time between payments", rule, unit="days")
        due = reader(shop.on_clock(times_due(reward.clock, reward.period), state))
        earned[outcome.name, state] += (
            people[state].times(_value(shop, outcome, reward, reader) * due).summed(shop.clock_dim(state))
        )
    return earned


def events(shop: LoweringContext, traffic: Traffic, reader: Reader) -> Earnings:
    """What is earned by the moves in `traffic`."""
    earned: Earnings = defaultdict(Amount)
    for outcome, reward in _rewards(shop, "enter", "move"):
        source = reward.place.name if reward.place else None
        if reward.target:
            people, clock = _users(traffic, reward), shop.clock_dim(source)
        else:
            people, clock = _entrants(shop, traffic, reward), None
        if people.terms:
            place = source or (reward.target.name if reward.target else PROGRAMME)
            earned[outcome.name, place] += people.times(_value(shop, outcome, reward, reader)).summed(clock)
    return earned


def _entrants(shop: LoweringContext, traffic: Traffic, reward: Reward) -> Amount:
    assert reward.place
    name, inside = reward.place.name, selected(reward.place.selection)
    people = traffic.arrivals[name]
    if inside is not None:
        outside = ir.constant(~inside.array, inside.dims, "outside")
        for use in traffic.uses[name, name]:
            people += use.arriving(use.people.within(outside).summed(shop.clock_dim(name)))
    return people


def _users(traffic: Traffic, reward: Reward) -> Amount:
    assert reward.target
    uses = traffic.uses[reward.place and reward.place.name, reward.target.name]
    # `S -> S[vaccine = yes]` means the line that vaccinates, and not the ageing of those already vaccinated.
    changed = {dim for use in uses for dim, _ in use.target.selection} & dict(reward.target.selection).keys()
    meant = [use for use in uses if not use.is_internal or changed <= dict(use.target.selection).keys()]
    return add(_bound_for(use, reward.target.selection) for use in meant)


def _bound_for(use: Use, wanted: Selection) -> Amount:
    """Those of a line's people who arrive within a selection."""
    people, moves = use.people, dict(use.target.selection)
    for dim, level in wanted:
        if level == NEXT or moves.get(dim, NEXT) != NEXT:
            people = people if moves.get(dim) == level else Amount()
        else:
            arrive_at = [min(start + (dim in moves), dim.size - 1) for start in range(dim.size)]
            people = people.within(
                ir.mask(dim, [start for start, end in enumerate(arrive_at) if end == level], "bound")
            )
    return people


def opening(shop: LoweringContext, traffic: Traffic, reader: Reader) -> dict[Account, Node]:
    """What is earned at time 0, with an entry for every account."""
    _require_routes(shop)
    earned: Earnings = defaultdict(Amount, events(shop, traffic, reader))
    for outcome, reward in _rewards(shop, "upfront"):
        earned[outcome.name, PROGRAMME] += Amount.of(_value(shop, outcome, reward, reader))
    accounts = [
        (outcome.name, place.name if (place := reward.place or reward.target) else PROGRAMME)
        for outcome in shop.model.outcomes
        for reward in outcome.rewards
    ]
    return {account: earned[account].node for account in accounts}


def _require_routes(shop: LoweringContext) -> None:
    """Refuses a selection that no line can meet, which would count nothing in silence."""
    anyone = Amount.of(ir.ONE)
    routes: dict[tuple[str | None, str], list[Use]] = defaultdict(list)
    for line in shop.model.transitions:
        routes[line.source and line.source.name, line.target.name].append(Use(line.source, line.target, anyone))
    for _, reward in _rewards(shop, "move"):
        assert reward.target
        uses = routes[reward.place and reward.place.name, reward.target.name]
        if uses and not any(_bound_for(use, reward.target.selection).terms for use in uses):
            refuse("E605", "No line leads to these strata.", "Use the selection of the transition itself.", reward.span)


class Books:
    """Keeps accounts apart where results are split by place; otherwise each outcome has one, or two with `overall`."""

    def __init__(self, shop: LoweringContext, by_stratum: bool) -> None:
        self.shop, self.by_stratum = shop, by_stratum or shop.detail.split

    def book(self, account: Account) -> Account:
        name, place = account
        return account if self.shop.detail.split or place == PROGRAMME else (name, "all states")

    def dims(self, book: Account) -> tuple[ir.Dim, ...]:
        kept = book[1] != PROGRAMME and (self.by_stratum or book[0] in self.shop.running_totals)
        return self.shop.cell_dims if kept else self.shop.total_dims

    def variable(self, book: Account) -> Node:
        words = [book[0], *([book[1] or "overall"] if self.shop.detail.split or not book[1] else [])]
        return self.shop.carried(f"total {' in '.join(words)}", self.dims(book))

    def merge(self, earned: Mapping[Account, Amount]) -> dict[Account, Amount]:
        books: dict[Account, Amount] = defaultdict(Amount)
        for account, amount in earned.items():
            books[self.book(account)] += amount
        return books

    def fit(self, book: Account, node: Node) -> Node:
        """Sums over the strata where the book does not keep them."""
        summed = book[1] != PROGRAMME and self.dims(book) == self.shop.total_dims
        return ir.reduce("sum", node, self.shop.model.strata) if summed else node

    def starts(self, opened: Mapping[Account, Node]) -> dict[Account, Node]:
        merged = self.merge({account: Amount.of(node) for account, node in opened.items()})
        return {book: self.fit(book, amount.node) for book, amount in merged.items()}

    def running(self, totals: Mapping[Account, Node]) -> dict[Node, Node]:
        """What each `so_far` stands for."""
        return {
            self.shop.running_total(name): ir.spread(
                ir.total(node for book, node in totals.items() if book[0] == name), self.shop.model.strata
            )
            for name in self.shop.running_totals
        }

    def results(self, totals: Mapping[Account, Node], occupancy: Mapping[str, Node]) -> list[Result]:
        shop, results = self.shop, []
        for outcome in shop.model.outcomes:
            parts = {book: node for book, node in totals.items() if book[0] == outcome.name}
            whole = ir.total(
                ir.reduce("sum", node, set(self.dims(book)) - set(shop.total_dims)) for book, node in parts.items()
            )
            results.append(Result(("outcomes", outcome.name), whole, shop.total_dims))
            if shop.detail.split:
                results += [Result(("parts", *book), node, self.dims(book)) for book, node in parts.items()]
        if shop.detail.split:
            results += [Result(("occupancy", state), node, shop.cell_dims) for state, node in occupancy.items()]
        return results
