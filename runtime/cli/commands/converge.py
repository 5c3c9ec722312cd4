from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import refuse
from ...analyses.convergence import Precision, converge
from ...analyses.evaluation import evaluate
from ...output.text.convergence import convergence_json, convergence_sections, convergence_table
from ...output.text.headings import heading
from .. import console, options
from ..destination import open_folder


@click.command()
@options.spec
@click.option("--precision", metavar="AMOUNT|N%", help="The margin wanted on incremental net benefit; by default 5%.")
@options.shared("model", "posterior", "draws", "seed", "valuation", "machine")
@options.as_json
@options.out_folder
def command(spec: Path, precision: str | None, as_json: bool, out: Path | None, **shared: Any) -> None:
    """Follow the mean incremental net benefit as draws are added, and say how many a precision takes."""
    wanted = Precision.read(precision)
    context = options.open_context(spec, precision=precision if shared["draws"] == "auto" else None, **shared)
    if not context.loaded.is_uncertain:
        refuse("E822", "No parameter is uncertain, so no draws are needed.", "Give some a distribution with `~`.")
    if context.executor.draws < 2:
        refuse("E801", "Monte Carlo error cannot be judged without draws.", "Use `--draws 1000`, or more.")
    folder = open_folder(out, context)
    evaluation = evaluate(context)
    console.warn(evaluation.warnings)
    found = converge(evaluation.appraisal, wanted)
    document = convergence_json(found, context.executor.seed)
    console.present(as_json, document, lambda: [heading(context), *convergence_sections(found)])
    if folder:
        from ...output.figures.convergence import convergence_figure

        folder.table("convergence", convergence_table(found))
        folder.figure("convergence", convergence_figure(found))
        console.note_written(folder.save())
