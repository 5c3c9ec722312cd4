"""What `hem run --out` writes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...dsl.diagnostics import Diagnostic
from ..analyses.appraisal import Appraisal
from ..analyses.breakdown import breakdown, trace
from ..analyses.evaluation import Evaluation
from ..render.folder import Folder
from . import tidy

_SOMETIMES_WRITTEN = ("draws.csv", "subgroups.csv", "ceac.csv", "ceac.*g", "ceac_pairwise.*g", "plane.*g", "trace.*g")


def left_over(path: Path, written: Sequence[Path]) -> list[Diagnostic]:
    """Warns of an earlier run's files that this one did not replace."""
    old = sorted(each.name for pattern in _SOMETIMES_WRITTEN for each in path.glob(pattern) if each not in written)
    message = f"{path} also holds {', '.join(old)}, which this run did not write."
    return [Diagnostic("W205", message, None, "Delete them, so that nobody takes them for its results.")] if old else []


def write_appraisal(folder: Folder, appraisal: Appraisal) -> None:
    from ..analyses.figures import ceac_figure, plane_figure

    folder.table("summary", tidy.summary_table(appraisal))
    folder.table("ranking", tidy.ranking_table(appraisal))
    if appraisal.psa:
        folder.table("ceac", tidy.ceac_table(appraisal))
    if len(appraisal.strategies) > 1:
        folder.figure("plane", plane_figure(appraisal))
        if appraisal.psa:
            folder.figure("ceac", ceac_figure(appraisal))
            folder.figure("ceac_pairwise", ceac_figure(appraisal, pairwise=True))


def write_run(folder: Folder, evaluation: Evaluation, document: Any, subgroups: Mapping[str, Appraisal]) -> list[Path]:
    from ..analyses.figures import trace_figure

    context, appraisal = evaluation.context, evaluation.appraisal
    folder.json("results", document)
    if appraisal.psa:
        folder.lines("draws", tidy.draw_columns(context, appraisal), tidy.draw_lines(context, appraisal))
    write_appraisal(folder, appraisal)
    parts = breakdown(context, with_draws=bool(appraisal.psa))
    folder.table("by_state", parts.by_state())
    folder.table("by_stratum", parts.by_stratum())
    if subgroups:
        tables = {level: tidy.ranking_table(each) for level, each in subgroups.items()}
        rows = [(level, *row) for level, table in tables.items() for row in table.rows]
        folder.rows("subgroups", ("level", *next(iter(tables.values())).columns), rows)
    if context.model.has_time:
        folder.figure("trace", trace_figure(context.model, trace(context)))
    return folder.save()
