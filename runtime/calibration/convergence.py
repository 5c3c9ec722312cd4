"""What a sampler hands back, and whether it can be trusted.

R-hat is the rank-normalised split R-hat, and a Markov chain's effective sample size the lesser of bulk and tail ESS
(Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021, Bayesian Analysis 16:667). Both are blackjax's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import numpy as np
from blackjax import diagnostics
from scipy.special import ndtri

from ...dsl.diagnostics import listing

CHAINS = 4
HIGHEST_RHAT = 1.01
LOWEST_ESS = 400

_rhat = jax.jit(diagnostics.rhat)


@jax.jit
def _chain_ess(draws: jax.Array) -> jax.Array:
    return jax.numpy.minimum(diagnostics.ess_bulk(draws), diagnostics.ess_tail(draws))


@dataclass(frozen=True)
class Chains:
    """A sampler's draws. `scores` has the axes (chain, draw, score); SMC's chains are its independent runs.

    `eve_indices` numbers each SMC draw by the prior draw from which it descends. `statistics` are the method's own
    figures, and `problems` say what went wrong with it.
    """

    scores: np.ndarray
    statistics: dict[str, float]
    eve_indices: np.ndarray | None = None
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class ChainDiagnostics:
    """R-hat and the effective sample size by column; one that does not vary at all in the prior has no entry."""

    rhat: dict[str, float] = field(default_factory=dict)
    ess: dict[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()


def assess(sample: Chains, columns: Mapping[str, np.ndarray]) -> ChainDiagnostics:
    """The diagnostics of `columns`, which holds the values of the sample's draws, chain after chain."""
    rhat, ess = {}, {}
    for name, values in columns.items():
        chains = values.reshape(sample.scores.shape[:2])
        # Chains that never moved give no number.
        rhat[name] = float(np.nan_to_num(_rhat(chains), nan=99, posinf=99))
        size = _chain_ess(chains) if sample.eve_indices is None else _particle_ess(values, sample.eve_indices.ravel())
        ess[name] = min(float(np.nan_to_num(size, nan=1)), len(values))
    problems = list(sample.problems)
    if apart := [name for name in columns if rhat[name] > HIGHEST_RHAT]:
        problems.append(f"R-hat is above {HIGHEST_RHAT} for {listing(apart, most=5)}.")
    if few := [name for name in columns if ess[name] < LOWEST_ESS]:
        problems.append(f"The effective sample size is below {LOWEST_ESS} for {listing(few, most=5)}.")
    return ChainDiagnostics(rhat, ess, tuple(problems))


def normal_scores(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Rank normalisation: where the values stand among others, on the scale of a standard normal."""
    ordered = np.sort(among)
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2
    return ndtri((ranks + 0.5) / (len(ordered) + 1))


def _particle_ess(values: np.ndarray, eve_indices: np.ndarray) -> float:
    """The effective sample size of particles, from their genealogy (Chan and Lai 2013, Ann Stat 41:2877).

    Descendants of one prior draw may be alike, but these families are nearly independent, so their sums give the
    variance of the mean.
    """
    scores = normal_scores(values, values)
    scores -= scores.mean()
    shares = np.bincount(eve_indices) / len(eve_indices)
    variance = (np.bincount(eve_indices, scores) ** 2).sum() / len(scores) ** 2 / (1 - (shares**2).sum())
    return float(scores.var() / variance) if variance > 0 else 1.0
