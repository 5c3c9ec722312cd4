"""The sheets that gather from the traces: the outcomes and the checks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from xlsxwriter.utility import xl_col_to_name

from .contents import PASSING, Contents
from .formulas import ZERO, Formula
from .sheet import Sheet, SheetCell, digits_for, headings
from .trace_sheets import FIRST_ROW

# A formula's text, and its value.
CellReference = tuple[str, float]


@dataclass(frozen=True)
class Totals:
    """Each strategy's total of each outcome, and the references to its cost and its effect."""

    outcomes: dict[str, list[float]]
    cost: list[CellReference]
    effect: list[CellReference]


class TraceReader:
    """Reads the strategies' formulas from another sheet."""

    def __init__(self, contents: Contents, traces: Sequence[Sheet]) -> None:
        self.contents, self.traces, self.cycles = contents, traces, contents.model.settings.cycles
        self._positions = [{part: k for k, part in enumerate(each.columns)} for each in contents.layout.traces]

    def once(self, formula: Formula) -> CellReference:
        return self.contents.notation.reference(formula), self.contents.invariant[formula]

    def summed(self, number: int, formula: Formula) -> CellReference:
        """Over all cycles."""
        if not formula.varies:
            text, value = self.once(formula)
            return f"{text}*{self.cycles}" if formula is not ZERO else text, value * self.cycles
        area = self.traces[number].area(FIRST_ROW, self._positions[number][formula], self.cycles)
        return f"SUM({area})", sum(self.contents.rows[number][formula][:-1])

    def last(self, number: int, formula: Formula) -> CellReference:
        area = self.traces[number].area(FIRST_ROW + self.cycles, self._positions[number][formula])
        return area, self.contents.rows[number][formula][-1]


def _guarded(reading: CellReference) -> CellReference:
    return f"IF({PASSING}=1,{reading[0]},NA())", reading[1]


def write_outcomes(sheet: Sheet, contents: Contents, reader: TraceReader) -> Totals:
    model, arms, rule = contents.model, contents.calculation.arms, contents.rule
    letters = [xl_col_to_name(2 + number) for number in range(len(arms))]
    note = "Totals for everyone in the model."
    if model.has_time:
        note += " Costs and effects are discounted."
    sheet.open("Outcomes", note, widths=[40, 12, *[17] * len(arms)])
    sheet.add(*headings("Outcome", "Unit", *(arm.name for arm in arms), figures=range(2, 2 + len(arms))))
    sheet.freeze(1)
    totals: dict[str, list[float]] = {}
    rows: dict[str, int] = {}

    def add(title: str, unit: str, readings: Sequence[CellReference], style: str, digits: str = "") -> None:
        digits = digits or digits_for((value for _, value in readings), 6)
        entries = (SheetCell(value, "plain" if style == "part" else style, text, digits) for text, value in readings)
        sheet.add(SheetCell(title, style), SheetCell(unit, "note"), *entries)

    def add_total(name: str, title: str, unit: str, readings: Sequence[CellReference]) -> None:
        add(title, unit, readings, "total")
        totals[name], rows[name] = [value for _, value in readings], sheet.row

    for outcome in model.outcomes:
        parts = _parts(contents, reader, outcome.name) or {"nothing": [("0", 0.0)] * len(arms)}
        first, last = sheet.row + 2, sheet.row + 1 + len(parts)
        sums = [sum(each[number][1] for each in parts.values()) for number in range(len(arms))]
        unit = {"cost": rule.currency, "count": ""}.get(outcome.kind, "years")
        title = outcome.name if outcome.label == outcome.name else f"{outcome.name}: {outcome.label}"
        add_total(
            outcome.name, title, unit, [(f"SUM({k}{first}:{k}{last})", x) for k, x in zip(letters, sums, strict=True)]
        )
        for place, readings in parts.items():
            add(place, "", list(map(_guarded, readings)), "part", digits_for(sums, 6))
    for peak in model.peaks:
        for name, unit in ((peak.name, ""), (peak.day_name, "days")):
            add_total(name, name, unit, [_guarded(reader.last(k, arm.finals[name])) for k, arm in enumerate(arms)])

    def combined(title: str, unit: str, terms: Sequence[tuple[str, int]]) -> list[CellReference]:
        sums = ["".join(f"{'-' if sign < 0 else '+'}{k}{rows[name]}" for name, sign in terms) for k in letters]
        texts = [text.removeprefix("+") or "0" for text in sums]
        values = [sum(sign * totals[name][number] for name, sign in terms) + 0.0 for number in range(len(arms))]
        readings = list(zip(texts, values, strict=True))
        add(title, unit, readings if terms else list(map(_guarded, readings)), "total")
        return [(sheet.area(sheet.row - 1, 2 + number), value) for number, value in enumerate(values)]

    sheet.add()
    cost = combined(
        f"Cost ({rule.perspective})" if rule.perspective else "Cost", rule.currency, [(name, 1) for name in rule.costs]
    )
    effect = combined(f"Effect ({rule.effect_label})", "", rule.effects)
    return Totals(totals, cost, effect)


