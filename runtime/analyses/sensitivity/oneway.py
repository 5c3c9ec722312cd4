"""One-way sensitivity analysis: the base case with each parameter at either end of its range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....dsl.diagnostics import Diagnostic, listing, refuse
from ..appraisal import FORMAT
from ..context import Context
from ..decision import acceptability
from ..ranking import Increment, increment
from ..targets import Target
from ..valuation import Valuation
from .bench import Results, SweepRunner
from .caveats import caveats, companions
from .joint import Move, partners
from .levers import SweepParameter, base_cells, is_direct, make_lever
from .ranges import ends_of


@dataclass(frozen=True)
class Bar:
    """`values` are the low and high ends; None for cells that move together, each to its own.

    `cost` and `effect` have the axes (strategy, end), and are NaN where the model is invalid.
    """

    label: str
    unit: str
    source: str
    base: float | None
    values: tuple[float, float] | None
    cost: np.ndarray
    effect: np.ndarray


@dataclass(frozen=True)
class Swing:
    """A bar for one strategy minus the reference. `icers` is None unless both ends keep the base case's trade-off."""

    bar: Bar
    ends: tuple[Increment | None, ...]
    inmb: tuple[float | None, ...]
    icers: tuple[float, ...] | None
    width: float


def net(step: Increment, wtp: float) -> float:
    return wtp * step.effect - step.cost


@dataclass(frozen=True)
class Oneway:
    """`cost` and `effect` are the base case's, by strategy. `skipped` names parameters with nothing to vary over."""

    strategies: tuple[str, ...]
    valuation: Valuation
    cost: np.ndarray
    effect: np.ndarray
    bars: list[Bar]
    skipped: list[str]
    remarks: list[str]
    warnings: list[Diagnostic]

    @property
    def compared(self) -> list[int]:
        """The strategies that have a tornado. An only strategy is compared with nothing."""
        return list(range(1, len(self.strategies))) or [0]

    def comparison(self, index: int) -> str:
        return f"{self.strategies[index]} minus {self.strategies[0]}" if index else self.strategies[0]

    def base(self, index: int) -> Increment:
        return _step(self.cost, self.effect, index)

    def swings(self, index: int, wtp: float) -> list[Swing]:
        """The widest first."""
        base, swings = self.base(index), []
        for bar in self.bars:
            pairs = zip(bar.cost.T, bar.effect.T, strict=True)
            ends = tuple(_step(cost, effect, index) if np.isfinite(cost).all() else None for cost, effect in pairs)
            inmb = tuple(net(end, wtp) if end else None for end in ends)
            kept = index and base.cost * base.effect > 0 and all(end and end.quadrant == base.quadrant for end in ends)
            icers = tuple(end.cost / end.effect for end in ends if end) if kept else None
            width = float(np.ptp([net(base, wtp), *(each for each in inmb if each is not None)]))
            swings.append(Swing(bar, ends, inmb, icers, width))
        return sorted(swings, key=lambda each: (-float(f"{each.width:.9g}"), each.bar.label))

    def best(self, cost: np.ndarray, effect: np.ndarray, wtp: float) -> str | None:
        valid = np.isfinite(cost).all()
        return self.strategies[acceptability(cost[:, None], effect[:, None], wtp).best] if valid else None

    def to_json(self) -> dict[str, Any]:
        wtp = self.valuation.wtp

        def entry(step: Increment | None) -> dict[str, Any]:
            if step is None:
                return dict.fromkeys(("cost", "effect", "inmb", "quadrant"))
            inmb = [net(step, each) for each in wtp]
            return {"cost": step.cost, "effect": step.effect, "inmb": inmb, "quadrant": step.quadrant}

        def row(swing: Swing) -> dict[str, Any]:
            bar = swing.bar
            ends = {
                side: {
                    "value": bar.values[k] if bar.values else None,
                    **entry(end),
                    "icer": swing.icers[k] if swing.icers else None,
                    "best": [self.best(bar.cost[:, k], bar.effect[:, k], each) for each in wtp],
                }
                for k, (side, end) in enumerate(zip(("low", "high"), swing.ends, strict=True))
            }
            about = {"parameter": bar.label, "unit": bar.unit, "source": bar.source, "base_value": bar.base}
            return about | {"swing": swing.width} | ends

        return {
            "format": FORMAT,
            "reference": self.strategies[0],
            "effect": self.valuation.effect,
            "wtp": list(wtp),
            "best": [self.best(self.cost, self.effect, each) for each in wtp],
            "tornado": {
                self.strategies[index]: {
                    "base": entry(self.base(index)) | {"icer": self.base(index).icer},
                    "bars": [row(each) for each in self.swings(index, wtp[0])],
                }
                for index in self.compared
            },
            "skipped": self.skipped,
        }


