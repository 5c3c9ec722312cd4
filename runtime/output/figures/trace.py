"""The cohort trace."""

from __future__ import annotations

import math

from matplotlib.figure import Figure

from ....dsl.diagnostics import printable
from ....dsl.model import Model
from ...analyses.breakdown import Trace
from ...document.style import legend, line_style, new_figure, number_axes, styled


def time_axis(model: Model) -> tuple[str, float]:
    """A label, and the days in its unit."""
    settings = model.settings
    word, length = ("Years", settings.year_length) if settings.horizon > 2 * settings.year_length else ("Days", 1.0)
    return word + (f" from {settings.start_date}" if settings.start_date else ""), length


@styled
def trace_figure(model: Model, trace: Trace) -> Figure:
    """A panel for each state, on its own scale, so that small states can be read beside large ones."""
    count = len(model.states)
    across = min(count, 2 if count == 4 else 3 if count <= 9 else 4)
    down = math.ceil(count / across)
    figure = new_figure(2.3 * across + 1.8, max(1.8 * down + 0.8, 0.2 * min(len(model.strategies), 26) + 0.5))
    label, length = time_axis(model)
    handles = []
    for position, (state, people) in enumerate(trace.occupancy.items(), 1):
        axes = figure.add_subplot(down, across, position)
        totals = people.reshape(*people.shape[:2], -1).sum(-1)
        handles = [
            axes.plot(trace.days / length, each, linewidth=1.2, **line_style(i))[0] for i, each in enumerate(totals)
        ]
        axes.set_title(printable(state))
        axes.set_ylim(bottom=0)
        axes.margins(x=0)
        number_axes(axes)
    figure.supxlabel(label, fontsize=9)
    figure.supylabel("People, in the base case", fontsize=9)
    legend(figure, handles, model.strategy_dim.levels)
    return figure
