from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import refuse
from ...analysis.evaluation import evaluate
from ...analysis.information.nested import INNER, OUTER, nested_evppi
from ...analysis.information.population import cohort_of, scaling_warnings
from ...analysis.information.quantities import Quantities
from ...analysis.information.sample import sample_of
from ...analysis.targets import split_names
from ...output.text.headings import heading
from .. import console, options
from ..destination import open_folder
from ..research import Questions, research_options


@click.command()
@options.spec
@research_options
@click.option("--nested", is_flag=True, help="Also find EVPPI by nested simulation: of `--params`, or else of each.")
@click.option("--outer", type=click.IntRange(10), metavar="N", help=f"Its outer draws; by default {OUTER:,}.")
@click.option("--inner", type=click.IntRange(2), metavar="N", help=f"Its inner draws for each; by default {INNER}.")
@options.shared()
@options.as_json
@options.out_folder
def command(
    spec: Path, nested: bool, outer: int | None, inner: int | None, as_json: bool, out: Path | None, **shared: Any
) -> None:
    """Value information: on everything (EVPI), on each parameter or group (EVPPI), and from a study (EVSI)."""
    questions = Questions.take(shared)
    if (outer or inner) and not nested:
        raise click.UsageError("`--outer` and `--inner` go with `--nested`.")
    runner = options.open_runner(spec, **shared)
    if len(runner.strategies) < 2:
        refuse("E822", "There is only one strategy, so no information could change the decision.", "Add a `strategy`.")
    if not runner.is_uncertain:
        refuse("E822", "No parameter is uncertain, so there is nothing to learn.", "Give some a distribution with `~`.")
    if runner.draws < 2:
        refuse("E801", "The value of information needs draws.", "Use `--draws 5000`, or more.")
    # A misspelt name should not have to wait for the PSA.
    quantities = Quantities(runner)
    for name in (name for text in questions.params for name in split_names(text)):
        quantities.find(name)
    population = questions.people(cohort_of(runner), runner.model.settings.discount_costs)
    folder = open_folder(out, runner)
    evaluation = evaluate(runner)
    scaled = population.yearly and population.yearly != population.cohort
    console.warn([*evaluation.warnings, *(scaling_warnings(runner) if scaled else [])])
    appraisal, valuation = evaluation.appraisal, runner.valuation
    sample = sample_of(runner, appraisal)
    findings = questions.answer(sample, population, runner.seed, runner.model.settings)
    if nested:
        groups = [sample.group(text) for text in questions.params]
        simulated = nested_evppi(runner, sample, groups, outer or OUTER, inner or INNER)
        console.warn(simulated.warnings)
        findings = replace(findings, nested=simulated)
    document = {
        "format": 1,
        "draws": runner.draws,
        "seed": runner.seed,
        "effect": valuation.effect,
        "perspective": valuation.perspective,
        "currency": valuation.currency,
        "wtp": list(valuation.wtp),
        "best": appraisal.best,
        **findings.to_json(),
    }
    console.present(as_json, document, lambda: [heading(runner), *findings.sections()])
    if folder:
        folder.json("voi", document)
        findings.write(folder)
        console.note_written(folder.save())
