"""Moves parameters together with those that share their distribution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....dsl import priors
from ....dsl.library.marginal import Marginal
from ....dsl.model import Model, Prior
from ....dsl.priors import copulas
from ...execution.loading import LoadedModel
from ...execution.sampling import Inputs
from ..targets import Target

# A value outside its distribution counts as this far into the tail.
_FARTHEST_TAIL = 1e-9


class Move(NamedTuple):
    """A change to one input of the kernel.

    `value` is a number or has the parameter's axes. A `factor` multiplies each draw, where a value replaces it.
    """

    target: Target
    value: float | np.ndarray
    factor: bool = False


class ImpossibleMove(Exception):
    """The parameters cannot take these values together."""


def is_share(target: Target) -> bool:
    prior = target.parameter.prior
    return prior is not None and prior.family.name == "dirichlet"


def partners(loaded: LoadedModel, target: Target, alone: bool = False) -> tuple[str, ...]:
    """The parameters that move with the target, its own included; none if it moves by itself."""
    model, prior = loaded.model, target.parameter.prior
    if prior is None:
        return ()
    # The prior's correlations say nothing of a posterior's.
    if not is_share(target) and (alone or target.name in loaded.given):
        return ()
    if prior.family.name in ("dirichlet", "mvnormal"):
        names = tuple(name for name in prior.members if model.parameters[name].prior is prior)
    else:
        group = next((members for members, _ in copulas(model.correlations) if target.name in members), ())
        names = tuple(name for name in group if model.parameters[name].prior)
    return names if is_share(target) else tuple(name for name in names if name not in loaded.given)


def moved(loaded: LoadedModel, inputs: Inputs, moves: Sequence[Move], alone: bool) -> Inputs:
    """The inputs that the moves change."""
    changed: Inputs = {}
    groups: dict[tuple[str, ...], dict[str, np.ndarray]] = {}
    for target, value, factor in moves:
        before, amount = changed.get(target.name, inputs[target.name]), np.asarray(value)[..., None]
        changed[target.name] = np.where(target.mask[..., None], before * amount if factor else amount, before)
        if names := partners(loaded, target, alone or factor):
            held = groups.setdefault(names, {})
            held[target.name] = held.get(target.name, False) | target.mask
    for names, held in groups.items():
        changed |= _follow(loaded.model, names, held, inputs, inputs | changed)
    return changed


def _follow(
    model: Model, names: Sequence[str], held: Mapping[str, np.ndarray], before: Inputs, after: Inputs
) -> Inputs:
    """The members of one joint distribution, given the cells that were moved, which `held` marks.

    The functions below work on arrays with the axes (component, *dims, draw).
    """
    prior = model.parameters[names[0]].prior
    assert prior
    arrays = np.broadcast_arrays(*(inputs[name] for inputs in (before, after) for name in names))
    old, new = np.stack(arrays[: len(names)]), np.stack(arrays[len(names) :])
    fixed = np.stack([held.get(name, np.zeros(old.shape[1:-1], bool)) for name in names])
    if prior.along:
        old, new, fixed = (priors.components_first(prior, each[0]) for each in (old, new, fixed))
    if prior.family.name == "dirichlet":
        result = _make_room(old, new, fixed[..., None])
    elif prior.family.name == "mvnormal":
        kept = list(range(len(old))) if prior.along else [prior.members.index(name) for name in names]
        covariance = _covariance(model, prior)[..., kept, :][..., kept]
        result = np.where(fixed[..., None], new, old + _regress(covariance, new - old, fixed))
    else:
        result = _through_copula(model, names, old, new, fixed)
    return dict(zip(names, [priors.in_parameter_order(prior, result)] if prior.along else result, strict=True))


def _make_room(old: np.ndarray, new: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Rescales the other shares in proportion, which is also the Dirichlet's own conditional distribution."""
    free = np.where(fixed, 0, old).sum(0)
    left = free - np.where(fixed, new - old, 0).sum(0)
    if (new < 0).any() or (left < -1e-12).any() or ((free == 0) & (left > 1e-12)).any():
        raise ImpossibleMove("The shares of the Dirichlet cannot all be 0 or more and sum to 1.")
    return np.where(fixed, new, old * np.maximum(left, 0) / np.where(free > 0, free, 1))


def _regress(covariance: np.ndarray, shift: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The shift in each normal component that goes with that in the fixed ones.

    Added to a draw, it gives a draw from the conditional distribution. This is Matheron's rule, or conditioning by
    kriging (Journel and Huijbregts 1978, Mining Geostatistics).
    """
    result = np.zeros_like(shift)
    covariance = np.broadcast_to(covariance, (*fixed.shape[1:], len(fixed), len(fixed)))
    for cell in np.ndindex(*fixed.shape[1:]):
        index = (slice(None), *cell)
        if (given := fixed[index]).any():
            columns = covariance[cell][:, given]
            result[index] = columns @ np.linalg.solve(columns[given], shift[index][given])
    return result


@lru_cache(maxsize=64)
def _covariance(model: Model, prior: Prior) -> np.ndarray:
    factor = priors.normal_moments(prior, model.base_variables)[1][..., 0, :, :]
    return factor @ factor.swapaxes(-1, -2)


@lru_cache(maxsize=64)
def marginal_at_base(model: Model, prior: Prior) -> Marginal:
    return priors.marginal(prior, model.base_variables)


def _through_copula(
    model: Model, names: Sequence[str], old: np.ndarray, new: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """Conditions a Gaussian copula: the same rule, on the normal scores of the parameters."""
    from scipy.special import ndtr, ndtri

    members, matrix = next(group for group in copulas(model.correlations) if names[0] in group[0])
    kept = [members.index(name) for name in names]
    parts = [(marginal_at_base(model, prior), prior.scale) for name in names if (prior := model.parameters[name].prior)]

    def score(marginal: Marginal, values: np.ndarray) -> np.ndarray:
        low, high = marginal.kept
        with np.errstate(all="ignore"):
            below = marginal.family.cdf(np.clip(values, *marginal.family.support), *marginal.parameters)
            share = np.where(marginal.fixed, 0.5, (below - low) / (high - low))
        return ndtri(np.clip(share, _FARTHEST_TAIL, 1 - _FARTHEST_TAIL))

    was, now = (
        np.stack([score(m, x / scale) for (m, scale), x in zip(parts, each, strict=True)]) for each in (old, new)
    )
    shift = _regress(matrix[np.ix_(kept, kept)], now - was, fixed)
    followed = np.stack([m.quantile(ndtr(z)) * scale for (m, scale), z in zip(parts, was + shift, strict=True)])
    return np.where(fixed[..., None] | (shift == 0), new, followed)
