from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.breakdown import subgroups
from ...analyses.evaluation import evaluate
from ...execution.checkpoints import Checkpoints
from ...output.run_folder import left_over, write_run
from ...output.text.appraisal import subgroup, whole_run
from .. import console, options
from ..destination import open_folder


@click.command()
@options.spec
@options.shared()
@click.option("--by", "dimension", metavar="DIMENSION", help="Also give the ICER table for each level.")
@options.as_json
@options.out_folder
@click.option("--resume", is_flag=True, help="Finish the run that was stopped while writing to `--out`.")
@click.option("--watch", is_flag=True, help="Run again whenever the spec or its data is saved.")
def command(
    spec: Path, dimension: str | None, as_json: bool, out: Path | None, resume: bool, watch: bool, **shared: Any
) -> None:
    """Run the base case and the probabilistic sensitivity analysis (PSA), and rank the strategies."""
    if resume and not out:
        raise click.UsageError("`--resume` needs the `--out` of the run that was stopped.")
    if watch:
        if as_json or out or dimension or shared["draws"] == "auto":
            raise click.UsageError("`--watch` does not go with `--json`, `--out`, `--by` or `--draws auto`.")
        from ..watch import watch_spec

        watch_spec(options.make_request(spec, **shared))
        return
    context = options.open_context(spec, **shared)
    folder = open_folder(out, context)
    checkpoints = Checkpoints(folder.path, context.executor, resume, console.note) if folder else None
    groups, caveats = subgroups(context, dimension, context.executor.draws > 0) if dimension else ({}, [])
    evaluation = evaluate(context, checkpoints.psa if checkpoints else context.executor.psa)
    console.warn([*evaluation.warnings, *caveats])
    document = evaluation.to_json()
    if dimension:
        document["by"] = {
            "dimension": dimension,
            "levels": {level: each.to_json(context.executor.seed) for level, each in groups.items()},
        }
    if as_json:
        console.show_json(document)
    else:
        tables = [subgroup(f"{dimension} = {level}", each) for level, each in groups.items()]
        console.show(*whole_run(evaluation), *tables)
    if folder and checkpoints:
        written = write_run(folder, evaluation, document, groups)
        checkpoints.clear()
        console.warn(left_over(folder.path, written))
        console.note_written(written)
