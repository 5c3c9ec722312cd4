"""A trace as text for the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ....compiler.plan import PROGRAMME
from ....dsl.durations import time_unit
from ....dsl.model import Model
from ....dsl.priors import cell_labels
from ...analyses.breakdown import Trace
from ...document.layout import lay_out, section
from ...document.numbers import column, decimals_for, number

_ROWS = 12


def trace_sections(
    model: Model, trace: Trace, strategies: Sequence[str], every: int | None, by_stratum: bool
) -> Iterator[str]:
    last = len(trace.days) - 1
    cycles = sorted({*range(0, last, every or max(1, math.ceil(last / _ROWS))), last})
    word, length = time_unit(model.settings.cycle, model.settings)
    times = [f"{day / length:.6g}" for day in trace.days[cycles]]
    cells = list(enumerate(cell_labels(model.strata))) if by_stratum and model.strata else [(None, "")]

    def series(values: np.ndarray, strategy: int, cell: int | None) -> np.ndarray:
        flat = values[strategy, cycles].reshape(len(cycles), -1)
        return flat.sum(1) if cell is None else flat[:, cell]

    for name in strategies:
        index = model.strategy_dim.levels.index(name)
        for cell, label in cells:
            people = {state: series(values, index, cell) for state, values in trace.occupancy.items()}
            decimals = decimals_for(np.concatenate(list(people.values())), 5)
            rows = zip(times, *([number(x, decimals) for x in each] for each in people.values()), strict=True)
            yield section(f"{name}{label}: people in each state", lay_out([word, *people], list(rows)))
            totals = {
                outcome.name: sum(
                    (
                        series(x, index, cell)
                        for place, x in trace.accrued.get(outcome.name, {}).items()
                        if cell is None or place != PROGRAMME
                    ),
                    np.zeros(len(cycles)),
                )
                for outcome in model.outcomes
            }
            rows = zip(times, *(column(each, 5) for each in totals.values()), strict=True)
            yield section(f"{name}{label}: outcomes so far", lay_out([word, *totals], list(rows)))
