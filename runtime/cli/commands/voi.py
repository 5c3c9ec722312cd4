from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import refuse
from ...analyses.evaluation import evaluate
from ...analyses.targets import split_names
from ...analyses.voi.nested import INNER, OUTER, nested_evppi
from ...analyses.voi.population import cohort_of, scaling_warnings
from ...analyses.voi.quantities import Quantities
from ...analyses.voi.sample import sample_of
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
    context = options.open_context(spec, **shared)
    if len(context.strategies) < 2:
        refuse("E822", "There is only one strategy, so no information could change the decision.", "Add a `strategy`.")
    if not context.loaded.is_uncertain:
        refuse("E822", "No parameter is uncertain, so there is nothing to learn.", "Give some a distribution with `~`.")
    if context.executor.draws < 2:
        refuse("E801", "The value of information needs draws.", "Use `--draws 5000`, or more.")
    # A misspelt name should not have to wait for the PSA.
    quantities = Quantities(context)
    for name in (name for text in questions.params for name in split_names(text)):
        quantities.find(name)
    population = questions.people(cohort_of(context), context.model.settings.discount_costs)
    folder = open_folder(out, context)
    evaluation = evaluate(context)
    scaled = population.yearly and population.yearly != population.cohort
    console.warn([*evaluation.warnings, *(scaling_warnings(context) if scaled else [])])
    appraisal, valuation = evaluation.appraisal, context.valuation
    sample = sample_of(context, appraisal)
    findings = questions.answer(sample, population, context.executor.seed, context.model.settings)
    if nested:
        groups = [sample.group(text) for text in questions.params]
        simulated = nested_evppi(context, sample, groups, outer or OUTER, inner or INNER)
        console.warn(simulated.warnings)
        findings = replace(findings, nested=simulated)
    document = {
        "format": 1,
        "draws": context.executor.draws,
        "seed": context.executor.seed,
        "effect": valuation.effect,
        "perspective": valuation.perspective,
        "currency": valuation.currency,
        "wtp": list(valuation.wtp),
        "best": appraisal.best,
        **findings.to_json(),
    }
    console.present(as_json, document, lambda: [heading(context), *findings.sections()])
    if folder:
        folder.json("voi", document)
        findings.write(folder)
        console.note_written(folder.save())
