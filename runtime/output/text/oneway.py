"""A one-way analysis as text and as a table."""

from __future__ import annotations

from collections.abc import Sequence

from ....dsl.diagnostics import listing
from ...analyses.conventions import price_of_effect
from ...analyses.sensitivity.oneway import Bar, Oneway, Swing, net
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, Scale, figures, number
from ...document.table import Table


def ends_text(bar: Bar) -> str:
    if bar.values is None:
        return f"each cell's {bar.source}"
    return f"{figures(bar.values[0], 3)} to {figures(bar.values[1], 3)} {bar.unit}".rstrip()


def oneway_text(result: Oneway, compared: Sequence[int], top: int) -> list[str]:
    wtp = result.valuation.wtp[0]
    skipped = f"Not varied, for want of a range or distribution: {listing(result.skipped)}. See `--spread`."
    return [
        *(part for index in compared for part in _tornado(result, index, wtp, top)),
        _switches(result, wtp) if len(result.strategies) > 1 else "",
        "\n".join(map(paragraph, [*result.remarks, *([skipped] if result.skipped else [])])),
    ]


def _tornado(result: Oneway, index: int, wtp: float, top: int) -> list[str]:
    base, swings = result.base(index), result.swings(index, wtp)
    shown = [each for each in swings if each.width > 1e-9 * swings[0].width][:top]
    money = Scale.fitting([net(base, wtp), *(value for each in shown for value in each.inmb)])
    rows = [[each.bar.label, ends_text(each.bar), *(money(value) for value in each.inmb)] for each in shown]
    title = f"{result.comparison(index)}: NMB at {price_of_effect(result.valuation, wtp)}"
    rest = f"{len(swings) - len(shown)} more have less effect, or none." if len(swings) > len(shown) else ""
    table = lay_out(["parameter", "low to high", "at low", "at high"], rows) if rows else ""
    parts = [section(f"{title}{money.words}; base case {money(net(base, wtp))}", table, rest)]
    if index and shown and base.cost * base.effect > 0:
        table = lay_out(["parameter", "at low", "at high"], [[each.bar.label, *_icers(each)] for each in shown])
        parts.append(
            section(f"{result.comparison(index)}: ICER; base case {number(base.icer)} ({base.quadrant})", table)
        )
    elif index and shown:
        parts.append(paragraph(f"No ICER: in the base case {result.strategies[index]} is {base.quadrant}."))
    return parts


def _icers(swing: Swing) -> list[str]:
    if swing.icers:
        return [number(each) for each in swing.icers]
    # Where the quadrant changes a ratio alone misleads, so each end is given with its own.
    return [
        MISSING
        if end is None
        else f"{number(end.icer)} ({end.quadrant})"
        if end.cost * end.effect > 0
        else end.quadrant
        for end in swing.ends
    ]


def _switches(result: Oneway, wtp: float) -> str:
    best = result.best(result.cost, result.effect, wtp)
    rows = [
        [bar.label, f"{figures(bar.values[end])} {bar.unit}".rstrip() if bar.values else side, winner]
        for bar in result.bars
        for end, side in enumerate(("low", "high"))
        if (winner := result.best(bar.cost[:, end], bar.effect[:, end], wtp)) not in (best, None)
    ]
    if not rows:
        return paragraph(f"Highest net benefit: {best}, in the base case and at every end.")
    return section(f"Highest net benefit: {best}, except at these ends", lay_out(["parameter", "at", "best"], rows))


def oneway_table(result: Oneway) -> Table:
    """Costs, effects and net benefit are each strategy's minus the reference's."""
    rows = [
        (
            *(result.strategies[index], wtp, swing.bar.label, swing.bar.unit, swing.bar.source, swing.bar.base, side),
            swing.bar.values[k] if swing.bar.values else None,
            *((end.cost, end.effect, end.quadrant) if end else (None, None, "invalid")),
            swing.icers[k] if swing.icers else None,
            swing.inmb[k],
            net(result.base(index), wtp),
            result.best(swing.bar.cost[:, k], swing.bar.effect[:, k], wtp),
        )
        for index in result.compared
        for wtp in result.valuation.wtp
        for swing in result.swings(index, wtp)
        for k, (side, end) in enumerate(zip(("low", "high"), swing.ends, strict=True))
    ]
    about = ("strategy", "wtp", "parameter", "unit", "source", "base_value", "end", "value")
    return Table(
        (*about, "cost_vs_reference", "effect_vs_reference", "quadrant", "icer", "inmb", "base_inmb", "best"), rows
    )
