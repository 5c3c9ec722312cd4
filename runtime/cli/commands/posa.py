from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.sensitivity.levers import Choice, How, Span
from ...analyses.sensitivity.posa import posa
from ...analyses.targets import find_target
from ...output.text.headings import short_heading, varied
from ...output.text.sweeps import posa_table, posa_text
from .. import console, options, sweeping
from ..destination import open_folder


@click.command()
@options.spec
@click.argument("parameter")
@sweeping.span_option()
@sweeping.how_option()
@click.option("--steps", type=click.IntRange(2, 1000), default=10, metavar="N", help="So many values; by default 10.")
@sweeping.alone
@sweeping.strategies
@options.shared("model", "sampling", "valuation", "machine")
@options.as_json
@options.out_folder
def command(
    spec: Path,
    parameter: str,
    span: Span | None,
    how: How,
    steps: int,
    alone: bool,
    shown: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    **shared: Any,
) -> None:
    """Step PARAMETER across its range, and run the PSA of the others at each value."""
    context = options.open_context(spec, **shared)
    choice = Choice(find_target(context.model, parameter, by_strategy=True), span, how)
    indices, folder = sorted({0, *sweeping.chosen(context, shown)}), open_folder(out, context)
    result = posa(context, choice, steps, alone)
    document = result.to_json()
    heading = short_heading(context, "probabilistic one-way analysis", bool(result.draws), varied(result.lever))
    console.warn(result.warnings)
    console.present(as_json, document, lambda: [heading, *posa_text(result, indices)])
    if folder:
        from ...output.figures.sweeps import posa_figure

        folder.json("posa", document)
        folder.table("posa", posa_table(result))
        folder.figure("posa_cost", posa_figure(result, indices))
        if len(indices) > 1:
            folder.figure("posa_nmb", posa_figure(result, indices, benefit=True))
        console.note_written(folder.save())
