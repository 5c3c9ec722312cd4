from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analysis.breakdown import trace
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
    runner = options.open_runner(spec, **shared)
    options.require_strategies(runner, chosen)
    folder = open_folder(out, runner)
    followed = trace(runner)
    if as_json:
        console.show_json({"format": 1, "rows": list(followed.table())})
    else:
        console.show(*trace_sections(runner.model, followed, chosen or runner.strategies, every, strata))
    if folder:
        from ...output.figures.trace import trace_figure

        folder.table("trace", followed.table())
        if runner.model.kind != "tree":
            folder.figure("trace", trace_figure(runner.model, followed))
        console.note_written(folder.save())
