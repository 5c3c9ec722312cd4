"""Tornado diagrams, and scenarios side by side."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ....dsl.diagnostics import printable
from ...analyses.conventions import price_of_effect
from ...analyses.sensitivity.oneway import Oneway, net
from ...analyses.sensitivity.scenarios import Scenarios
from ...document.numbers import plain
from ...document.style import GREY, colour, legend, marker, new_figure, number_axes, styled, with_currency
from ..text.oneway import ends_text


def has_icer_tornado(result: Oneway, index: int) -> bool:
    return any(each.icers for each in result.swings(index, result.valuation.wtp[0]))


@styled
def tornado_figure(result: Oneway, index: int, top: int = 12, icer: bool = False) -> Figure:
    """For the strategy at `index`, at the first willingness to pay."""
    valuation, base = result.valuation, result.base(index)
    wtp, swings = valuation.wtp[0], result.swings(index, valuation.wtp[0])
    centre = (base.icer or 0.0) if icer else net(base, wtp)
    swings = [each for each in swings if each.width > 1e-9 * swings[0].width]
    if icer:
        # Those that leave the quadrant have no bar, but matter most.
        swings.sort(key=lambda each: -np.ptp([centre, *each.icers]) if each.icers else -np.inf)
    swings = swings[:top]
    figure = new_figure(7.5, 1.5 + 0.36 * max(len(swings), 2))
    axes = figure.subplots()
    for row, swing in enumerate(swings):
        values = (swing.icers or ()) if icer else swing.inmb
        # The shorter bar is drawn last, so that both show when they lie on one side.
        drawn = sorted(((x - centre, end) for end, x in enumerate(values) if x is not None), key=lambda p: -abs(p[0]))
        for length, end in drawn:
            axes.barh(row, length, 0.62, left=centre, color=colour(1 + end))
        if len(drawn) < 2:
            words = "invalid at an end" if None in swing.ends else "leaves its quadrant"
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.annotate(words, (centre, row), (4, 0), textcoords="offset points", va="center", size=8, bbox=box)
    axes.use_sticky_edges = False
    handles = [Patch(color=colour(1)), Patch(color=colour(2)), axes.axvline(centre, color="black", linewidth=1)]
    labels, (left, right), turning = ["low end", "high end", "base case"], axes.get_xlim(), wtp if icer else 0
    if index and left <= turning <= right:
        handles.append(axes.axvline(turning, color=GREY, linestyle="--", linewidth=1))
        labels.append("break-even")
    axes.set_yticks(range(len(swings)), [printable(f"{s.bar.label}\n{ends_text(s.bar)}") for s in swings], size=8)
    axes.set_ylim(max(len(swings), 1) - 0.4, -0.6)
    axes.grid(False, axis="y")
    benefit = f"{'Incremental net' if index else 'Net'} monetary benefit at {price_of_effect(valuation, wtp)}"
    measure = f"ICER ({base.quadrant})" if icer else benefit
    axes.set(xlabel=printable(measure), title=printable(f"One-way analysis: {result.comparison(index)}"))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    number_axes(axes, "x")
    figure.legend(handles, labels, loc="outside lower right", ncols=4)
    return figure


@styled
def scenarios_figure(result: Scenarios) -> Figure:
    """Incremental net benefit at each scenario's first willingness to pay, with 95% intervals."""
    cases, first = result.cases, result.cases[0].appraisal
    names, wtp = first.strategies, [each.appraisal.valuation.wtp[0] for each in cases]
    shown = list(range(1, len(names))) or [0]
    figure = new_figure(7.5, min(1.5 + len(cases) * (0.3 + 0.11 * len(shown)), 30))
    axes, handles = figure.subplots(), []
    summaries = [each.appraisal.benefits[0].inmb if shown[0] else each.appraisal.benefits[0].nmb for each in cases]
    for place, index in enumerate(shown):
        rows = np.arange(len(cases)) + 0.7 * ((place + 0.5) / len(shown) - 0.5)
        mean, _, lower, upper = np.array(summaries)[..., index].T
        axes.hlines(rows, lower, upper, color=colour(index), linewidth=1.1)
        handles += axes.plot(mean, rows, linestyle="", marker=marker(index), color=colour(index), markersize=5)
    if shown[0]:
        axes.axvline(0, color=GREY, linewidth=0.8)
    differs = len(set(wtp)) > 1
    labels = [
        each.name + f", at {plain(own)}" * differs + f"\nbest: {each.appraisal.best[0]}" * bool(shown[0])
        for each, own in zip(cases, wtp, strict=True)
    ]
    axes.set_yticks(range(len(cases)), [printable(label) for label in labels])
    axes.set_ylim(len(cases) - 0.5, -0.5)
    axes.grid(False, axis="y")
    measure = "Net monetary benefit" + f", minus {names[0]}" * bool(shown[0])
    axes.set_xlabel(with_currency(measure, first.valuation.currency))
    title = "Scenarios" + f" at {price_of_effect(first.valuation, wtp[0])}" * (not differs)
    axes.set_title(printable(title + ": means and 95% intervals" * bool(first.psa)))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    number_axes(axes, "x")
    legend(figure, handles, [names[index] for index in shown])
    return figure
