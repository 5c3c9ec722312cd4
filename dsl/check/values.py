"""What the checker knows of an expression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ..ir import Dim, Node
from ..library.curves import Curve, CurveChoice

PLAIN = Fraction(0)
# Stands in `uses` for the unit `cycle`; no name can look like it.
CYCLE = "1 cycle"


@dataclass(frozen=True)
class NumericValue:
    """A checked expression that gives numbers: its node, with its unit.

    `power` is that of time, or None for a bare 0, which fits any. `word` is the unit in which it was written.
    `partial_dims` holds the dimensions that the value has in some strategies only, and `uses` every name behind it.
    """

    node: Node
    power: Fraction | None = PLAIN
    word: str | None = None
    partial_dims: frozenset[Dim] = frozenset()
    uses: frozenset[str] = frozenset()
    is_survival: bool = False

    @property
    def is_zero(self) -> bool:
        return self.power is None or self.node.is_zero

    def lacks(self, dim: Dim) -> bool:
        return dim not in self.node.dims or dim in self.partial_dims


@dataclass(frozen=True)
class CurveValue:
    """A checked expression that gives a survival curve. `uses` holds every name behind it."""

    curve: Curve
    uses: frozenset[str] = frozenset()


Checked = NumericValue | CurveValue


@dataclass(frozen=True)
class StrategyContext:
    """The strategies for which an expression is read, and in an override the name whose inherited value it may use."""

    among: frozenset[int] = frozenset()
    own_name: str = ""
    inherited: Callable[[], Checked] | None = None


def derive(node: Node, power: Fraction | int | None, parts: Sequence[Checked]) -> NumericValue:
    """A value worked out from `parts`."""
    numbers = [part for part in parts if isinstance(part, NumericValue)]
    partial_dims = {dim for part in numbers for dim in part.partial_dims if all(other.lacks(dim) for other in numbers)}
    return NumericValue(
        node,
        None if power is None else Fraction(power),
        next((part.word for part in numbers if part.word and part.power), None),
        frozenset(partial_dims & set(node.dims)),
        _union([part.uses for part in parts]),
        any(part.is_survival for part in numbers),
    )


def _union(sets: Sequence[frozenset[str]]) -> frozenset[str]:
    """Shares the largest set where the others add nothing, since it may hold thousands of names."""
    largest = max(sets, key=len, default=frozenset())
    others = [each for each in sets if each is not largest and not each <= largest]
    return largest.union(*others) if others else largest


def using(checked: Checked, *names: str) -> Checked:
    return replace(checked, uses=_union([checked.uses, frozenset(names)]))


def blend_curves(join: Callable[[list[Node]], Node], curves: Sequence[CurveValue]) -> CurveValue:
    """A curve that is one of `curves` in each cell, as `join` picks."""
    hazards = [each.curve.hazard for each in curves if each.curve.hazard]
    curve = Curve(
        lambda t: join([each.curve.log_survival(t) for each in curves]),
        (lambda t: join([hazard(t) for hazard in hazards])) if len(hazards) == len(curves) else None,
        lambda t, cycle: join([each.curve.mean_hazard(t, cycle) for each in curves]),
        CurveChoice(tuple(each.curve for each in curves), join),
    )
    return CurveValue(curve, frozenset().union(*(each.uses for each in curves)))
