"""Amounts and names as they stand in a sentence."""

from __future__ import annotations

import textwrap

from ...dsl.model import Model
from ...dsl.source import Span
from ..document.numbers import number, percent, plain, short
from .valuation import Valuation

_ACRONYMS = ("QALY", "DALY")


def _acronym(valuation: Valuation) -> str:
    """The measure, if the effect's name is one, or that of each outcome in its sum has it as a word."""
    if valuation.summed:
        words = [{word.removesuffix("S") for word in name.upper().split("_")} for name, _ in valuation.summed]
        return next((each for each in _ACRONYMS if all(each in own for own in words)), "")
    word = (valuation.effect or "").upper().removesuffix("S")
    return word if word in _ACRONYMS else ""


def effect_unit(valuation: Valuation) -> str:
    """What follows "per"."""
    unit = _acronym(valuation) or f"unit of {valuation.effect}"
    return f"{unit} averted" if valuation.averted else unit


def effect_heading(valuation: Valuation) -> str:
    return f"{_effects(valuation)} averted" if valuation.averted else _effects(valuation)


def _effects(valuation: Valuation) -> str:
    return f"{word}s" if (word := _acronym(valuation)) else valuation.effect or ""


def effect_change(valuation: Valuation, amount: float) -> str:
    verbs = ("averts", "adds") if valuation.averted else ("gains", "loses")
    return f"{verbs[amount < 0]} {in_words(abs(amount))} {_effects(valuation)}"


def in_words(amount: float) -> str:
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(amount) >= size:
            return f"{short(amount / size)} {word}"
    return number(amount)


def money(valuation: Valuation, amount: float) -> str:
    return f"{valuation.currency} {in_words(amount)}".strip()


def threshold(valuation: Valuation, wtp: float) -> str:
    return f"{valuation.currency} {plain(wtp)} per {effect_unit(valuation)}".strip()


def at_threshold(valuation: Valuation, wtp: float) -> str:
    """The threshold as a phrase, after a space. Without an effect it changes nothing, and is left unsaid."""
    return f" at {threshold(valuation, wtp)}" if valuation.effect else ""


def in_currency(heading: str, valuation: Valuation) -> str:
    return f"{heading} ({valuation.currency})" if valuation.currency else heading


def chance(share: float) -> str:
    """A probability as a percentage, which rounding must not turn into a certainty."""
    return "over 99.9%" if 0.9995 <= share < 1 - 1e-12 else "under 0.1%" if 0 < share < 0.0005 else percent(share)


def strategy_title(model: Model, index: int) -> str:
    strategy = model.strategies[index]
    return strategy.name if strategy.label == strategy.name else f"“{strategy.label}” ({strategy.name})"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def as_written(span: Span) -> str:
    """The text of the spec at a span. It keeps the line breaks, which separate the cases of a `by`."""
    first, _, rest = span.source.text[span.start : span.end].partition("\n")
    return f"{first}\n{textwrap.dedent(rest)}".strip()
