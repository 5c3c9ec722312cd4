"""The section on scenarios."""

from __future__ import annotations

from collections.abc import Iterator

from ....dsl.diagnostics import SpecError
from ...document.blocks import (
    Block,
    Column,
    Notice,
    Picture,
    Prose,
    ResultTable,
)
from ...document.numbers import plain
from ...output.figures.tornado import scenarios_figure
from .. import wording
from ..interface import Section
from ..reporting import ReportContext
from ..sensitivity.scenarios import Case, Scenarios, scenarios
from ..tables import icer_cell

_MOST_MARKS = 120


def scenarios_section(report: ReportContext) -> Iterator[Block]:
    result, failures = _those_that_run(report)
    yield from failures
    if result is None:
        if not failures:
            yield Prose("The spec has no scenarios.")
        return
    if not report.no_decision:
        others = [case.appraisal.best[0] for case in result.cases if case.evaluation.context is not report.context]
        agreeing = others.count(report.appraisal.best[0])
        report.holds.insert(0, f"in {agreeing} of {wording.counted(len(others), 'scenario')}")
    yield Prose(f"Each scenario runs every strategy again.{report.stays()}")
    yield from report.warn(result.warnings)
    rows = [
        (
            case.name,
            "" if case.label == case.name else case.label,
            "\n".join(f"{name} = {value}" for name, value in case.changes.items()),
            *_choice(report, case),
        )
        for case in result.cases
    ]
    columns = [
        Column("Scenario"),
        Column("Description"),
        Column("What it changes", kind="code"),
        Column("Threshold", kind="number"),
        Column("Best", kind="strategy"),
        Column("Probability best", kind="share"),
    ]
    yield ResultTable.of_rows("The scenarios", columns, rows)
    valuation, names = report.valuation, report.context.strategies
    if valuation.effect and len(result.cases) * len(names) <= _MOST_MARKS:
        yield Picture("Net monetary benefit in each scenario.", lambda: scenarios_figure(result))
    if valuation.costs or valuation.effect:
        cost, benefit = wording.in_currency("Cost", valuation), wording.in_currency("NMB", valuation)
        titles = cost, wording.effect_heading(valuation), "ICER", benefit
        columns = [Column("Scenario", grouped=True), Column("Strategy", kind="strategy")]
        columns += [Column(title, kind="number", ragged=True) for title in titles]
        caption = f"Each strategy minus {names[0]}, by scenario" if len(names) > 1 else "Totals, by scenario"
        yield ResultTable.of_rows(caption, columns, (row for case in result.cases for row in _increments(report, case)))


def _those_that_run(report: ReportContext) -> tuple[Scenarios | None, list[Notice]]:
    """The scenarios that can be run, and why the others cannot."""
    try:
        parts: list[Scenarios | Notice] = [scenarios(report.context)] if report.model.scenarios else []
    except SpecError:
        parts = [
            report.attempt(f"Scenario `{name}`", lambda name=name: scenarios(report.context, [name]))
            for name in report.model.scenarios
        ]
    done = [each for each in parts if isinstance(each, Scenarios)]
    warnings = [warning for each in done for warning in each.warnings if warning not in report.run_warnings]
    cases = [*(each.cases[0] for each in done[:1]), *(case for each in done for case in each.cases[1:])]
    return Scenarios(cases, warnings) if done else None, [each for each in parts if isinstance(each, Notice)]


def _choice(report: ReportContext, case: Case) -> tuple[str, str, float | str]:
    if report.no_decision:
        return "", "", ""
    appraisal, chances = case.appraisal, case.appraisal.benefits[0].acceptability
    return (
        "" if report.no_trade_off else plain(chances.wtp),
        appraisal.strategies[chances.best],
        chances.p_best[chances.best] if appraisal.psa else "",
    )


def _increments(report: ReportContext, case: Case) -> Iterator[list[str | float]]:
    appraisal, valuation = case.appraisal, report.valuation
    ranks = sorted(appraisal.ranking, key=lambda each: each.index)
    for rank in ranks[1:] or ranks:
        step = rank.against_reference if rank.index else rank
        amounts = step.cost if valuation.costs else "", step.effect if valuation.effect else ""
        weighed = icer_cell(rank.against_reference), appraisal.benefits[0].inmb.mean[rank.index]
        yield [case.name, appraisal.strategies[rank.index], *amounts, *(("", "") if report.no_trade_off else weighed)]


SECTIONS = (Section("scenarios", "Scenarios", 110, scenarios_section),)
