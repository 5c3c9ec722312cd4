"""Tempered sequential Monte Carlo: independent runs that share their temperatures and their calls of the kernel.

blackjax chooses the temperatures and resamples. The moves are made here, a whole batch of particles at a time, since
the kernel is far quicker on a batch than when mapped over single draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from blackjax.smc import ess, resampling, solver

from ..simulation.progress import Advance
from .convergence import CHAINS, Sample
from .moves import moves_for
from .target import Target

PARTICLES = 256
_KEPT_SHARE = 0.5
_MOST_STAGES = 200
_MOST_PRIOR_ROUNDS = 50
_MOST_SWEEPS = 30
# Particles have moved enough once this little of where they stood can be told from where they stand.
_MEMORY_IN_STAGE = 0.45
_MEMORY_AT_END = 0.2
_BEST_ACCEPTANCE = 0.3
_MOST_ROUNDS = 4


@jax.jit
def _reweigh(seed: Any, log_likelihood: Any, remaining: Any) -> tuple[Any, Any, Any]:
    """The rise in temperature, and for each run its particles' ancestors and the log of their mean weight."""
    runs, count = log_likelihood.shape
    highest = log_likelihood.max(1)
    centred = log_likelihood - highest[:, None]

    def longest_rise(values: Any) -> Any:
        return ess.ess_solver(lambda x: x, values, _KEPT_SHARE, remaining, _bisect)

    rise = jax.vmap(longest_rise)(centred).min()
    weights = jax.numpy.exp(rise * centred)
    ancestors = jax.vmap(lambda key, each: resampling.systematic(key, each / each.sum(), count))(
        jax.random.split(jax.random.key(seed), runs), weights
    )
    return rise, ancestors, rise * highest + jax.numpy.log(weights.mean(1))


def _bisect(function: Any, low: Any, high: Any) -> Any:
    # A wide prior can give log likelihoods of any size, and a first rise as small as their reciprocal.
    return solver.dichotomy(function, low, high, eps=1e-3, max_iter=1100)


class Population:
    """`scores` has the axes (run, particle, score). The target is the prior times the likelihood ** temperature."""

    def __init__(self, target: Target, rng: np.random.Generator, particles: int, effort: int = 1) -> None:
        self.target, self.rng, self.most_sweeps = target, rng, _MOST_SWEEPS * effort
        self.scores, self.log_likelihood, usable_share = _from_prior(target, rng, particles)
        self.families = np.arange(CHAINS * particles).reshape(CHAINS, particles)
        self.log_evidence = np.full(CHAINS, np.log(usable_share))
        self.temperature, self.stages, self.acceptance = 0.0, 0, []
        self._moves = moves_for(target.transform.size)
        self._steps, self._gains = np.ones(len(self._moves)), np.full(len(self._moves), np.inf)

    def temper(self, advance: Advance) -> None:
        """`advance` is told of shares of the way, which are even on the log scale of the temperature."""
        first = None
        while self.temperature < 1 and self.stages < _MOST_STAGES:
            before, remaining = self.temperature, 1 - self.temperature
            rise, ancestors, gain = map(np.asarray, _reweigh(self.rng.integers(2**31), self.log_likelihood, remaining))
            self.temperature = 1.0 if rise >= remaining else before + float(rise)
            self.log_evidence += gain
            self.stages += 1
            runs = np.arange(CHAINS)[:, None]
            self.scores, self.log_likelihood, self.families = (
                each[runs, ancestors] for each in (self.scores, self.log_likelihood, self.families)
            )
            self.mix(_MEMORY_IN_STAGE)
            if first:
                advance(np.log(self.temperature / before) / -np.log(first))
            first = first or self.temperature

    def mix(self, memory: float, at_least: int = 1) -> int:
        """Moves the particles until they have forgotten where they stood, and gives the number of sweeps."""
        start, sweeps = self._standardised(), 0
        while sweeps < max(self.most_sweeps, at_least):
            self._sweep()
            sweeps += 1
            if sweeps >= at_least and (start * self._standardised()).mean((0, 1)).max() < memory:
                break
        return sweeps

    def _standardised(self) -> np.ndarray:
        values = np.concatenate([self.scores, self.log_likelihood[..., None]], -1)
        values = values - values.mean(1, keepdims=True)
        return values / (values.std(1, keepdims=True) + 1e-12 * np.abs(values).max() + 1e-300)

    def _sweep(self) -> None:
        """Gives each particle one move. Moves that have lately carried particles furthest are chosen most."""
        odds = np.isinf(self._gains) * 1.0 if np.isinf(self._gains).any() else self._gains**2 + 1e-300
        odds = odds / odds.sum() + 0.05
        which, before = self.rng.choice(len(odds), p=odds / odds.sum()), self._standardised()
        # Resampling leaves copies side by side, so that the halves have next to none in common.
        middle = self.scores.shape[1] // 2
        halves = slice(0, middle), slice(middle, None)
        accepted = float(np.mean([self._move(which, moving, still) for moving, still in (halves, halves[::-1])]))
        self.acceptance.append(accepted)
        self._steps[which] = np.clip(self._steps[which] * np.exp(2 * (accepted - _BEST_ACCEPTANCE)), 1e-3, 1)
        self._gains[which] = ((self._standardised() - before) ** 2).mean()

    def _move(self, which: int, moving: slice, still: slice) -> float:
        move, step = self._moves[which], float(self._steps[which])
        proposals = [move(self.rng, run[moving], run[still], step) for run in self.scores]
        proposed, asymmetry = map(np.stack, zip(*proposals, strict=True))
        likelihood, current = self.target(proposed), self.scores[:, moving]
        with np.errstate(invalid="ignore"):
            odds = self.temperature * (likelihood - self.log_likelihood[:, moving])
            odds += ((current**2).sum(-1) - (proposed**2).sum(-1)) / 2 + asymmetry
        accept = -self.rng.standard_exponential(odds.shape) < odds
        current[accept], self.log_likelihood[:, moving][accept] = proposed[accept], likelihood[accept]
        return float(accept.mean())


