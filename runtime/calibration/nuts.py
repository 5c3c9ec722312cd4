"""The No-U-Turn sampler, on gradients through the kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc, nuts

from ...compiler.engines.operations import JaxOperations
from ...dsl.diagnostics import listing, refuse
from ..execution.progress import Advance
from .convergence import CHAINS, Sample
from .smc import Population
from .target import Target
from .transform import FURTHEST, PriorTransform

_STARTING_PARTICLES = 64
_WARM_UP = 200
_MOST_DOUBLINGS = 8
_MOST_ROUNDS = 3
# Shorter steps cure the odd divergence, but not the many that come from an edge of the valid region.
_HOPELESS = 0.02
_NUDGE = 1e-5


def _differentiable(transform: PriorTransform) -> Callable[[Any], dict[str, Any]]:
    """The transform of one draw, in JAX. SciPy's quantiles have no derivatives, so these are central differences."""
    shapes = [transform.model.parameters[name].base.shape for name in transform.names]
    ends, size = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]), transform.size
    nudges = np.concatenate([np.zeros((1, size)), _NUDGE * np.eye(size), -_NUDGE * np.eye(size)])

    def on_host(scores: Any) -> np.ndarray:
        points = np.nan_to_num(np.asarray(scores))[..., None, :] + nudges
        values = [each.reshape(-1, each.shape[-1]) for each in transform(points.reshape(-1, size)).values()]
        return np.concatenate(values).T.reshape(*points.shape[:-1], -1)

    def values(scores: Any) -> dict[str, Any]:
        frozen, shape = jax.lax.stop_gradient(scores), jax.ShapeDtypeStruct((len(nudges), int(ends[-1])), float)
        around = jax.pure_callback(on_host, shape, frozen, vmap_method="expand_dims")
        slopes = jnp.nan_to_num(around[1 : 1 + size] - around[1 + size :]) / (2 * _NUDGE)
        flat = around[0] + (scores - frozen) @ slopes
        parts = zip(transform.names, shapes, ends, ends[1:], strict=False)
        return {name: flat[a:b].reshape(*shape, 1) for name, shape, a, b in parts}

    return values


def _transition(target: Target) -> Callable[..., Any]:
    """One step of every chain."""
    values_of, kernel = _differentiable(target.transform), nuts.build_kernel()

    def log_density(scores: Any) -> Any:
        values = values_of(scores)
        likelihood = target.log_likelihood(values, target.predictor.trace(values), JaxOperations())[0]
        usable = jnp.isfinite(likelihood) & (jnp.abs(scores).max() < FURTHEST)
        return jnp.where(usable, likelihood - scores @ scores / 2, -jnp.inf)

    def step(seed: Any, state: hmc.HMCState, length: Any, covariance: Any) -> Any:
        state, info = kernel(jax.random.key(seed), state, log_density, length, covariance, _MOST_DOUBLINGS)
        return state, info.acceptance_rate, info.is_divergent

    return jax.jit(jax.vmap(step))


class _Chains:
    """They start from a short tempered run, which finds the posterior and a first guess at its shape."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        population = Population(target, rng, max(_STARTING_PARTICLES, 8 * target.transform.size))
        population.temper(lambda share: None)
        self.rng, self._transition = rng, _transition(target)
        self.covariances, self.lengths = _covariances(population.scores), np.full(CHAINS, 0.5)
        scores = _far_apart(population.scores.reshape(-1, target.transform.size))
        # The first step is taken from a density so low that it is sure to move, and so to work out the true one.
        self.state: Any = hmc.HMCState._make([scores, np.full(CHAINS, -1e100), np.zeros_like(scores)])
        self.step(np.full(CHAINS, 1e-9))

    def step(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = self._transition(self.rng.integers(2**31, size=CHAINS), self.state, lengths, self.covariances)
        self.state, acceptance, divergent = jax.tree.map(np.asarray, result)
        return np.nan_to_num(acceptance), divergent

    def adapt(self, steps: int, wanted: float, advance: Advance) -> np.ndarray:
        """Tunes the step lengths to an acceptance rate, and gives the scores that it passed."""
        logs, passed = [np.log(self.lengths)], []
        for count in range(steps):
            acceptance, _ = self.step(np.exp(logs[-1]))
            logs.append(logs[-1] + (acceptance - wanted) * 2 / np.sqrt(count + 1))
            passed.append(self.state.position)
            advance(1 / steps)
        self.lengths = np.exp(np.mean(logs[steps // 2 :], 0))
        return np.stack(passed, 1)


def _far_apart(particles: np.ndarray) -> np.ndarray:
    """A start for each chain. Chains keep to their modes, so R-hat shows only those in which one starts."""
    white, chosen = particles / (particles.std(0) + 1e-300), [0]
    while len(chosen) < CHAINS:
        chosen.append(int(((white[:, None] - white[chosen]) ** 2).sum(-1).min(1).argmax()))
    return particles[chosen]


def _covariances(scores: np.ndarray) -> np.ndarray:
    covariances = np.stack([np.atleast_2d(np.cov(chain.T)) for chain in scores])
    return covariances + np.eye(scores.shape[-1]) * (1e-6 * covariances + 1e-16)


def sample_nuts(
    target: Target, rng: np.random.Generator, draws: int, effort: int, advance: Advance
) -> Iterator[Sample]:
    """Samples of at least `draws` draws, each from longer chains and shorter steps than the last."""
    if listed := [each.name for each in target.parameters if each.prior and each.prior.rows is not None]:
        refuse(
            "E801", f"NUTS needs smooth priors, but that of {listing(listed)} is a list of rows.", "Use `--method smc`."
        )
    chains, length = _Chains(target, rng), -(-draws // CHAINS)
    passed = chains.adapt(_WARM_UP * effort // 2, 0.8, lambda share: advance(0.15 * share))
    chains.covariances = (chains.covariances + _covariances(passed)) / 2
    for attempt in range(_MOST_ROUNDS):
        thinning, shown = effort * (attempt + 1), 0 if attempt else 1
        chains.adapt(_WARM_UP * effort // 2, 1 - 0.15 / thinning**2, lambda share, k=shown: advance(0.15 * share * k))
        taken, rates, divergences = [], [], 0
        for _ in range(length * thinning):
            acceptance, divergent = chains.step(chains.lengths)
            taken.append(chains.state.position)
            rates.append(acceptance)
            divergences += int(divergent.sum())
            advance(0.7 * shown / (length * thinning))
        facts = {"chains": CHAINS, "acceptance": float(np.mean(rates)), "divergences": divergences}
        fault = f"{divergences:,} of {CHAINS * len(taken):,} transitions diverged, or ran into invalid draws."
        yield Sample(np.stack(taken[::thinning], 1), facts, faults=(fault,) if divergences else ())
        if divergences > _HOPELESS * CHAINS * len(taken):
            return
