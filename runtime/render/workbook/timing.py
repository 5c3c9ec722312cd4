"""The first columns of a trace: time, discount factors, and the weight of each cycle."""

from __future__ import annotations

from dataclasses import replace
from typing import get_args

import numpy as np

from ....compiler import Plan
from ....compiler.lower.weights import Moment, pattern, weights
from ....dsl.ir import Node, Variable
from ....dsl.model import Model, Settings
from .formulas import ONE, UNSCALED, Formula, Label, ahead, cell, column, folded, scaled
from .translation import Translator, exactly

CYCLE = column(Label("cycle", (), "clock"))
TIME = column(Label("time", (), "clock", "days"))

_MARKS = {"discount_costs": 0.5, "discount_effects": 0.25}


def with_open_weights(model: Model) -> Model:
    """The model to lower. The compiler folds a weight that never changes, so here the two rates differ, from each other
    and from 0, and there are cycles enough for every pattern to show. The weights themselves come from `Timing`."""
    if not model.has_time:
        return model
    return replace(model, settings=replace(model.settings, cycles=max(model.settings.cycles, 4), **_MARKS))


class Timing:
    """`given` holds the values of the columns that are not formulas, and `time` is the formula of `TIME`."""

    def __init__(self, plan: Plan, settings: Settings, translate: Translator) -> None:
        self.plan, self.settings, self.translate = plan, settings, translate
        self.given: dict[Formula, list[float]] = {CYCLE: [float(k) for k in range(settings.cycles + 1)]}
        self.time = scaled(CYCLE, translate.cycle)
        self.years = cell(scaled(TIME, 1 / exactly(settings.year_length)), Label("years", (), "clock"))
        self.weights: set[Formula] = set()
        self._found: dict[Node, Formula] = {}

    def weight(self, variable: Variable) -> Formula:
        if variable not in self._found:
            moment = next(each for each in get_args(Moment) if variable.name.startswith(each))
            series, marked = self.plan.schedule[variable], self.plan.model.settings
            rates = [name for name, mark in _MARKS.items() if np.array_equal(series, weights(marked, mark, moment))]
            self._found[variable] = self._weight(moment, rates[0] if rates else None)
        return self._found[variable]

    def _weight(self, moment: Moment, rate: str | None) -> Formula:
        settings, use = self.settings, rate.removeprefix("discount_") if rate else "counts"
        now = later = ONE
        if rate:
            growth, label = 1 + self.translate.discount_rate(rate), Label("discount factor", (use,), "weight")
            now = later = cell(folded("^", growth, -self.years), label)
            if settings.discount_at == "counted":
                next_time = scaled(CYCLE + 1, self.translate.cycle / exactly(settings.year_length))
                later = ahead(now, folded("^", growth, -next_time))
        scale = self.translate.cycle if moment in ("start", "end") else UNSCALED
        if moment == "event":
            mean = now if now is later else (now + later) / 2
            discount = {"start": now, "end": later, "darth": later}.get(settings.counting, mean)
        else:
            discount = later if moment == "end" else now
        shares = pattern(settings, 0, moment, settings.cycles) / float(scale)
        share = ONE
        if scale is not UNSCALED or (shares != 1).any():
            share = column(Label(f"counted at {moment}", (), "weight"))
            self.given[share] = [*(float(exactly(each)) for each in shares), np.nan]
        weight = cell(share * discount, Label(f"{moment} weight", (use,), "weight"))
        self.weights.add(weight)
        return scaled(weight, scale)
