"""Probabilistic one-way sensitivity analysis: one parameter is stepped, and the rest are sampled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....dsl.diagnostics import Diagnostic
from ...execution.statistics import Summary, summarise
from ..appraisal import FORMAT
from ..context import Context
from ..decision import NetBenefit, net_benefit
from ..valuation import Valuation
from .bench import SweepRunner
from .caveats import caveats, companions
from .levers import Choice, SweepParameter, make_lever, steps_of


@dataclass(frozen=True)
class Step:
    """The PSA given one value. `extra_cost` is each strategy's cost minus the reference's."""

    value: float
    cost: Summary
    extra_cost: Summary
    effect: Summary
    benefits: list[NetBenefit]


@dataclass(frozen=True)
class Posa:
    """`steps` holds those of `values` at which the model is valid."""

    strategies: tuple[str, ...]
    valuation: Valuation
    lever: SweepParameter
    values: list[float]
    steps: list[Step]
    draws: int
    seed: int
    remarks: list[str]
    warnings: list[Diagnostic]

    def to_json(self) -> dict[str, Any]:
        def entry(step: Step, index: int) -> dict[str, Any]:
            return {
                "cost": step.cost.at(index),
                "cost_vs_reference": step.extra_cost.at(index),
                "effect": step.effect.at(index),
                "inmb": [each.inmb.at(index) for each in step.benefits],
                "p_best": [float(each.acceptability.p_best[index]) for each in step.benefits],
                "p_beats_reference": [float(each.acceptability.p_beats_reference[index]) for each in step.benefits],
            }

        steps = [
            {
                "value": step.value,
                "best": [self.strategies[each.acceptability.best] for each in step.benefits],
                "strategies": {name: entry(step, index) for index, name in enumerate(self.strategies)},
            }
            for step in self.steps
        ]
        return {
            "format": FORMAT,
            "draws": self.draws,
            "seed": self.seed,
            "reference": self.strategies[0],
            "effect": self.valuation.effect,
            "wtp": list(self.valuation.wtp),
            **self.lever.to_json(),
            "steps": steps,
            "invalid": sorted(set(self.values) - {step.value for step in self.steps}),
        }


def posa(context: Context, choice: Choice, steps: int = 10, alone: bool = False) -> Posa:
    """Without draws, or with nothing uncertain, each step is the base case."""
    changed, lever = make_lever(context, choice.target, choice.how)
    bench, values = SweepRunner(changed, alone), steps_of(context, lever, choice.span, steps).tolist()
    draws, found = context.executor.draws if context.loaded.is_uncertain else 0, []
    with context.executor.progress("POSA", len(values) * max(draws, 1)) as advance:
        for value in values:
            move = lever.at(value)
            cost, effect = bench.valued(bench.in_draws(move, advance) if draws else bench.at_base([[move]], advance))
            if np.isfinite(cost).all():
                benefits = [net_benefit(cost, effect, wtp) for wtp in context.valuation.wtp]
                found.append(Step(value, summarise(cost), summarise(cost - cost[0]), summarise(effect), benefits))
    bench.require_any(np.array([bool(found)]), f"`{lever.label}`")
    warnings = caveats(context, [lever])
    if invalid := sorted(set(values) - {step.value for step in found}):
        warnings.append(bench.gaps(f"where `{lever.label}` is {', '.join(f'{value:.6g}' for value in invalid)}"))
    remarks = companions(bench, lever)
    return Posa(
        context.strategies, context.valuation, lever, values, found, draws, context.executor.seed, remarks, warnings
    )
