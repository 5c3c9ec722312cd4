"""The lines above an analysis, which say what it rests on."""

from __future__ import annotations

from ...analyses.context import Context
from ...analyses.conventions import conventions
from ...document.layout import labelled, section

_FROM_RUN = ("Cost", "Effect", "Scenario", "Set", "Posterior")


def heading(context: Context) -> str:
    return section(context.model.title, *labelled(conventions(context)))


def short_heading(context: Context, analysis: str, sampled: bool, *own: tuple[str, str]) -> str:
    """The title, and the choices on which the figures rest."""
    kept = [(name, text) for name, text in conventions(context) if name in _FROM_RUN or (name == "PSA" and sampled)]
    lines = dict([*kept, *([] if sampled else [("PSA", "none; the base case alone")]), *own])
    shown = labelled((name, text) for name, text in lines.items() if text)
    return section(f"{context.model.title}: {analysis}", *shown)
