"""The cost-effectiveness plane and acceptability curves."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ....dsl.diagnostics import printable
from ...analyses.appraisal import Appraisal
from ...analyses.valuation import Valuation
from ...document.numbers import plain
from ...document.style import GREY, colour, legend, line_style, marker, new_figure, number_axes, styled, with_currency

_MOST_POINTS = 1000


def wtp_label(valuation: Valuation) -> str:
    return printable(f"Willingness to pay ({f'{valuation.currency} per {valuation.effect_label}'.strip()})")


@styled
def plane_figure(appraisal: Appraisal) -> Figure:
    names, valuation, figure = appraisal.strategies, appraisal.valuation, new_figure()
    axes = figure.subplots()
    cost, effect = appraisal.cost - appraisal.cost[0], appraisal.effect - appraisal.effect[0]
    handles = []
    for index in range(len(names)):
        if appraisal.psa and index:
            cloud = effect[index, :_MOST_POINTS], cost[index, :_MOST_POINTS]
            axes.scatter(*cloud, s=5, color=colour(index), alpha=0.25, linewidths=0, rasterized=True)
        mean = effect[index].mean(), cost[index].mean()
        handles.append(
            axes.scatter(*mean, s=55, color=colour(index), marker=marker(index), edgecolors="white", zorder=4)
        )
    efficient = [each.index for each in appraisal.ranking if each.status == "efficient"]
    frontier = axes.plot(effect[efficient].mean(1), cost[efficient].mean(1), color="black", linewidth=1.1, zorder=3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    ends = np.array(axes.get_xlim())
    threshold = axes.plot(ends, ends * valuation.wtp[0], color=GREY, linestyle="--", linewidth=1)
    axes.set_xlabel(printable(f"{valuation.effect_label}, minus {names[0]}"))
    axes.set_ylabel(with_currency(f"Cost, minus {names[0]}", valuation.currency))
    axes.set_title("Cost-effectiveness plane")
    number_axes(axes)
    labels = [*names, "efficient frontier", f"{plain(valuation.wtp[0])} per {valuation.effect_label}"]
    legend(figure, [*handles, *frontier, *threshold], labels)
    return figure


@styled
def ceac_figure(appraisal: Appraisal, pairwise: bool = False) -> Figure:
    names, curves, figure = appraisal.strategies, appraisal.curves, new_figure()
    axes = figure.subplots()
    wtp = [each.wtp for each in curves]
    shares = np.array([each.p_beats_reference if pairwise else each.p_best for each in curves])
    shown = range(int(pairwise), len(names))
    handles = [axes.plot(wtp, shares[:, index], **line_style(index))[0] for index in shown]
    labels = [names[index] for index in shown]
    if not pairwise:
        best = [each.p_best[each.best] for each in curves]
        handles += axes.plot(
            wtp, best, "o", markevery=3, color="black", fillstyle="none", markersize=5, markeredgewidth=0.7
        )
        labels.append("highest mean\nnet benefit")
    axes.set(xlim=(0, wtp[-1]), ylim=(-0.02, 1.02), xlabel=wtp_label(appraisal.valuation))
    axes.set_ylabel(printable(f"Probability of beating {names[0]}") if pairwise else "Probability of being the best")
    axes.set_title("Cost-effectiveness acceptability" + (", each against the reference" if pairwise else ""))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    number_axes(axes, "x")
    legend(figure, handles, labels)
    return figure
