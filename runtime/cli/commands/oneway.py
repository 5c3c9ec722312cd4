from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import refuse
from ...analyses.sensitivity.oneway import oneway
from ...analyses.targets import find_target, split_names
from ...output.text.headings import short_heading
from ...output.text.oneway import oneway_table, oneway_text
from .. import console, options, sweeping
from ..destination import open_folder


@click.command()
@options.spec
@click.option("--params", multiple=True, metavar="A,B", help="Vary only these parameters or cells.")
@click.option("--together", is_flag=True, help="Move all cells of an array at once.")
@click.option("--spread", type=options.Amount(), metavar="N%", help="Vary those without a range by this share.")
@sweeping.alone
@sweeping.strategies
@click.option("--top", type=click.IntRange(1, 100), default=10, metavar="N", help="Show so many bars; by default 10.")
@options.shared("model", "posterior", "valuation", "machine")
@options.as_json
@options.out_folder
def command(
    spec: Path,
    params: tuple[str, ...],
    together: bool,
    spread: float | None,
    alone: bool,
    shown: tuple[str, ...],
    top: int,
    as_json: bool,
    out: Path | None,
    **shared: Any,
) -> None:
    """Take each parameter to the ends of its `range`, or else of its 95% interval, in the base case."""
    if spread is not None and not 0 < spread <= 1:
        raise click.BadParameter("Write a share up to 100%, such as `20%`.", param_hint="--spread")
    context = options.open_context(spec, **shared)
    compared = [index for index in sweeping.chosen(context, shown) if index or len(context.strategies) == 1]
    if not compared:
        refuse("E801", f"`{shown[0]}` is the reference, so it has no tornado.", "Choose another `--reference`.")
    targets = [find_target(context.model, name, by_strategy=True) for text in params for name in split_names(text)]
    folder = open_folder(out, context)
    result = oneway(context, targets, together=together, spread=spread, alone=alone)
    if not result.bars:
        refuse("E812", "No parameter has a range or a distribution.", "Give some a `range`, or add `--spread 20%`.")
    document, heading = result.to_json(), short_heading(context, "one-way analysis", False)
    console.warn(result.warnings)
    console.present(as_json, document, lambda: [heading, *oneway_text(result, compared, top)])
    if folder:
        from ...output.figures.tornado import has_icer_tornado, tornado_figure

        folder.json("oneway", document)
        folder.table("oneway", oneway_table(result))
        for index in compared:
            folder.figure(f"tornado_nmb_{context.strategies[index]}", tornado_figure(result, index, top))
            if has_icer_tornado(result, index):
                folder.figure(
                    f"tornado_icer_{context.strategies[index]}", tornado_figure(result, index, top, icer=True)
                )
        console.note_written(folder.save())
