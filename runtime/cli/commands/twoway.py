from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.sensitivity.levers import Choice, How, Span
from ...analyses.sensitivity.twoway import twoway
from ...analyses.targets import find_target
from ...output.text.headings import short_heading
from ...output.text.sweeps import twoway_table, twoway_text
from .. import console, options, sweeping
from ..destination import open_folder


@click.command()
@options.spec
@click.argument("a")
@click.argument("b")
@sweeping.span_option("-a", "A's")
@sweeping.span_option("-b", "B's")
@sweeping.how_option("-a")
@sweeping.how_option("-b")
@click.option("--steps", type=click.IntRange(2, 301), metavar="N", help="Values along each side; by default 41.")
@sweeping.alone
@options.shared("model", "posterior", "valuation", "machine")
@options.as_json
@options.out_folder
def command(
    spec: Path,
    a: str,
    b: str,
    span_a: Span | None,
    span_b: Span | None,
    how_a: How,
    how_b: How,
    steps: int | None,
    alone: bool,
    as_json: bool,
    out: Path | None,
    **shared: Any,
) -> None:
    """Map the best strategy over the ranges of the parameters A and B, in the base case."""
    context = options.open_context(spec, **shared)
    first = Choice(find_target(context.model, a, by_strategy=True), span_a, how_a)
    second = Choice(find_target(context.model, b, by_strategy=True), span_b, how_b)
    folder = open_folder(out, context)
    result = twoway(context, first, second, steps, alone)
    document, heading = result.to_json(), short_heading(context, "two-way analysis", False)
    console.warn(result.warnings)
    console.present(as_json, document, lambda: [heading, *twoway_text(result)])
    if folder:
        from ...output.figures.sweeps import twoway_figure

        folder.json("twoway", document)
        folder.table("twoway", twoway_table(result))
        folder.figure("twoway", twoway_figure(result))
        console.note_written(folder.save())
