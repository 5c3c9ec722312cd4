from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

from ....dsl.model import Correlation, Model
from ....dsl.reader import read_model
from ...analysis.inputs import Input, inputs_table, list_inputs, misfits, short
from ...output.folder import Folder
from ...output.layout import lay_out, paragraph, section
from .. import console, options


@click.command()
@options.spec
@options.shared("model")
@options.as_json
@options.out_folder
def command(spec: Path, changes: tuple[str, ...], scenario: str | None, as_json: bool, out: Path | None) -> None:
    """List each parameter: base value, unit, fitted distribution, 95% interval, range and note.

    Values are those before any strategy's overrides. Warns where a fitted interval is far from the one given.
    """
    model = read_model(spec, scenario=scenario, changes=changes)
    folder = Folder(out, [*(Path(source.name) for source in model.sources), *model.data_files]) if out else None
    inputs = list_inputs(model)
    console.warn([*model.warnings, *misfits(model)])
    document = {
        "format": 1,
        "inputs": [each.to_json() for each in inputs],
        "correlations": [{"first": c.first, "second": c.second, "rank": c.rank} for c in _in_force(model)],
    }
    if as_json:
        console.show_json(document)
    else:
        console.show(*_sections(model, inputs) if inputs else ["This spec has no parameters."])
    if folder:
        folder.table("inputs", inputs_table(inputs))
        folder.json("inputs", document)
        console.note_written(folder.written)


def _in_force(model: Model) -> list[Correlation]:
    """A parameter that a scenario or `--set` has fixed is correlated with nothing."""
    return [c for c in model.correlations if model.parameters[c.first].prior and model.parameters[c.second].prior]


def _between(ends: tuple[float, float] | None) -> str:
    return " to ".join(map(short, ends)) if ends else ""


_COLUMNS: dict[str, Callable[[Input], str]] = {
    "Base": lambda each: short(each.base),
    "Unit": lambda each: each.unit,
    "95% interval": lambda each: _between(each.fit and (each.fit.lower, each.fit.upper)),
    "Range": lambda each: _between(each.range),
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


def _sections(model: Model, inputs: list[Input]) -> list[str]:
    certain = [each for each in inputs if not each.fit]
    pairs = [[pair.first, pair.second, short(pair.rank)] for pair in _in_force(model)]
    notes = {each.name: each.note for each in inputs if each.note}
    return [
        _table("Uncertain parameters", [each for each in inputs if each.fit]),
        section("Rank correlations", lay_out(["Of", "With", "Correlation"], pairs, keys=2)) if pairs else "",
        _table("Fixed parameters", [each for each in certain if each.role != "derived"]),
        _table("Worked out from others", [each for each in certain if each.role == "derived"]),
        section("Notes", *(paragraph(f"{name}: {note}", "  ") for name, note in notes.items())) if notes else "",
    ]
