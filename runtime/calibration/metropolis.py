"""Metropolis-Hastings moves of a population of particles, with proposals that adapt to it.

Half of a run moves at a time, by a proposal shaped from the other half, which stands still. That leaves the target
exactly as it is, as in the parallel ensemble sampler of Foreman-Mackey et al. (2013, PASP 125:306).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

# The proposed scores, and the log of q(current | proposed) / q(proposed | current).
Proposed = tuple[np.ndarray, np.ndarray]
# It takes a generator, the particles to move, the others, and a step size up to 1.
Proposal = Callable[[np.random.Generator, np.ndarray, np.ndarray, float], Proposed]

_DEGREES_OF_FREEDOM = 10
_LOCAL_DEGREES = 3
_SMALLEST_VARIANCE = 1e-18
_MOST_LOCAL_SCORES = 8
_MOST_CENTRES = 128
# Particles have moved enough once their correlation with where they stood is below this.
CORRELATION_IN_STAGE = 0.45
CORRELATION_AT_END = 0.2
_MOST_SWEEPS = 30
_BEST_ACCEPTANCE = 0.3


class Particles:
    """Independent runs of particles, whose target is the prior times the likelihood ** temperature.

    `scores` has the axes (run, particle, score). `likelihood` gives its log, over the last axis of any scores.
    """

    def __init__(
        self,
        likelihood: Callable[[np.ndarray], np.ndarray],
        scores: np.ndarray,
        log_likelihood: np.ndarray,
        rng: np.random.Generator,
        effort: int,
    ) -> None:
        self.likelihood, self.scores, self.log_likelihood = likelihood, scores, log_likelihood
        self.rng, self.most_sweeps = rng, _MOST_SWEEPS * effort
        self.temperature, self.acceptance = 1.0, []
        self._proposals = _proposals_for(scores.shape[-1])
        self._steps, self._jumps = np.ones(len(self._proposals)), np.full(len(self._proposals), np.inf)

    def mix(self, correlation: float, at_least: int = 1) -> int:
        """Moves the particles until their correlation with where they stood is this low, and counts the sweeps."""
        start, sweeps = self._standardised(), 0
        while sweeps < max(self.most_sweeps, at_least):
            self._sweep()
            sweeps += 1
            if sweeps >= at_least and (start * self._standardised()).mean((0, 1)).max() < correlation:
                break
        return sweeps

    def _standardised(self) -> np.ndarray:
        values = np.concatenate([self.scores, self.log_likelihood[..., None]], -1)
        values = values - values.mean(1, keepdims=True)
        return values / (values.std(1, keepdims=True) + 1e-12 * np.abs(values).max() + 1e-300)

    def _sweep(self) -> None:
        """Gives each particle one move. Proposals with the largest mean squared jump of late are chosen most."""
        untried = np.isinf(self._jumps)
        odds = untried.astype(float) if untried.any() else self._jumps**2 + 1e-300
        odds = odds / odds.sum() + 0.05
        which, before = self.rng.choice(len(odds), p=odds / odds.sum()), self._standardised()
        # Resampling leaves copies side by side, so that the halves have next to none in common.
        middle = self.scores.shape[1] // 2
        halves = slice(0, middle), slice(middle, None)
        accepted = float(np.mean([self._move(which, moving, still) for moving, still in (halves, halves[::-1])]))
        self.acceptance.append(accepted)
        self._steps[which] = np.clip(self._steps[which] * np.exp(2 * (accepted - _BEST_ACCEPTANCE)), 1e-3, 1)
        self._jumps[which] = ((self._standardised() - before) ** 2).mean()

    def _move(self, which: int, moving: slice, still: slice) -> float:
        propose, step = self._proposals[which], float(self._steps[which])
        proposals = [propose(self.rng, run[moving], run[still], step) for run in self.scores]
        proposed, asymmetry = map(np.stack, zip(*proposals, strict=True))
        likelihood, current = self.likelihood(proposed), self.scores[:, moving]
        with np.errstate(invalid="ignore"):
            odds = self.temperature * (likelihood - self.log_likelihood[:, moving])
            odds += ((current**2).sum(-1) - (proposed**2).sum(-1)) / 2 + asymmetry
        accept = -self.rng.standard_exponential(odds.shape) < odds
        current[accept], self.log_likelihood[:, moving][accept] = proposed[accept], likelihood[accept]
        return float(accept.mean())


def _principal_axes(others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The SDs along the particles' principal axes, and those axes as columns."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(others.T)))
    # Directions that the data leave alone have the prior's variance of 1, which is known better than it is estimated.
    noise = min(np.sqrt(others.shape[1] / len(others)), 0.5)
    variances[(variances > (1 - noise) ** 2) & (variances < (1 + noise) ** 2)] = 1
    return np.sqrt(np.maximum(variances, max(_SMALLEST_VARIANCE, variances.max() * 1e-15))), axes


def crank_nicolson(rng: np.random.Generator, current: np.ndarray, others: np.ndarray, step: float) -> Proposed:
    """The preconditioned Crank-Nicolson proposal (Cotter, Roberts, Stuart and White 2013, Stat Sci 28:424).

    It is in its Student's t form (t-pCN), and keeps a t fitted to the others. With a step of 1 it is a fresh draw.
    """
    (sd, axes), centre = _principal_axes(others), others.mean(0)
    white, half = (current - centre) @ axes / sd, (_DEGREES_OF_FREEDOM + current.shape[1]) / 2
    before = _DEGREES_OF_FREEDOM + (white**2).sum(1)
    spread = np.sqrt(before / 2 / rng.standard_gamma(half, len(current)))
    moved = np.sqrt(1 - step**2) * white + step * spread[:, None] * rng.standard_normal(current.shape)
    after = _DEGREES_OF_FREEDOM + (moved**2).sum(1)
    return centre + (moved * sd) @ axes.T, half * np.log(after / before)


def differential_evolution(rng: np.random.Generator, current: np.ndarray, others: np.ndarray, step: float) -> Proposed:
    """The differential evolution proposal (ter Braak 2006, Stat Comput 16:239): along the difference of two others.

    Now and then it takes a whole difference, which leads from one mode to another.
    """
    count, size = current.shape
    first, second = others[rng.integers(len(others), size=(2, count))]
    lengths = np.where(rng.random(count) < 0.1, 1, step * np.exp(0.7 * rng.standard_normal(count)) * 1.7 / size**0.5)
    return current + lengths[:, None] * (first - second), np.zeros(count)


def local_mixture(rng: np.random.Generator, current: np.ndarray, others: np.ndarray, step: float) -> Proposed:
    """An independence proposal (Tierney 1994, Ann Stat 22:1701) from a kernel density estimate of the others.

    Each kernel is a Student's t with the covariance of its nearest neighbours, to follow curved ridges and modes.
    """
    (sd, axes), centre, size = _principal_axes(others), others.mean(0), current.shape[1]
    centres = (others[:: -(-len(others) // _MOST_CENTRES)] - centre) @ axes / sd
    count = min(6 + 5 * size, len(centres))
    nearest = np.argpartition((centres**2).sum(1) - 2 * centres @ centres.T, count - 1, 1)[:, :count]
    neighbours = centres[nearest] - centres[nearest].mean(1, keepdims=True)
    covariances = neighbours.swapaxes(1, 2) @ neighbours / count
    covariances += np.eye(size) * (1e-5 * np.trace(covariances, axis1=1, axis2=2) + 1e-10)[:, None, None]
    factors = np.linalg.cholesky(covariances)
    precisions, heights = np.linalg.inv(covariances), 1 / np.diagonal(factors, axis1=1, axis2=2).prod(1)
    pulls = (precisions @ centres[..., None])[..., 0]

    def log_density(points: np.ndarray) -> np.ndarray:
        # Multiplied out, the squared distances to all centres are two matrix products.
        squares = (points[:, None] * points[..., None]).reshape(len(points), -1) @ precisions.reshape(-1, size**2).T
        distances = np.maximum(squares - 2 * points @ pulls.T + (pulls * centres).sum(1), 0)
        return np.log((_LOCAL_DEGREES + distances) ** (-(_LOCAL_DEGREES + size) / 2) @ heights)

    chosen = rng.integers(len(centres), size=len(current))
    spread = np.sqrt(_LOCAL_DEGREES / rng.chisquare(_LOCAL_DEGREES, (len(current), 1)))
    moved = centres[chosen] + spread * (factors[chosen] @ rng.standard_normal((*current.shape, 1)))[..., 0]
    return centre + (moved * sd) @ axes.T, log_density((current - centre) @ axes / sd) - log_density(moved)


def _proposals_for(size: int) -> list[Proposal]:
    # In many dimensions no particle has near neighbours.
    return [crank_nicolson, differential_evolution, *([local_mixture] if size <= _MOST_LOCAL_SCORES else [])]
