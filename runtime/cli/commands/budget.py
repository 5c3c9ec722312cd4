from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.budget.impact import budget_impact
from ...analyses.budget.tables import budget_table, budget_text, period
from ...output.text.headings import short_heading
from .. import console, options
from ..destination import open_folder


@click.command()
@options.spec
@click.option("--years", type=click.IntRange(1), metavar="N", help="Only the first so many years.")
@click.option("--ignore-block", is_flag=True, help="Compare the strategies, even if the spec has a `budget` block.")
@options.shared("model", "sampling", "perspective", "reference", "machine")
@options.as_json
@options.out_folder
def command(spec: Path, years: int | None, ignore_block: bool, as_json: bool, out: Path | None, **shared: Any) -> None:
    """Give undiscounted costs and counts by year: each strategy's minus the reference's.

    With a `budget` block, compare its proposed market with its current one.
    """
    context = options.open_context(spec, **shared)
    folder = open_folder(out, context)
    result = budget_impact(context, years, use_block=not ignore_block)
    covered = "the whole episode" if not context.model.has_time and not result.shares else period(result)
    heading = short_heading(
        context, "budget impact", bool(result.draws), ("Effect", ""), ("Period", f"{covered}, undiscounted")
    )
    document = result.to_json()
    console.warn(result.warnings)
    console.present(as_json, document, lambda: [heading, *budget_text(result)])
    if folder:
        from ...analyses.budget.figure import budget_figure

        folder.json("budget", document)
        folder.table("budget", budget_table(result))
        folder.figure("budget", budget_figure(result))
        console.note_written(folder.save())
