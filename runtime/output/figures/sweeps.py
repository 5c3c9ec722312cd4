"""Pictures of two-way, probabilistic one-way and threshold analyses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ....dsl.diagnostics import printable
from ...analyses.conventions import price_of_effect
from ...analyses.sensitivity.levers import SweepParameter
from ...analyses.sensitivity.posa import Posa
from ...analyses.sensitivity.threshold import Thresholds
from ...analyses.sensitivity.twoway import INVALID, Twoway
from ...document.style import GREY, colour, legend, line_style, marker, new_figure, number_axes, styled, with_currency

_PIXELS = 900


def _mark_base(axes: Axes, lever: SweepParameter, values: Any) -> dict[str, Any]:
    axes.set_xlabel(printable(lever.title))
    number_axes(axes)
    if lever.base is None or not min(values) <= lever.base <= max(values):
        return {}
    return {"base value": axes.axvline(lever.base, color=GREY, linestyle=":", linewidth=1)}


def _finer(values: np.ndarray, axis: int) -> np.ndarray:
    """Linear interpolation, so that a border runs between the points of the grid and not in steps."""
    position = np.linspace(0, values.shape[axis] - 1, _PIXELS)
    before = np.minimum(position.astype(int), values.shape[axis] - 2)
    share = (position - before).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return values.take(before, axis) * (1 - share) + values.take(before + 1, axis) * share


@styled
def twoway_figure(result: Twoway) -> Figure:
    (a, b), (x, y), wtp = result.levers, result.values, result.valuation.wtp[0]
    figure, best = new_figure(7, 4.8), result.best(wtp)
    axes, present = figure.subplots(), [int(index) for index in np.unique(best) if index != INVALID]
    # Each shade is lighter in each later round of the colours.
    shades = [1 - (1 - np.array(to_rgb(colour(i)))) * (0.7 if i else 0.3) / (1 + i // 7) for i in present]
    inmb = _finer(_finer(result.inmb(wtp)[present], 1), 2)
    image = np.where(np.isnan(inmb[0])[..., None], 1, np.array(shades)[inmb.argmax(0)])
    axes.imshow(image.swapaxes(0, 1), origin="lower", extent=(x[0], x[-1], y[0], y[-1]), aspect="auto")
    entries: dict[str, Any] = {
        result.strategies[i]: Patch(color=tuple(c)) for i, c in zip(present, shades, strict=True)
    }
    if (best == INVALID).any():
        entries["(invalid)"] = Patch(facecolor="white", edgecolor=GREY)
    if a.base is not None and b.base is not None and x[0] <= a.base <= x[-1] and y[0] <= b.base <= y[-1]:
        entries["base case"] = axes.plot(a.base, b.base, "o", color="black", markeredgecolor="white", clip_on=False)[0]
    axes.grid(False)
    axes.set(xlabel=printable(a.title), ylabel=printable(b.title))
    axes.set_title(printable(f"Highest net benefit at {price_of_effect(result.valuation, wtp)}"))
    number_axes(axes)
    legend(figure, list(entries.values()), list(entries))
    return figure


@styled
def posa_figure(result: Posa, shown: Sequence[int], benefit: bool = False) -> Figure:
    """Cost, or with `benefit` incremental net benefit at the first willingness to pay."""
    figure, names, valuation = new_figure(), result.strategies, result.valuation
    axes, entries = figure.subplots(), {}
    summaries = np.full((len(result.values), 4, len(names)), np.nan)
    for step in result.steps:
        summaries[result.values.index(step.value)] = step.benefits[0].inmb if benefit else step.cost
    for index in (each for each in shown if each or not benefit):
        mean, _, lower, upper = summaries[..., index].T
        axes.fill_between(result.values, lower, upper, color=colour(index), alpha=0.15, linewidth=0)
        entries[names[index]] = axes.plot(
            result.values, mean, marker=marker(index), markersize=3.5, **line_style(index)
        )[0]
    if benefit:
        axes.axhline(0, color=GREY, linewidth=0.8)
    entries |= _mark_base(axes, result.lever, result.values)
    axes.set_ylabel(with_currency(f"Net monetary benefit, minus {names[0]}" if benefit else "Cost", valuation.currency))
    title = "Conditional means and 95% intervals" if result.draws else "The base case"
    axes.set_title(printable(title + f", at {price_of_effect(valuation, valuation.wtp[0])}" * benefit))
    legend(figure, list(entries.values()), list(entries))
    return figure


@styled
def threshold_figure(result: Thresholds) -> Figure:
    figure, names, valuation = new_figure(), result.strategies, result.valuation
    axes, entries = figure.subplots(), {}
    for index, (curve, finding) in enumerate(zip(result.inmb[0], result.findings, strict=False), 1):
        entries[names[index]] = axes.plot(result.values, curve, **line_style(index))[0]
        roots = [each.value for each in finding.crossings if result.values[0] <= each.value <= result.values[-1]]
        axes.plot(roots, [0] * len(roots), "o", color=colour(index), markeredgecolor="white", zorder=4)
    axes.axhline(0, color=GREY, linewidth=0.8)
    entries |= _mark_base(axes, result.lever, result.values)
    axes.set_ylabel(with_currency(f"Net monetary benefit, minus {names[0]}", valuation.currency))
    source = "PSA means" if result.draws else "base case"
    axes.set_title(printable(f"Thresholds at {price_of_effect(valuation, valuation.wtp[0])} ({source})"))
    legend(figure, list(entries.values()), list(entries))
    return figure
