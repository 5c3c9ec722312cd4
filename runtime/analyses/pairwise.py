"""The strategy under appraisal, minus one comparator at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .decision import NetBenefit, in_health, net_benefit
from .ranking import Increment, increment
from .severity import Shortfall


@dataclass(frozen=True)
class Pair:
    """Costs and effects with the axes (strategy, draw), of the comparator and then of the intervention."""

    comparator: str
    cost: np.ndarray
    effect: np.ndarray

    @property
    def step(self) -> Increment:
        return increment(self.cost.mean(1), self.effect.mean(1), 1, 0)

    def benefit(self, wtp: float, weight: float = 1.0) -> NetBenefit:
        return net_benefit(self.cost, self.effect * weight, wtp)

    def inmb(self, wtp: float, weight: float = 1.0) -> float:
        step = self.step
        return wtp * weight * step.effect - step.cost

    def to_json(self, thresholds: tuple[float, ...], sampled: bool, shortfall: Shortfall | None) -> dict[str, Any]:
        step = self.step

        def valued(weight: float) -> dict[str, Any]:
            chances = (float(self.benefit(wtp, weight).acceptability.p_beats_reference[1]) for wtp in thresholds)
            return {
                "icer": None if step.icer is None else step.icer / weight,
                "inmb": [self.inmb(wtp, weight) for wtp in thresholds],
                "inhb": [in_health(self.inmb(wtp, weight), wtp) for wtp in thresholds],
                "p_cost_effective": list(chances) if sampled else None,
            }

        weighted = {f"{key}_weighted": value for key, value in valued(shortfall.weight).items()} if shortfall else {}
        return {"cost": step.cost, "effect": step.effect, "quadrant": step.quadrant, **valued(1.0), **weighted}
