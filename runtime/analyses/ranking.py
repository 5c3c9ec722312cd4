"""The fully incremental analysis: dominance, extended dominance and the efficient frontier."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

# Differences below this share of the largest value are rounding error.
ROUNDING = 1e-12

Status = Literal["efficient", "dominated", "extendedly dominated"]


@dataclass(frozen=True)
class Increment:
    """One strategy minus another."""

    cost: float
    effect: float

    @property
    def icer(self) -> float | None:
        return self.cost / self.effect + 0.0 if self.effect else None

    @property
    def is_trade_off(self) -> bool:
        """Whether cost and effect go the same way, which is when an ICER means something."""
        return self.cost * self.effect > 0

    @property
    def quadrant(self) -> str:
        if self.cost == self.effect == 0:
            return "identical"
        if self.cost <= 0 <= self.effect:
            return "dominant"
        if self.effect <= 0 <= self.cost:
            return "dominated"
        return "costlier, better" if self.cost > 0 else "cheaper, worse"


@dataclass(frozen=True)
class RankedStrategy:
    """A row of the ICER table. `step` is the increment over `comparator`, the efficient strategy before this one."""

    index: int
    cost: float
    effect: float
    status: Status
    comparator: int | None
    step: Increment | None
    against_reference: Increment


def increment(cost: np.ndarray, effect: np.ndarray, of: int, over: int) -> Increment:
    def difference(values: np.ndarray) -> float:
        gap = float(values[of] - values[over])
        return 0.0 if abs(gap) <= ROUNDING * max(abs(values[of]), abs(values[over])) else gap

    return Increment(difference(cost), difference(effect))


def rank(cost: np.ndarray, effect: np.ndarray) -> list[RankedStrategy]:
    """The strategies from the cheapest up, each with its status. In the arguments, the reference is the first.

    The frontier is the lower convex hull of the undominated strategies, by the monotone chain (Andrew 1979).
    Identical and collinear strategies stay efficient.
    """

    def gap(of: int, over: int) -> Increment:
        return increment(cost, effect, of, over)

    order = sorted(range(len(cost)), key=lambda index: (cost[index], -effect[index]))
    undominated = [i for i in order if not any(gap(i, other).quadrant == "dominated" for other in order)]
    # Each point of the frontier holds the strategies that are identical there.
    frontier: list[list[int]] = []
    for index in undominated:
        if frontier and gap(index, frontier[-1][0]).quadrant == "identical":
            frontier[-1].append(index)
            continue
        while len(frontier) > 1:
            last, following = gap(frontier[-1][0], frontier[-2][0]), gap(index, frontier[-1][0])
            if last.cost * following.effect <= following.cost * last.effect * (1 + 1e-9):
                break
            frontier.pop()
        frontier.append([index])
    previous = {index: frontier[k - 1][0] if k else None for k, point in enumerate(frontier) for index in point}
    ranks = []
    for index in order:
        status: Status = (
            "efficient" if index in previous else "extendedly dominated" if index in undominated else "dominated"
        )
        comparator = previous.get(index)
        step = None if comparator is None else gap(index, comparator)
        ranks.append(
            RankedStrategy(index, float(cost[index]), float(effect[index]), status, comparator, step, gap(index, 0))
        )
    return ranks
