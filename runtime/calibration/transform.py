"""Writes the priors as a function of independent standard normal scores.

The samplers move the scores, so that no proposal leaves a prior's bounds, and no Jacobian is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
from scipy import special

from ...dsl import priors
from ...dsl.library.marginal import BadArguments, Marginal
from ...dsl.model import Model, Parameter, Prior
from ...dsl.priors import copulas
from ..execution.sampling import Inputs
from .dependence import origin

# The value that is exceeded with probability q. Data can pull a parameter so far up that 1 - q rounds to 1.
_INVERSE_SURVIVAL: dict[str, Callable[..., Any]] = {
    "beta": lambda q, alpha, beta: special.betainccinv(alpha, beta, q),
    "gamma": lambda q, shape, scale: special.gammainccinv(shape, q) * scale,
    "lognormal": lambda q, meanlog, sdlog: np.exp(meanlog - sdlog * special.ndtri(q)),
    "normal": lambda q, mean, sd: mean - sd * special.ndtri(q),
    "weibull": lambda q, shape, scale: scale * (-np.log(q)) ** (1 / shape),
    "inverse_gamma": lambda q, shape, scale: scale / special.gammaincinv(shape, q),
    "exponential": lambda q, mean: -mean * np.log(q),
    "pert": lambda q, alpha, beta, low, high: low + (high - low) * special.betainccinv(alpha, beta, q),
}
# Beyond this score a tail's probability underflows.
FURTHEST = 37.0


class PriorTransform:
    """The inverse transform from scores to parameters. `size` is the number of scores in one draw."""

    def __init__(self, model: Model, parameters: Sequence[Parameter]) -> None:
        self.model, self.names = model, [each.name for each in parameters]
        self.priors = list(dict.fromkeys(each.prior for each in parameters if each.prior))
        leaders = {origin(prior): prior for prior in self.priors}
        ends = np.cumsum([0, *map(_count_scores, leaders.values())])
        slices = {key: slice(a, b) for key, a, b in zip(leaders, ends, ends[1:], strict=False)}
        self._slices = {prior: slices[origin(prior)] for prior in self.priors}
        # In order of one column, nearby scores give rows that are alike at least in that.
        self._orders = {
            prior: np.argsort(rows.reshape(-1, rows.shape[-1])[0], kind="stable")
            for prior in self.priors
            if (rows := leaders[origin(prior)].rows) is not None
        }
        self.size = int(ends[-1])
        self._marginals = {
            prior: priors.marginal(prior, {})
            for prior in self.priors
            if not prior.family.joint and not any(node.reads for node in prior.arguments.values())
        }
        self._copulas = []
        for members, matrix in copulas(model.correlations):
            kept = [index for index, name in enumerate(members) if name in self.names]
            if len(kept) > 1:
                places = [self._slices[prior] for index in kept if (prior := model.parameters[members[index]].prior)]
                self._copulas.append((places, np.linalg.cholesky(matrix[np.ix_(kept, kept)])))

    def __call__(self, scores: np.ndarray) -> Inputs:
        """The values at `scores`, with the axes (draw, score). One is NaN where its parents give it no distribution."""
        rows = np.array(scores.T)
        for places, factor in self._copulas:
            mixed = np.tensordot(factor, np.stack([rows[place] for place in places]), 1)
            for place, values in zip(places, mixed, strict=True):
                rows[place] = values
        variables = self.model.base_variables
        with np.errstate(all="ignore"):
            for prior in self.priors:
                members = self._members_where_defined(prior, rows[self._slices[prior]], variables)
                for name, values in zip(prior.members, members, strict=True):
                    if name in self.names:
                        variables["input", name] = values * prior.scale
        return {name: variables["input", name] for name in self.names}

    def _members_where_defined(self, prior: Prior, scores: np.ndarray, variables: priors.Variables) -> np.ndarray:
        draws = scores.shape[-1]
        undefined = np.zeros(draws, bool)
        while True:
            try:
                return np.where(undefined, np.nan, self._members(prior, scores, variables))
            except BadArguments as error:
                undefined |= error.where.reshape(-1, error.where.shape[-1]).any(0)
                # The checker has passed the base case, which stands in so that the other draws can go on.
                variables = {
                    key: np.where(undefined, base, variables[key]) for key, base in self.model.base_variables.items()
                }

    def _members(self, prior: Prior, scores: np.ndarray, variables: priors.Variables) -> np.ndarray:
        """A prior's values, with the axes (member, *dims, draw)."""
        if prior.rows is not None:
            count, order = prior.rows.shape[-1], self._orders[prior]
            return prior.rows[..., order[np.minimum(special.ndtr(scores[0]) * count, count - 1).astype(int)]]
        scores = scores.reshape(-1, *(dim.size for dim in prior.dims), scores.shape[-1])
        if not prior.family.joint:
            return _quantile(self._marginals.get(prior) or priors.marginal(prior, variables), scores[0])[None]
        if prior.family.name == "dirichlet":
            components = _stick_breaking(priors.dirichlet_counts(prior, variables), scores)
        else:
            mean, factor = priors.normal_moments(prior, variables)
            components = np.moveaxis(mean + (factor * np.moveaxis(scores, 0, -1)[..., None, :]).sum(-1), -1, 0)
        return priors.in_parameter_order(prior, components)[None] if prior.along else components


def _count_scores(prior: Prior) -> int:
    if prior.rows is not None:
        return 1
    return (priors.components(prior) - (prior.family.name == "dirichlet")) * prod(dim.size for dim in prior.dims)


def _quantile(marginal: Marginal, scores: np.ndarray) -> np.ndarray:
    values = marginal.quantile(special.ndtr(scores))
    if marginal.family.name not in _INVERSE_SURVIVAL or not (far := (scores > 4) & ~marginal.fixed).any():
        return values
    low, high = marginal.kept
    above = 1 - high + special.ndtr(-scores) * (high - low)
    return np.where(far, _INVERSE_SURVIVAL[marginal.family.name](above, *marginal.parameters), values)


def _stick_breaking(counts: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Dirichlet shares by stick-breaking: each takes a beta-distributed part of what the earlier ones have left."""
    left, shares = np.ones(scores.shape[1:]), []
    for index, score in enumerate(scores):
        own, later = counts[index], counts[index + 1 :].sum(0)
        # The smaller tail is inverted, and its complement follows, so that neither loses digits.
        upper = score > 0
        part = special.betaincinv(np.where(upper, later, own), np.where(upper, own, later), special.ndtr(-abs(score)))
        taken, kept = np.where(upper, 1 - part, part), np.where(upper, part, 1 - part)
        shares.append(left * np.where(own == 0, 0, np.where(later == 0, 1, taken)))
        left = left * np.where(own == 0, 1, np.where(later == 0, 0, kept))
    return np.stack([*shares, left])
