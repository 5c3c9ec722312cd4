"""Distributions that miss their interval or their mean by so much that every command says so."""

from __future__ import annotations

import numpy as np

from ... import prior_warnings, priors
from ...library.distributions import normal_quantile
from ...library.marginal import BadArguments, Marginal
from .base_case import BaseCase

# A share of the interval's width. Published intervals are often missed by a tenth, which `hem inputs` reports.
_VERY_FAR_END = 0.15
_ROUGH_ERROR = 0.02
_MOST_ROUGH_CELLS = 500


def review(case: BaseCase) -> None:
    variables = case.model.base_variables
    for parameter in case.model.inputs.values():
        prior = parameter.prior
        if prior is None or prior.family.joint or not {"low", "min", "max"} & prior.arguments.keys():
            continue
        try:
            marginal = priors.marginal(prior, variables)
        except BadArguments:
            # The sampler reports arguments that a change has made impossible.
            continue
        case.detailed += prior_warnings.far_mean(parameter, prior, marginal)
        if "low" in marginal.given and not _surely_fits(marginal):
            case.detailed += prior_warnings.far_interval(parameter, prior, marginal, _VERY_FAR_END)


def _surely_fits(marginal: Marginal) -> bool:
    ends = rough_interval(marginal)
    if ends is None:
        return False
    low, high = marginal.given["low"], marginal.given["high"]
    miss = np.maximum(np.abs(ends[0] - low), np.abs(ends[1] - high))
    return bool(((miss <= (_VERY_FAR_END - _ROUGH_ERROR) * (high - low)) | marginal.fixed).all())


def rough_interval(marginal: Marginal) -> tuple[np.ndarray, np.ndarray] | None:
    """The fitted interval of the usual families without SciPy, which takes as long to load as a whole check.

    The density of a beta's logit or a gamma's log is summed by the midpoint rule, on a grid that widens in the tails.
    """
    name, level = marginal.family.name, marginal.given["level"]
    if marginal.truncated or name not in ("normal", "lognormal", "beta", "gamma") or level.size > _MOST_ROUGH_CELLS:
        return None
    first, second = marginal.parameters
    if name in ("normal", "lognormal"):
        lower, upper = (first + side * second * normal_quantile(level) for side in (-1, 1))
        return (lower, upper) if name == "normal" else (np.exp(lower), np.exp(upper))
    grid = np.linspace(-7, 7, 4001).reshape(-1, *(1,) * level.ndim)
    if name == "beta":
        z = np.log(first / second) + np.sqrt(1 / first + 1 / second) * np.sinh(grid)
        log_density, x = first * z - (first + second) * np.logaddexp(0, z), 1 / (1 + np.exp(-z))
    else:
        z = np.log(first) + np.sinh(grid) / np.sqrt(first)
        log_density, x = first * z - np.exp(z), second * np.exp(z)
    below = np.cumsum(np.exp(log_density - log_density.max(0)) * np.cosh(grid), 0)
    lower, upper = (
        np.take_along_axis(x, np.argmax(below >= below[-1] * (1 + side * level) / 2, 0)[None], 0)[0] for side in (-1, 1)
    )
    return lower, upper
