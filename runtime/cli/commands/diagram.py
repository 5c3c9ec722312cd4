from __future__ import annotations

from pathlib import Path

import click

from ....dsl.reader import read_model
from ...files import destination, replacing
from .. import console, options
from ..destination import files_read


@click.command()
@options.spec
@click.option(
    "--out", type=options.PATH, metavar="FILE", help="An SVG or PNG file; by default the spec's name, as SVG."
)
@click.option("--labels/--no-labels", default=None, help="Show every expression, or none; by default those that fit.")
@options.shared("model")
def command(spec: Path, out: Path | None, labels: bool | None, changes: tuple[str, ...], scenario: str | None) -> None:
    """Draw the states, chance nodes and transitions."""
    model = read_model(spec, scenario=scenario, changes=changes)
    out = destination(spec, out, ".svg", ".png")
    console.warn(model.warnings)
    from ...analyses.diagram.figure import diagram_figure
    from ...document.style import render

    with replacing(out, files_read(model)) as draft:
        draft.write_bytes(render(diagram_figure(model, labels), out.suffix[1:].lower()))
    console.note_written([out])
