"""Works out the formulas, so that each cell is saved with its value."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from .arithmetic import FUNCTIONS, compute
from .formulas import Formula, split, walk
from .layout import TraceColumns
from .timing import TIME, Timing


def _function(formula: Formula) -> Callable[..., Any]:
    if formula.op in ("cell", "ahead"):
        return lambda value: value
    if formula.op == "scale":
        up, down = split(formula)[1].as_integer_ratio()
        return lambda value: value * up / down
    return FUNCTIONS[formula.op]


class InvariantValues(dict[Formula, Any]):
    """The value of any formula that does not vary."""

    def __missing__(self, formula: Formula) -> Any:
        for part in walk([formula], lambda each: each in self):
            if part.op in ("number", "range"):
                self[part] = part.detail[1] if isinstance(part.detail, tuple) else part.detail
            elif part not in self:
                self[part] = compute(_function(part), [self[arg] for arg in part.args])
        return self[formula]


def trace_values(trace: TraceColumns, timing: Timing, invariant: InvariantValues) -> dict[Formula, Sequence[float]]:
    """Each column, from time 0 to the horizon."""
    carried = trace.arm.carried
    parts = list(walk([*trace.columns, *(step for _, step in carried.values())], lambda each: not each.varies))
    place = {part: position for position, part in enumerate(parts)}
    values = [math.nan if part.varies else invariant[part] for part in parts]
    program = [
        (place[part], _function(part), [place[arg] for arg in part.args]) for part in parts if part.varies and part.args
    ]
    given = [(place[part], series) for part, series in timing.given.items() if part in place]
    up, down = timing.translate.cycle.as_integer_ratio()
    state, rows = [invariant[start] for start, _ in carried.values()], []
    for cycle in range(timing.settings.cycles + 1):
        values[place[TIME]] = cycle * up / down
        for position, series in given:
            values[position] = series[cycle]
        for part, value in zip(carried, state, strict=True):
            values[place[part]] = value
        for position, function, args in program:
            values[position] = compute(function, [values[arg] for arg in args])
        state = [values[place[step]] for _, step in carried.values()]
        rows.append([values[place[part]] for part in trace.columns])
    return dict(zip(trace.columns, zip(*rows, strict=True), strict=True))
