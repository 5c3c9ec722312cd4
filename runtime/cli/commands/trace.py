from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.breakdown import trace
from ...output.text.trace import trace_sections
from .. import console, options
from ..destination import open_folder


@click.command()
@options.spec
@options.shared("model", "posterior", "device")
@click.option("--strategy", "chosen", multiple=True, metavar="NAME", help="Show only this strategy; repeatable.")
@click.option(
    "--every", type=click.IntRange(1), metavar="N", help="Show every Nth cycle. By default about 12 are shown."
)
@click.option("--strata", is_flag=True, help="Show each stratum, and not their sum.")
@options.as_json
@options.out_folder
def command(
    spec: Path, chosen: tuple[str, ...], every: int | None, strata: bool, as_json: bool, out: Path | None, **shared: Any
) -> None:
    """Follow the base case: the people in each state, and the outcomes so far.

    `--json` and `--out` give every strategy, cycle, state and stratum.
    """
    context = options.open_context(spec, **shared)
    options.require_strategies(context, chosen)
    folder = open_folder(out, context)
    followed = trace(context)
    if as_json:
        console.show_json({"format": 1, "rows": list(followed.table())})
    else:
        console.show(*trace_sections(context.model, followed, chosen or context.strategies, every, strata))
    if folder:
        from ...analyses.figures import trace_figure

        folder.table("trace", followed.table())
        if context.model.has_time:
            folder.figure("trace", trace_figure(context.model, followed))
        console.note_written(folder.save())
