"""The cost-effectiveness of strategies, from their outcomes in the base case and in each draw."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..execution.statistics import Summary, summarise
from .decision import Acceptability, NetBenefit, acceptability, curve_thresholds, net_benefit
from .interface import json_header
from .ranking import RankedStrategy, rank
from .valuation import Totals, Valuation


@dataclass(frozen=True)
class Appraisal:
    """The strategies' totals in the base case, the PSA or both, and what follows from them for the decision.

    Totals have the axes (strategy, draw), the base case being one draw.
    """

    strategies: tuple[str, ...]
    valuation: Valuation
    base: Totals | None
    psa: Totals | None

    @property
    def totals(self) -> Totals:
        """What the decision rests on: the draws, else the base case."""
        return self.psa or self.base or {}

    @property
    def draws(self) -> int:
        return self.cost.shape[1] if self.psa else 0

    @cached_property
    def cost(self) -> np.ndarray:
        return self.valuation.cost_of(self.totals)

    @cached_property
    def effect(self) -> np.ndarray:
        return self.valuation.effect_of(self.totals)

    @cached_property
    def cost_summary(self) -> Summary:
        return self._summary_of(self.cost)

    @cached_property
    def effect_summary(self) -> Summary:
        return self._summary_of(self.effect)

    def _summary_of(self, values: np.ndarray) -> Summary:
        # The cost or the effect is often just one of the outcomes, which has been summarised already.
        same = next((name for name, totals in self.totals.items() if np.array_equal(totals, values)), None)
        return summarise(values) if same is None else self.summaries[same]

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        return {name: summarise(values) for name, values in self.totals.items()}

    @cached_property
    def ranking(self) -> list[RankedStrategy]:
        return rank(self.cost_summary.mean, self.effect_summary.mean)

    @cached_property
    def benefits(self) -> list[NetBenefit]:
        """The net benefit at each willingness to pay."""
        return [net_benefit(self.cost, self.effect, wtp) for wtp in self.valuation.wtp]

    @cached_property
    def curves(self) -> list[Acceptability]:
        return [acceptability(self.cost, self.effect, wtp) for wtp in curve_thresholds(self.valuation.wtp)]

    @property
    def best(self) -> list[str]:
        """The strategy with the highest net benefit at each willingness to pay."""
        return [self.strategies[each.acceptability.best] for each in self.benefits]

    def to_json(self, seed: int | None) -> dict[str, Any]:
        ranks = {each.index: each for each in self.ranking}

        def by_strategy(entry: Any) -> dict[str, Any]:
            return {name: entry(index) for index, name in enumerate(self.strategies)}

        return {
            **json_header(self.valuation, draws=self.draws, seed=seed),
            "base": by_strategy(self._base_entry) if self.base else None,
            "psa": by_strategy(self._psa_entry) if self.psa else None,
            "ranking": by_strategy(lambda index: self._rank_entry(ranks[index])),
            "best": self.best,
            "evpi": [each.acceptability.evpi for each in self.benefits] if self.psa else None,
        }

    def _base_entry(self, index: int) -> dict[str, Any]:
        assert self.base
        return {
            "cost": float(self.valuation.cost_of(self.base)[index, 0]),
            "effect": float(self.valuation.effect_of(self.base)[index, 0]),
            "outcomes": {name: float(values[index, 0]) for name, values in self.base.items()},
        }

    def _psa_entry(self, index: int) -> dict[str, Any]:
        return {
            "cost": self.cost_summary.at(index),
            "effect": self.effect_summary.at(index),
            "outcomes": {name: summary.at(index) for name, summary in self.summaries.items()},
            "nmb": [each.nmb.at(index) for each in self.benefits],
            "inmb": [each.inmb.at(index) for each in self.benefits],
            "inmb_error": [float(each.error[index]) for each in self.benefits],
            "p_best": [float(each.acceptability.p_best[index]) for each in self.benefits],
            "p_beats_reference": [float(each.acceptability.p_beats_reference[index]) for each in self.benefits],
        }

    def _rank_entry(self, entry: RankedStrategy) -> dict[str, Any]:
        return {
            "status": entry.status,
            "icer": entry.step.icer if entry.step else None,
            "comparator": None if entry.comparator is None else self.strategies[entry.comparator],
            "icer_vs_reference": entry.against_reference.icer,
            "quadrant": entry.against_reference.quadrant,
        }
