"""Which outcomes count as the cost and the effect, and what a unit of effect is worth."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...dsl.model import Model
from ...dsl.usage import refuse_unknown, refuse_value

Totals = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Valuation:
    """The outcomes that are weighed, and the thresholds.

    `averted` says that less of the effect's outcome is better, so that it enters with its sign turned.
    """

    costs: tuple[str, ...]
    effect: str | None
    averted: bool
    wtp: tuple[float, ...]
    perspective: str | None = None
    currency: str = ""

    @property
    def effect_label(self) -> str:
        return "no effect" if self.effect is None else f"{self.effect} averted" if self.averted else self.effect

    def cost_of(self, totals: Totals) -> np.ndarray:
        return sum((totals[name] for name in self.costs), np.zeros_like(next(iter(totals.values()))))

    def effect_of(self, totals: Totals) -> np.ndarray:
        if self.effect is None:
            return np.zeros_like(next(iter(totals.values())))
        return 0 - totals[self.effect] if self.averted else totals[self.effect]

    def nmb_of(self, totals: Totals, wtp: float) -> np.ndarray:
        return wtp * self.effect_of(totals) - self.cost_of(totals)


def choose_valuation(model: Model, wtp: Sequence[float], effect: str | None, perspective: str | None) -> Valuation:
    kinds = {each.name: each.kind for each in model.outcomes if each.kind != "cost"} | {
        each.name: "peak" for each in model.peaks
    }
    if effect is None:
        effect = next((name for name, kind in kinds.items() if kind in ("utility", "disability")), None)
    elif effect not in kinds:
        refuse_unknown("utility, disability, count or peak", effect, kinds)
    if perspective is None:
        perspective = next(iter(model.perspectives), None)
    elif perspective not in model.perspectives:
        refuse_unknown("perspective", perspective, model.perspectives)
    if not all(math.isfinite(amount) and amount >= 0 for amount in wtp):
        refuse_value("A willingness to pay is a number from 0 up.")
    costs = (
        model.perspectives[perspective]
        if perspective
        else [each.name for each in model.outcomes if each.kind == "cost"]
    )
    averted = effect is not None and kinds[effect] != "utility"
    return Valuation(
        tuple(costs),
        effect,
        averted,
        tuple(map(float, wtp or model.settings.wtp)),
        perspective,
        model.settings.currency,
    )
