"""The lines above an analysis, which say what it rests on."""

from __future__ import annotations

from ...analyses.context import Context
from ...analyses.conventions import conventions
from ...analyses.sensitivity.levers import SweepParameter
from ...document.layout import labelled, section
from ...document.numbers import figures

_FROM_RUN = ("Cost", "Effect", "Scenario", "Set", "Posterior")


def heading(context: Context) -> str:
    return section(context.model.title, *labelled(conventions(context)))


def short_heading(context: Context, analysis: str, sampled: bool, *own: tuple[str, str]) -> str:
    """The title, and the choices on which the figures rest."""
    kept = [(name, text) for name, text in conventions(context) if name in _FROM_RUN or (name == "PSA" and sampled)]
    lines = dict([*kept, *([] if sampled else [("PSA", "none; the base case alone")]), *own])
    shown = labelled((name, text) for name, text in lines.items() if text)
    return section(f"{context.model.title}: {analysis}", *shown)


def varied(lever: SweepParameter) -> tuple[str, str]:
    base = "" if lever.base is None else f"; its base value is {figures(lever.base, 6)}"
    return "Varied", lever.title + base