def _parts(contents: Contents, reader: TraceReader, outcome: str) -> dict[str, list[CellReference]]:
    parts = {}
    for accounts in zip(*(arm.accounts for arm in contents.calculation.arms), strict=True):
        if accounts[0].outcome == outcome:
            place = contents.model.place_label(accounts[0].place) or "the programme"
            if any(each.opening is not ZERO for each in accounts):
                title = f"{place}, at time 0" if contents.model.has_time else place
                parts[title] = [reader.once(each.opening) for each in accounts]
            if any(each.gain is not ZERO for each in accounts):
                parts[place] = [reader.summed(number, each.gain) for number, each in enumerate(accounts)]
    return parts


def write_checks(sheet: Sheet, contents: Contents, reader: TraceReader) -> float:
    """Gives the number of failures."""
    arms = contents.calculation.arms
    sheet.open(
        "Checks",
        "Each number counts failures, by cycle where the value varies. While any is above 0, the results show #N/A.",
        widths=[58, 42, *[11] * len(arms), 80],
    )
    sheet.add(*headings("Value", "Rule", *(arm.name for arm in arms), "Source", figures=range(2, 2 + len(arms))))
    sheet.freeze()
    first, failures = sheet.row, 0.0
    for guard in contents.self_checks:
        sheet.add(guard.subject, guard.rule, SheetCell(0, formula=f"IFERROR(IF({guard.holds},0,1),1)"))
    for flags in zip(*(arm.flags for arm in arms), strict=True):
        readings = [
            reader.summed(number, flag.formula) if flag.formula.varies else reader.once(flag.formula)
            for number, flag in enumerate(flags)
        ]
        failures += math.fsum(value for _, value in readings)
        entries = (SheetCell(value, formula=text) for text, value in readings)
        sheet.add(flags[0].subject, flags[0].rule, *entries, SheetCell(flags[0].note, "aside"))
    count = sheet.row - first
    sheet.warn_if(first, 2, count, f"C{first + 1}>0", len(arms))
    sheet.add()
    passing = f"IFERROR(IF(SUM({sheet.area(first, 2, count, len(arms))})=0,1,0),0)"
    sheet.add(
        SheetCell("All checks pass", "total"),
        "1 for yes, 0 for no",
        SheetCell(int(not failures), "total", passing, name=PASSING),
    )
    if "capped" in arms[0].finals:
        sheet.section("Not a failure")
        readings = [reader.last(number, arm.finals["capped"]) for number, arm in enumerate(arms)]
        entries = (SheetCell(value, formula=text) for text, value in readings)
        sheet.add("Times at which the partition's curves cross", "the inner curve is capped there", *entries)
    return failures
