"""The lines above an analysis, which say what it rests on."""

from __future__ import annotations

from ...analysis.sensitivity.levers import Lever
from ...simulation.runner import Runner
from ..conventions import conventions
from ..layout import labelled, section
from ..numbers import figures

_FROM_RUN = ("Cost", "Effect", "Scenario", "Set", "Posterior")


def heading(runner: Runner) -> str:
    return section(runner.model.title, *labelled(conventions(runner)))


def short_heading(runner: Runner, analysis: str, sampled: bool, *own: tuple[str, str]) -> str:
    """The title, and the choices on which the figures rest."""
    kept = [(name, text) for name, text in conventions(runner) if name in _FROM_RUN or (name == "PSA" and sampled)]
    lines = dict([*kept, *([] if sampled else [("PSA", "none; the base case alone")]), *own])
    shown = labelled((name, text) for name, text in lines.items() if text)
    return section(f"{runner.model.title}: {analysis}", *shown)


def varied(lever: Lever) -> tuple[str, str]:
    base = "" if lever.base is None else f"; its base value is {figures(lever.base, 6)}"
    return "Varied", lever.title + base
