"""A spec's parameters as text."""

from __future__ import annotations

from collections.abc import Callable

from ....dsl.model import Model
from ...analyses.inputs import Input, correlations_in_force
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import short, short_range

_COLUMNS: dict[str, Callable[[Input], str]] = {
    "Base": lambda each: short(each.base),
    "Unit": lambda each: each.unit,
    "95% interval": lambda each: short_range(each.fit and (each.fit.lower, each.fit.upper)),
    "Range": lambda each: short_range(each.range),
    "Distribution": lambda each: str(each.fit or ""),
}


def _table(title: str, inputs: list[Input]) -> str:
    """An array's cells stand below its name. Empty columns are left out."""
    columns = {header: cell for header, cell in _COLUMNS.items() if any(map(cell, inputs))}
    rows = []
    for each in inputs:
        if each.levels and not any(each.index):
            rows.append([f"{each.name}[{', '.join(each.levels)}]", *[""] * len(columns)])
        label = f"  {', '.join(each.levels.values())}" if each.levels else each.name
        rows.append([label, *(cell(each) for cell in columns.values())])
    return section(title, lay_out(["Parameter", *columns], rows)) if inputs else ""


def inputs_sections(model: Model, inputs: list[Input]) -> list[str]:
    certain = [each for each in inputs if not each.fit]
    pairs = [[pair.first, pair.second, short(pair.rank)] for pair in correlations_in_force(model)]
    notes = {each.name: each.note for each in inputs if each.note}
    return [
        _table("Uncertain parameters", [each for each in inputs if each.fit]),
        section("Rank correlations", lay_out(["Of", "With", "Correlation"], pairs, keys=2)) if pairs else "",
        _table("Fixed parameters", [each for each in certain if each.role != "derived"]),
        _table("Worked out from others", [each for each in certain if each.role == "derived"]),
        section("Notes", *(paragraph(f"{name}: {note}", "  ") for name, note in notes.items())) if notes else "",
    ]
