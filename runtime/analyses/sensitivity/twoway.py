"""Two-way sensitivity analysis: the best strategy over a grid of two parameters, in the base case."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....dsl.diagnostics import Diagnostic, refuse
from ..appraisal import FORMAT
from ..context import Context
from ..ranking import ROUNDING
from ..valuation import Valuation
from .bench import SweepRunner
from .caveats import caveats, companions
from .levers import Choice, SweepParameter, make_lever, require_comparison, steps_of

INVALID = -1
_STEPS = 41
# Each value of such a parameter means checking the spec again, and may mean another kernel.
_SLOW_STEPS = 7


@dataclass(frozen=True)
class Twoway:
    """`cost` and `effect` have the axes (strategy, first, second), and are NaN where the model is invalid."""

    strategies: tuple[str, ...]
    valuation: Valuation
    levers: tuple[SweepParameter, SweepParameter]
    values: tuple[np.ndarray, np.ndarray]
    cost: np.ndarray
    effect: np.ndarray
    remarks: list[str]
    warnings: list[Diagnostic]

    def inmb(self, wtp: float) -> np.ndarray:
        nmb = wtp * self.effect - self.cost
        return nmb - nmb[0]

    def best(self, wtp: float) -> np.ndarray:
        """Each point's strategy, the earlier of any that tie; or `INVALID`."""
        inmb, slack = self.inmb(wtp), ROUNDING * (np.abs(self.cost[0]) + wtp * np.abs(self.effect[0]))
        return np.where(np.isnan(inmb[0]), INVALID, np.argmax(inmb >= inmb.max(0) - slack, 0))

    def to_json(self) -> dict[str, Any]:
        names, wtp = np.array([*self.strategies, None]), self.valuation.wtp
        inmb = np.stack([self.inmb(each) for each in wtp], 1)
        axes = [lever.to_json() | {"values": x.tolist()} for lever, x in zip(self.levers, self.values, strict=True)]
        return {
            "format": FORMAT,
            "reference": self.strategies[0],
            "effect": self.valuation.effect,
            "wtp": list(wtp),
            "a": axes[0],
            "b": axes[1],
            "best": [names[self.best(each)].tolist() for each in wtp],
            "inmb": dict(zip(self.strategies, np.where(np.isnan(inmb), np.array(None), inmb).tolist(), strict=True)),
        }


def twoway(context: Context, first: Choice, second: Choice, steps: int | None = None, alone: bool = False) -> Twoway:
    require_comparison(context)
    if first.target.overlaps(second.target):
        refuse("E801", f"`{first.target.label}` and `{second.target.label}` overlap.", "Name two different ones.")
    changed, a = make_lever(context, first.target, first.how, "--as-a")
    changed, b = make_lever(context, second.target, second.how, "--as-b", onto=changed)
    bench = SweepRunner(changed, alone)
    a, b = a.within(changed.model), b.within(changed.model)
    usual = {False: _STEPS, True: _SLOW_STEPS}
    x, y = (
        steps_of(context, lever, choice.span, steps or usual[bench.needs_rereading(lever.driven)], option)
        for lever, choice, option in ((a, first, "--range-a"), (b, second, "--range-b"))
    )
    with context.executor.progress("Two-way analysis", x.size * y.size) as advance:
        results = bench.at_base([[a.at(i), b.at(j)] for i in x for j in y], advance)
    cost, effect = (each.reshape(-1, x.size, y.size) for each in bench.valued(results))
    valid, warnings = np.isfinite(cost[0]), caveats(context, [a, b])
    bench.require_any(valid, f"`{a.label}` and `{b.label}`")
    if not valid.all():
        warnings.append(bench.gaps(f"at {(~valid).sum():,} of the {valid.size:,} points"))
    remarks = list(dict.fromkeys([*companions(bench, a), *companions(bench, b)]))
    return Twoway(context.strategies, context.valuation, (a, b), (x, y), cost, effect, remarks, warnings)
