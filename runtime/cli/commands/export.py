from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.appraisal import FORMAT
from ...files import destination
from .. import console, options


@click.command()
@options.spec
@click.option("--out", type=options.PATH, metavar="FILE", help="The workbook to write; by default the spec's name.")
@options.shared("model", "sampling", "valuation", "device")
@options.as_json
def command(spec: Path, out: Path | None, as_json: bool, **shared: Any) -> None:
    """Write a Markov, partitioned or tree model as an Excel workbook with live formulas, and the PSA as values."""
    context = options.open_context(spec, **shared)
    out = destination(spec, out, ".xlsx")
    from ...render.workbook import write_workbook

    export = write_workbook(context, out)
    console.warn(export.evaluation.warnings)
    draws = export.evaluation.appraisal.draws * context.loaded.is_uncertain
    if as_json:
        console.show_json(
            {
                "format": FORMAT,
                "file": str(out),
                "sheets": export.sheets,
                "editable": export.editable,
                "fixed": export.fixed,
                "draws": draws,
                "difference": export.difference,
            }
        )
    else:
        summary = f"Sheets: {len(export.sheets)}. Editable inputs: {export.editable:,}. PSA draws: {draws:,}."
        console.show("\n".join([summary, *(f"{name} is fixed, since {why}." for name, why in export.fixed.items())]))
    console.note_written([out])
