"""Checks of a model's choices. They can only warn, since the modeller may have a reason."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ....dsl import ir
from ....dsl.diagnostics import listing
from ....dsl.model import Model, Parameter
from ...output.numbers import duration, number
from ..appraisal import Appraisal
from .finding import Verdict
from .probe import Probe

_PSA_SHIFT = 0.05
_CYCLE_SHIFT = 0.01
_HORIZON_SHIFT = 0.05
_FACTORS = (0.5, 0.99, 1.01, 2.0)
_IN_PLACE_OF_ZERO = (-0.01, 0.01, 0.5, 1.0, 100.0)


def _appraise(probe: Probe, totals: Mapping[str, np.ndarray]) -> Appraisal:
    return Appraisal(probe.runner.strategies, probe.runner.valuation, totals, None)


def _figures(appraisal: Appraisal, incremental: bool) -> dict[str, np.ndarray]:
    """By strategy and draw."""
    figures = {"cost": appraisal.cost, "effect": appraisal.effect}
    return {f"incremental {name}": x - x[0] for name, x in figures.items()} if incremental else figures


def _shift(before: Appraisal, after: Appraisal, limit: float, incremental: bool, how: str) -> Verdict:
    """The largest move of a cost or effect, as a share of the largest of them, less its Monte Carlo error."""
    moves = []
    for (name, old), new in zip(
        _figures(before, incremental).items(), _figures(after, incremental).values(), strict=True
    ):
        size = max(np.abs(old).max(), np.abs(new.mean(1)).max())
        # Increments that are only rounding error have no size of their own.
        size = max(size, 1e-9 * np.abs(_figures(before, False)[name.split()[-1]]).max()) or 1
        noise = 3 * new.std(1) / np.sqrt(new.shape[1])
        for index, (was, now) in enumerate(zip(old[:, 0], new.mean(1), strict=True)):
            text = f"the {name} of {before.strategies[index]} goes from {number(was)} to {number(now)}"
            moves.append((abs(now - was) / size - noise[index] / size, abs(now - was) / size, text))
    beyond_noise, share, text = max(moves, key=lambda move: (move[0] > limit, move[1]))
    detail = f"{how}, {text}; a move of {share:.2%}."
    if before.best != after.best:
        was, now = next(pair for pair in zip(before.best, after.best, strict=True) if pair[0] != pair[1])
        return "warning", f"{detail} The best strategy changes from {was} to {now}."
    return "warning" if beyond_noise > limit else "passed", detail


def psa_near_base(probe: Probe) -> Verdict:
    appraisal = probe.evaluation.appraisal
    if appraisal.draws < 2 or not probe.runner.is_uncertain:
        return "skipped", "There are no draws." if probe.runner.is_uncertain else "No parameter is uncertain."
    return _shift(_appraise(probe, probe.base), appraisal, _PSA_SHIFT, False, f"Over {appraisal.draws:,} draws")


def finer_steps(probe: Probe) -> Verdict:
    settings = probe.model.settings
    if probe.model.kind == "tree":
        return "skipped", "A tree has no cycles."
    if probe.model.kind == "ode" and "tolerance" in probe.model.definitions:
        return "skipped", "The name `tolerance` is a parameter's, so the solver's cannot be changed."
    if probe.model.kind == "ode":
        changes, how = (
            [f"tolerance = {max(1e-13, settings.tolerance / 100)!r}"],
            "At a hundredth of the solver's tolerance",
        )
    else:
        changes = [f"cycle = {settings.cycle / 2!r} days", f"horizon = {settings.horizon!r} days"]
        how = f"With a cycle of {duration(settings.cycle / 2, settings)}"
    finer = probe.runner.changed(*changes).base().outcomes
    return _shift(
        _appraise(probe, probe.base), _appraise(probe, finer), _CYCLE_SHIFT, len(probe.runner.strategies) > 1, how
    )


def longer_horizon(probe: Probe) -> Verdict:
    settings = probe.model.settings
    if probe.model.kind == "tree":
        return "skipped", "A tree has no horizon."
    longer = probe.runner.changed(f"horizon = {2 * settings.horizon!r} days").base().outcomes
    how = f"Over {duration(2 * settings.horizon, settings)}"
    return _shift(
        _appraise(probe, probe.base), _appraise(probe, longer), _HORIZON_SHIFT, len(probe.runner.strategies) > 1, how
    )


def _trials(parameter: Parameter, base: np.ndarray) -> list[np.ndarray]:
    scaled = [base * factor for factor in _FACTORS] if base.any() else [base + value for value in _IN_PLACE_OF_ZERO]
    # Only the ratios of a weight or the order of a priority may matter, so cells are also moved unequally.
    uneven = [base * np.linspace(0.5, 1, base.size).reshape(base.shape), np.flip(base)] if base.size > 1 else []
    return [*scaled, *uneven, *(parameter.range or ())]


def _used_elsewhere(model: Model) -> set[str]:
    """Parameters that act through a distribution, an observation or the budget, and so not on the base case."""
    roots = [node for each in model.inputs.values() if each.prior for node in each.prior.arguments.values()]
    roots += [node for observation in model.observations for node in observation.arguments]
    if budget := model.budget:
        roots += [
            node for years in (budget.eligible, *budget.current.values(), *budget.proposed.values()) for node in years
        ]
    return {node.detail[1] for node in ir.walk(roots) if node.op == "variable" and "input" in node.reads}


def parameters_matter(probe: Probe) -> Verdict:
    model, base = probe.model, probe.runner.base_inputs()
    elsewhere = _used_elsewhere(model)
    tried = [each for name, each in model.inputs.items() if each.role == "input" and name not in elsewhere]
    if not tried:
        return "skipped", "The spec has no parameter to vary."
    trials = [(each.name, values) for each in tried for values in _trials(each, base[each.name][..., 0])]
    inputs = {name: np.repeat(values, len(trials), -1) for name, values in base.items()}
    for draw, (name, values) in enumerate(trials):
        inputs[name][..., draw] = values
    simulated = probe.runner.simulator().attempt(inputs)
    noise = model.settings.tolerance if model.kind == "ode" else 1e-13
    # A value that makes the model invalid is plainly in use.
    moved = simulated.invalid.any(0)
    for name, totals in simulated.outcomes.items():
        moved = moved | (np.abs(totals - probe.base[name]) > noise * np.abs(probe.base[name]).max()).any(0)
    active = {name for (name, _), acts in zip(trials, np.ravel(moved), strict=True) if acts}

    def acts(parameter: Parameter) -> bool:
        shares = parameter.prior.members if parameter.prior and parameter.prior.family.name == "dirichlet" else ()
        return not active.isdisjoint([parameter.name, *shares])

    if idle := [each.name for each in tried if not acts(each)]:
        return "warning", f"No result of the base case moves with {listing(idle)}."
    return "passed", f"All {len(tried)} that were varied do."
