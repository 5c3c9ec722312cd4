"""An appraisal as text for the terminal."""

from __future__ import annotations

import datetime

from ....dsl.model import Model
from ...analyses import tables
from ...analyses.appraisal import Appraisal
from ...analyses.evaluation import Evaluation
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import plain
from ...render.terminal import as_text
from .headings import heading


def whole_run(evaluation: Evaluation) -> list[str]:
    context, model, appraisal = evaluation.context, evaluation.context.model, evaluation.shown
    width = max(map(len, appraisal.strategies)) + 2
    labels = [
        paragraph(f"{each.name:<{width}}{each.label}", " " * width)
        for each in model.strategies
        if each.label != each.name
    ]
    years = {each.name: f"{each.label}, in years" for each in model.outcomes if each.kind in ("utility", "disability")}
    titles = {each.name: each.label for each in (*model.outcomes, *model.peaks)} | years
    titles |= {peak.day_name: f"{peak.label}: days until the peak" for peak in model.peaks}
    return [
        heading(context),
        "\n".join(labels),
        *totals(appraisal, titles),
        _peak_dates(model, appraisal),
        *decision(appraisal),
    ]


def totals(appraisal: Appraisal, titles: dict[str, str]) -> list[str]:
    return [as_text(tables.totals_blocks(appraisal, titles))]


def _peak_dates(model: Model, appraisal: Appraisal) -> str:
    start, base = model.settings.start_date, appraisal.base
    if not (start and base and model.peaks) or model.settings.horizon > (datetime.date.max - start).days:
        return ""
    dates = [[str(start + datetime.timedelta(round(day))) for day in base[peak.day_name][:, 0]] for peak in model.peaks]
    rows = list(zip(appraisal.strategies, *dates, strict=True))
    return section(
        "Dates of the peaks, in the base case", lay_out(["strategy", *(peak.name for peak in model.peaks)], rows)
    )


def decision(appraisal: Appraisal) -> list[str]:
    return [as_text(tables.decision_blocks(appraisal))]


def subgroup(title: str, appraisal: Appraisal) -> str:
    best = [f"{name} at {plain(wtp)}" for name, wtp in zip(appraisal.best, appraisal.valuation.wtp, strict=True)]
    parts = (
        f"{title}: " + as_text([tables.short_icer_table(appraisal)]),
        as_text([tables.against_reference(appraisal)]),
        paragraph(f"Highest net benefit: {', '.join(best)}."),
    )
    return "\n\n".join(parts)
