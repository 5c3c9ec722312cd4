"""The values over which a parameter is varied."""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ....dsl import ir, priors
from ....dsl.model import Parameter
from ...execution.sampling import Sampler
from ..context import Context
from .joint import marginal_at_base

_TAILS = np.array([0.025, 0.975])
_DRAWS_FOR_INTERVAL = 20_000


class Ends(NamedTuple):
    """The arrays have the parameter's axes. `source` says where they come from."""

    low: np.ndarray
    high: np.ndarray
    source: str


def ends_of(context: Context, parameter: Parameter) -> Ends | None:
    """Its `range`, else its central 95% interval."""
    if parameter.range:
        return Ends(*parameter.range, "range")
    if parameter.name in context.loaded.given:
        ends = np.quantile(context.loaded.given[parameter.name], _TAILS, axis=-1)
        return Ends(ends[0, ...], ends[1, ...], "95% posterior interval")
    if parameter.prior:
        ends = _interval(context, parameter)
        return Ends(ends[..., 0], ends[..., 1], "95% interval")
    return None


def _interval(context: Context, parameter: Parameter) -> np.ndarray:
    """With the axes (*dims, end)."""
    model, prior = context.model, parameter.prior
    assert prior
    member = slice(None) if prior.along else prior.members.index(parameter.name)
    used = [node.detail[1] for node in ir.walk(prior.arguments.values()) if node.op == "variable"]
    if any(model.parameters[name].prior or name in context.loaded.given for name in used):
        sampler = Sampler(model, context.executor.seed, _DRAWS_FOR_INTERVAL, context.loaded.given)
        return np.moveaxis(np.quantile(sampler.sample(0, _DRAWS_FOR_INTERVAL)[parameter.name], _TAILS, axis=-1), 0, -1)
    if prior.rows is not None:
        ends = np.moveaxis(np.quantile(prior.rows[member], _TAILS, axis=-1), 0, -1)
    elif prior.family.name == "dirichlet":
        from scipy.special import betaincinv

        counts = priors.dirichlet_counts(prior, model.base_variables)
        own, others = counts[member], (counts.sum(0) - counts)[member]
        ends = np.where(own * others > 0, betaincinv(own, others, _TAILS), own / (own + others))
    elif prior.family.name == "mvnormal":
        mean, factor = priors.normal_moments(prior, model.base_variables)
        both = mean + np.linalg.norm(factor, axis=-1) * NormalDist().inv_cdf(_TAILS[1]) * np.array([[-1], [1]])
        ends = np.moveaxis(both, -1, 0)[member]
    else:
        marginal = marginal_at_base(model, prior)
        ends = np.concatenate([marginal.quantile(np.full((*parameter.base.shape, 1), tail)) for tail in _TAILS], -1)
    return ends * prior.scale


def support(parameter: Parameter, base: float) -> tuple[float, float]:
    """The values that make sense, as far as the spec tells. A fixed parameter is taken to keep its sign."""
    prior = parameter.prior
    if prior and prior.family.name in ("beta", "dirichlet"):
        return 0.0, max(prior.scale, base)
    signed = base < 0 or (prior is not None and prior.family.name in ("normal", "mvnormal"))
    return -np.inf if signed else 0.0, np.inf
