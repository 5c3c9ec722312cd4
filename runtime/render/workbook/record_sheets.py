"""The sheets that record and do not compute: the guide, the PSA, and the spec's text."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

from ...analyses.appraisal import Appraisal
from ...analyses.context import Context
from ...analyses.conventions import conventions
from ...document.numbers import plain
from ...execution.provenance import file_hashes
from ...output.tidy import draw_rows
from .contents import CHANGED
from .limits import COLUMNS, MOST_DRAWN, ROWS
from .sheet import Entry, Sheet, digits_for, headings

_LINE = 105


def write_guide(sheet: Sheet, context: Context, sheets: Mapping[str, str]) -> None:
    """`sheets` says what each holds."""

    def line(term: Entry | str, text: str) -> None:
        first = term if isinstance(term, Entry) else Entry(term, "term")
        sheet.add(first, Entry(text, "prose"), height=15 * math.ceil(len(text) / _LINE) if len(text) > _LINE else None)

    sheet.open(context.model.title, "The base case in live formulas, without macros.", widths=[24, _LINE])
    sheet.page.hide_gridlines(2)
    sheet.section("Sheets")
    for name, text in sheets.items():
        line(name, text)
    sheet.section("Cells")
    line(Entry("Yellow", "editable"), "An input. Change it, and every sheet but the PSA follows.")
    line(Entry("Grey", "given"), "Fixed when the workbook was written. Change it in the spec, and export again.")
    line(Entry("White"), "A formula.")
    sheet.section("Conventions, as exported")
    for term, text in conventions(context):
        line(term, text)
    sheet.section("Provenance")
    line("Written by", f"hem {version('hemlang')}")
    for path, digest in file_hashes(context.loaded).items():
        line("SHA-256", f"{digest}  {Path(path).name}")


def write_spec(sheet: Sheet, context: Context) -> None:
    sheet.open("The spec", "For reference. Other sheets cite these lines.", widths=[7, 150])
    for source in context.model.sources:
        sheet.section(Path(source.name).name)
        for number, text in enumerate(source.text.splitlines()[: ROWS // 4], 1):
            sheet.add(Entry(number, "note"), Entry(text.expandtabs(4), "code"))


def most_draws(context: Context) -> int:
    """As many as fit on the sheet."""
    model = context.model
    drawn = sum(each.base.size for name, each in model.inputs.items() if each.prior or name in context.loaded.given)
    width = 1 + drawn + len(model.strategies) * (2 + len(model.outcomes) + 2 * len(model.peaks))
    return min(ROWS - len(model.strategies) - 20, MOST_DRAWN // width) if width <= COLUMNS else 0


def write_psa(sheet: Sheet, context: Context, appraisal: Appraisal) -> None:
    names, (columns, rows) = appraisal.strategies, draw_rows(context, appraisal)
    split = 4 + len(appraisal.totals)
    units = {name: f" ({each.unit})" * bool(str(each.unit)) for name, each in context.model.inputs.items()}
    drawn = [title.removeprefix("param:") for title in columns[split:]]
    titles = [
        "draw",
        *(f"{name}: {title}" for name in names for title in columns[2:4]),
        *(f"{name}: {title.replace(':', ' ')}" for name in names for title in columns[4:split]),
        *(title + units[title.split("[")[0]] for title in drawn),
    ]
    sheet.page.set_column(0, max(len(titles), 3 + len(appraisal.benefits)), 17)
    sheet.open(
        "Probabilistic sensitivity analysis",
        f"{appraisal.draws:,} draws, seed {context.executor.seed}. These are values: they do not follow the sheet Inputs.",
    )
    fresh, stale = "The inputs are as exported.", "INPUTS HAVE CHANGED since these draws were made."
    sheet.add(Entry(fresh, "total", f'IF(IFERROR({CHANGED},1)=0,"{fresh}","{stale}")'))
    sheet.warn_if(sheet.row - 1, 0, 1, f'$A${sheet.row}<>"{fresh}"', 4)
    sheet.add()
    chances = [f"Chance of being best at {plain(wtp)}" for wtp in appraisal.valuation.wtp]
    sheet.add(
        *headings("Strategy", "Mean cost", "Mean effect", *chances, figures=range(1, 3 + len(chances))), height=30
    )
    means = appraisal.cost_summary.mean, appraisal.effect_summary.mean
    for number, name in enumerate(names):
        shares = [float(each.acceptability.p_best[number]) for each in appraisal.benefits]
        sheet.add(
            name,
            *(Entry(float(each[number]), "given", digits=digits_for(each, 6)) for each in means),
            *(Entry(share, "given", digits="0.0%") for share in shares),
        )
    sheet.add()
    sheet.add(*(Entry(title, "figures") for title in titles), height=45)
    sheet.page.freeze_panes(sheet.row if len(names) <= 6 else 0, 1)
    styles = []
    for draw, group in itertools.groupby(rows, lambda row: row[0]):
        listed = list(group)
        pairs, outcomes = ([x for row in listed for x in row[part]] for part in (slice(2, 4), slice(4, split)))
        values = [*pairs, *outcomes, *listed[0][split:]]
        styles = styles or [sheet.book.format("plain", digits_for([x], 6) if x else "General") for x in values]
        sheet.page.write_number(sheet.row, 0, draw)
        for position, (value, style) in enumerate(zip(values, styles, strict=True), 1):
            sheet.page.write_number(sheet.row, position, value, style)
        sheet.row += 1
