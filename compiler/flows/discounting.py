"""Discounting, and the weights that join it with the within-cycle correction.

The corrections are the trapezoidal rule and Simpson's one-third rule (Elbasha and Chhatwal, Medical Decision Making
2016;36:115-31).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...dsl import ir
from ...dsl.discount_rates import DiscountRate, VaryingRate, discount_factors
from ...dsl.ir import Node
from ...dsl.ir.operations import EPSILON
from ...dsl.model import Model, Outcome, Settings
from ...dsl.schedule import Schedule

# People counted at a cycle's start or end; a one-off amount during the cycle, or at the instant that it starts.
# "previous end" is the end of a cycle, counted from the next one's start: the same weights, a cycle later.
# "horizon" is a one-off amount at the end of the last cycle.
Moment = Literal["start", "end", "previous end", "event", "instant", "horizon"]


@dataclass(frozen=True)
class Discounting:
    """How one outcome is discounted: at `rate` a year, with the timing `at` within a cycle.

    `setting` names the setting that gave the rate. A count has none, and is never discounted.
    """

    setting: str | None
    rate: DiscountRate
    at: str
    year_length: float

    @staticmethod
    def of(model: Model, outcome: Outcome) -> Discounting:
        setting = {"cost": "discount_costs", "count": None}.get(outcome.kind, "discount_effects")
        at = outcome.discount_at or model.settings.discount_at
        return Discounting(setting, model.discount_rate(outcome), at, model.settings.year_length)

    @property
    def is_geometric(self) -> bool:
        """Whether each cycle's factor is the last one's times the same `ratio`."""
        return not isinstance(self.rate, VaryingRate) and (self.at != "whole_years" or not self.rate)

    def at_days(self, days: np.ndarray) -> np.ndarray:
        """The discount factors at these moments themselves, whatever the timing."""
        return discount_factors(self.rate, days, self.year_length)

    def factor(self, time: Node, horizon: float) -> Node:
        """The discount factor in continuous time, up to the horizon."""
        if self.at == "whole_years":
            time = ir.call("floor", time / self.year_length) * self.year_length
        if isinstance(self.rate, VaryingRate):
            return self.rate.factor(time, horizon, self.year_length)
        decay = math.log1p(self.rate) / self.year_length
        return ir.call("exp", time * -decay) if decay else ir.ONE

    def waits(self, horizon: float) -> list[Node]:
        """The days from `time` until the continuous factor next jumps or bends."""
        if self.at == "whole_years" and self.rate:
            return [Schedule(period=ir.lift(self.year_length)).wait()]
        return self.rate.waits(horizon) if isinstance(self.rate, VaryingRate) else []

    def ratio(self, cycle: float) -> float:
        """The discount factor of one cycle, at a constant rate."""
        assert not isinstance(self.rate, VaryingRate)
        return (1 + self.rate) ** (-cycle / self.year_length)

    def factors(self, cycle: float, cycles: int) -> np.ndarray:
        """The discount factor at the start of each cycle, or with `whole_years` at the last whole year by then."""
        if self.is_geometric:
            return self.ratio(cycle) ** np.arange(cycles)
        days = np.arange(cycles) * cycle
        if self.at == "whole_years":
            days = np.floor(days / self.year_length + EPSILON) * self.year_length
        return self.at_days(days)


@dataclass(frozen=True)
class CycleWeight:
    """What an amount counted at `moment` is multiplied by in each cycle: `length × (a d(start) + b d(end))`.

    Here d is the discount factor, and a and b are the `shares`. With the timing `middle` or `whole_years`, that moment
    stands for the start.
    """

    moment: Moment
    discounting: Discounting
    settings: Settings

    @property
    def is_for_stays(self) -> bool:
        """Whether it weighs an amount per day, and not a one-off amount."""
        return self.moment not in ("event", "instant", "horizon")

    @property
    def length(self) -> float:
        return self.settings.cycle if self.is_for_stays else 1.0

    def shares(self, cycles: int) -> tuple[np.ndarray, np.ndarray]:
        """For each cycle, the shares of the amount that are discounted from its start and from its end."""
        none = np.zeros(cycles)
        if self.moment == "horizon":
            return none, np.append(none[1:], 1)
        start, end, event = _correction(self.settings.counting, cycles)
        by_moment = {"start": (start, none), "event": event, "instant": (none + 1, none)}
        early, late = by_moment.get(self.moment, (none, end))
        return {"counted": (early, late), "end": (none, early + late)}.get(self.discounting.at, (early + late, none))

    def within_cycles(self, cycles: int) -> np.ndarray:
        """Each cycle's weight, discounted to that cycle's start, where the discounting `is_geometric`."""
        early, late = self.shares(cycles)
        if self.discounting.at == "middle":
            return early * self.discounting.ratio(self.settings.cycle / 2) * self.length
        return (early + late * self.discounting.ratio(self.settings.cycle)) * self.length

    def series(self) -> np.ndarray:
        """Each cycle's weight, discounted to time 0."""
        discounting, cycle, cycles = self.discounting, self.settings.cycle, self.settings.cycles
        if discounting.is_geometric:
            return self.within_cycles(cycles) * discounting.factors(cycle, cycles)
        early, late = self.shares(cycles)
        if discounting.at == "middle":
            return early * discounting.at_days((np.arange(cycles) + 0.5) * cycle) * self.length
        factors = discounting.factors(cycle, cycles + 1)
        return (early * factors[:-1] + late * factors[1:]) * self.length


def _correction(counting: str, cycles: int) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The shares of a cycle for which the people at its start and at its end count; and the same two for an event."""
    odd, none, whole = np.arange(cycles) % 2, np.zeros(cycles), np.ones(cycles)
    match counting:
        case "start":
            return whole, none, (whole, none)
        case "end":
            return none, whole, (none, whole)
        case "trapezoid":
            return whole / 2, whole / 2, (whole / 2, whole / 2)
        case "simpson":
            return (1 + odd) / 3, (2 - odd) / 3, (whole / 2, whole / 2)
    # `darth`: Simpson's rule with its inner weights swapped, as in the DARTH tutorials.
    rows = np.where(np.arange(cycles + 1) % 2, 2 / 3, 4 / 3)
    rows[[0, -1]] = 1 / 3
    halves = np.concatenate([rows[:1], rows[1:-1] / 2, rows[-1:]])
    return halves[:-1], halves[1:], (none, rows[1:])
