"""Tempered sequential Monte Carlo: independent runs that share their temperatures and their calls of the kernel.

This is the SMC sampler of Del Moral, Doucet and Jasra (2006, JRSS B 68:411), with each rise in temperature chosen by
the effective sample size (Jasra, Stephens, Doucet and Tsagaris 2011, Scand J Stat 38:1), and systematic resampling.
blackjax chooses the temperatures and resamples. The moves are made here, a whole batch of particles at a time, since
the kernel is far quicker on a batch than when mapped over single draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from blackjax.smc import ess, resampling, solver

from ..execution.progress import Advance
from .convergence import CHAINS, Chains
from .metropolis import CORRELATION_AT_END, CORRELATION_IN_STAGE, Particles
from .subset_simulation import from_prior
from .target import TargetDistribution

PARTICLES = 256
_KEPT_SHARE = 0.5
_MOST_STAGES = 200
_MOST_ROUNDS = 4


@jax.jit
def _reweight(seed: Any, log_likelihood: Any, remaining: Any) -> tuple[Any, Any, Any]:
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


class TemperedParticles(Particles):
    """Particles on their way from the prior, at a temperature of 0, to the posterior at 1."""

    def __init__(self, target: TargetDistribution, rng: np.random.Generator, particles: int, effort: int = 1) -> None:
        scores, log_likelihood, self.log_evidence = from_prior(target, rng, particles, effort)
        super().__init__(target, scores, log_likelihood, rng, effort)
        self.eve_indices = np.arange(CHAINS * particles).reshape(CHAINS, particles)
        self.temperature, self.stages = 0.0, 0

    def temper(self, advance: Advance) -> None:
        """Raises the temperature to 1. `advance` is told of shares of the way, on the temperature's log scale."""
        first = None
        while self.temperature < 1 and self.stages < _MOST_STAGES:
            before, remaining = self.temperature, 1 - self.temperature
            rise, ancestors, gain = map(np.asarray, _reweight(self.rng.integers(2**31), self.log_likelihood, remaining))
            self.temperature = 1.0 if rise >= remaining else before + float(rise)
            self.log_evidence += gain
            self.stages += 1
            runs = np.arange(CHAINS)[:, None]
            self.scores, self.log_likelihood, self.eve_indices = (
                each[runs, ancestors] for each in (self.scores, self.log_likelihood, self.eve_indices)
            )
            self.mix(CORRELATION_IN_STAGE)
            if first:
                advance(np.log(self.temperature / before) / -np.log(first))
            first = first or self.temperature


def sample_smc(
    target: TargetDistribution, rng: np.random.Generator, draws: int, effort: int, advance: Advance
) -> Iterator[Chains]:
    """Samples of at least `draws` draws, each after more moves than the last."""
    particles = PARTICLES * effort * -(-target.transform.size // 24)
    population = TemperedParticles(target, rng, particles, effort)
    population.temper(lambda share: advance(0.7 * share))
    reached = population.temperature == 1
    problems = () if reached else (f"Tempering stopped at {population.temperature:.3g}, short of the posterior at 1.",)
    copies, sweeps = max(2, -(-draws // (CHAINS * particles))), 1
    for attempt in range(_MOST_ROUNDS if reached else 1):
        taken, population.acceptance = [], []
        for copy in range(copies):
            # Later copies take a fixed number of sweeps, so that their places have no say in when they are taken.
            sweeps = population.mix(np.inf, sweeps) if copy else population.mix(CORRELATION_AT_END, 2 * sweeps)
            taken.append(population.scores.copy())
            advance(0 if attempt else 0.3 / copies)
        evidence = population.log_evidence
        statistics = {
            "particles": CHAINS * particles,
            "stages": population.stages,
            "acceptance": float(np.mean(population.acceptance)),
            "log_evidence": float(np.logaddexp.reduce(evidence) - np.log(CHAINS)),
            "log_evidence_error": float(evidence.std(ddof=1) / np.sqrt(CHAINS)),
        }
        yield Chains(np.concatenate(taken, 1), statistics, np.tile(population.eve_indices, copies), problems)
