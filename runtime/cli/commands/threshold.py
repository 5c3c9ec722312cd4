from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.sensitivity.levers import Choice, How, Span
from ...analyses.sensitivity.threshold import thresholds
from ...analyses.targets import find_target
from ...document.numbers import figures
from ...output.text.headings import short_heading, varied
from ...output.text.sweeps import threshold_curves, threshold_table, threshold_text
from .. import console, options, sweeping
from ..destination import open_folder


@click.command()
@options.spec
@click.argument("parameter")
@sweeping.span_option()
@sweeping.how_option()
@sweeping.alone
@options.shared("model", "sampling", "valuation", "machine")
@options.as_json
@options.out_folder
def command(
    spec: Path, parameter: str, span: Span | None, how: How, alone: bool, as_json: bool, out: Path | None, **shared: Any
) -> None:
    """Find the value of PARAMETER at which each strategy's net benefit equals the reference's.

    It uses PSA means, or with `--draws 0` the base case. With `--wtp 0` it finds where costs break even.
    """
    context = options.open_context(spec, **shared)
    choice = Choice(find_target(context.model, parameter, by_strategy=True), span, how)
    folder = open_folder(out, context)
    result = thresholds(context, choice, alone)
    document, searched = result.to_json(), ("Searched", " to ".join(map(figures, result.searched)))
    heading = short_heading(context, "thresholds", bool(result.draws), varied(result.lever), searched)
    console.warn(result.warnings)
    console.present(as_json, document, lambda: [heading, *threshold_text(result)])
    if folder:
        from ...output.figures.sweeps import threshold_figure

        folder.json("threshold", document)
        folder.table("threshold", threshold_table(result))
        folder.table("threshold_curves", threshold_curves(result))
        folder.figure("threshold", threshold_figure(result))
        console.note_written(folder.save())
