"""The likelihood of the observations, as a function of the priors' scores."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ...dsl import ir
from ...dsl.diagnostics import Diagnostic, SpecError, listing, refuse
from ...dsl.ir import Node
from ...dsl.ir.evaluate import NUMPY
from ...dsl.ir.operations import EPSILON, Operations
from ...dsl.library import LIKELIHOODS
from ...dsl.model import Observation
from ...dsl.priors import cell_labels
from ..execution.executor import Executor
from ..execution.sampling import Inputs, count_draws, take_draws
from .dependence import calibrated_parameters
from .prediction import Predicted, Predictor
from .transform import FURTHEST, PriorTransform


@dataclass
class DrawCounts:
    """How many draws were tried. The `impossible` ones are valid, but could not have given the data."""

    tried: int = 0
    invalid: int = 0
    impossible: int = 0


class TargetDistribution:
    """What the samplers draw from: standard normal scores, weighted by the likelihood that a call gives.

    A `predictor` can be shared by models that differ only in their data.
    """

    def __init__(self, executor: Executor, predictor: Predictor | None = None) -> None:
        model = executor.model
        if not model.observations:
            fix = "Add a line such as `observe 120 ~ poisson(mean = usual.deaths)`."
            refuse("E832", "The spec has no observations to calibrate to.", fix)
        self.model, self.parameters = model, calibrated_parameters(model)
        if not self.parameters:
            message = "The observations depend on no uncertain parameter, so there is nothing to calibrate."
            fix = "Give the unknown parameters a prior, with `~`, and do not fix them with `--set` or a scenario."
            refuse("E832", message, fix, model.observations[0].span)
        for observation in model.observations:
            times = [node.array.max() for reading in observation.readings for node in reading.times]
            if max(times, default=0) > model.settings.horizon + EPSILON:
                fix = "Calibrate with a horizon that holds all the data. The draws can then serve any horizon."
                refuse("E208", "This observation lies beyond the horizon.", fix, observation.span)
        self.transform = PriorTransform(model, self.parameters)
        self.predictor = predictor or Predictor(executor, self.transform.names)
        self.counts = DrawCounts()
        self.densities = [
            LIKELIHOODS[each.likelihood].log_density(each.data, *each.arguments) for each in model.observations
        ]

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """The log likelihood, over the last axis of `scores`."""
        flat = scores.reshape(-1, scores.shape[-1])
        values = self.transform(flat)
        return self.judge(flat, values, self.predictor(values)).reshape(scores.shape[:-1])

    def judge(self, scores: np.ndarray, values: Inputs, predicted: Predicted) -> np.ndarray:
        """The log likelihood of draws that have been run, which are added to the counts."""
        result = self.log_likelihood(values, predicted)
        self.counts.tried += len(scores)
        self.counts.invalid += int(np.isnan(result).sum())
        self.counts.impossible += int(np.isneginf(result).sum())
        usable = np.isfinite(result) & (np.abs(scores).max(1) < FURTHEST)
        return np.where(usable, result, -np.inf)

    def log_likelihood(self, values: Mapping[str, Any], predicted: Predicted, ops: Operations = NUMPY) -> Any:
        """The log likelihood of each draw, or NaN for an invalid one."""
        xp, draws = ops.xp, count_draws(values)
        with np.errstate(invalid="ignore"):
            total = sum(each.sum(0) for each in self.log_densities(values, predicted, ops))
        defined = xp.concatenate([xp.isfinite(each).reshape(-1, draws) for each in values.values()]).all(0)
        return xp.where(predicted.invalid | ~defined, xp.nan, total)

    def log_densities(self, values: Mapping[str, Any], predicted: Predicted, ops: Operations = NUMPY) -> list[Any]:
        """The log density of each observation, with the axes (cell, draw)."""
        found = ir.evaluate(self.densities, self.variables(values, predicted), ops)
        return [
            _by_cell(found[node], node, observation, count_draws(values), ops.xp)
            for node, observation in zip(self.densities, self.model.observations, strict=True)
        ]

    def arguments(self, values: Inputs) -> list[list[np.ndarray]]:
        """The arguments of each observation's likelihood, with the axes (cell, draw)."""
        roots = [node for each in self.model.observations for node in each.arguments]
        found = ir.evaluate(roots, self.variables(values, self.predictor(values)))
        return [
            [_by_cell(found[node], node, each, count_draws(values)) for node in each.arguments]
            for each in self.model.observations
        ]

    def variables(self, values: Mapping[str, Any], predicted: Predicted) -> dict[tuple[str, str], Any]:
        inputs = {**self.predictor.base, **values}
        return {("input", name): value for name, value in inputs.items()} | predicted.readings

    def refuse_start(self, scores: np.ndarray, usable: int, tried: int) -> NoReturn:
        """Says why too few of the priors' draws have any likelihood. The search for more ended at `scores`."""
        values = self.transform(scores)
        message = (
            f"Calibration cannot start: {usable:,} of {tried:,} draws from the priors could give the data, "
            "and a search found too few that could."
        )
        predicted, simulator = self.predictor(values), self.predictor.simulator
        if simulator and predicted.invalid.mean() > 0.5:
            fix = "The model is invalid in most; one case follows. Narrow the priors to values that it can take."
            draw = self.predictor.base | take_draws(values, [int(predicted.invalid.argmax())])
            try:
                simulator.run(draw, "a draw from the priors")
            except SpecError as error:
                raise SpecError(Diagnostic("E833", message, None, fix), *error.diagnostics) from None
        shares = [(~np.isfinite(each)).mean(1) for each in self.log_densities(values, predicted)]
        position = int(np.argmax([share.max() for share in shares]))
        observation, cell = self.model.observations[position], int(shares[position].argmax())
        if not shares[position].any():
            fix = "Look for a distribution whose arguments are uncertain, and narrow the priors of those."
            refuse("E833", message, fix)
        arguments = [each[cell, 0] for each in self.arguments(values)[position]]
        raise SpecError(_impossible(message, observation, cell, arguments, list(values)))


def _impossible(
    message: str, observation: Observation, cell: int, arguments: Sequence[float], names: Sequence[str]
) -> Diagnostic:
    keywords = LIKELIHOODS[observation.likelihood].arguments
    given = ", ".join(f"{name} = {value:.6g}" for name, value in zip(keywords, arguments, strict=True))
    amount = f"{observation.data.array.flat[cell]:.6g} {observation.unit}".strip()
    observed = f"observed {amount} {cell_labels(observation.data.dims)[cell]}"
    fix = (
        "A count above 0 needs a mean above 0, and cannot exceed `n`; `p` lies between 0 and 1, and a spread is "
        f"above 0. Check the prediction, its units, and the priors of {listing(names, most=6)}."
    )
    return Diagnostic("E833", message, observation.span, fix, details=(observed.strip(), f"in one draw, {given}"))


def _by_cell(array: Any, node: Node, observation: Observation, draws: int, xp: Any = np) -> Any:
    dims = observation.data.dims
    aligned = ir.align(array, node.dims, (*dims, ir.DRAW))
    return xp.broadcast_to(aligned, (*(dim.size for dim in dims), draws)).reshape(-1, draws)
