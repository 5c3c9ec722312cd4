"""Two-way, probabilistic one-way and threshold analyses as text and as tables."""

from __future__ import annotations

import string

import numpy as np

from ...analyses.conventions import price_of_effect
from ...analyses.sensitivity.posa import Posa
from ...analyses.sensitivity.roots import Crossing
from ...analyses.sensitivity.threshold import Finding, Thresholds
from ...analyses.sensitivity.twoway import INVALID, Twoway
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, Scale, column, figures, percent
from ...document.table import Table

_MAP_ROWS, _MAP_COLUMNS = 21, 41
_SYMBOLS = ".#o+x*=%@" + string.ascii_uppercase


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def twoway_text(result: Twoway) -> list[str]:
    return [*(_map(result, wtp) for wtp in result.valuation.wtp), *map(paragraph, result.remarks)]


def _map(result: Twoway, wtp: float) -> str:
    (a, b), (x, y), best = result.levers, result.values, result.best(wtp)
    present = [index for index in np.unique(best) if index != INVALID]
    symbols = {
        index: _SYMBOLS[min(place + (0 not in present), len(_SYMBOLS) - 1)] for place, index in enumerate(present)
    }
    symbols[INVALID] = "?"
    across, down = (
        np.linspace(0, len(values) - 1, min(len(values), most)).round().astype(int)
        for values, most in ((x, _MAP_COLUMNS), (y, _MAP_ROWS))
    )
    width, labels = _MAP_COLUMNS // len(across), column(y[down[::-1]])
    margin, length = max(map(len, labels)), width * len(across)
    rows = [
        f"{label:>{margin}} |" + "".join(symbols[best[i, j]] * width for i in across)
        for label, j in zip(labels, down[::-1], strict=True)
    ]
    low, high, indent = figures(x[0]), figures(x[-1]), " " * (margin + 2)
    axis = [f"{indent[1:]}+{'-' * length}", f"{indent}{low}{high:>{length - len(low)}}", paragraph(indent + a.title)]
    names = [*result.strategies, "(invalid)"]
    key = [
        [names[index], symbol, percent(share)] for index, symbol in symbols.items() if (share := (best == index).mean())
    ]
    title = f"Highest net benefit at {price_of_effect(result.valuation, wtp)}"
    return section(title, paragraph(b.title), *rows, *axis) + "\n\n" + lay_out(["strategy", "mark", "of the grid"], key)


def twoway_table(result: Twoway) -> Table:
    (x, y), rows = result.values, []
    for wtp in result.valuation.wtp:
        inmb, best = result.inmb(wtp), result.best(wtp)
        rows += [
            (
                *(float(x[i]), float(y[j]), wtp, name),
                *(_known(each[index, i, j]) for each in (result.cost, result.effect, inmb)),
                int(best[i, j] == index),
            )
            for i, j in np.ndindex(*best.shape)
            for index, name in enumerate(result.strategies)
        ]
    names = [f"{'factor' if lever.factor else 'param'}:{lever.target.label}" for lever in result.levers]
    return Table((*names, "wtp", "strategy", "cost", "effect", "inmb", "best"), rows)


def posa_text(result: Posa, shown: list[int]) -> list[str]:
    names, steps, wtp = result.strategies, result.steps, result.valuation.wtp[0]
    values, title = column(step.value for step in steps), result.lever.title
    values = [value.rjust(max(map(len, values))) for value in values]
    money = Scale.fitting(x for step in steps for x in step.cost.mean)

    def cells(summary: tuple[np.ndarray, ...], index: int, scale: Scale) -> list[str]:
        mean, _, lower, upper = (each[index] for each in summary)
        return [scale(mean), scale.between(lower, upper)][: 1 + bool(result.draws)]

    def headers(name: str) -> list[str]:
        return [name, "95% interval"][: 1 + bool(result.draws)]

    parts = []
    for index in shown:
        rows = [[value, *cells(step.cost, index, money)] for value, step in zip(values, steps, strict=True)]
        heading, columns = f"{names[index]}: cost{money.words}", ["value", *headers("cost")]
        if index:
            gain = Scale.fitting(step.benefits[0].inmb.mean[index] for step in steps) if money.size == 1 else money
            for row, step in zip(rows, steps, strict=True):
                row += cells(step.benefits[0].inmb, index, gain)
                row += [percent(step.benefits[0].acceptability.p_beats_reference[index])] * bool(result.draws)
            heading += f"; and NMB minus {names[0]}'s{gain.words * (money.size == 1)}, at "
            heading += price_of_effect(result.valuation, wtp)
            columns += [*headers("NMB"), *["P(beats)"] * bool(result.draws)]
        parts.append(section(heading, lay_out(columns, rows)))
    if len(names) > 1:
        rows = [
            [value, *(names[each.acceptability.best] for each in step.benefits)]
            for value, step in zip(values, steps, strict=True)
        ]
        columns = ["value", *(f"at {figures(each, 10)}" for each in result.valuation.wtp)]
        parts.append(section(f"Highest net benefit, by {title}", lay_out(columns, rows)))
    return [*parts, *map(paragraph, result.remarks)]


