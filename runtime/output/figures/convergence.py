"""Running means, with their Monte Carlo error."""

from __future__ import annotations

from matplotlib.figure import Figure

from ....dsl.diagnostics import printable
from ...analyses.convergence import Convergence, Z
from ...document.numbers import plain
from ...document.style import legend, line_style, new_figure, number_axes, styled, with_currency

_MOST_PANELS = 4


@styled
def convergence_figure(found: Convergence) -> Figure:
    valuation = found.appraisal.valuation
    thresholds = valuation.wtp[:_MOST_PANELS]
    figure = new_figure(7, max(4.4, 2.4 * len(thresholds)))
    panels, handles = figure.subplots(len(thresholds), sharex=True, squeeze=False)[:, 0], []
    for k, (axes, wtp) in enumerate(zip(panels, thresholds, strict=True)):
        handles = []
        for index in found.shown:
            mean, margin, style = found.mean[k, index], Z * found.error[k, index], line_style(index)
            handles += axes.plot(found.counts, mean, **style)
            axes.fill_between(found.counts, mean - margin, mean + margin, color=style["color"], alpha=0.15, linewidth=0)
        axes.set(xscale="log", title=printable(f"At {plain(wtp)} per {valuation.effect_label}, with 95% intervals"))
        axes.margins(x=0)
        number_axes(axes)
    panels[-1].set_xlabel("Draws")
    figure.supylabel(with_currency(found.subject, valuation.currency), fontsize="medium")
    legend(figure, handles, [found.appraisal.strategies[index] for index in found.shown])
    return figure
