"""The result of a run: its JSON, its document and its files."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ....dsl.diagnostics import Diagnostic
from ....dsl.model import Model
from ...document.blocks import Block, Column, Listing, Prose, ResultTable
from ...document.numbers import plain
from ...document.table import Lines, stacked
from ...execution.checkpoints import Checkpoints
from .. import tables
from ..appraisal import Appraisal
from ..breakdown import breakdown, trace
from ..draws import draw_columns, draw_lines
from ..evaluation import Evaluation
from ..interface import Content, Result
from ..trace import trace_picture

_SOMETIMES_WRITTEN = (
    "draws.csv",
    "subgroups.csv",
    "pairwise.csv",
    "ceac.csv",
    "ceac.*g",
    "ceac_pairwise.*g",
    "plane.*g",
    "trace.*g",
)


@dataclass(frozen=True)
class RunResult(Result):
    """An evaluation, with the appraisal of each level of `dimension` if one was asked for, and its `caveats`.

    `checkpoints` hold the PSA's parts until the files are saved.
    """

    evaluation: Evaluation
    dimension: str | None = None
    subgroups: Mapping[str, Appraisal] = field(default_factory=dict)
    caveats: Sequence[Diagnostic] = ()
    checkpoints: Checkpoints | None = None

    @property
    def diagnostics(self) -> list[Diagnostic]:
        return [*self.evaluation.warnings, *self.caveats]

    def to_json(self) -> dict[str, Any]:
        document, seed = self.evaluation.to_json(), self.evaluation.context.executor.seed
        if self.dimension:
            levels = {level: each.to_json(seed) for level, each in self.subgroups.items()}
            document["by"] = {"dimension": self.dimension, "levels": levels}
        return document

    def document(self) -> Iterator[Block]:
        context, appraisal = self.evaluation.context, self.evaluation.shown
        model, width = context.model, max(map(len, appraisal.strategies)) + 2
        yield tables.heading(context)
        labels = [f"{each.name:<{width}}{each.label}" for each in model.strategies if each.label != each.name]
        yield Listing(labels, hanging=width)
        yield from tables.intervention_blocks(appraisal)
        yield from tables.totals_blocks(appraisal, _titles(model))
        yield from _peak_dates(model, appraisal)
        yield from tables.decision_blocks(appraisal)
        for level, each in self.subgroups.items():
            yield from _subgroup(f"{self.dimension} = {level}", each)

    def files(self) -> Iterator[tuple[str, Content]]:
        context, appraisal = self.evaluation.context, self.evaluation.appraisal
        yield "results", self.to_json()
        if appraisal.psa:
            yield "draws", Lines(draw_columns(context, appraisal), draw_lines(context, appraisal))
        yield from tables.appraisal_files(appraisal)
        parts = breakdown(context, with_draws=bool(appraisal.psa))
        yield "by_state", parts.by_state()
        yield "by_stratum", parts.by_stratum()
        if self.subgroups:
            rankings = {level: tables.ranking_table(each) for level, each in self.subgroups.items()}
            yield "subgroups", stacked("level", rankings)
        if context.model.has_time:
            yield "trace", trace_picture(context.model, trace(context))

    def after_saving(self, written: Sequence[Path]) -> list[Diagnostic]:
        if self.checkpoints:
            self.checkpoints.clear()
        return _left_over(written[0].parent, written)


def _titles(model: Model) -> dict[str, str]:
    years = {each.name: f"{each.label}, in years" for each in model.outcomes if each.kind in ("utility", "disability")}
    titles = {each.name: each.label for each in (*model.outcomes, *model.peaks)} | years
    return titles | {peak.day_name: f"{peak.label}: days until the peak" for peak in model.peaks}


def _peak_dates(model: Model, appraisal: Appraisal) -> Iterator[ResultTable]:
    start, base = model.settings.start_date, appraisal.base
    if not (start and base and model.peaks) or model.settings.horizon > (datetime.date.max - start).days:
        return
    columns = [Column("strategy", appraisal.strategies, "strategy")]
    for peak in model.peaks:
        columns.append(Column(peak.name, [start + datetime.timedelta(round(day)) for day in base[peak.day_name][:, 0]]))
    yield ResultTable("Dates of the peaks, in the base case", columns)


def _subgroup(title: str, appraisal: Appraisal) -> Iterator[Block]:
    icers = tables.short_icer_table(appraisal)
    yield replace(icers, caption=f"{title}: {icers.caption}")
    yield tables.against_reference(appraisal)
    best = [f"{name} at {plain(wtp)}" for name, wtp in zip(appraisal.best, appraisal.valuation.wtp, strict=True)]
    yield Prose(f"Highest net benefit: {', '.join(best)}.")
    if appraisal.shortfall:
        weighted = zip(appraisal.best_weighted, appraisal.valuation.wtp, strict=True)
        best = [f"{name} at {plain(wtp)}" for name, wtp in weighted]
        yield Prose(f"With its own severity weight of {appraisal.shortfall.weight:g}: {', '.join(best)}.")


def _left_over(path: Path, written: Sequence[Path]) -> list[Diagnostic]:
    """Warns of an earlier run's files that this one did not replace."""
    old = sorted(each.name for pattern in _SOMETIMES_WRITTEN for each in path.glob(pattern) if each not in written)
    message = f"{path} also holds {', '.join(old)}, which this run did not write."
    return [Diagnostic("W205", message, None, "Delete them, so that nobody takes them for its results.")] if old else []
