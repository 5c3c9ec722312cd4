"""Metropolis-Hastings proposals for a population of particles.

Each takes its shape from `others`, particles that stand still meanwhile, so that it leaves the target exactly as it is.
Each gives the proposed scores, and the log of q(current | proposed) / q(proposed | current).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Proposal = tuple[np.ndarray, np.ndarray]
Move = Callable[[np.random.Generator, np.ndarray, np.ndarray, float], Proposal]

_DEGREES_OF_FREEDOM = 10
_LOCAL_DEGREES = 3
_SMALLEST_VARIANCE = 1e-18
_MOST_LOCAL_SCORES = 8
_MOST_CENTRES = 128


def _axes(others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The SDs along the cloud's principal axes, and those axes as columns."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(others.T)))
    # Directions that the data leave alone have the prior's variance of 1, which is known better than it is estimated.
    noise = min(np.sqrt(others.shape[1] / len(others)), 0.5)
    variances[(variances > (1 - noise) ** 2) & (variances < (1 + noise) ** 2)] = 1
    return np.sqrt(np.maximum(variances, max(_SMALLEST_VARIANCE, variances.max() * 1e-15))), axes


def towards_cloud(rng: np.random.Generator, current: np.ndarray, others: np.ndarray, step: float) -> Proposal:
    """An autoregressive step that keeps a Student's t fitted to the others. With a step of 1 it is a fresh draw."""
    (sd, axes), centre = _axes(others), others.mean(0)
    white, half = (current - centre) @ axes / sd, (_DEGREES_OF_FREEDOM + current.shape[1]) / 2
    before = _DEGREES_OF_FREEDOM + (white**2).sum(1)
    spread = np.sqrt(before / 2 / rng.standard_gamma(half, len(current)))
    moved = np.sqrt(1 - step**2) * white + step * spread[:, None] * rng.standard_normal(current.shape)
    after = _DEGREES_OF_FREEDOM + (moved**2).sum(1)
    return centre + (moved * sd) @ axes.T, half * np.log(after / before)


def along_difference(rng: np.random.Generator, current: np.ndarray, others: np.ndarray, step: float) -> Proposal:
    """Differential evolution. Now and then it takes a whole difference, which leads from one mode to another."""
    count, size = current.shape
    first, second = others[rng.integers(len(others), size=(2, count))]
    lengths = np.where(rng.random(count) < 0.1, 1, step * np.exp(0.7 * rng.standard_normal(count)) * 1.7 / size**0.5)
    return current + lengths[:, None] * (first - second), np.zeros(count)


def near_another(rng: np.random.Generator, current: np.ndarray, others: np.ndarray, step: float) -> Proposal:
    """A fresh draw from Student's t shaped like the others' neighbourhoods, which follow curved ridges and modes."""
    (sd, axes), centre, size = _axes(others), others.mean(0), current.shape[1]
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


def moves_for(size: int) -> list[Move]:
    """In many dimensions no particle has near neighbours."""
    return [towards_cloud, along_difference, *([near_another] if size <= _MOST_LOCAL_SCORES else [])]
