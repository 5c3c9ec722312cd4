"""The section on one-way sensitivity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ....dsl.diagnostics import listing
from ...document.blocks import (
    Block,
    Column,
    Fold,
    Notice,
    Picture,
    Prose,
    ResultTable,
)
from ...document.numbers import figures
from ...document.style import with_currency
from ...output.figures.tornado import tornado_figure
from .. import wording
from ..interface import Section
from ..reporting import ReportContext
from ..sensitivity.oneway import Bar, Oneway, oneway

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TORNADOES, _BARS = 4, 12


def _turning_ends(result: Oneway) -> list[tuple[Bar, int, str]]:
    """The ends at which another strategy is the best than in the base case, with that strategy."""
    wtp = result.valuation.wtp[0]
    best = result.best(result.cost, result.effect, wtp)
    ends = [(bar, end, result.best(bar.cost[:, end], bar.effect[:, end], wtp)) for bar in result.bars for end in (0, 1)]
    return [(bar, end, winner) for bar, end, winner in ends if winner and winner != best]


def tornado(report: ReportContext) -> Iterator[Block]:
    valuation = report.valuation
    if not (valuation.costs or valuation.effect):
        yield Prose("The model has no cost and no effect to follow.")
        return
    result = report.attempt("The one-way analysis", lambda: oneway(report.context))
    if isinstance(result, Notice) or not result.bars:
        yield result if isinstance(result, Notice) else Prose("No input has a range or a distribution to vary over.")
        return
    wtp = valuation.wtp[0]
    if not report.no_decision:
        report.holds.append(_where_it_holds(result, report.appraisal.best[0]))
    yield Prose(
        "Each input goes to the ends of its range, or else of its 95% interval, in the base case"
        f"{wording.at_threshold(valuation, wtp)}.{report.stays()}"
    )
    yield from report.warn(result.warnings)
    benefit = wtp * result.effect - result.cost
    first, *others = sorted(result.compared, key=lambda index: -benefit[index])
    yield _tornado(result, first)
    if others:
        shown = others[: _MOST_TORNADOES - 1]
        rest = [Prose("`hem oneway` draws those of the other strategies.")] if len(shown) < len(others) else []
        names = ", ".join(result.strategies[index] for index in shown)
        yield Fold(f"The same for {names}", [*(_tornado(result, index) for index in shown), *rest])
    if len(result.strategies) > 1:
        yield _switches(result)
    if result.skipped:
        yield Prose(f"Not varied, for want of a range or a distribution: {listing(result.skipped)}.")
    yield from map(Prose, result.remarks)


def _where_it_holds(result: Oneway, best: str) -> str:
    wtp = result.valuation.wtp[0]
    ends = [[result.best(bar.cost[:, end], bar.effect[:, end], wtp) for end in (0, 1)] for bar in result.bars]
    text = f"at both ends of {ends.count([best, best])} of {wording.counted(len(ends), 'input range')}"
    invalid = sum(pair.count(None) for pair in ends)
    return f"{text} ({wording.counted(invalid, 'end')} could not be run)" if invalid else text


def _tornado(result: Oneway, index: int) -> Picture | Prose:
    if not result.swings(index, result.valuation.wtp[0])[0].width:
        return Prose(f"No input moves the net benefit of {result.comparison(index)}.")

    def draw() -> Figure:
        figure = tornado_figure(result, index, _BARS)
        if not result.valuation.effect:
            figure.axes[0].set_xlabel(with_currency("Cost, with its sign turned", result.valuation.currency))
        return figure

    return Picture(f"The inputs that most move the net benefit of {result.comparison(index)}.", draw)


def _switches(result: Oneway) -> Block:
    best = result.best(result.cost, result.effect, result.valuation.wtp[0])
    rows = [
        (bar.label, f"{figures(bar.values[end])} {bar.unit}" if bar.values else ("low", "high")[end], winner)
        for bar, end, winner in _turning_ends(result)
    ]
    if not rows:
        return Prose(f"The best strategy is `{best}` in the base case, and at every end that could be run.")
    columns = [Column("Input", kind="code"), Column("At", kind="number"), Column("Best", kind="strategy")]
    return ResultTable.of_rows(f"Ends at which {best} is no longer the best", columns, rows)


SECTIONS = (Section("tornado", "One-way sensitivity", 100, tornado),)
