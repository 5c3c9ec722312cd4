"""Wording that the sensitivity analyses share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ...analysis.sensitivity.levers import Lever
from ...analysis.valuation import Valuation
from ...simulation.runner import Runner
from ..conventions import conventions
from ..layout import paragraph, section
from ..numbers import MISSING, decimals_for, number, plain

_FROM_RUN = ("Cost", "Effect", "Scenario", "Set", "Posterior")


def short_heading(runner: Runner, analysis: str, sampled: bool, *own: tuple[str, str]) -> str:
    """The title, and the choices on which the figures rest."""
    kept = [(name, text) for name, text in conventions(runner) if name in _FROM_RUN or (name == "PSA" and sampled)]
    lines = dict([*kept, *([] if sampled else [("PSA", "none; the base case alone")]), *own])
    shown = [paragraph(f"{name:<11}{text}", " " * 11) for name, text in lines.items() if text]
    return section(f"{runner.model.title}: {analysis}", *shown)


def varied(lever: Lever) -> tuple[str, str]:
    base = "" if lever.base is None else f"; its base value is {figures(lever.base, 6)}"
    return "Varied", lever.title + base


def price_of_effect(valuation: Valuation, wtp: float) -> str:
    return " ".join(filter(None, [plain(wtp), valuation.currency, "per", valuation.effect_label]))


class Scale(NamedTuple):
    """How one table writes its amounts of money."""

    size: float
    decimals: int

    @staticmethod
    def fitting(amounts: Iterable[float | None], digits: int = 4) -> Scale:
        known = [abs(amount) for amount in amounts if amount is not None and amount == amount]
        size = 1e6 if max(known, default=0) >= 1e7 else 1.0
        return Scale(size, max(decimals_for([amount / size for amount in known], digits), int(size > 1)))

    @property
    def words(self) -> str:
        return ", in millions" if self.size > 1 else ""

    def __call__(self, amount: float | None) -> str:
        return MISSING if amount is None else number(amount / self.size, self.decimals)

    def between(self, lower: float, upper: float) -> str:
        return f"{self(lower)} to {self(upper)}" if lower == lower else MISSING


def figures(value: float | None, digits: int = 4) -> str:
    """A parameter's value, to so many significant digits, but with all of its whole part."""
    if value is None:
        return MISSING
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"
