"""Scenarios as text and as a table."""

from __future__ import annotations

from ...analyses.sensitivity.scenarios import Case, Scenarios
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, column, number, percent, plain
from ...document.table import Table


def scenarios_text(result: Scenarios) -> list[str]:
    first, *others = result.cases
    described = [
        paragraph(
            f"{each.name}: {f'{each.label}. ' * (each.label != each.name)}"
            + "; ".join(f"{name} = {' '.join(value.split())}" for name, value in each.changes.items()),
            "  ",
        )
        for each in others
    ]
    names = first.appraisal.strategies
    if len(names) == 1:
        return ["\n".join(described), _totals(result)]
    increments = [_increments(result, index) for index in range(1, len(names))]
    return ["\n".join(described), _totals(result), *increments, _best(result)]


def _totals(result: Scenarios) -> str:
    appraisals, first = [each.appraisal for each in result.cases], result.cases[0].appraisal
    rows = zip(
        [each.name for each in result.cases],
        column((each.cost_summary.mean[0] for each in appraisals), 5),
        column((each.effect_summary.mean[0] for each in appraisals), 5),
        strict=True,
    )
    table = lay_out(["scenario", "cost", first.valuation.effect_label], list(rows))
    return section(f"{first.strategies[0]}, from {'PSA means' if first.psa else 'the base case'}", table)


def _increments(result: Scenarios, index: int) -> str:
    appraisals, first = [each.appraisal for each in result.cases], result.cases[0].appraisal
    steps = [next(rank.against_reference for rank in each.ranking if rank.index == index) for each in appraisals]
    wtp = [each.valuation.wtp[0] for each in appraisals]
    columns = {
        "cost": column(each.cost for each in steps),
        first.valuation.effect_label: column(each.effect for each in steps),
        "ICER": [
            number(each.icer) + " (cheaper, worse)" * (each.cost < 0) if each.cost * each.effect > 0 else each.quadrant
            for each in steps
        ],
        **({"wtp": list(map(plain, wtp))} if len(set(wtp)) > 1 else {}),
        "NMB" if len(set(wtp)) > 1 else f"NMB at {plain(wtp[0])}": column(
            each.benefits[0].inmb.mean[index] for each in appraisals
        ),
    }
    rows = zip([each.name for each in result.cases], *columns.values(), strict=True)
    return section(
        f"{first.strategies[index]} minus {first.strategies[0]}", lay_out(["scenario", *columns], list(rows))
    )


def _best(result: Scenarios) -> str:
    thresholds = list(dict.fromkeys(wtp for each in result.cases for wtp in each.appraisal.valuation.wtp))

    def cell(case: Case, wtp: float) -> str:
        appraisal = case.appraisal
        for chances in (each.acceptability for each in appraisal.benefits if each.acceptability.wtp == wtp):
            chance = f" ({percent(chances.p_best[chances.best])})" if appraisal.psa else ""
            return appraisal.strategies[chances.best] + chance
        return MISSING

    rows = [[each.name, *(cell(each, wtp) for wtp in thresholds)] for each in result.cases]
    title = "Highest net benefit" + ", with its probability of being the best" * bool(result.cases[0].appraisal.psa)
    return section(title, lay_out(["scenario", *(f"at {plain(wtp)}" for wtp in thresholds)], rows))


def scenarios_table(result: Scenarios) -> Table:
    rows = []
    for case in result.cases:
        appraisal = case.appraisal
        for benefit in appraisal.benefits:
            chances = benefit.acceptability
            for rank in sorted(appraisal.ranking, key=lambda each: each.index):
                index, step, inmb = rank.index, rank.against_reference, benefit.inmb.at(rank.index)
                spread = (inmb["lower"], inmb["upper"], float(chances.p_best[index])) if appraisal.psa else [None] * 3
                rows.append(
                    (
                        *(case.name, appraisal.strategies[index], chances.wtp, rank.cost, rank.effect, rank.status),
                        *(step.cost, step.effect, step.icer, step.quadrant, inmb["mean"], *spread),
                        int(index == chances.best),
                    )
                )
    against = ("cost_vs_reference", "effect_vs_reference", "icer_vs_reference", "quadrant")
    benefit_columns = ("inmb", "inmb_lower", "inmb_upper", "p_best", "best")
    return Table(("scenario", "strategy", "wtp", "cost", "effect", "status", *against, *benefit_columns), rows)
