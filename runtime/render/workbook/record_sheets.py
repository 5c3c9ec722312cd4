"""The sheets that record and do not compute: the guide, the data, the PSA, and the spec's text."""

from __future__ import annotations

import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

from ....dsl.model import Model
from ...document import data_tables
from ...document.numbers import plain
from ...document.workbook import PsaRecord, WorkbookContent
from .contents import CHANGED, Contents
from .limits import ROWS
from .sheet import Sheet, SheetCell, digits_for, headings

_LINE = 105
_DATA_ROWS = 10_000


def write_guide(sheet: Sheet, given: WorkbookContent, sheets: Mapping[str, str]) -> None:
    """`sheets` says what each holds."""

    def line(term: SheetCell | str, text: str) -> None:
        first = term if isinstance(term, SheetCell) else SheetCell(term, "term")
        sheet.add(
            first, SheetCell(text, "prose"), height=15 * math.ceil(len(text) / _LINE) if len(text) > _LINE else None
        )

    sheet.open(given.editable.model.title, "The base case in live formulas, without macros.", widths=[24, _LINE])
    sheet.page.hide_gridlines(2)
    sheet.section("Sheets")
    for name, text in sheets.items():
        line(name, text)
    sheet.section("Cells")
    line(SheetCell("Yellow", "editable"), "An input. Change it, and every sheet but the PSA follows.")
    line(SheetCell("Grey", "given"), "Fixed when the workbook was written. Change it in the spec, and export again.")
    line(SheetCell("White"), "A formula.")
    sheet.section("Conventions, as exported")
    for term, text in given.conventions:
        line(term, text)
    sheet.section("Provenance")
    line("Written by", f"hem {version('hemlang')}")
    for path, digest in given.hashes.items():
        line("SHA-256", f"{digest}  {Path(path).name}")


def write_spec(sheet: Sheet, model: Model) -> None:
    sheet.open("The spec", "For reference. Other sheets cite these lines.", widths=[7, 150])
    for source in model.sources:
        sheet.section(Path(source.name).name)
        for number, text in enumerate(source.text.splitlines()[: ROWS // 4], 1):
            sheet.add(SheetCell(number, "note"), SheetCell(text.expandtabs(4), "code"))


def write_data(sheet: Sheet, model: Model) -> None:
    widest = max(len(each.dims) + len(each.keys) + len(each.columns) for each in model.tables.values())
    sheet.page.set_column(0, max(widest, 1), 20)
    sheet.open(
        "The data, as read", "For reference: no formula reads this sheet. It has the columns that the spec uses."
    )
    most = min(_DATA_ROWS, ROWS // (2 * len(model.tables)))
    for name, table in model.tables.items():
        sheet.section(name)
        for label, text in data_tables.provenance(model, table):
            sheet.add(SheetCell(label, "term"), text)
        if table.columns:
            titles = [*data_tables.label_titles(table), *(each.name for each in table.columns)]
            sheet.add(*headings(*titles, figures=range(len(titles) - len(table.columns), len(titles))))
        for labels, values in data_tables.rows(table, most):
            sheet.add(*labels, *(SheetCell(value, "given") for value in values))
        if note := data_tables.cut_note(table, most):
            sheet.add(SheetCell(note, "note"))


def write_psa(sheet: Sheet, contents: Contents, psa: PsaRecord) -> None:
    names, titles = contents.model.strategy_dim.levels, psa.titles
    sheet.page.set_column(0, max(len(titles), 3 + len(psa.p_best)), 17)
    sheet.open(
        "Probabilistic sensitivity analysis",
        f"{psa.draws:,} draws, seed {psa.seed}. These are values: they do not follow the sheet Inputs.",
    )
    fresh, stale = "The inputs are as exported.", "INPUTS HAVE CHANGED since these draws were made."
    sheet.add(SheetCell(fresh, "total", f'IF(IFERROR({CHANGED},1)=0,"{fresh}","{stale}")'))
    sheet.warn_if(sheet.row - 1, 0, 1, f'$A${sheet.row}<>"{fresh}"', 4)
    sheet.add()
    chances = [f"Chance of being best at {plain(wtp)}" for wtp in contents.rule.wtp]
    sheet.add(
        *headings("Strategy", "Mean cost", "Mean effect", *chances, figures=range(1, 3 + len(chances))), height=30
    )
    means = psa.mean_cost, psa.mean_effect
    for number, name in enumerate(names):
        shares = [float(each[number]) for each in psa.p_best]
        sheet.add(
            name,
            *(SheetCell(float(each[number]), "given", digits=digits_for(each, 6)) for each in means),
            *(SheetCell(share, "given", digits="0.0%") for share in shares),
        )
    sheet.add()
    sheet.add(*(SheetCell(title, "figures") for title in titles), height=45)
    sheet.page.freeze_panes(sheet.row if len(names) <= 6 else 0, 1)
    styles = []
    for draw, *values in psa.rows:
        styles = styles or [sheet.book.format("plain", digits_for([x], 6) if x else "General") for x in values]
        sheet.page.write_number(sheet.row, 0, draw)
        for position, (value, style) in enumerate(zip(values, styles, strict=True), 1):
            sheet.page.write_number(sheet.row, position, value, style)
        sheet.row += 1