def posa_table(result: Posa) -> Table:
    rows = []
    for step in result.steps:
        measures = [
            ("cost", None, step.cost),
            ("cost_vs_reference", None, step.extra_cost),
            ("effect", None, step.effect),
        ]
        measures += [("inmb", each.acceptability.wtp, each.inmb) for each in step.benefits]
        rows += [
            (result.lever.label, step.value, name, measure, wtp, *summary.at(index).values())
            for index, name in enumerate(result.strategies)
            for measure, wtp, summary in measures
        ]
    return Table(("parameter", "value", "strategy", "measure", "wtp", "mean", "sd", "lower", "upper"), rows)


def threshold_text(result: Thresholds) -> list[str]:
    parts, reference = [], result.strategies[0]
    for wtp in dict.fromkeys(result.valuation.wtp):
        findings = [each for each in result.findings if each.wtp == wtp]
        rows = [[each.strategy, _value(each.nearest), _verdict(each)] for each in findings]
        title = f"Where NMB minus {reference}'s is 0, at {price_of_effect(result.valuation, wtp)}"
        table = lay_out(["strategy", "threshold", f"against {reference}"], rows)
        notes = [paragraph(note, "  ") for each in findings if (note := _note(each))]
        parts.append(section(title if wtp else f"Where cost minus {reference}'s is 0: break-even", table, *notes))
    return [*parts, *map(paragraph, result.remarks)]


def _value(crossing: Crossing | None) -> str:
    return figures(crossing.value, 6) if crossing else MISSING


def _verdict(finding: Finding) -> str:
    good, bad = ("better", "worse") if finding.wtp else ("cheaper", "costlier")
    if finding.nearest is None:
        words = {"better": good, "worse": bad, "equal": "the same"}.get(finding.side)
        return f"no crossing; {words} throughout" if words else "no crossing where the model is valid"
    if len(finding.crossings) > 1:
        return f"more than one crossing: {len(finding.crossings)}"
    return f"{good} {'above' if finding.nearest.rising else 'below'} it" + "; a jump past 0" * finding.nearest.jump


def _note(finding: Finding) -> str:
    if len(finding.crossings) > 1:
        turns = ", ".join(f"{'better' if each.rising else 'worse'} from {_value(each)}" for each in finding.crossings)
        return f"{finding.strategy} is {turns}. The table has the one nearest the base value."
    return f"{finding.strategy} crosses outside the search, at {_value(finding.beyond)}." if finding.beyond else ""


def threshold_table(result: Thresholds) -> Table:
    """A row for each crossing, or one without a value."""
    rows = [
        (result.lever.label, result.lever.unit, each.strategy, each.wtp, each.status, *crossing)
        for each in result.findings
        for crossing in [(x.value, "above" if x.rising else "below", int(x.jump)) for x in each.crossings]
        or [(None, None, None)]
    ]
    return Table(("parameter", "unit", "strategy", "wtp", "crossings", "value", "better", "jump"), rows)


def threshold_curves(result: Thresholds) -> Table:
    rows = [
        (result.lever.label, float(value), name, wtp, _known(inmb))
        for wtp, curves in zip(result.valuation.wtp, result.inmb, strict=True)
        for name, curve in zip(result.strategies[1:], curves, strict=True)
        for value, inmb in zip(result.values, curve, strict=True)
    ]
    return Table(("parameter", "value", "strategy", "wtp", "inmb"), rows)
