"""EVPPI by nested simulation, which needs no regression."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....dsl.diagnostics import Diagnostic, SpecError, listing, refuse
from ....dsl.limits import DRAWS
from ...execution.sampling import Inputs, take_draws
from ..context import Context
from .conditioning import Conditioner
from .evppi import Estimate, standard_error
from .sample import Group, Sample, cells_of, label_of

OUTER, INNER = 1000, 100


@dataclass(frozen=True)
class Nested:
    outer: int
    inner: int
    evppi: dict[str, Estimate]
    warnings: list[Diagnostic]


def nested_evppi(
    context: Context, sample: Sample, groups: Sequence[Group], outer: int = OUTER, inner: int = INNER
) -> Nested:
    """Of the groups; without any, of each parameter for which it is possible.

    Each inner draw is run twice, freely and with the group at its outer value. The other parameters' noise cancels in
    the difference, and with it most of the upward bias that a small inner loop has.
    """
    if outer * inner > DRAWS:
        refuse("E801", f"`--outer` times `--inner` may be at most {DRAWS:,}.", "Use fewer.")
    conditioners, warnings = _conditioners(context, sample, groups)
    if not conditioners:
        return Nested(outer, inner, {}, warnings)
    rng, valuation = np.random.default_rng(context.executor.seed), context.valuation
    known = _outer_draws(context, outer, rng)
    # Dealt at random, since neighbours among rows of draws or Sobol points are not independent.
    owners = rng.permutation(np.repeat(np.arange(outer), inner))
    inside = context.asked(draws=outer * inner, seed=context.executor.seed + 1)
    sampler, simulator = inside.executor.sampler(), inside.executor.simulator()
    sums = np.zeros((1 + len(conditioners), 2, len(context.strategies), outer))
    with context.executor.progress("Nested simulation", len(sums) * inside.executor.draws) as advance:
        for batch in inside.executor.batches(advance=advance):
            own = owners[batch.start : batch.start + batch.simulated.fault.shape[1]]
            values, totals = take_draws(known, own), batch.simulated.outcomes
            for row, conditioner in enumerate([None, *conditioners]):
                if conditioner:
                    inputs = conditioner.condition(sampler, batch.start, batch.start + len(own), batch.inputs, values)
                    totals = simulator.run(inputs, f"the nested simulation of {conditioner.label}", advance).outcomes
                for measure, amounts in enumerate((valuation.cost_of(totals), valuation.effect_of(totals))):
                    sums[row, measure] += [np.bincount(own, each, outer) for each in amounts]
    free, *fixed = (np.multiply.outer(valuation.wtp, effect) - cost for cost, effect in sums / inner)
    found = {
        each.label: Estimate.of(list(map(_value, nmb, free))) for each, nmb in zip(conditioners, fixed, strict=True)
    }
    return Nested(outer, inner, found, warnings)


def _conditioners(
    context: Context, sample: Sample, groups: Sequence[Group]
) -> tuple[list[Conditioner], list[Diagnostic]]:
    conditioners, skipped = [], []
    if derived := [member.label for group in groups for member in group if not member.cells <= sample.cells.keys()]:
        message = f"Nested simulation cannot draw the parameters given `{derived[0]}`, which is worked out from them."
        refuse("E821", message, "Leave out `--nested`: the regression can value it.")
    for group in groups or [(member,) for member in sample.parameters]:
        try:
            conditioners.append(Conditioner(context, cells_of(group), frozenset(sample.cells), label_of(group)))
        except SpecError:
            if groups:
                raise
            skipped.append(label_of(group))
    message = f"Nested simulation leaves out {listing(skipped)}, given which the others cannot be drawn."
    return conditioners, [Diagnostic("W324", message, None, "Name one with `--params` to see why.")] if skipped else []


def _outer_draws(context: Context, outer: int, rng: np.random.Generator) -> Inputs:
    """Spread over all rows of a file of draws, whose first rows may not be typical."""
    files = [each.prior.rows for each in context.model.inputs.values() if each.prior and each.prior.rows is not None]
    count = max([outer, *(rows.shape[-1] for rows in (*files, *context.loaded.given.values()))])
    draws = context.asked(draws=count).executor.sampler().sample(0, count)
    return take_draws(draws, rng.choice(count, outer, replace=False))


def _value(fixed: np.ndarray, free: np.ndarray) -> tuple[float, float]:
    """Both are inner means of net benefit, with the axes (strategy, outer draw)."""
    best = free.mean(1).argmax()
    free, shifts = free - free[best], (fixed - free) - (fixed - free)[best]
    # Conditional means average to the overall mean, which the free runs give far more precisely.
    expected = free.mean(1, keepdims=True) + shifts - shifts.mean(1, keepdims=True)
    chosen = np.bincount(expected.argmax(0), minlength=len(free)) / free.shape[1]
    gain = expected.max(0)
    return float(gain.mean()), math.hypot(standard_error(gain - chosen @ expected), standard_error(chosen @ free))
