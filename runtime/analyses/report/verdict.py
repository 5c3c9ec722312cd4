"""The decision at one threshold, in sentences and figures. The page holds one of these for each stop of its slider."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....dsl.model import Model
from ...document.numbers import MISSING, Scale, column, decimals_for, number, percent
from ..appraisal import Appraisal
from ..convergence import Z
from ..decision import NetBenefit, curve_thresholds, net_benefit
from ..ranking import ROUNDING, increment
from . import wording

_MOST_STOPS = 125
# Bounds the figures kept in the page, and the draws sorted to find them.
_MOST_ROWS, _MOST_SORTED = 4000, 200_000_000


def slider_stops(appraisal: Appraisal) -> list[float]:
    """Round amounts over the range of the acceptability curve, and the run's own thresholds."""
    own = appraisal.valuation.wtp
    highest = curve_thresholds(own)[-1]
    most = max(5, min(_MOST_STOPS, _MOST_ROWS // len(appraisal.strategies), _MOST_SORTED // appraisal.cost.size))
    power = 10.0 ** math.floor(math.log10(highest / most))
    step = next(power * each for each in (1, 2, 2.5, 5, 10) if highest / (power * each) <= most)
    return sorted({*(float(f"{k * step:.12g}") for k in range(int(highest / step + 1e-9) + 1)), *own})


@dataclass(frozen=True)
class Verdict:
    model: Model
    appraisal: Appraisal
    wtp: float

    @cached_property
    def benefit(self) -> NetBenefit:
        return net_benefit(self.appraisal.cost, self.appraisal.effect, self.wtp)

    @cached_property
    def names(self) -> list[str]:
        return [f"`{name}`" for name in self.appraisal.strategies]

    @cached_property
    def scale(self) -> Scale:
        return Scale.fitting(self.benefit.inmb.mean)

    @property
    def best(self) -> int:
        return self.benefit.acceptability.best

    @cached_property
    def runner_up(self) -> int:
        means = self.benefit.inmb.mean
        return max((index for index in range(len(means)) if index != self.best), key=lambda index: means[index])

    @cached_property
    def lead(self) -> np.ndarray:
        """The net benefit of the best strategy minus that of the next, in each draw."""
        cost, effect = self.appraisal.cost, self.appraisal.effect
        return self.wtp * (effect[self.best] - effect[self.runner_up]) - (cost[self.best] - cost[self.runner_up])

    @property
    def is_tied(self) -> bool:
        size = abs(self.appraisal.cost_summary.mean[0]) + self.wtp * abs(self.appraisal.effect_summary.mean[0])
        return bool(self.lead.mean() <= ROUNDING * size)

    @cached_property
    def texts(self) -> dict[str, str]:
        """By the key under which the page shows each."""
        valuation = self.appraisal.valuation
        at = wording.at_threshold(valuation, self.wtp)
        return {
            "threshold": wording.threshold(valuation, self.wtp),
            "headline": self._headline(),
            "comparison": self._comparison(),
            "certainty": self._certainty(),
            "benefit": f"Net monetary benefit{at}{self.scale.words}",
            "evpi": f"The expected value of perfect information (EVPI){at} is {self._evpi()}.",
            **self._table(),
        }

    def _evpi(self) -> str:
        return wording.money(self.appraisal.valuation, self.benefit.acceptability.evpi)

    def _headline(self) -> str:
        valuation, count = self.appraisal.valuation, len(self.appraisal.strategies)
        best, second = (wording.strategy_title(self.model, index) for index in (self.best, self.runner_up))
        expected = "expected " * bool(self.appraisal.psa)
        if not (valuation.effect and valuation.costs):
            measure = f"best {expected}result for {valuation.effect}" if valuation.effect else f"lowest {expected}cost"
            who = f"Both {best} and {second} have" if self.is_tied else f"Of the {count} strategies, {best} has"
            return f"{who} the {measure}."
        at = f"At {wording.threshold(valuation, self.wtp)}"
        if self.is_tied:
            return f"{at}, {best} and {second} tie for the highest {expected}net benefit."
        return f"{at}, {best} is the {'more' if count == 2 else 'most'} cost-effective of the {count} strategies."

    def _comparison(self) -> str:
        """The best against the reference, and then against the next best, whose ICER is the one that decides."""
        best, second, cost = self.best, self.runner_up, self.appraisal.cost_summary.mean
        pairs = [(best, 0)] if best else []
        if second:
            pairs.append((second, best) if not best or cost[second] > cost[best] else (best, second))
        names = self.names
        sentences = [self._against(*pair) for pair in pairs]
        if len(names) > 2 and not self.is_tied:
            sentences.insert(-1, f"The next best is {names[self.runner_up]}.")
        return " ".join(sentences)

    def _against(self, of: int, over: int) -> str:
        appraisal, valuation = self.appraisal, self.appraisal.valuation
        step = increment(appraisal.cost_summary.mean, appraisal.effect_summary.mean, of, over)
        amount = wording.money(valuation, abs(step.cost))
        cost = "costs the same" if not step.cost else f"costs {amount} more" if step.cost > 0 else f"saves {amount}"
        effect = wording.effect_change(valuation, step.effect) if step.effect else "has the same effect"
        parts = [cost] * bool(valuation.costs) + [effect] * bool(valuation.effect)
        text = f"Compared with {self.names[over]}, {self.names[of]} {' and '.join(parts)}"
        if step.cost * step.effect > 0:
            ratio = wording.money(valuation, step.cost / step.effect)
            unit = wording.effect_unit(valuation)
            return f"{text}: {ratio} per {unit}." if step.cost > 0 else f"{text}: {ratio} saved per {unit} forgone."
        return f"{text}."

    def _certainty(self) -> str:
        appraisal, chances = self.appraisal, self.benefit.acceptability
        if appraisal.draws < 2:
            return "This result takes no account of uncertainty in the inputs."
        names, likeliest = self.names, int(chances.p_best.argmax())
        text = f"Across {appraisal.draws:,} draws of the uncertain inputs, {names[self.best]} is the best in "
        text += wording.chance(chances.p_best[self.best])
        if (share := chances.p_best[likeliest]) > chances.p_best[self.best]:
            text += f"; {names[likeliest]} is the best more often ({percent(share)}), but not on average"
        text += "."
        if not self.is_tied and self.lead.mean() < Z * self.lead.std(ddof=1) / math.sqrt(appraisal.draws):
            text += f" The lead of {names[self.best]} over {names[self.runner_up]} is within Monte Carlo error,"
            text += " so more draws could reverse it."
        if chances.evpi and appraisal.valuation.costs:
            text += f" Removing all uncertainty in the inputs would be worth {self._evpi()}."
        return text

    def _table(self) -> dict[str, str]:
        benefit, chances, inmb, scale = self.benefit, self.benefit.acceptability, self.benefit.inmb, self.scale
        errors = benefit.error[1:] / scale.size
        columns = {
            "nmb": column(benefit.nmb.mean / scale.size, 5),
            "inmb": list(map(scale, inmb.mean)),
            "interval": [MISSING, *map(scale.between, inmb.lower[1:], inmb.upper[1:])],
            "error": [MISSING, *(number(x, max(scale.decimals, decimals_for(errors, 2))) for x in errors)],
            "p_best": [percent(x) for x in chances.p_best],
            "p_beats": [MISSING, *map(percent, chances.p_beats_reference[1:])],
            "best": ["best" * (index == self.best) for index in range(len(inmb.mean))],
        }
        return {f"{key}-{index}": text for key, texts in columns.items() for index, text in enumerate(texts)}
