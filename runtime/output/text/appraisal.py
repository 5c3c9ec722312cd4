"""An appraisal as text for the terminal."""

from __future__ import annotations

import datetime
from collections.abc import Sequence

import numpy as np

from ....dsl.model import Model
from ...analyses.appraisal import Appraisal
from ...analyses.conventions import price_of_effect
from ...analyses.decision import NetBenefit
from ...analyses.evaluation import Evaluation
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, column, decimals_for, interval, number, percent, plain
from ...execution.statistics import Summary
from .headings import heading


def whole_run(evaluation: Evaluation) -> list[str]:
    context, model, appraisal = evaluation.context, evaluation.context.model, evaluation.shown
    width = max(map(len, appraisal.strategies)) + 2
    labels = [
        paragraph(f"{each.name:<{width}}{each.label}", " " * width)
        for each in model.strategies
        if each.label != each.name
    ]
    years = {each.name: f"{each.label}, in years" for each in model.outcomes if each.kind in ("utility", "disability")}
    titles = {each.name: each.label for each in (*model.outcomes, *model.peaks)} | years
    titles |= {peak.day_name: f"{peak.label}: days until the peak" for peak in model.peaks}
    return [
        heading(context),
        "\n".join(labels),
        *totals(appraisal, titles),
        _peak_dates(model, appraisal),
        *decision(appraisal),
    ]


def totals(appraisal: Appraisal, titles: dict[str, str]) -> list[str]:
    valuation, base = appraisal.valuation, appraisal.base
    with_total = len(valuation.costs) > 1
    if not appraisal.psa:
        values = {**({"total cost": appraisal.cost} if with_total else {}), **appraisal.totals}
        cells = [column(each[:, 0], 5) for each in values.values()]
        return [
            section("Base case", lay_out(["strategy", *values], list(zip(appraisal.strategies, *cells, strict=True))))
        ]
    parts = [("Total cost", valuation.cost_of(base) if base else None, appraisal.cost_summary)] if with_total else []
    parts += [
        (titles.get(name, name), base[name] if base else None, each) for name, each in appraisal.summaries.items()
    ]
    return [section(title, _spread(appraisal.strategies, at_base, summary)) for title, at_base, summary in parts]


def _spread(strategies: Sequence[str], base: np.ndarray | None, summary: Summary) -> str:
    decimals = decimals_for(summary.mean, 4)
    columns = {} if base is None else {"base case": [number(value, decimals) for value in base[:, 0]]}
    columns["PSA mean"] = [number(value, decimals) for value in summary.mean]
    columns["95% interval"] = [
        interval(low, high, decimals) for low, high in zip(summary.lower, summary.upper, strict=True)
    ]
    return lay_out(["strategy", *columns], list(zip(strategies, *columns.values(), strict=True)))


def _peak_dates(model: Model, appraisal: Appraisal) -> str:
    start, base = model.settings.start_date, appraisal.base
    if not (start and base and model.peaks) or model.settings.horizon > (datetime.date.max - start).days:
        return ""
    dates = [[str(start + datetime.timedelta(round(day))) for day in base[peak.day_name][:, 0]] for peak in model.peaks]
    rows = list(zip(appraisal.strategies, *dates, strict=True))
    return section(
        "Dates of the peaks, in the base case", lay_out(["strategy", *(peak.name for peak in model.peaks)], rows)
    )


def decision(appraisal: Appraisal) -> list[str]:
    if len(appraisal.strategies) < 2:
        return []
    benefits = [_net_benefit(appraisal, each) for each in appraisal.benefits]
    return [icer_table(appraisal), against_reference(appraisal), *benefits, _frontier(appraisal)]


def subgroup(title: str, appraisal: Appraisal) -> str:
    best = [f"{name} at {plain(wtp)}" for name, wtp in zip(appraisal.best, appraisal.valuation.wtp, strict=True)]
    parts = (
        icer_table(appraisal, f"{title}: ICER table"),
        against_reference(appraisal),
        paragraph(f"Highest net benefit: {', '.join(best)}."),
    )
    return "\n\n".join(parts)


