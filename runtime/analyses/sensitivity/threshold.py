"""The value of a parameter at which a strategy's net benefit equals the reference's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....dsl.diagnostics import Diagnostic
from ...execution.progress import Advance
from ..appraisal import FORMAT
from ..context import Context
from ..ranking import ROUNDING
from ..valuation import Valuation
from .bench import SweepRunner
from .caveats import caveats, companions
from .levers import Choice, Span, SweepParameter, base_cells, make_lever, require_comparison
from .ranges import support
from .roots import Crossing, Curves

# Powers of 2 by which the base value is multiplied and divided, for a model that is quick or slow to run.
_FINE = (*np.arange(0.125, 3, 0.125), 3, 3.5, 4, 5, 6, 8, 10, 12, 14, 17, 20)
_COARSE = (0.25, 0.5, 1, 2, 3, 5, 8, 12, 16, 20)
# A rate that is many times too high makes an ODE stiff, and a horizon makes any model slow.
_FARTHEST = {"ode": 12, "setting": 2}
_NEAR = 8


@dataclass(frozen=True)
class Finding:
    """For one strategy and willingness to pay. `side` is the sign of the curve where it does not cross.

    `beyond` is the nearest crossing outside the values that were searched, if none is inside.
    """

    strategy: str
    wtp: float
    crossings: list[Crossing]
    nearest: Crossing | None
    beyond: Crossing | None
    side: str

    @property
    def status(self) -> str:
        return ("none", "one", "several")[min(len(self.crossings), 2)]


@dataclass(frozen=True)
class Thresholds:
    """`inmb` has the axes (wtp, strategy after the reference, value), and is NaN where the model is invalid."""

    strategies: tuple[str, ...]
    valuation: Valuation
    lever: SweepParameter
    searched: Span
    findings: list[Finding]
    values: np.ndarray
    inmb: np.ndarray
    draws: int
    seed: int
    remarks: list[str]
    warnings: list[Diagnostic]

    def to_json(self) -> dict[str, Any]:
        first = self.findings[: len(self.strategies) - 1]

        def entry(each: Finding) -> dict[str, Any]:
            return {
                "value": each.nearest.value if each.nearest else None,
                "status": each.status,
                "crossings": [
                    {"value": x.value, "better": "above" if x.rising else "below", "jump": x.jump}
                    for x in each.crossings
                ],
                "throughout": None if each.crossings else each.side,
                "beyond": each.beyond.value if each.beyond else None,
            }

        return {
            "format": FORMAT,
            "draws": self.draws,
            "seed": self.seed,
            "reference": self.strategies[0],
            "effect": self.valuation.effect,
            "wtp": list(self.valuation.wtp),
            **self.lever.to_json(),
            "searched": list(self.searched),
            "thresholds": {each.strategy: each.nearest.value if each.nearest else None for each in first},
            "details": {
                name: [entry(each) for each in self.findings if each.strategy == name] for name in self.strategies[1:]
            },
        }


def thresholds(context: Context, choice: Choice, alone: bool = False) -> Thresholds:
    """On the means of the PSA, or on the base case if there are no draws."""
    require_comparison(context)
    changed, lever = make_lever(context, choice.target, choice.how)
    bench, draws = SweepRunner(changed, alone), context.executor.draws if context.loaded.is_uncertain else 0
    cases = [(wtp, name) for wtp in context.valuation.wtp for name in context.strategies[1:]]
    centre = lever.base if lever.base is not None else float(np.nan_to_num(base_cells(context, lever.target).mean()))
    inside, outside = _grids(bench, lever, choice.span, centre, slow=bool(draws))
    is_setting = lever.driven.parameter.role == "setting"
    # There is no use in refining a root beyond the solver's own error.
    tolerance = 1e-5 if is_setting else context.model.settings.tolerance / 10 if context.model.is_continuous else 1e-11
    with context.executor.progress("Threshold", (len(inside) + 4 * len(cases)) * max(draws, 1)) as advance:
        curves = Curves(lambda values: _inmb(bench, lever, values, draws, advance), tolerance)
        has_ends = choice.span or _range(lever)
        # An ODE is taken far from its base value only if it must be.
        cautious = context.model.is_continuous and centre and not has_ends
        grid = curves.survey(value for value in inside if not cautious or abs(value) <= _NEAR * abs(centre))
        if cautious and not all(curves.crossings(curve, grid) for curve in range(len(cases))):
            grid = curves.survey(inside)
        valid = [value for value in grid if curves.is_valid(value)]
        bench.require_any(np.array([bool(valid)]), f"`{lever.label}`")
        warnings = caveats(context, [lever])
        # A search without given ends is meant to run into the limits of the model.
        if len(valid) < len(grid) and (has_ends or any(valid[0] < x < valid[-1] for x in {*grid} - {*valid})):
            warnings.append(bench.gaps(f"over some of the values of `{lever.label}`"))
        findings = []
        for curve, (wtp, name) in enumerate(cases):
            crossings, signs = curves.crossings(curve, grid), {np.sign(curves.known[x][curve]) for x in valid} - {0}
            others = [] if crossings or not signs else curves.crossings(curve, curves.survey([*grid, *outside]))
            side = "equal" if not signs else "mixed" if len(signs) > 1 else "better" if 1 in signs else "worse"
            findings.append(Finding(name, wtp, crossings, _nearest(crossings, centre), _nearest(others, centre), side))
        shown = grid if has_ends else _around(curves, findings, centre, (valid[0], valid[-1]), not is_setting)
    inmb = np.array([curves.known[value] for value in shown]).T.reshape(len(context.valuation.wtp), -1, len(shown))
    return Thresholds(
        *(context.strategies, context.valuation, lever, (valid[0], valid[-1]), findings, np.array(shown), inmb),
        *(draws, context.executor.seed, companions(bench, lever), warnings),
    )


def _inmb(
    bench: SweepRunner, lever: SweepParameter, values: Sequence[float], draws: int, advance: Advance
) -> np.ndarray:
    if draws:
        means = [np.mean(bench.valued(bench.in_draws(lever.at(value), advance)), -1) for value in values]
        cost, effect = np.stack(means, -1)
    else:
        cost, effect = bench.valued(bench.at_base([[lever.at(value)] for value in values], advance))
    wtp = np.array(bench.context.valuation.wtp)[:, None, None]
    inmb = wtp * (effect[1:] - effect[0]) - (cost[1:] - cost[0])
    slack = ROUNDING * (np.abs(cost[0]) + wtp * np.abs(effect[0]))
    return np.where(np.abs(inmb) <= slack, 0, inmb).reshape(-1, len(values))


def _range(lever: SweepParameter) -> Span | None:
    ends, mask = lever.target.parameter.range, lever.target.mask
    if lever.factor or ends is None or ends[0][mask].min() == ends[1][mask].max():
        return None
    return float(ends[0][mask].min()), float(ends[1][mask].max())


def _grids(
    bench: SweepRunner, lever: SweepParameter, span: Span | None, centre: float, slow: bool
) -> tuple[list[float], list[float]]:
    """The values to search, and those at which to look further if that finds nothing."""
    rereads, kind = bench.needs_rereading(lever.driven), bench.context.model.kind
    farthest = _FARTHEST.get(lever.driven.parameter.role, _FARTHEST.get(kind, np.inf))
    powers = np.array([power for power in (_COARSE if slow or rereads else _FINE) if power <= farthest])
    ends = span or _range(lever)
    size = abs(centre) or (max(map(abs, ends)) if ends else 0)
    # From 0 there is no telling the scale, so the steps are longer.
    ladder = (
        size * 2.0 ** np.array([*-powers, 0, *powers]) if size else 10.0 ** np.arange(-6, min(farthest, 20) / 2 + 1)
    )
    everywhere = [*-ladder, 0.0, *ladder, *([1.0] if ladder[0] < 1 < ladder[-1] else [])]
    lowest, highest = (0.0, np.inf) if lever.factor else support(lever.target.parameter, centre)
    # A negative rate can make an ODE grow without limit.
    if (lever.driven.parameter.role == "setting" or (kind == "ode" and lever.unit)) and lowest == 0:
        everywhere = [value for value in everywhere if value >= 0]
    if ends is None:
        natural = [value for value in everywhere if lowest <= value <= highest]
        return natural, [value for value in everywhere if value < 0 and highest == np.inf]
    steps = np.linspace(*ends, 9 if lever.driven.parameter.role == "setting" else 17 if slow or rereads else 129)
    inside = [float(f"{value:.15g}") for value in steps]
    further = [x for x in everywhere if not ends[0] <= x <= ends[1] and (highest == np.inf or lowest <= x <= highest)]
    return inside, [] if span else further


def _nearest(crossings: Sequence[Crossing], centre: float) -> Crossing | None:
    return min(crossings, key=lambda each: abs(each.value - centre), default=None)


def _around(curves: Curves, findings: Sequence[Finding], centre: float, limits: Span, refine: bool) -> list[float]:
    """Values at which to draw the curves: the base value and the thresholds, with some room on either side."""
    marks = [centre, *(each.nearest.value for each in findings if each.nearest)]
    room = (max(marks) - min(marks)) / 3 or abs(centre) / 2 or 1
    low, high = max(min(marks) - room, limits[0]), min(max(marks) + room, limits[1])
    curves.visit(np.linspace(low, high, 9) if refine else [])
    return sorted(value for value in curves.known if low <= value <= high or not refine)
