"""The sheets of values that hold for the whole run: inputs, tables, and what is derived from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ....dsl.durations import duration
from ....dsl.priors import declarations
from ...document.workbook import DISCOUNT_SETTINGS
from .contents import CHANGED, PASSING, Contents, SelfCheck
from .formulas import Formula, Label, known
from .limits import COLUMNS, ROWS, too_large
from .sheet import Sheet, SheetCell, headings
from .translation import citation

_VALUE, _EXPORTED = 2, 4
_ANY_NUMBER = {"validate": "decimal", "criteria": "between", "minimum": -1e300, "maximum": 1e300}


@dataclass(frozen=True)
class _Line:
    label: Label
    entry: SheetCell
    note: str = ""
    spread: str = ""


def status(sheet: Sheet) -> None:
    """A line that says whether the results can be trusted."""
    good, bad = "All checks pass.", "A CHECK FAILS, so there are no results. See the sheet Checks."
    sheet.add(SheetCell(good, "total", f'IF({PASSING}=1,"{good}","{bad}")'))
    sheet.warn_if(sheet.row - 1, 0, 1, f'$A${sheet.row}<>"{good}"', 4)


def write_inputs(sheet: Sheet, contents: Contents) -> int:
    """Gives the number of cells that can be edited."""
    sheet.open(
        "Inputs",
        "Edit the yellow cells. Each is in the unit beside it, and formulas read it by the name in the last column.",
        widths=[26, 20, 14, 12, 14, 52, 44, 30],
    )
    status(sheet)
    titles = "Input", "Level", "Value", "Unit", "As exported", "Note", "Range and distribution", "Name in formulas"
    sheet.add(*headings(*titles, figures=[_VALUE, _EXPORTED]))
    sheet.freeze()
    groups = _grouped(contents)
    thresholds = [
        _Line(
            Label("wtp", unit=contents.rule.currency),
            SheetCell(amount, "editable", name=name),
            "Willingness to pay for a unit of effect",
        )
        for name, amount in zip(contents.thresholds, contents.rule.wtp, strict=True)
    ]
    blocks = [
        _block(sheet, "Threshold and discounting", "", thresholds + groups["discount"]),
        _block(sheet, "Parameters", "", groups["parameter"]),
        _block(sheet, "Values that a strategy sets", "", groups["strategy"]),
    ]
    _block(sheet, "Worked out from other inputs", "The centre of each one's distribution.", groups["follows"])
    why = "These cannot change here. Use --set, or edit the spec, and export again."
    fixed = _block(sheet, "Fixed", why, _settings(contents) + groups["fixed"])
    unread = _block(sheet, "Not read by the base case", "No formula reads these.", groups["unread"])
    for first, count in blocks:
        sheet.validate(first, _VALUE, count, {**_ANY_NUMBER, "error_message": "Write a number, without its unit."})
    for first, count in (fixed, unread):
        sheet.forbid_edits(first, _VALUE, count)

    def differences(*listed: tuple[int, int]) -> str:
        areas = [[sheet.area(first, place, count) for place in (_VALUE, _EXPORTED)] for first, count in listed if count]
        return "+".join(f"SUMPRODUCT(--({now}<>{then}))" for now, then in areas) or "0"

    sheet.add()
    sheet.add(SheetCell("Inputs changed", "total"), None, SheetCell(0, "total", differences(*blocks), name=CHANGED))
    areas = ",".join(sheet.area(first, _VALUE, count) for first, count in blocks if count)
    editable = sum(count for _, count in blocks)
    rates = [line.entry.name for line in groups["discount"]]
    contents.self_checks += [
        SelfCheck("Each input", "it must be a number", f"COUNT({areas})={editable}"),
        SelfCheck("The threshold", "it cannot be negative", f"MIN({','.join(contents.thresholds)})>=0"),
        *(SelfCheck(name, "it must lie between -50% and 100%", f"AND({name}>-0.5,{name}<1)") for name in rates),
        SelfCheck("Each grey cell of Inputs", "it must be as exported", f"{differences(fixed, unread)}=0"),
    ]
    return editable


def _block(sheet: Sheet, title: str, note: str, lines: Sequence[_Line]) -> tuple[int, int]:
    """Gives the first row, and the number of rows."""
    if lines:
        sheet.section(title, *filter(None, [note]))
    for line in lines:
        label, entry = line.label, line.entry
        exported = SheetCell(entry.value, "faint", digits=entry.digits)
        remarks = [SheetCell(text, "remark") for text in (line.note, line.spread, entry.name)]
        lines_needed = max(math.ceil(len(line.note) / 54), math.ceil(len(line.spread) / 46), 1)
        height = 15 * lines_needed if lines_needed > 1 else None
        sheet.add(
            label.title,
            ", ".join(label.levels),
            entry,
            SheetCell(label.unit, "aside"),
            exported,
            *remarks,
            height=height,
        )
    return sheet.row - len(lines), len(lines)


def _grouped(contents: Contents) -> dict[str, list[_Line]]:
    model, inputs = contents.model, contents.inputs
    groups: dict[str, list[_Line]] = {
        key: [] for key in ("discount", "parameter", "strategy", "follows", "fixed", "unread")
    }
    statements = declarations(model)
    previous = None
    for formula, name in contents.calculation.inputs.items():
        label, note, spread = formula.label, "", ""
        if name in inputs.titles and label.title not in DISCOUNT_SETTINGS:
            strategy, target = label.title.split(".")
            note = f"Replaces {target} in the strategy {strategy}"
        elif name in statements and label.title not in DISCOUNT_SETTINGS:
            parameter, written = model.parameters[name], statements[name]
            note = parameter.note
            limits = [f"{written.low.span.text} to {written.high.span.text}"] if written.low and written.high else []
            spread = "; ".join(limits + ([f"~ {parameter.prior.span.text}"] if parameter.prior else []))
            if own := [each.name for each in model.strategies if name in each.overridden]:
                note = ". ".join(filter(None, [note.rstrip("."), f"Overridden in {', '.join(own)}"]))
        digits = "0.0#%" if label.title in DISCOUNT_SETTINGS else "General"
        entry = SheetCell(contents.invariant[formula], "fixed", digits=digits, name=contents.names[formula])
        if known(formula.args[0]) is None:
            group, entry = "follows", contents.entry(formula)
        elif name in inputs.fixed:
            group, note = "fixed", ". ".join(filter(None, [note.rstrip("."), f"Fixed, since {inputs.fixed[name]}"]))
        elif formula not in contents.layout.users:
            group = "unread"
        else:
            group = (
                "discount" if label.title in DISCOUNT_SETTINGS else "strategy" if name in inputs.titles else "parameter"
            )
            entry = replace(entry, style="editable")
        # An array's notes are given once.
        groups[group].append(_Line(label, entry, *(() if previous == (name, group) else (note, spread))))
        previous = name, group
    return groups


def _settings(contents: Contents) -> list[_Line]:
    model, settings = contents.model, contents.model.settings
    values = {"year_length": f"{settings.year_length:g} days"}
    if model.has_time:
        values |= {name: duration(getattr(settings, name), settings) for name in ("cycle", "horizon")}
        values |= {name: getattr(settings, name) for name in ("counting", "discount_at")}
    if model.kind == "markov":
        values["conversion"] = settings.conversion
    values |= {f"memory {state}": duration(days, settings) for state, days in model.memory.items()}
    lines = [_Line(Label(name), SheetCell(text, "fixed"), "A setting") for name, text in values.items()]
    for name, each in model.definitions.items():
        if each.node and each.node.is_constant and not each.node.dims:
            entry, note = SheetCell(float(each.node.array) / each.unit.scale, "fixed"), citation(each.span)
            lines.append(_Line(Label(name, unit=str(each.unit)), entry, f"Written into the formulas; {note}"))
    return lines


def write_derived(sheet: Sheet, contents: Contents) -> None:
    sheet.open(
        "Derived values",
        "Values that do not change during the run. One that differs between strategies has a row for each version.",
        widths=[44, 26, 22, 14, 12, 44, 80],
    )
    sheet.add(*headings("Value", "Level", "Strategies", "Result", "Unit", "Name in formulas", "Source", figures=[3]))
    sheet.freeze()
    parts = {"Named in the spec": ["spec"], "Workings": ["working", "outcome", "check", "weight"]}
    for title, sections in parts.items():
        cells = contents.in_sections(*sections)
        if cells:
            sheet.section(title)
        for formula, label in cells.items():
            users = contents.layout.users.get(formula, [])
            among = "all" if len(users) == len(contents.model.strategies) else ", ".join(users)
            remarks = (
                SheetCell(label.unit, "aside"),
                SheetCell(contents.names[formula], "note"),
                SheetCell(label.note, "note"),
            )
            sheet.add(label.title, ", ".join(label.levels), among, contents.entry(formula), *remarks)


def write_tables(sheet: Sheet, contents: Contents) -> None:
    """Arrays stand in a list, and the columns of look-up tables side by side below it."""
    cells: dict[Formula, Label] = contents.in_sections("table")
    ranges = sorted(contents.layout.ranges, key=lambda each: _table_order(contents.range_of(each)[0]))
    columns = [contents.range_of(each) for each in ranges]
    longest = max((len(values) for _, values in columns), default=0)
    if len(columns) > COLUMNS or len(cells) + longest + 20 > ROWS:
        too_large("Its look-up tables do not fit on a sheet", "Use fewer rows or strata")
    sheet.open(
        "Tables",
        "Fixed, since other values were worked out from them. Edit the spec or its data, and export again.",
        widths=[24] * max(5, len(columns)),
    )
    blocks = []
    if cells:
        sheet.section("Arrays")
        sheet.add(*headings("From", "Level", "Value", "Unit", "Name in formulas", figures=[2]))
        blocks.append((sheet.row, 2, len(cells), 1, [contents.invariant[each] for each in cells]))
        for formula, label in cells.items():
            name = contents.names[formula]
            entry = SheetCell(contents.invariant[formula], "fixed", name=name)
            sheet.add(
                label.title, ", ".join(label.levels), entry, SheetCell(label.unit, "aside"), SheetCell(name, "note")
            )
    if columns:
        sheet.section("Look-up tables", "Each row holds from its key up to the next row's.")
        sheet.add(*(SheetCell(contents.names[each], "figures") for each in ranges))
        blocks.append((sheet.row, 0, longest, len(columns), [value for _, values in columns for value in values]))
        for position, (formula, (_, values)) in enumerate(zip(ranges, columns, strict=True)):
            sheet.book.workbook.define_name(contents.names[formula], f"={sheet.area(sheet.row, position, len(values))}")
        for row in range(longest):
            sheet.add(*(SheetCell(values[row], "fixed") if row < len(values) else None for _, values in columns))
    for row, position, rows, width, values in blocks:
        sheet.forbid_edits(row, position, rows, width)
        margin = 1e-11 * math.fsum(map(abs, values))
        holds = f"ABS(SUM({sheet.area(row, position, rows, width)})-({math.fsum(values)!r}))<={margin:.1E}"
        contents.self_checks.append(
            SelfCheck("The sum of the values in Tables", "it must be as exported", holds.replace("e-", "E-"))
        )


def _table_order(label: Label) -> tuple[str, bool]:
    table, _, name = label.title.partition(".")
    return table, name != "keys"