def icer_table(appraisal: Appraisal, title: str = "ICER table") -> str:
    names, ranks = appraisal.strategies, appraisal.ranking
    rows = zip(
        [names[each.index] for each in ranks],
        column((each.cost for each in ranks), 5),
        column((each.effect for each in ranks), 5),
        [number(each.step.icer) if each.step else MISSING for each in ranks],
        [each.status if each.comparator is None else f"efficient, vs {names[each.comparator]}" for each in ranks],
        strict=True,
    )
    source = "PSA means" if appraisal.psa else "the base case"
    return section(
        f"{title}, from {source}",
        lay_out(["strategy", "cost", appraisal.valuation.effect_label, "ICER", "status"], list(rows)),
    )


def against_reference(appraisal: Appraisal) -> str:
    names = appraisal.strategies
    steps = {
        each.index: each.against_reference
        for each in sorted(appraisal.ranking, key=lambda each: each.index)
        if each.index
    }
    words = {"dominant": "dominant, cost-saving"}
    rows = zip(
        [names[index] for index in steps],
        column(each.cost for each in steps.values()),
        column(each.effect for each in steps.values()),
        [number(each.icer) if each.cost * each.effect > 0 else MISSING for each in steps.values()],
        [words.get(each.quadrant, each.quadrant) if each.cost < 0 else each.quadrant for each in steps.values()],
        strict=True,
    )
    table = lay_out(["strategy", "cost", appraisal.valuation.effect_label, "ICER", "quadrant"], list(rows))
    return section(f"Each strategy minus {names[0]}", table)


def _net_benefit(appraisal: Appraisal, benefit: NetBenefit) -> str:
    names, chances = appraisal.strategies, benefit.acceptability
    # Amounts for a whole population are given in millions, so that the table fits the screen.
    scale = 1e6 if np.abs(benefit.inmb.mean).max() >= 1e7 else 1
    nmb, inmb, lower, upper = (
        x / scale for x in (benefit.nmb.mean, benefit.inmb.mean, benefit.inmb.lower, benefit.inmb.upper)
    )
    decimals, error = decimals_for(inmb), benefit.error / scale
    columns = {"NMB": column(nmb, 5), "iNMB": [number(x, decimals) for x in inmb]}
    key, verdict = f"iNMB is each strategy minus {names[0]}", f"Highest net benefit: {names[chances.best]}."
    if appraisal.psa:
        columns["MC error"] = [number(x, max(decimals, decimals_for(error, 2))) for x in error]
        columns["95% interval"] = [interval(a, b, decimals) for a, b in zip(lower, upper, strict=True)]
        columns["P(best)"] = [percent(x) for x in chances.p_best]
        columns["P(iNMB>0)"] = [MISSING, *(percent(x) for x in chances.p_beats_reference[1:])]
        verdict += f" EVPI: {number(chances.evpi)}."
    price = price_of_effect(appraisal.valuation, chances.wtp)
    title = f"Net monetary benefit (NMB) at {price}{', in millions' * (scale > 1)}"
    table = lay_out(["strategy", *columns], list(zip(names, *columns.values(), strict=True)))
    return section(title, table, paragraph(f"{key}. {verdict}"))


def _frontier(appraisal: Appraisal) -> str:
    """The efficient strategies take turns as the best, each from its own ICER on."""
    turns: dict[float, list[str]] = {}
    for each in appraisal.ranking:
        if each.status == "efficient":
            turns.setdefault(float(f"{each.step.icer:.9g}") if each.step and each.step.icer else 0.0, []).append(
                appraisal.strategies[each.index]
            )
    steps = [f"{' or '.join(names)} from {number(start)}" for start, names in turns.items()]
    return paragraph(f"Frontier, by willingness to pay: {'; '.join(steps)}.")
