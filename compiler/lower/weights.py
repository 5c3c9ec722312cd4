"""The weight of each cycle: cycle correction and discounting."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ...dsl.model import Settings

# People counted at a cycle's start or end; a one-off amount during the cycle, or at the instant that it starts.
# "previous end" is the end of a cycle, counted from the next one's start: the same weights, a cycle later.
Moment = Literal["start", "end", "previous end", "event", "instant"]


def discount_ratio(settings: Settings, rate: float) -> float:
    """The discount factor of one cycle."""
    return (1 + rate) ** (-settings.cycle / settings.year_length)


def pattern(settings: Settings, rate: float, moment: Moment, cycles: int) -> np.ndarray:
    """Each cycle's weight, discounted to that cycle's start. Those of stays are in days."""
    late = discount_ratio(settings, rate) if settings.discount_at == "counted" else 1.0
    odd, ones = np.arange(cycles) % 2, np.ones(cycles)
    event = (1 + late) / 2 * ones
    match settings.counting:
        case "start":
            start, end, event = ones, 0 * ones, ones
        case "end":
            start, end, event = 0 * ones, ones, late * ones
        case "trapezoid":
            start = end = ones / 2
        case "simpson":
            start, end = (1 + odd) / 3, (2 - odd) / 3
        case _:
            rows = np.where(np.arange(cycles + 1) % 2, 2 / 3, 4 / 3)
            rows[[0, -1]] = 1 / 3
            halves = np.concatenate([rows[:1], rows[1:-1] / 2, rows[-1:]])
            start, end, event = halves[:-1], halves[1:], rows[1:] * late
    stay = start if moment == "start" else end * late
    return {"event": event, "instant": ones}.get(moment, stay * settings.cycle)


def weights(settings: Settings, rate: float, moment: Moment) -> np.ndarray:
    """Each cycle's weight, discounted to time 0."""
    return pattern(settings, rate, moment, settings.cycles) * discount_ratio(settings, rate) ** np.arange(
        settings.cycles
    )
