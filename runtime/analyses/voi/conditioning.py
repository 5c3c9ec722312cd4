"""Draws the other parameters, given the values of some."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from ....dsl import priors
from ....dsl.diagnostics import listing, refuse
from ....dsl.library.marginal import Marginal
from ...calibration.dependence import parents
from ...execution.sampling import Inputs, Sampler
from ..context import Context
from ..targets import Target

_EDGE = 1e-15


class Conditioner:
    """Makes free draws agree with known values of some cells. Making one refuses what cannot be done exactly.

    `varying` holds the labels of all cells that vary, and `known` those of the cells that become known.
    """

    def __init__(self, context: Context, known: frozenset[str], varying: frozenset[str], label: str) -> None:
        self.model, self.label, self.given = context.model, label, context.loaded.given
        self.copulas = context.executor.sampler().copulas
        self.known, self.unknown = self._masks(known), self._masks(varying - known)
        self.drawn = {
            n: each.prior for n, each in self.model.inputs.items() if each.prior and n not in context.loaded.given
        }
        self.parents = {name: set(parents(self.model, name)) for name in self.drawn}
        self._check_rows()
        for name in self.known.keys() & self.drawn.keys():
            self._check_ancestors(name)

    def _masks(self, labels: frozenset[str]) -> dict[str, np.ndarray]:
        masks = {
            name: np.reshape([cell.label in labels for cell in Target(each).cells()], each.base.shape)
            for name, each in self.model.inputs.items()
        }
        return {name: mask for name, mask in masks.items() if mask.any()}

    def _refuse(self, reason: str, fix: str) -> NoReturn:
        message = f"Nested simulation cannot draw the other parameters given `{self.label}`: {reason}."
        refuse("E821", message, f"{fix}, or rely on the regression, which allows for this.")

    def _check_rows(self) -> None:
        by_row = {*self.given, *(name for name, prior in self.drawn.items() if prior.rows is not None)}
        if by_row & self.known.keys() and (others := sorted(by_row & self.unknown.keys())):
            self._refuse(f"it is read from the same rows of draws as {listing(others)}", "Put them all in the group")

    def _check_ancestors(self, name: str) -> None:
        """A value says something about the parameters in its distribution, and Bayes' rule has no general form."""
        if hidden := sorted(self.parents[name] & self.unknown.keys()):
            self._refuse(f"the distribution of `{name}` uses {listing(hidden)}", "Add that to the group")
        for partner in self._partners(name):
            if self.parents[partner] & {*self.known, *self.unknown}:
                reason = f"`{partner}` is correlated, and its distribution uses an uncertain parameter"
                self._refuse(reason, "Write it with `mvnormal`")

    def _partners(self, name: str) -> list[str]:
        members = [each for each in self.copulas[name][0] if each in self.drawn] if name in self.copulas else []
        return members if self.unknown.keys() & members else []

    def condition(self, sampler: Sampler, start: int, stop: int, free: Inputs, values: Inputs) -> Inputs:
        """`free` holds those draws of the sampler, and `values` as many of the known parameters."""
        settled = {name: values[name] for name in self.known if name not in self.drawn}
        inputs, stale = free | settled, set(settled)
        for name in self.drawn:
            if self.parents[name] & stale:
                redrawn = Sampler(self.model, sampler.seed, sampler.total, _aligned(sampler.given, settled, start))
                inputs, stale = redrawn.sample(start, stop), set()
            if name not in settled and self._is_touched(name):
                changed = self._settle(name, inputs, values)
                inputs, settled, stale = inputs | changed, settled | changed, stale | changed.keys()
        return inputs

    def _is_touched(self, name: str) -> bool:
        return bool(self.known.keys() & {*self.drawn[name].members, *self._partners(name)})

    def _settle(self, name: str, inputs: Inputs, values: Inputs) -> Inputs:
        prior = self.drawn[name]
        if partners := self._partners(name):
            return self._copula(partners, inputs, values)
        members = [each for each in prior.members if self.drawn.get(each) is prior]
        free, wanted, known = self._stacked(members, inputs, values)
        if prior.family.name in ("dirichlet", "mvnormal"):
            shape = free.shape
            if prior.along:
                free, wanted, known = free[0], wanted[0], known[0]
            if prior.family.name == "dirichlet":
                taken = [(each * known[..., None]).sum(0) for each in (wanted, free)]
                free = free * (prior.scale - taken[0]) / np.maximum(prior.scale - taken[1], 1e-300)
            else:
                _, factor = priors.normal_moments(prior, {("input", key): x for key, x in inputs.items()})
                factor = factor if prior.along else factor[..., [prior.members.index(each) for each in members], :]
                free = _given_normal(free, wanted, known, factor @ factor.swapaxes(-1, -2))
            free, wanted, known = free.reshape(shape), wanted.reshape(shape), known.reshape(shape[:-1])
        return dict(zip(members, np.where(known[..., None], wanted, free), strict=True))

    def _stacked(self, names: list[str], inputs: Inputs, values: Inputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        known = [self.known.get(name, np.zeros(inputs[name].shape[:-1], bool)) for name in names]
        return np.array([inputs[name] for name in names]), np.array([values[name] for name in names]), np.array(known)

    def _copula(self, names: list[str], inputs: Inputs, values: Inputs) -> Inputs:
        from scipy.special import ndtr

        members, matrix = self.copulas[names[0]]
        kept = [members.index(name) for name in names]
        marginals = [priors.marginal(self.drawn[name], self.model.base_variables) for name in names]
        scales = [self.drawn[name].scale for name in names]
        free, wanted, known = self._stacked(names, inputs, values)
        free_scores, wanted_scores = (np.array(list(map(_score, marginals, each, scales))) for each in (free, wanted))
        cov = np.broadcast_to(matrix[np.ix_(kept, kept)], (*known.shape[1:], 1, len(kept), len(kept)))
        shares = ndtr(_given_normal(free_scores, wanted_scores, known, cov))
        drawn = [each.quantile(u) * scale for each, u, scale in zip(marginals, shares, scales, strict=True)]
        return dict(zip(names, np.where(known[..., None], wanted, drawn), strict=True))


def _aligned(given: Mapping[str, np.ndarray], settled: Inputs, start: int) -> Inputs:
    """A sampler takes given values in turn from draw 0, so those for the draws from `start` are rolled into place."""
    return {**given, **{name: np.roll(values, start, -1) for name, values in settled.items()}}


def _score(marginal: Marginal, values: np.ndarray, scale: float) -> np.ndarray:
    from scipy.special import ndtri

    low, high = marginal.kept
    with np.errstate(all="ignore"):
        shares = (marginal.family.cdf(values / scale, *marginal.parameters) - low) / (high - low)
    return ndtri(np.clip(np.where(marginal.fixed, 0.5, shares), _EDGE, 1 - _EDGE))


def _given_normal(free: np.ndarray, wanted: np.ndarray, known: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """A free draw, moved by its regression on the known components, is a draw from the conditional distribution.

    The draws have the axes (component, *dims, draw), and `cov` has (*dims, draw or 1, component, component).
    """
    result = free.copy()
    for cell in np.ndindex(known.shape[1:]):
        at = (slice(None), *cell)
        if (mask := known[at]).any():
            weights = np.linalg.solve(cov[cell][:, mask][:, :, mask], cov[cell][:, mask])
            result[at] += ((wanted[at] - free[at])[mask].T[:, None] @ weights)[:, 0].T
    return result
