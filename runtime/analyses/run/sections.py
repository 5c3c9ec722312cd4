"""The report's sections on the run: the totals and their parts, the ICERs, the plane and the CEAC."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...document.blocks import (
    Block,
    Column,
    Fold,
    Notice,
    Picture,
    Prose,
    ResultTable,
    ThresholdLine,
)
from ...document.numbers import Scale
from ...document.table import Table
from ...execution.statistics import Summary
from .. import increments, wording
from ..breakdown import Breakdown, breakdown, subgroup_dimensions, subgroups
from ..interface import Section
from ..life_years import life_years
from ..reporting import ReportContext
from ..tables import against_reference, icer_table, intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS, _MOST_STRATEGIES, _MOST_COMBINATIONS = 6, 50, 12


def _parts(report: ReportContext) -> Breakdown | Notice:
    return report.attempt("The split by state and stratum", lambda: breakdown(report.context, with_draws=False))


def outcomes(report: ReportContext) -> Iterator[Block]:
    yield from _by_category(report)
    parts = _parts(report)
    if isinstance(parts, Notice):
        yield parts
        return
    note = "A stay belongs to its state, an entry to the place entered, and a move to the place left."
    yield from _side_by_side(report, "By state, in the base case", parts.by_state(labelled=True), note)
    strata, table = report.model.strata, parts.by_stratum()
    if not strata:
        yield Prose("The population is not divided into strata.")
    elif len(strata) == 1 or math.prod(dim.size for dim in strata) <= _MOST_COMBINATIONS:
        yield from _side_by_side(report, "By stratum, in the base case", table)
    else:
        yield Prose("Each dimension is summed over the others; `hem run --out` gives every combination.")
        for position, dim in enumerate(strata):
            yield from _side_by_side(
                report, f"By {dim.name}, in the base case", table, keys=slice(position, position + 1)
            )


def _titles(report: ReportContext) -> dict[str, str]:
    model, valuation, titles = report.model, report.valuation, {}
    for each in model.outcomes:
        if each.kind == "cost":
            outside = "" if each.name in valuation.costs else ", outside this perspective"
            titles[each.name] = wording.in_currency(each.label, valuation) + outside
        else:
            titles[each.name] = each.label if each.kind == "count" else f"{each.label} (years)"
    for peak in model.peaks:
        titles |= {peak.name: f"{peak.label} (peak)", peak.day_name: f"{peak.label} (days to the peak)"}
    return titles


def _by_category(report: ReportContext) -> Iterator[Block]:
    appraisal, valuation = report.appraisal, report.valuation
    base = report.evaluation.base.outcomes
    measures: list[tuple[str, np.ndarray, Summary]] = [
        (title, base[name][:, 0], appraisal.summaries[name]) for name, title in _titles(report).items()
    ]
    if len(valuation.costs) > 1:
        total = wording.in_currency("Total cost", valuation)
        measures.insert(0, (total, valuation.cost_of(base)[:, 0], appraisal.cost_summary))
    if valuation.summed:
        total = f"Total effect ({valuation.effect_label})"
        measures.append((total, valuation.effect_of(base)[:, 0], appraisal.effect_summary))
    caption = "By category, " + ("as the mean of the draws" if appraisal.psa else "in the base case")
    yield from _wide(
        report, caption, ["Outcome"], [([title], each.mean) for title, _, each in measures], foldable=False
    )
    if appraisal.psa:
        yield _with_uncertainty(appraisal.strategies, measures)


def _with_uncertainty(names: tuple[str, ...], measures: list[tuple[str, np.ndarray, Summary]]) -> ResultTable:
    """Each outcome has its own scale."""
    rows, scales = [], []
    for title, at_base, summary in measures:
        scale = Scale.fitting(summary.mean, 5)
        for own in zip(names, at_base, summary.mean, intervals(summary), strict=True):
            rows.append((title + scale.words, *own))
            scales.append(scale)
    titles, strategies, base, means, spreads = zip(*rows, strict=True)
    between = [scale.between(*ends) for scale, ends in zip(scales, spreads, strict=True)]
    columns = [
        Column("Outcome", titles, grouped=True),
        Column("Strategy", strategies, "strategy"),
        _amounts("Base case", base, scales),
        _amounts("Mean", means, scales),
        Column("95% interval", spreads, "interval", shown=between),
    ]
    return ResultTable("By category, with uncertainty", columns)


def _amounts(title: str, values: Sequence[float], scales: Sequence[Scale]) -> Column:
    return Column(title, values, "number", shown=[scale(value) for scale, value in zip(scales, values, strict=True)])


def _side_by_side(
    report: ReportContext, caption: str, table: Table, note: str = "", keys: slice = slice(None)
) -> list[Block]:
    """A breakdown with a column for each strategy, summed over all but the chosen `keys`.

    `table` has a strategy, an outcome, further keys, the base case and the mean.
    """
    titles, position = _titles(report), {name: index for index, name in enumerate(report.context.strategies)}
    values: dict[tuple[str, ...], np.ndarray] = defaultdict(lambda: np.zeros(len(position)))
    for strategy, outcome, *own, base, _ in table.rows:
        values[outcome, *own[keys]][position[strategy]] += base
    rows = [([titles[outcome], *own], amounts) for (outcome, *own), amounts in values.items() if amounts.any()]
    if len(rows) < len(values):
        note += " Rows of zeros are left out."
    return _wide(report, caption, ["Outcome", *map(str.capitalize, table.columns[2:-2][keys])], rows, note)


def _wide(
    report: ReportContext,
    caption: str,
    keys: list[str],
    rows: list[tuple[list[str], np.ndarray]],
    note: str = "",
    foldable: bool = True,
) -> list[Block]:
    """A column for each strategy, in as many tables as it takes to fit the paper."""
    if not rows:
        return []
    names, tables = report.context.strategies, []
    amounts: dict[str, list[float]] = {}
    for (title, *_), values in rows:
        amounts.setdefault(title, []).extend(values)
    fitted = {title: Scale.fitting(own, 5) for title, own in amounts.items()}
    scales = [fitted[labels[0]] for labels, _ in rows]
    naming = [Column(keys[0], [labels[0] + fitted[labels[0]].words for labels, _ in rows], grouped=True)]
    naming += [Column(key, [labels[k] for labels, _ in rows]) for k, key in enumerate(keys[1:], 1)]
    shown = min(len(names), _MOST_STRATEGIES)
    if shown < len(names):
        note += f" Only the first {shown} strategies are shown."
    for part in np.array_split(np.arange(shown), -(-shown // _MOST_COLUMNS)):
        columns = [*naming, *(_amounts(names[index], [x.item(index) for _, x in rows], scales) for index in part)]
        title = f"{caption}, continued" if part[0] else caption
        tables.append(ResultTable(title, columns, note.strip(), len(keys), foldable))
    return tables if len(tables) < 3 else [tables[0], Fold(f"{caption}, for the other strategies", tables[1:])]


def icers(report: ReportContext) -> Iterator[Block]:
    yield from _icer_tables(report)
    for block in _increments(report):
        if isinstance(block, ResultTable):
            # The terminal's headings start in lower case. An outcome's name is left as it is written.
            name = report.valuation.effect_title
            titles = [x.title if x.title == name else x.title[:1].upper() + x.title[1:] for x in block.columns]
            yield replace(block, columns=[replace(x, title=t) for x, t in zip(block.columns, titles, strict=True)])
        else:
            yield block


def _increments(report: ReportContext) -> Iterator[Block]:
    """Life-years, where the increments come from, and the subgroups."""
    context = report.context
    if not report.no_decision:
        if years := report.attempt("The count of life-years", lambda: life_years(report.evaluation, from_states=True)):
            yield from [years] if isinstance(years, Notice) else years.blocks()
        yield from increments.category_blocks(context, report.appraisal)
        if not isinstance(parts := _parts(report), Notice):
            yield from increments.state_blocks(context, parts)
    if report.after is not None:
        yield from increments.late_gain(context, increments.read_after(context, report.after)).blocks()
    if dims := subgroup_dimensions(context, report.by):
        groups, caveats = subgroups(context, dims, with_draws=bool(report.appraisal.psa))
        yield Prose(f"Each subgroup follows.{report.stays('These results do')}")
        yield from report.warn(caveats)
        for each in groups:
            yield from each.blocks()


def _icer_tables(report: ReportContext) -> Iterator[Block]:
    if reason := report.no_trade_off:
        yield Prose(reason)
        return
    appraisal, valuation = report.appraisal, report.valuation
    effects, unit = wording.effect_heading(valuation), f"{valuation.currency} per {wording.effect_unit(valuation)}"
    totals = {"strategy": "Strategy", "cost": wording.in_currency("Cost", valuation), "effect": effects}
    icer = f"ICER ({unit.strip()})"
    weighted = {"icer_weighted": "Weighted ICER"} if appraisal.shortfall else {}
    table = icer_table(appraisal).retitled(
        **totals, extra_cost="Extra cost", extra_effect=f"Extra {effects}", icer=icer, **weighted, standing="Status"
    )
    note = (
        "Each increment is a strategy minus the efficient one before it. A dominated strategy is beaten by another on "
        "cost and effect; an extendedly dominated one, by a mixture of two."
    )
    if valuation.averted:
        note += f" Totals of `{valuation.effect}` have their sign turned, so that more is better."
    caption = f"From the cheapest up, {'as the mean of the draws' if appraisal.psa else 'in the base case'}"
    yield ResultTable(caption, [replace(column, strong=column.key == "icer") for column in table.columns], note)
    yield against_reference(appraisal).retitled(**totals, icer=icer, **weighted, quadrant="Quadrant")


def plane(report: ReportContext) -> Iterator[Block]:
    from ..figures import plane_figure

    if reason := report.no_trade_off or report.too_many_strategies:
        yield Prose(reason)
        return
    line = ThresholdLine("mark-plane", "sloping")

    def draw() -> Figure:
        figure = plane_figure(report.appraisal)
        figure.axes[0].lines[-1].set_gid(line.name)
        # The legend's amount would not follow the slider.
        figure.legends[0].get_texts()[-1].set_text("threshold")
        return figure

    caption = f"Each strategy minus {report.context.strategies[0]}. "
    if report.appraisal.psa:
        caption += "Large marks are means, and small dots are the first draws. "
    yield Picture(f"{caption}Below the dashed line a strategy has more net benefit than the reference.", draw, line)


def acceptability(report: ReportContext) -> Iterator[Block]:
    from ..figures import ceac_figure

    if reason := report.no_trade_off or report.no_draws or report.too_many_strategies:
        yield Prose(reason)
        return
    caption = "The share of draws in which each strategy has the highest net benefit. Rings mark the best on average."
    yield report.with_threshold("ceac", caption, lambda: ceac_figure(report.appraisal))


SECTIONS = (
    Section("results", "Costs and outcomes", 60, outcomes),
    Section("icers", "Incremental cost-effectiveness", 70, icers),
    Section("plane", "Cost-effectiveness plane", 80, plane),
    Section("acceptability", "Acceptability", 90, acceptability),
)
