from __future__ import annotations

from pathlib import Path

import click

from ....dsl.reader import read_model
from ...analyses.inputs import correlations_in_force, inputs_table, list_inputs
from ...analyses.misfits import misfits
from ...output.text.inputs import inputs_sections
from .. import console, options
from ..destination import files_read, folder_at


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
    folder = folder_at(out, files_read(model)) if out else None
    inputs = list_inputs(model)
    console.warn([*model.warnings, *misfits(model)])
    document = {
        "format": 1,
        "inputs": [each.to_json() for each in inputs],
        "correlations": [{"first": c.first, "second": c.second, "rank": c.rank} for c in correlations_in_force(model)],
    }
    console.present(
        as_json, document, lambda: inputs_sections(model, inputs) if inputs else ["This spec has no parameters."]
    )
    if folder:
        folder.table("inputs", inputs_table(inputs))
        folder.json("inputs", document)
        console.note_written(folder.save())
