"""The first particles: draws from the part of the prior that could have given the data.

Where that part is too small to hit by chance, as under vague priors, it is reached by subset simulation (Au and Beck,
2001). Limits on a draw's faults are tightened step by step; the particles that meet them are copied and then moved. The
shares that are kept multiply to the part's share of the prior, which the evidence needs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .convergence import CHAINS
from .particles import MEMORY_AT_END, MEMORY_IN_STAGE, Particles
from .target import Target
from .violations import Violations

_MOST_PRIOR_ROUNDS = 50
_KEPT_SHARE = 0.4
_MOST_STEPS = 1000
# A step that lowers no limit by this share has stalled.
_LEAST_FALL, _MOST_STALLS = 0.001, 3
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 400


class Start(NamedTuple):
    """Each has the runs as its first axis. `log_share` is of the prior that the particles stand for."""

    scores: np.ndarray
    log_likelihood: np.ndarray
    log_share: np.ndarray


def from_prior(target: Target, rng: np.random.Generator, particles: int, effort: int) -> Start:
    wanted, kept, values, rounds = CHAINS * particles, [], [], 0
    while (usable := sum(map(len, values))) < wanted:
        scores = rng.standard_normal((wanted, target.transform.size))
        # Changes method as soon as it is plain that the rounds will not be enough.
        if rounds >= 2 and usable < wanted * rounds / _MOST_PRIOR_ROUNDS:
            search = _Search(target, scores.reshape(CHAINS, particles, -1), rng, effort)
            if not search.run():
                target.refuse_start(search.particles.scores.reshape(wanted, -1), usable, rounds * wanted)
            return Start(search.particles.scores, target(search.particles.scores), search.log_share)
        likelihood = target(scores)
        kept.append(scores[np.isfinite(likelihood)])
        values.append(likelihood[np.isfinite(likelihood)])
        rounds += 1
    scores, likelihood = np.concatenate(kept)[:wanted], np.concatenate(values)[:wanted]
    log_share = np.full(CHAINS, np.log(usable / (rounds * wanted)))
    return Start(scores.reshape(CHAINS, particles, -1), likelihood.reshape(CHAINS, -1), log_share)


class _Search:
    """The particles follow the prior, cut to the draws whose violations are all within `limits`."""

    def __init__(self, target: Target, scores: np.ndarray, rng: np.random.Generator, effort: int) -> None:
        self.violations, self.rng, self.most_rounds = Violations(target), rng, _MOST_ROUNDS * effort
        self.particles = Particles(self._log_indicator, scores, np.zeros(scores.shape[:2]), rng, effort)
        self.limits, self.log_share = np.array(np.inf), np.zeros(CHAINS)

    def _log_indicator(self, scores: np.ndarray) -> np.ndarray:
        return np.where((self.violations(scores) <= self.limits).all(-1), 0, -np.inf)

    def run(self) -> bool:
        """Says whether every particle now has some likelihood."""
        stalls = 0
        for _ in range(_MOST_STEPS):
            found = self.violations(self.particles.scores)
            limits = _tightened(found.reshape(-1, found.shape[-1]), self.limits)
            stalls = 0 if (limits < (1 - _LEAST_FALL) * self.limits).any() else stalls + 1
            if stalls > _MOST_STALLS or not self._select(limits, found):
                return False
            if not self.limits.any():
                self.particles.mix(MEMORY_AT_END)
                return True
            self.particles.mix(MEMORY_IN_STAGE)
        return False

    def _select(self, limits: np.ndarray, found: np.ndarray) -> bool:
        """Keeps the particles within the limits. Where those are few, it moves them all and looks again."""
        particles, kept = self.particles, [[] for _ in range(CHAINS)]
        count = particles.scores.shape[1]
        wanted, rounds = count // 4, 1
        while True:
            for own, scores, violations in zip(kept, particles.scores, found, strict=True):
                own.extend(scores[(violations <= limits).all(-1)])
            sizes = np.array([len(own) for own in kept])
            if sizes.min() >= wanted:
                break
            if rounds >= self.most_rounds * 2 or (
                rounds >= _FEWEST_ROUNDS and sizes.mean() < wanted * rounds / self.most_rounds
            ):
                return False
            particles.mix(MEMORY_IN_STAGE)
            found, rounds = self.violations(particles.scores), rounds + 1
        # Systematic resampling, which leaves copies side by side.
        places = (np.arange(count) + self.rng.random()) / count
        particles.scores = np.array([np.array(own)[(places * len(own)).astype(int)] for own in kept])
        self.limits = limits
        self.log_share += np.log(sizes / (rounds * count))
        return True


def _tightened(found: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The next limits, from `found` with the axes (particle, rule).

    Rules are enforced in order. To lower only the number that are broken would give a region with an arm for each
    choice of them, which no proposal fits.
    """
    limits, fewest = np.broadcast_to(limits, found.shape[1]).copy(), int(_KEPT_SHARE * len(found))
    within = np.ones(len(found), bool)
    for rule, values in enumerate(found.T):
        values = values[within]
        limit = np.partition(values, fewest)[fewest]
        if limit and limit == values.max():
            # A tie at the worst value can only be left as a whole, in a step of its own.
            limits[rule] = np.nextafter(limit, 0) if within.all() else limits[rule]
            break
        limits[rule] = limit
        if limit:
            break
        within &= found[:, rule] == 0
    return limits
