"""The first columns of a trace: time, discount factors, and the weight of each cycle."""

from __future__ import annotations

import numpy as np

from ....compiler import Plan
from ....compiler.flows.discounting import CycleWeight
from ....dsl.ir import Node
from ....dsl.ir.operations import EPSILON
from .formulas import ONE, UNSCALED, Formula, Label, ahead, cell, column, folded, scaled
from .translation import Translator, exactly

CYCLE = column(Label("cycle", (), "clock"))
TIME = column(Label("time", (), "clock", "days"))


class Timing:
    """A plan's time and weights. `given` holds the values of the columns that are not formulas."""

    def __init__(self, plan: Plan, translate: Translator) -> None:
        settings = plan.model.settings
        self.plan, self.settings, self.translate = plan, settings, translate
        self.given: dict[Formula, list[float]] = {CYCLE: [float(k) for k in range(settings.cycles + 1)]}
        self.time = scaled(CYCLE, translate.cycle)
        self.years = cell(scaled(TIME, 1 / exactly(settings.year_length)), Label("years", (), "clock"))
        self.weights: set[Formula] = set()
        self._found: dict[Node, Formula] = {}

    def weight(self, variable: Node) -> Formula:
        if variable not in self._found:
            self._found[variable] = self._weight(self.plan.weights[variable])
        return self._found[variable]

    def _weight(self, weight: CycleWeight) -> Formula:
        rate, (early, late) = weight.discounting.setting, weight.shares(self.settings.cycles)
        use, discount = "counts", ONE
        if rate:
            use, growth = rate.removeprefix("discount_"), 1 + self.translate.discount_rate(rate)
            discount = now = cell(folded("^", growth, -self.years), Label("discount factor", (use,), "weight"))
            if (at := weight.discounting.at) in ("middle", "whole_years"):
                middle = scaled(CYCLE + 0.5, self.translate.cycle / exactly(self.settings.year_length))
                years = middle if at == "middle" else folded("INT", self.years + EPSILON)
                title = "discount factor at mid-cycle" if at == "middle" else "discount factor by whole years"
                discount = cell(folded("^", growth, -years), Label(title, (use,), "weight"))
            elif late.any():
                next_time = scaled(CYCLE + 1, self.translate.cycle / exactly(self.settings.year_length))
                later = ahead(now, folded("^", growth, -next_time))
                # An amount that is discounted from both ends of a cycle has half at each.
                discount = (now + later) / 2 if early.any() else later
        share = ONE
        if weight.is_for_stays or (early + late != 1).any():
            share = column(Label(f"counted at {weight.moment}", (), "weight"))
            self.given[share] = [*(float(exactly(each)) for each in early + late), np.nan]
        whole = cell(share * discount, Label(f"{weight.moment} weight", (use,), "weight"))
        self.weights.add(whole)
        return scaled(whole, self.translate.cycle if weight.is_for_stays else UNSCALED)
