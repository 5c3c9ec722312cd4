"""The sections on what the model gives: the trace, the totals and their parts, the ICERs, the plane and the CEAC."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ...document.numbers import MISSING, Scale, column, decimals_for, number
from ...document.style import GREY
from ...document.table import Table
from ...execution.statistics import Summary
from ..breakdown import breakdown, trace
from ..figures import ceac_figure, plane_figure, time_axis, trace_figure
from ..ranking import Increment
from . import wording
from .blocks import Block, Cell, Fold, Notice, Picture, Prose, grid, strategy_cell
from .dossier import ReportContext

_MOST_PANELS, _MOST_CURVES = 28, 50
_MOST_COLUMNS, _MOST_COMBINATIONS = 6, 12
_TRACE_ROWS = 6


def _too_many(dossier: ReportContext) -> str:
    count = len(dossier.model.strategies)
    return f"{count:,} strategies are too many for one picture; `hem run --out` gives the figures." * (
        count > _MOST_CURVES
    )


def cohort_trace(dossier: ReportContext) -> Iterator[Block]:
    model = dossier.model
    if not model.has_time:
        yield Prose("A decision tree has no time, and so no trace.")
        return
    followed = dossier.attempt("The trace", lambda: trace(dossier.context))
    if isinstance(followed, Notice):
        yield followed
        return
    if len(model.states) > _MOST_PANELS:
        yield Prose(f"{len(model.states):,} states are too many for one picture; `hem trace` gives the figures.")
    elif reason := _too_many(dossier):
        yield Prose(reason)
    else:
        caption = "The people in each state, in the base case. Each panel has its own scale."
        yield dossier.gallery.add(trace_figure(model, followed), caption)
    label, length = time_axis(model)
    times = np.unique(np.linspace(0, len(followed.days) - 1, _TRACE_ROWS).round().astype(int))
    people = {state: each.reshape(*each.shape[:2], -1)[:, times].sum(-1) for state, each in followed.occupancy.items()}
    decimals, names = decimals_for([float(each.max()) for each in people.values()]), dossier.context.strategies
    rows = [
        [state * (not index), strategy_cell(names, index), *(number(x, decimals) for x in own)]
        for state, each in people.items()
        for index, own in enumerate(each)
    ]
    columns = ["State", "Strategy", *(f"{day / length:,.4g}" for day in followed.days[times])]
    yield from grid(
        f"People in each state, at so many {label[0].lower()}{label[1:]}", columns, "ct" + "n" * len(times), rows
    )


def outcomes(dossier: ReportContext) -> Iterator[Block]:
    yield from _by_category(dossier)
    parts = dossier.attempt("The split by state and stratum", lambda: breakdown(dossier.context, with_draws=False))
    if isinstance(parts, Notice):
        yield parts
        return
    note = "A stay belongs to its state, an entry to the place entered, and a move to the place left."
    yield from _side_by_side(dossier, "By state, in the base case", parts.by_state(), note)
    strata, table = dossier.model.strata, parts.by_stratum()
    if not strata:
        yield Prose("The population is not divided into strata.")
    elif len(strata) == 1 or math.prod(dim.size for dim in strata) <= _MOST_COMBINATIONS:
        yield from _side_by_side(dossier, "By stratum, in the base case", table)
    else:
        yield Prose("Each dimension is summed over the others; `hem run --out` gives every combination.")
        for position, dim in enumerate(strata):
            yield from _side_by_side(
                dossier, f"By {dim.name}, in the base case", table, keys=slice(position, position + 1)
            )


def _titles(dossier: ReportContext) -> dict[str, str]:
    model, valuation, titles = dossier.model, dossier.valuation, {}
    for each in model.outcomes:
        if each.kind == "cost":
            outside = ", outside this perspective" * (each.name not in valuation.costs)
            titles[each.name] = wording.in_currency(each.label, valuation) + outside
        else:
            titles[each.name] = each.label + " (years)" * (each.kind != "count")
    for peak in model.peaks:
        titles |= {peak.name: f"{peak.label} (peak)", peak.day_name: f"{peak.label} (days to the peak)"}
    return titles


def _by_category(dossier: ReportContext) -> Iterator[Block]:
    appraisal, valuation, names = dossier.appraisal, dossier.valuation, dossier.context.strategies
    base = dossier.evaluation.base.outcomes
    measures: list[tuple[str, np.ndarray, Summary]] = [
        (title, base[name][:, 0], appraisal.summaries[name]) for name, title in _titles(dossier).items()
    ]
    if len(valuation.costs) > 1:
        total = wording.in_currency("Total cost", valuation)
        measures.insert(0, (total, valuation.cost_of(base)[:, 0], appraisal.cost_summary))
    caption = "By category, " + ("as the mean of the draws" if appraisal.psa else "in the base case")
    yield from _wide(dossier, caption, ["Outcome"], [([title], each.mean) for title, _, each in measures], fold=False)
    rows = []
    for title, at_base, summary in measures:
        scale = Scale.fitting(summary.mean, 5)
        for index in range(len(names)):
            figures = [scale(at_base[index]), scale(summary.mean[index])]
            spread = scale.between(summary.lower[index], summary.upper[index])
            rows.append([(title + scale.words) * (not index), strategy_cell(names, index), *figures, spread])
    if appraisal.psa:
        columns = ["Outcome", "Strategy", "Base case", "Mean", "95% interval"]
        yield from grid("By category, with uncertainty", columns, "ttnnn", rows)


def _side_by_side(
    dossier: ReportContext, caption: str, table: Table, note: str = "", keys: slice = slice(None)
) -> list[Block]:
    """`table` has a strategy, an outcome, further keys, the base case and the mean. It is summed over other `keys`."""
    titles, position = _titles(dossier), {name: index for index, name in enumerate(dossier.context.strategies)}
    values: dict[tuple[str, ...], np.ndarray] = defaultdict(lambda: np.zeros(len(position)))
    for strategy, outcome, *own, base, _ in table.rows:
        values[outcome, *own[keys]][position[strategy]] += base
    rows = [([titles[outcome], *own], amounts) for (outcome, *own), amounts in values.items() if amounts.any()]
    note += " Rows of zeros are left out." * (len(rows) < len(values))
    return _wide(dossier, caption, ["Outcome", *map(str.capitalize, table.columns[2:-2][keys])], rows, note)


def _wide(
    dossier: ReportContext,
    caption: str,
    keys: list[str],
    rows: list[tuple[list[str], np.ndarray]],
    note: str = "",
    fold: bool = True,
) -> list[Block]:
    """A column for each strategy, in as many tables as it takes to fit the paper."""
    names, tables = dossier.context.strategies, []
    amounts: dict[str, list[float]] = {}
    for (title, *_), values in rows:
        amounts.setdefault(title, []).extend(values)
    scales = {title: Scale.fitting(own, 5) for title, own in amounts.items()}
    shown = min(len(names), _MOST_CURVES)
    note += f" Only the first {shown} strategies are shown." * (shown < len(names))
    for part in np.array_split(np.arange(shown), -(-shown // _MOST_COLUMNS)):
        cells = [
            [
                (title + scales[title].words) * (not k or title != rows[k - 1][0][0]),
                *own,
                *map(scales[title], values[part]),
            ]
            for k, ((title, *own), values) in enumerate(rows)
        ]
        columns, kinds = [*keys, *(names[index] for index in part)], "t" * len(keys) + "n" * len(part)
        tables += grid(caption + ", continued" * bool(part[0]), columns, kinds, cells, note.strip(), fold)
    return tables if len(tables) < 3 else [tables[0], Fold(f"{caption}, for the other strategies", tables[1:])]


def ratio(step: Increment) -> str:
    """An ICER means something only where there is a trade-off, and its sense turns with the quadrant."""
    return number(step.icer) + " (cheaper, worse)" * (step.cost < 0) if step.cost * step.effect > 0 else step.quadrant


def icers(dossier: ReportContext) -> Iterator[Block]:
    if reason := dossier.no_trade_off:
        yield Prose(reason)
        return
    appraisal, valuation, names = dossier.appraisal, dossier.valuation, dossier.context.strategies
    ranks, effects = appraisal.ranking, wording.effect_heading(valuation)
    cost, icer = (
        wording.in_currency("Cost", valuation),
        f"ICER ({valuation.currency} per {wording.effect_unit(valuation)})",
    )
    icer = icer.replace("( ", "(")
    rows = zip(
        [strategy_cell(names, each.index) for each in ranks],
        column((each.cost for each in ranks), 5),
        column((each.effect for each in ranks), 5),
        column(each.step and each.step.cost for each in ranks),
        column(each.step and each.step.effect for each in ranks),
        [Cell(number(each.step.icer), "strong") if each.step else MISSING for each in ranks],
        [each.status if each.comparator is None else f"efficient; minus {names[each.comparator]}" for each in ranks],
        strict=True,
    )
    note = (
        "Each increment is a strategy minus the efficient one before it. A dominated strategy is beaten by another on "
        "cost and effect; an extendedly dominated one, by a mixture of two."
    )
    note += f" Totals of `{valuation.effect}` have their sign turned, so that more is better." * valuation.averted
    caption = f"From the cheapest up, {'as the mean of the draws' if appraisal.psa else 'in the base case'}"
    columns = ["Strategy", cost, effects, "Extra cost", f"Extra {effects}", icer, "Status"]
    yield from grid(caption, columns, "tnnnnnt", rows, note)
    steps = [each.against_reference for each in sorted(ranks, key=lambda each: each.index)[1:]]
    rows = zip(
        [strategy_cell(names, index) for index in range(1, len(names))],
        column(each.cost for each in steps),
        column(each.effect for each in steps),
        map(ratio, steps),
        strict=True,
    )
    yield from grid(f"Each strategy minus {names[0]}", ["Strategy", cost, effects, icer], "tnnn", rows)


def plane(dossier: ReportContext) -> Iterator[Block]:
    if reason := dossier.no_trade_off or _too_many(dossier):
        yield Prose(reason)
        return
    figure = plane_figure(dossier.appraisal)
    axes = figure.axes[0]
    # The legend's amount would not follow the slider.
    figure.legends[0].get_texts()[-1].set_text("threshold")
    left, right = axes.get_xlim()
    caption = f"Each strategy minus {dossier.context.strategies[0]}. "
    caption += "Large marks are means, and small dots are the first draws. " * bool(dossier.appraisal.psa)
    caption += "Below the dashed line a strategy has more net benefit than the reference."
    yield dossier.gallery.add_moving(
        figure, caption, "plane", axes.lines[-1], lambda wtp: _within(left, right, axes.get_ylim(), wtp)
    )


def _within(left: float, right: float, heights: tuple[float, float], slope: float) -> tuple[tuple[float, float], ...]:
    """The ends of a line through the origin. A browser drops a dashed line that runs far outside the picture."""
    if slope:
        left, right = max(left, heights[0] / slope), min(right, heights[1] / slope)
    return (left, left * slope), (right, right * slope)


def with_threshold(dossier: ReportContext, figure: Figure, caption: str, name: str) -> Picture:
    """For a figure whose horizontal axis is the willingness to pay."""
    line = figure.axes[0].axvline(dossier.valuation.wtp[0], color=GREY, linestyle="--", linewidth=1.2)
    caption += " The dashed line marks the threshold."
    return dossier.gallery.add_moving(figure, caption, name, line, lambda wtp: ((wtp, 0), (wtp, 1)))


def acceptability(dossier: ReportContext) -> Iterator[Block]:
    if reason := dossier.no_trade_off or dossier.no_draws or _too_many(dossier):
        yield Prose(reason)
        return
    caption = "The share of draws in which each strategy has the highest net benefit. Rings mark the best on average."
    yield with_threshold(dossier, ceac_figure(dossier.appraisal), caption, "ceac")
