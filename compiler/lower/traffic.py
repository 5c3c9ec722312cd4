"""Follows people along lines and through chance nodes to the states that they reach."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.ir.operations import EPSILON
from ...dsl.model import Chance, Place
from .amounts import Amount, add, selected
from .workshop import LARGEST, LoweringContext, Reader


@dataclass(frozen=True)
class Use:
    """The people who take one line or branch, in the stratum and at the clock that they leave."""

    source: Place | None
    target: Place
    people: Amount

    @property
    def is_internal(self) -> bool:
        """A direct move within one state, which keeps the clock running."""
        return self.source is not None and self.source.name == self.target.name

    def arriving(self, people: Amount) -> Amount:
        return people if self.source is None else people.moved(self.target.selection, self.source.selection)


class Traffic:
    """All the moves of one moment. `arrivals` leaves out internal moves; `uses` is by source and target."""

    def __init__(self, shop: LoweringContext, reader: Reader) -> None:
        self.shop, self.reader = shop, reader
        self.uses: dict[tuple[str | None, str], list[Use]] = defaultdict(list)
        self.leaving: dict[str | None, Amount] = defaultdict(Amount)
        self.arrivals: dict[str, Amount] = defaultdict(Amount)

    def send(self, use: Use) -> None:
        source = use.source and use.source.name
        self.uses[source, use.target.name].append(use)
        self.leaving[source] += use.people
        if not use.is_internal:
            self.arrivals[use.target.name] += use.arriving(use.people.summed(self.shop.clock_dim(source)))

    def settle(self, at_start: bool = False) -> Traffic:
        for chance in self.shop.model.chances:
            if (people := self.arrivals[chance.name]).terms:
                for branch, share in zip(chance.branches, self._shares(chance, at_start), strict=True):
                    self.send(Use(Place(chance.name, (), chance.span), branch.place, people.times(self.reader(share))))
        return self

    def _shares(self, chance: Chance, at_start: bool) -> list[Node]:
        values = [each.value and (self.reader(each.value) if at_start else each.value) for each in chance.branches]
        for branch, value in zip(chance.branches, values, strict=True):
            if value:
                self.shop.check_share(value, branch.span, f"The share of `{branch.place.name}` in `{chance.name}`")
        given = ir.total(value for value in values if value)
        slack, subject = self.shop.slack(given, EPSILON), f"The sum of the shares in `{chance.name}`"
        if None in values:
            fix = "Draw the shares from one `dirichlet`, or nest two chance nodes."
            if len(values) > 2:
                self.shop.check(given, (-LARGEST, 1 + slack), chance.span, subject, "it cannot be above 1", fix)
        else:
            self.shop.check(
                given, (1 - slack, 1 + slack), chance.span, subject, "it must be 1", "Make one of them `rest`."
            )
        return [value or 1 - given for value in values]

    def internal(self, state: str) -> Amount:
        return add(use.arriving(use.people) for use in self.uses[state, state])

    def joined(self, state: str, present: Amount) -> Amount:
        """Adds the state's arrivals to those `present`, with their clocks at 0."""
        clock, arrivals = self.shop.clock_dim(state), self.arrivals[state]
        if clock is None or not arrivals.terms:
            return present + arrivals
        return present + Amount.of(ir.where(ir.mask(clock, [0], "first cycle"), arrivals.node))


def place_initial(shop: LoweringContext) -> Traffic:
    """Puts everyone in their first state."""
    traffic = Traffic(shop, Reader({ir.TIME: ir.ZERO}))
    for entry in shop.model.initial:
        assert entry.value
        people = ir.where(selected(entry.place.selection), traffic.reader(entry.value))
        subject = f"The number who start in `{entry.place.name}`"
        shop.check(people, (-EPSILON, LARGEST), entry.span, subject, "it cannot be negative")
        traffic.arrivals[entry.place.name] += Amount.of(ir.spread(people, shop.model.strata))
    return traffic.settle(at_start=True)
