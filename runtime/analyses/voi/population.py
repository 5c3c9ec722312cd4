"""The scaling of a value from a model's cohort to one person, and to all whom the decision affects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....dsl.diagnostics import Diagnostic
from ....dsl.discount_rates import VaryingRate, discount_factors
from ....dsl.model import Model, Settings
from ....dsl.usage import refuse_combination, refuse_value
from ..cohort import starting_population
from ..context import Context


@dataclass(frozen=True)
class DecisionPopulation:
    """The people whom the decision affects: `yearly` at the start of each year. Results are totals for `cohort`.

    `discount` is one yearly rate, or where that varies, the rate over each of the `years`.
    """

    cohort: float | None
    yearly: float | None = None
    years: int = 1
    discount: float | tuple[float, ...] = 0.0

    def __post_init__(self) -> None:
        if any(each is not None and each <= 0 for each in (self.cohort, self.yearly)):
            refuse_value("`--population` and `--cohort` are numbers of people, above 0.")
        if not isinstance(self.discount, tuple) and not 0 <= self.discount < 1:
            refuse_value(f"A discount rate of {self.discount:.0%} a year is not possible.", "Write `--discount 3.5%`.")
        if self.yearly and not self.cohort:
            fix = "Give their number with `--cohort`: 1 if the results are for one person."
            refuse_combination("`--population` needs to know how many people the results are the total for.", fix)

    @property
    def people(self) -> float | None:
        """Their number over all the years, discounted to the first."""
        if isinstance(self.discount, tuple):
            factors = 1 / np.cumprod(1 + np.array([0, *self.discount[:-1]]))
        else:
            factors = (1 + self.discount) ** -np.arange(self.years, dtype=float)
        return self.yearly and self.yearly * float(factors.sum())

    @property
    def discount_text(self) -> str:
        return "the model's rates for costs" if isinstance(self.discount, tuple) else f"{self.discount * 100:g}%"

    def for_person(self, value: np.ndarray) -> np.ndarray | None:
        return value / self.cohort if self.cohort else None

    def for_all(self, value: np.ndarray) -> np.ndarray | None:
        return value / self.cohort * self.people if self.cohort and self.people else None


def yearly_discount(settings: Settings, years: int) -> float | tuple[float, ...]:
    """The model's discount rate for costs, or where that varies, its compound rate over each of so many years."""
    rate, year = settings.discount_costs, settings.year_length
    if not isinstance(rate, VaryingRate):
        return rate
    factors = discount_factors(rate, np.arange(years + 1) * year, year)
    return tuple((factors[:-1] / factors[1:] - 1).round(12).tolist())


def cohort_of(context: Context) -> float | None:
    """The number of people at the start; None if others join them, or strategies differ in it."""
    total = sum(starting_population(context).values(), np.zeros(len(context.strategies)))
    arrivals = any(line.source is None for line in context.model.transitions)
    return None if arrivals or total.min() <= 0 or np.ptp(total) > 1e-9 * total.max() else float(f"{total[0]:.12g}")


def scaling_warnings(model: Model) -> list[Diagnostic]:
    """A warning if the model's results may not be in proportion to its people."""
    shared = any(line.value.reads & {"state", "so_far"} for line in model.transitions) or any(
        reward.kind in ("overall", "upfront") for outcome in model.outcomes for reward in outcome.rewards
    )
    message = "Transitions read states, or amounts are `overall` or `upfront`, so results may not grow with the people."
    fix = "Model the whole population, and give its size as `--population`."
    return [Diagnostic("W322", message, None, fix)] if shared else []
