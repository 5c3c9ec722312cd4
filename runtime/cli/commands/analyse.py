from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import refuse
from ...analyses.analyse.reading import Choices, read_draws, results_beside
from ...document.layout import paragraph, section
from ...output.run_folder import write_appraisal
from ...output.text.appraisal import decision, totals
from .. import console, options
from ..destination import folder_at
from ..research import Questions, research_options


@click.command()
@click.argument("file", type=options.PATH)
@options.shared("wtp", "reference")
@click.option("--cost", "costs", multiple=True, metavar="COLUMN", help="The column of costs; repeat it to add several.")
@click.option("--effect", metavar="COLUMN", help="The column of effects.")
@click.option("--better", type=click.Choice(["more", "less"]), help="Whether more of the effect is better, or less.")
@click.option("--keep", multiple=True, metavar="STRATEGY", help="A real strategy that looks like a difference or copy.")
@click.option("--currency", metavar="LABEL", help="A label for amounts of money.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where it is in doubt.")
@research_options
@options.as_json
@options.out_folder
def command(file: Path, as_json: bool, out: Path | None, **given: Any) -> None:
    """Rank strategies and value information, from a CSV file or workbook of draws.

    It has the columns draw, strategy, cost and effect; or a row for each draw, with cost_NAME and effect_NAME for
    each strategy. Further columns may hold parameters.
    """
    questions = Questions.take(given)
    if file.suffix == ".hem":
        refuse("E801", f"{file} is a spec, not a file of draws.", "Use `hem run` and `hem voi` for it.")
    file = file / "draws.csv" if file.is_dir() else file
    population = questions.people(None, 0.0)
    folder = folder_at(out, [file, results_beside(file)]) if out else None
    supplied = read_draws(file, Choices(**given))
    console.warn(supplied.notes)
    appraisal, valuation = supplied.sample.appraisal, supplied.sample.appraisal.valuation
    findings = questions.answer(supplied.sample, population, 1 if supplied.seed is None else supplied.seed)
    document = appraisal.to_json(supplied.seed) | findings.to_json()
    if as_json:
        console.show_json(document)
    else:
        about = (
            f"{appraisal.draws:,} draws. Cost: {' + '.join(valuation.costs)}. Effect: {valuation.effect}, of which "
            f"{'less' if valuation.averted else 'more'} is better. Reference: {appraisal.strategies[0]}."
        )
        information = findings.sections() if len(appraisal.strategies) > 1 else []
        tables = [*totals(appraisal, {}), *decision(appraisal), *information]
        console.show(section(str(file), paragraph(about)), *tables)
    if folder:
        folder.json("analysis", document)
        write_appraisal(folder, appraisal)
        findings.write(folder)
        console.note_written(folder.save())