def _from_prior(target: Target, rng: np.random.Generator, particles: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Draws that have some likelihood, their log likelihoods, and the share of the prior that they stand for."""
    wanted, kept, values, rounds = CHAINS * particles, [], [], 0
    while (usable := sum(map(len, values))) < wanted:
        scores = rng.standard_normal((wanted, target.transform.size))
        # Gives up as soon as it is plain that the rounds will not be enough.
        if rounds >= 2 and usable < wanted * rounds / _MOST_PRIOR_ROUNDS:
            target.refuse_start(scores, usable)
        likelihood = target(scores)
        kept.append(scores[np.isfinite(likelihood)])
        values.append(likelihood[np.isfinite(likelihood)])
        rounds += 1
    scores, likelihood = np.concatenate(kept)[:wanted], np.concatenate(values)[:wanted]
    return scores.reshape(CHAINS, particles, -1), likelihood.reshape(CHAINS, -1), usable / (rounds * wanted)


def sample_smc(target: Target, rng: np.random.Generator, draws: int, effort: int, advance: Advance) -> Iterator[Sample]:
    """Samples of at least `draws` draws, each after more moves than the last."""
    particles = PARTICLES * effort * -(-target.transform.size // 24)
    population = Population(target, rng, particles, effort)
    population.temper(lambda share: advance(0.7 * share))
    reached = population.temperature == 1
    faults = () if reached else (f"Tempering stopped at {population.temperature:.3g}, short of the posterior at 1.",)
    copies, sweeps = max(2, -(-draws // (CHAINS * particles))), 1
    for attempt in range(_MOST_ROUNDS if reached else 1):
        taken, population.acceptance = [], []
        for copy in range(copies):
            # Later copies take a fixed number of sweeps, so that their places have no say in when they are taken.
            sweeps = population.mix(np.inf, sweeps) if copy else population.mix(_MEMORY_AT_END, 2 * sweeps)
            taken.append(population.scores.copy())
            advance(0 if attempt else 0.3 / copies)
        evidence = population.log_evidence
        facts = {
            "particles": CHAINS * particles,
            "stages": population.stages,
            "acceptance": float(np.mean(population.acceptance)),
            "log_evidence": float(np.logaddexp.reduce(evidence) - np.log(CHAINS)),
            "log_evidence_error": float(evidence.std(ddof=1) / np.sqrt(CHAINS)),
        }
        yield Sample(np.concatenate(taken, 1), facts, np.tile(population.families, copies), faults)