def _step(cost: np.ndarray, effect: np.ndarray, index: int) -> Increment:
    return increment(cost, effect, index, 0) if index else Increment(float(cost[0]), float(effect[0]))


@dataclass(frozen=True)
class _Plan:
    bench: SweepRunner
    lever: SweepParameter
    source: str
    values: tuple[float, float] | None
    moves: list[Move]


def oneway(
    context: Context,
    targets: Sequence[Target] = (),
    *,
    together: bool = False,
    spread: float | None = None,
    alone: bool = False,
) -> Oneway:
    """Without `targets`, every parameter. `spread` is the share by which to vary those that have no range."""
    base, bench, plans, skipped = context.executor.base().outcomes, SweepRunner(context, alone), [], []
    everything = [Target(each) for _, each in sorted(context.model.parameters.items())]
    for target in dict.fromkeys(targets or everything):
        # A formula varies through the parameters in it.
        own_spread = spread if targets or target.parameter.role != "derived" else None
        found = _plans(bench, target, together, own_spread)
        if targets and not found:
            fix = "Give it a `range`, or add `--spread 20%` if it is not 0."
            refuse("E801", f"`{target.label}` has no range or distribution to vary over.", fix)
        plans += found
        skipped += [] if found else [target.label]
    with context.executor.progress("One-way analysis", 2 * len(plans)) as advance:
        bars = []
        for each in dict.fromkeys(plan.bench for plan in plans):
            own = [plan for plan in plans if plan.bench is each]
            results = each.at_base([[move] for plan in own for move in plan.moves], advance)
            bars += [_bar(plan, results, position) for position, plan in enumerate(own)]
            bench.cause = bench.cause or each.cause
    warnings = caveats(context, [plan.lever for plan in plans])
    if invalid := [bar.label for bar in bars if np.isnan(bar.cost).any()]:
        warnings.append(bench.gaps(f"at an end of {listing(invalid)}"))
    remarks = list(dict.fromkeys(text for plan in plans for text in companions(plan.bench, plan.lever)))
    cost, effect = context.valuation.cost_of(base)[:, 0], context.valuation.effect_of(base)[:, 0]
    return Oneway(context.strategies, context.valuation, cost, effect, bars, skipped, remarks, warnings)


def _bar(plan: _Plan, results: Results, position: int) -> Bar:
    own = {name: values[:, 2 * position : 2 * position + 2] for name, values in results.items()}
    cost, effect = plan.bench.valued(own)
    return Bar(plan.lever.label, plan.lever.unit, plan.source, plan.lever.base, plan.values, cost, effect)


def _plans(bench: SweepRunner, target: Target, together: bool, spread: float | None) -> list[_Plan]:
    context, parameter = bench.context, target.parameter
    ends = ends_of(context, parameter)
    if ends and target.strategy and ends.source != "range":
        ends = None
    # The cells of one joint distribution cannot all be at an end at once.
    joint = bool(parameter.prior and parameter.prior.along and partners(context, target, bench.alone))
    whole = together and not joint and len(target.cells()) > 1
    if whole and ends and is_direct(target):
        lever = SweepParameter(target, target, False, str(parameter.unit), None)
        return [_Plan(bench, lever, ends.source, None, [Move(target, ends.low), Move(target, ends.high)])]
    plans = []
    for part in [target] if whole and not ends else target.cells():
        bases = base_cells(context, part)
        if not ends and not (spread and bases.any()):
            continue
        # A factor keeps a formula's link to the values in it.
        as_factor = not ends and (whole or np.isnan(bases).any() or parameter.role == "derived")
        changed, lever = make_lever(context, part, "factor" if as_factor else "value")
        if ends:
            span, source = (float(ends.low[part.mask][0]), float(ends.high[part.mask][0])), ends.source
        else:
            assert spread and lever.base is not None
            low, high = sorted([lever.base * (1 - spread), lever.base * (1 + spread)])
            span, source = (low, high), f"±{spread * 100:g}%"
        if span[0] < span[1] or span[0] != lever.base:
            own = bench if changed is context else SweepRunner(changed, bench.alone)
            plans.append(_Plan(own, lever, source, span, [lever.at(value) for value in span]))
    return plans
