"""The tables that only some appraisals have: the intervention's, the shortfall's, and a comparison of costs."""

from __future__ import annotations

from ..document.blocks import Column, ResultTable
from ..document.numbers import Scale, decimals_for, number, percent
from ..document.table import Table
from ..execution.statistics import summarise
from .appraisal import Appraisal
from .conventions import price_of_effect
from .decision import acceptability, in_health
from .severity import WEIGHTS, Shortfall


def pairwise_table(appraisal: Appraisal) -> ResultTable:
    """The intervention minus each other strategy. Only a trade-off has an ICER."""
    valuation, steps = appraisal.valuation, [each.step for each in appraisal.pairs]
    columns = [
        Column("comparator", [each.comparator for each in appraisal.pairs], "strategy"),
        Column("cost", [each.cost for each in steps], "number"),
    ]
    if appraisal.has_effect:
        icers = [each.icer if each.is_trade_off else None for each in steps]
        columns += [
            Column(valuation.effect_title, [each.effect for each in steps], "number"),
            Column("ICER", icers, "number", ragged=True, strong=True),
            *weighted_icers(appraisal, icers),
            Column("quadrant", [each.quadrant for each in steps]),
        ]
    basis = "PSA means" if appraisal.psa else "the base case"
    return ResultTable(f"{valuation.intervention} minus each comparator, from {basis}", columns)


def weighted_icers(appraisal: Appraisal, icers: list[float | None]) -> list[Column]:
    """The column of these ICERs with the severity weight, if there is a shortfall."""
    if not (shortfall := appraisal.shortfall):
        return []
    return [Column("weighted ICER", list(map(shortfall.weigh, icers)), "number", ragged=True, key="icer_weighted")]


def pairwise_benefit_table(appraisal: Appraisal, wtp: float) -> ResultTable:
    """The intervention's incremental net benefit over each other strategy, without and with any severity weight."""
    weights = appraisal.weights
    cases = [(pair, weight) for pair in appraisal.pairs for weight in weights]
    inmb = [pair.inmb(wtp, weight) for pair, weight in cases]
    scale = Scale.fitting(inmb)
    decimals = decimals_for(each / scale.size for each in inmb)
    columns = [Column("comparator", [pair.comparator for pair, _ in cases], "strategy")]
    if len(weights) > 1:
        columns.append(Column("weight", [f"{weight:g}" for _, weight in cases], "number"))
    keys = len(columns)
    columns += [
        Column("iNMB", inmb, "number", decimals=decimals, scale=scale.size),
        Column("iNHB", [in_health(each, wtp) for each in inmb], "number", scale=scale.size),
    ]
    if appraisal.psa:
        benefits = [pair.benefit(wtp, weight) for pair, weight in cases]
        spreads = [(float(each.inmb.lower[1]), float(each.inmb.upper[1])) for each in benefits]
        columns.insert(-1, Column("95% interval", spreads, "interval", decimals=decimals, scale=scale.size))
        columns.append(Column("P(iNMB>0)", [each.acceptability.p_beats_reference[1] for each in benefits], "share"))
    valuation = appraisal.valuation
    caption = f"Net benefit of {valuation.intervention} over each, at {price_of_effect(valuation, wtp)}{scale.words}"
    return ResultTable(caption, columns, "iNMB is in money, and iNHB is the same in health.", keys)


def pairwise_rows(appraisal: Appraisal) -> Table:
    """`pairwise.csv`: the figures of `pairwise` in the JSON, with a row for each comparator and threshold."""
    valuation, entries = appraisal.valuation, appraisal.pairwise_json()
    rows = [
        (valuation.intervention, name, wtp, *(x[k] if isinstance(x, list) else x for x in entry.values()))
        for name, entry in entries.items()
        for k, wtp in enumerate(valuation.wtp)
    ]
    return Table(("intervention", "comparator", "wtp", *next(iter(entries.values()))), rows)


def shortfall_table(shortfall: Shortfall) -> ResultTable:
    rows = [
        ("QALYs without the condition", number(shortfall.healthy, 2)),
        (f"QALYs with {shortfall.strategy}", number(shortfall.comparator, 2)),
        ("Absolute shortfall", number(shortfall.absolute, 2)),
        ("Proportional shortfall", number(shortfall.proportional, 4)),
        ("Severity weight", f"{shortfall.weight:g}"),
    ]
    note = "Totals are not weighted."
    if shortfall.chances:
        shares = (f"{weight:g} in {percent(share)}" for weight, share in zip(WEIGHTS, shortfall.chances, strict=True))
        note += f" Across the draws, the weight would be {', '.join(shares)}."
    columns = [Column("for each person"), Column("base case", kind="number")]
    return ResultTable.of_rows("QALY shortfall", columns, rows, note)


def cost_table(appraisal: Appraisal) -> ResultTable:
    """The decision of a model without an effect."""
    names, extra = appraisal.strategies, summarise(appraisal.cost - appraisal.cost[0])
    chances, decimals = acceptability(appraisal.cost, appraisal.effect, 0), decimals_for(extra.mean)
    columns = [
        Column("strategy", names, "strategy"),
        Column("cost", appraisal.cost_summary.mean.tolist(), "number", digits=5),
        Column(f"minus {names[0]}", extra.mean.tolist(), "number", decimals=decimals),
    ]
    note = f"Lowest cost: {names[chances.best]}."
    if appraisal.psa:
        spreads = list(zip(extra.lower.tolist(), extra.upper.tolist(), strict=True))
        columns += [
            Column("95% interval", spreads, "interval", decimals=decimals),
            Column("P(cheapest)", chances.p_best.tolist(), "share"),
        ]
        note += f" EVPI: {number(chances.evpi)}."
    return ResultTable(f"Comparison of costs, from {'PSA means' if appraisal.psa else 'the base case'}", columns, note)
