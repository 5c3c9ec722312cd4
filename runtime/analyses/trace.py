"""`hem trace`: the people in each state, and the outcomes so far, through time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compiler.plan import PROGRAMME
from ...dsl.durations import time_unit
from ...dsl.model import Model
from ...dsl.priors import cell_labels
from ...dsl.usage import refuse_unknown, refuse_value
from ..document.blocks import Block, Column, Notice, Picture, Prose, ResultTable
from ..document.numbers import decimals_for
from .breakdown import Trace, trace
from .interface import JSON_FORMAT, Analysis, Content, Job, Result, Section, option
from .reporting import ReportContext

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES_IN_TERMINAL, _TIMES_IN_REPORT = 12, 6
_MOST_PANELS = 28


@dataclass(frozen=True)
class TraceOptions:
    strategies: tuple[str, ...] = option(
        "--strategy", "Show only this strategy; repeatable.", metavar="NAME", repeatable=True
    )
    every: int | None = option(
        "--every", "Show every Nth cycle. By default about 12 are shown.", kind="integer", metavar="N"
    )
    strata: bool = option("--strata", "Show each stratum, and not their sum.", kind="flag")

    def __post_init__(self) -> None:
        if self.every is not None and self.every < 1:
            refuse_value(f"`--every` is a whole number from 1 up, not {self.every}.")


@dataclass(frozen=True)
class TraceResult(Result):
    """A trace, and the part of it that is to be shown."""

    model: Model
    trace: Trace
    options: TraceOptions

    def to_json(self) -> dict[str, Any]:
        return {"format": JSON_FORMAT, "rows": list(self.trace.table())}

    def document(self) -> Iterator[Block]:
        model, names = self.model, self.model.strategy_dim.levels
        cells = list(enumerate(cell_labels(model.strata))) if self.options.strata and model.strata else [(None, "")]
        for name in self.options.strategies or names:
            for cell, label in cells:
                yield from self._tables(name + label, names.index(name), cell)

    def _tables(self, title: str, strategy: int, cell: int | None) -> Iterator[ResultTable]:
        """For one stratum, or for their sum if `cell` is None."""
        settings, last = self.model.settings, len(self.trace.days) - 1
        cycles = sorted({*range(0, last, self.options.every or max(1, math.ceil(last / _TIMES_IN_TERMINAL))), last})
        word, length = time_unit(settings.cycle, settings)
        times = Column(word, [f"{day / length:.6g}" for day in self.trace.days[cycles]])

        def series(values: np.ndarray) -> np.ndarray:
            flat = values[strategy, cycles].reshape(len(cycles), -1)
            return flat.sum(1) if cell is None else flat[:, cell]

        people = {self.model.place_label(state): series(values) for state, values in self.trace.occupancy.items()}
        decimals = decimals_for(np.concatenate(list(people.values())), 5)
        columns = [Column(state, each.tolist(), "number", decimals=decimals) for state, each in people.items()]
        yield ResultTable(f"{title}: people in each state", [times, *columns])
        columns = []
        for outcome in self.model.outcomes:
            places = self.trace.accrued.get(outcome.name, {}).items()
            total = sum((series(x) for place, x in places if cell is None or place != PROGRAMME), np.zeros(len(cycles)))
            columns.append(Column(outcome.name, total.tolist(), "number", digits=5))
        yield ResultTable(f"{title}: outcomes so far", [times, *columns])

    def files(self) -> Iterator[tuple[str, Content]]:
        yield "trace", self.trace.table()
        if self.model.has_time:
            yield "trace", trace_picture(self.model, self.trace)


def trace_picture(model: Model, followed: Trace) -> Picture:
    def draw() -> Figure:
        from .figures import trace_figure

        return trace_figure(model, followed)

    return Picture("The people in each state, in the base case. Each panel has its own scale.", draw)


def run(job: Job, options: TraceOptions) -> TraceResult:
    context = job.open()
    for name in options.strategies:
        if name not in context.strategies:
            refuse_unknown("strategy", name, context.strategies)
    return TraceResult(context.model, trace(context), options)


def _section(report: ReportContext) -> Iterator[Block]:
    from .figures import time_axis

    model = report.model
    if not model.has_time:
        yield Prose("A decision tree has no time, and so no trace.")
        return
    followed = report.attempt("The trace", lambda: trace(report.context))
    if isinstance(followed, Notice):
        yield followed
        return
    if len(model.states) > _MOST_PANELS:
        yield Prose(f"{len(model.states):,} states are too many for one picture; `hem trace` gives the figures.")
    elif reason := report.too_many_strategies:
        yield Prose(reason)
    else:
        yield trace_picture(model, followed)
    label, length = time_axis(model)
    times = np.unique(np.linspace(0, len(followed.days) - 1, _TIMES_IN_REPORT).round().astype(int))
    people = {state: each.reshape(*each.shape[:2], -1)[:, times].sum(-1) for state, each in followed.occupancy.items()}
    decimals, names = decimals_for([float(each.max()) for each in people.values()]), report.context.strategies
    rows = [
        [model.place_label(state), name, *own]
        for state, each in people.items()
        for name, own in zip(names, each, strict=True)
    ]
    columns = [
        Column("State", kind="text" if model.state_labels else "code", grouped=True),
        Column("Strategy", kind="strategy"),
    ]
    columns += [Column(f"{day / length:,.4g}", kind="number", decimals=decimals) for day in followed.days[times]]
    yield ResultTable.of_rows(f"People in each state, at so many {label[0].lower()}{label[1:]}", columns, rows)


ANALYSIS = Analysis(
    """Follow the base case: the people in each state, and the outcomes so far.

    `--json` and `--out` give every strategy, cycle, state and stratum.
    """,
    TraceOptions,
    run,
    shared=("model", "posterior", "device"),
    sections=(Section("trace", "Trace", 50, _section),),
)
