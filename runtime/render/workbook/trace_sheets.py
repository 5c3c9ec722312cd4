"""Each strategy's own sheet: its trace, or in a decision tree the people who reach each node."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from ....dsl.model import Model
from .calculation import Arm
from .contents import Contents
from .formulas import Formula, Label
from .layout import TraceColumns
from .notation import Notation
from .sheet import Sheet, SheetCell, digits_for, headings, stored
from .timing import CYCLE, TIME

FIRST_ROW = 5

_SECTIONS = {
    "clock": "Time",
    "weight": "Cycle weights and discounting",
    "people": "People",
    "state": "Carried from cycle to cycle",
    "spec": "Named in the spec",
    "working": "Workings",
    "outcome": "Earned in the cycle, weighted and discounted",
    "check": "Checks (1 is a failure)",
}


def _heading(label: Label, model: Model) -> str:
    title = model.place_label(label.title) if label.section in ("people", "state") else label.title
    title = f"{title} [{', '.join(label.levels)}]" if label.levels else title
    return f"{title} ({label.unit})" if label.unit else title


def write_trace(sheet: Sheet, contents: Contents, number: int) -> None:
    trace, values, strategy = contents.layout.traces[number], contents.rows[number], contents.model.strategies[number]
    cycles, labels = contents.model.settings.cycles, list(trace.columns.values())
    sheet.page.set_column(0, 0, 7)
    sheet.page.set_column(1, len(labels) - 1, 15)
    note = "A row holds the people at the start of a cycle, and what happens during it. The last row is the horizon."
    # The first column stays in view and is on every page, where it would cut a long text short.
    sheet.add(None, SheetCell(f"Trace: {strategy.label}", "title"))
    sheet.add(None, SheetCell(note, "note"))
    sheet.add()
    groups = itertools.groupby(labels, lambda label: label.section)
    sheet.add(*(SheetCell("" if k else _SECTIONS[key], "band") for key, group in groups for k, _ in enumerate(group)))
    texts = [_heading(label, contents.model) for label in labels]
    sheet.add(*(SheetCell(text, "figures") for text in texts), height=15 * min(6, 1 + max(map(len, texts)) // 11))
    sheet.freeze(1)
    sheet.page.repeat_columns("A:A")
    assert sheet.row == FIRST_ROW
    columns = []
    for position, (formula, (first, later, lag)) in enumerate(_templates(contents, trace).items()):
        label = trace.columns[formula]
        series = values[formula][: cycles + (formula in trace.closing)]
        whole = label.section == "check" or (formula in (CYCLE, TIME) and all(x.is_integer() for x in series))
        style = sheet.book.format("plain" if first else "given", "#,##0" if whole else digits_for(series))
        columns.append((position, first, later, lag, series, style))
        if not first:
            sheet.forbid_edits(FIRST_ROW, position, len(series))
    for cycle in range(cycles + 1):
        row = FIRST_ROW + cycle
        for position, first, later, lag, series, style in columns:
            if cycle < len(series) and first:
                text = (later if cycle else first).format(row + 1 - lag, row + 2 - lag)
                sheet.page.write_formula(row, position, text, style, stored(series[cycle]))  # type: ignore[arg-type]
            elif cycle < len(series):
                sheet.page.write_number(row, position, series[cycle], style)


def _templates(contents: Contents, trace: TraceColumns) -> dict[Formula, tuple[str, str, int]]:
    """Each column's formula in the first row and in the others, and how many rows up the latter reads."""
    timing, templates = contents.calculation.timing, {}
    notation = Notation(contents.names, {formula: position for position, formula in enumerate(trace.columns)})
    for formula in trace.columns:
        if formula in trace.arm.carried:
            start, step = trace.arm.carried[formula]
            templates[formula] = notation.reference(start), notation.reference(step), 1
        elif formula is TIME:
            templates[formula] = notation.reference(timing.time), notation.reference(timing.time), 0
        else:
            text = "" if formula in timing.given else notation.content(formula)
            templates[formula] = text, text, 0
    return templates


def write_tree(sheet: Sheet, contents: Contents, arm: Arm, label: str) -> None:
    model = contents.model
    by_stratum = [each for each, own in contents.in_sections("state").items() if own.note == arm.name]
    strata: Sequence[str] = list(dict.fromkeys(", ".join(each.label.levels) for each in by_stratum))
    sheet.open(
        f"Tree: {label}",
        "The people who pass through each chance node, and who end in each state.",
        widths=[28, 14, *[14] * (1 + len(strata)), 40],
    )
    sheet.add(*headings("Node", "Kind", "People", *strata, figures=range(2, 3 + len(strata))))
    digits = digits_for(contents.invariant[each] for each in arm.people)
    for whole in arm.people:
        name = whole.label.title
        parts = [contents.entry(each, digits=digits) for each in by_stratum if each.label.title == name]
        kind = "state" if name in model.states else "chance"
        sheet.add(model.place_label(name), kind, contents.entry(whole, "total", digits), *parts)
