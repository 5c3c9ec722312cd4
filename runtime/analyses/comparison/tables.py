"""A comparison of structures as text, JSON and tables."""

from __future__ import annotations

from typing import Any

from ...document.layout import labelled, lay_out, paragraph, section
from ...document.numbers import MISSING, column, decimals_for, interval, number, percent, plain
from ...document.table import Table
from ...execution.statistics import Summary
from ...output import tidy
from ..conventions import conventions
from ..convergence import rivals
from .paired import Comparison, Difference


def _stat(comparison: Comparison, summary: Summary, *index: int) -> dict[str, float | None]:
    stat = summary.at(*index) | {"error": float(comparison.error(summary)[index])}
    return {name: value if comparison.first.psa or name == "mean" else None for name, value in stat.items()}


def comparison_json(comparison: Comparison) -> dict[str, Any]:
    first, seed = comparison.first, next(iter(comparison.contexts.values())).executor.seed

    def differences(found: Difference) -> dict[str, Any]:
        return {
            name: {
                "cost": _stat(comparison, found.cost, index),
                "effect": _stat(comparison, found.effect, index),
                "inmb": [_stat(comparison, found.inmb, k, index) for k in range(len(first.valuation.wtp))],
            }
            for index, name in enumerate(first.strategies)
        }

    return {
        "format": 1,
        "draws": first.draws,
        "seed": seed,
        "wtp": list(first.valuation.wtp),
        "strategies": list(first.strategies),
        "structures": {label: each.to_json(seed) for label, each in comparison.appraisals.items()},
        "minus": next(iter(comparison.appraisals)),
        "differences": {label: differences(each) for label, each in comparison.differences.items()},
        "best": {label: each.best for label, each in comparison.appraisals.items()},
        "decision_changes": comparison.changes,
        "loss": {label: comparison.loss(label) for label in comparison.differences},
        "agreement": {label: comparison.agreement(label) for label in comparison.differences} if first.psa else None,
    }


def comparison_tables(comparison: Comparison) -> dict[str, Table]:
    tables = {}
    for name, make in (("summary", tidy.summary_table), ("ranking", tidy.ranking_table)):
        each = {label: make(appraisal) for label, appraisal in comparison.appraisals.items()}
        rows = [(label, *row) for label, table in each.items() for row in table.rows]
        tables[f"compare_{name}"] = Table(("structure", *next(iter(each.values())).columns), rows)
    first, minus = comparison.first, next(iter(comparison.appraisals))
    rows = [
        (label, minus, name, measure, wtp, *_stat(comparison, summary, *at, index).values())
        for label, found in comparison.differences.items()
        for index, name in enumerate(first.strategies)
        for measure, wtp, summary, at in [
            ("cost", None, found.cost, ()),
            ("effect", None, found.effect, ()),
            *(("inmb", wtp, found.inmb, (k,)) for k, wtp in enumerate(first.valuation.wtp)),
        ]
    ]
    columns = ("structure", "minus", "strategy", "measure", "wtp", *Summary._fields, "error")
    return tables | {"compare_differences": Table(columns, rows)}


def comparison_sections(comparison: Comparison) -> list[str]:
    first, effect = comparison.first, comparison.first.valuation.effect_label
    appraisals = comparison.appraisals.values()
    parts = [
        *_headings(comparison),
        _side_by_side(comparison, "Cost", [each.cost_summary for each in appraisals], "cost"),
        _side_by_side(comparison, f"Effect: {effect}", [each.effect_summary for each in appraisals], "effect"),
    ]
    if len(first.strategies) < 2:
        return parts
    parts.append(_icers(comparison))
    for k, wtp in enumerate(first.valuation.wtp):
        title = f"Net benefit minus {first.strategies[0]}, at {plain(wtp)}"
        parts.append(_side_by_side(comparison, title, [each.benefits[k].inmb for each in appraisals], "inmb", k))
    return [*parts, *(_decision(comparison, k) for k in range(len(first.valuation.wtp)))]


def _headings(comparison: Comparison) -> list[str]:
    """What all structures share is said once."""
    each = {label: conventions(context) for label, context in comparison.contexts.items()}
    common = [line for line in next(iter(each.values())) if all(line in own for own in each.values())]
    blocks = {label: [line for line in own if line not in common] for label, own in each.items()}
    return [section(title, *labelled(lines, "  ")) for title, lines in [*blocks.items(), ("In all", common)]]


def _side_by_side(comparison: Comparison, title: str, own: list[Summary], measure: str, k: int | None = None) -> str:
    first, labels = comparison.first, list(comparison.appraisals)
    shown = slice(int(k is not None), None)
    decimals = decimals_for([value for each in own for value in each.mean], 5)
    headers, columns = ["strategy", *labels], [[number(x, decimals) for x in each.mean[shown]] for each in own]
    tables = []
    for label, found in comparison.differences.items():
        whole: Summary = getattr(found, measure)
        gap = Summary(*(each[shown] if k is None else each[k, shown] for each in whole))
        places = min(decimals + 2, max(decimals, decimals_for(gap.mean, 3)))
        paired = {"difference": [number(x, places) for x in gap.mean]}
        if first.psa:
            paired["MC error"] = [number(x, places) for x in comparison.error(gap)]
            paired["95% interval"] = [interval(a, b, places) for a, b in zip(gap.lower, gap.upper, strict=True)]
        table = lay_out(["strategy", *paired], list(zip(first.strategies[shown], *paired.values(), strict=True)))
        tables.append(section(f"{label} minus {labels[0]}", table))
    levels = lay_out(headers, list(zip(first.strategies[shown], *columns, strict=True)))
    return section(f"{title} ({'PSA means' if first.psa else 'base case'})", "\n\n".join([levels, *tables]))


def _icers(comparison: Comparison) -> str:
    columns = []
    for appraisal in comparison.appraisals.values():
        ranks = sorted(appraisal.ranking, key=lambda each: each.index)
        columns.append(
            [
                f"{number(each.step.icer)} vs {appraisal.strategies[each.comparator]}"
                if each.step and each.comparator is not None
                else each.status.replace("efficient", "cheapest")
                for each in ranks
            ]
        )
    rows = list(zip(comparison.first.strategies, *columns, strict=True))
    return section("ICERs on the frontier", lay_out(["strategy", *comparison.appraisals], rows))


def _decision(comparison: Comparison, k: int) -> str:
    first, appraisals = comparison.first, comparison.appraisals
    chances = [each.benefits[k].acceptability for each in appraisals.values()]
    columns = {"structure": list(appraisals), "best": [each.best[k] for each in appraisals.values()]}
    if first.psa:
        columns["P(best)"] = [percent(each.p_best[each.best]) for each in chances]
        columns["same best in a draw"] = [
            MISSING,
            *(percent(comparison.agreement(x)[k]) for x in comparison.differences),
        ]
    if comparison.changes[k]:
        columns[f"lost by choosing {first.best[k]}"] = column(comparison.loss(label)[k] for label in appraisals)
    verdict = f"The decision {'changes with' if comparison.changes[k] else 'does not change with'} the structure."
    for label, each in appraisals.items():
        if close := rivals(each, k):
            verdict += f" In {label}, {each.best[k]} is within Monte Carlo error of {' and '.join(close)}."
    table = lay_out(list(columns), list(zip(*columns.values(), strict=True)))
    return section(f"The decision at {plain(first.valuation.wtp[k])}", table, paragraph(verdict))
