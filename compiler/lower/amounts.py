"""Numbers of people as sums of `carrier * coefficient`, the coefficients being constant in time.

Keeping the two apart folds chance nodes and prices into coefficients, which are worked out once, and leaves the
transition matrix to be read off when the carriers are just the states.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ...dsl import ir
from ...dsl.ir import Dim, Node
from ...dsl.model import NEXT, Selection


def is_steady(node: Node) -> bool:
    return node.reads <= {"input"}


@dataclass(frozen=True)
class Amount:
    terms: dict[Node, Node] = field(default_factory=dict)

    @staticmethod
    def of(carrier: Node) -> Amount:
        return Amount({carrier: ir.ONE})

    @property
    def node(self) -> Node:
        return ir.total(carrier * coefficient for carrier, coefficient in self.terms.items())

    def __add__(self, other: Amount) -> Amount:
        terms = dict(self.terms)
        for carrier, coefficient in other.terms.items():
            terms[carrier] = terms[carrier] + coefficient if carrier in terms else coefficient
        return Amount(terms)

    def times(self, factor: Node) -> Amount:
        if not self.terms or factor is ir.ZERO:
            return Amount()
        if is_steady(factor):
            return Amount({carrier: coefficient * factor for carrier, coefficient in self.terms.items()})
        return Amount.of(self.node * factor)

    def within(self, chosen: Node | None) -> Amount:
        return Amount({carrier: ir.where(chosen, coefficient) for carrier, coefficient in self.terms.items()})

    def summed(self, dim: Dim | None) -> Amount:
        if dim is None:
            return self
        return add(
            Amount.of(ir.reduce("sum", carrier * coefficient, [dim]))
            if dim in coefficient.dims
            else Amount({ir.reduce("sum", carrier, [dim]): coefficient})
            for carrier, coefficient in self.terms.items()
        )

    def moved(self, to: Selection, source: Selection = ()) -> Amount:
        """The same people in the strata that they move to. They are all within the selection `source`."""
        if not to or not self.terms:
            return self
        node = self.node
        for dim, level in to:
            if level == NEXT:
                node = ir.shift(node, dim)
            else:
                start = dict(source).get(dim)
                node = ir.reduce("sum", node, [dim]) if start is None else ir.select(node, dim, start)
                node = ir.where(selected(((dim, level),)), node)
        return Amount.of(node)


def add(amounts: Iterable[Amount]) -> Amount:
    return sum(amounts, Amount())


def selected(selection: Selection, target: Selection = ()) -> Node | None:
    """The mask of a selection, less the last level of each dimension along which `target` moves on."""
    masks = [ir.mask(dim, [level], f"{dim.name} is {dim.levels[level]}") for dim, level in selection]
    masks += [ir.mask(dim, range(dim.size - 1), f"{dim.name} has next") for dim, level in target if level == NEXT]
    chosen = None
    for mask in masks:
        chosen = (
            mask
            if chosen is None
            else ir.constant(ir.where(chosen, mask).array > 0, ir.where(chosen, mask).dims, "chosen")
        )
    return chosen
