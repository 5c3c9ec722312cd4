from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.sensitivity.scenarios import scenarios
from ...output.text.headings import short_heading
from ...output.text.scenarios import scenarios_table, scenarios_text
from .. import console, options
from ..destination import open_folder


@click.command()
@options.spec
@click.option("--scenario", "names", multiple=True, metavar="NAME", help="Run only this scenario; repeatable.")
@options.shared("changes", "sampling", "valuation", "machine")
@options.as_json
@options.out_folder
def command(spec: Path, names: tuple[str, ...], as_json: bool, out: Path | None, **shared: Any) -> None:
    """Run the spec as written and in each of its scenarios, on the same draws."""
    context = options.open_context(spec, **shared)
    folder = open_folder(out, context)
    if not context.model.scenarios:
        console.note("The spec has no scenarios. Add one, such as `scenario undiscounted { discount = 0 }`.")
    result = scenarios(context, names)
    document, heading = result.to_json(), short_heading(context, "scenarios", bool(result.cases[0].appraisal.psa))
    console.warn(result.warnings)
    console.present(as_json, document, lambda: [heading, *scenarios_text(result)])
    if folder:
        from ...output.figures.tornado import scenarios_figure

        folder.json("scenarios", document)
        folder.table("scenarios", scenarios_table(result))
        folder.figure("scenarios", scenarios_figure(result))
        console.note_written(folder.save())
