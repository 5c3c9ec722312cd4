"""The No-U-Turn sampler (Hoffman and Gelman 2014, JMLR 15:1593), on gradients through the kernel.

The sampler and its warm-up are blackjax's. The warm-up is Stan's window adaptation: dual averaging of the step size,
and a mass matrix that is estimated in windows of doubling length.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from ...compiler.engines.operations import JaxOperations
from ...dsl.diagnostics import listing
from ...dsl.usage import refuse_unsuited
from ..execution.progress import Advance
from ..execution.settings import jax_scope
from ..execution.threads import interruptibly
from .convergence import CHAINS, Chains
from .smc import TemperedParticles
from .target import TargetDistribution
from .transform import FURTHEST, PriorTransform

_STARTING_PARTICLES = 64
# Room for both of the warm-up's buffers, and two windows between them.
_WARM_UP = 200
_MOST_DOUBLINGS = 8
_MOST_ROUNDS = 3
# Shorter steps cure the odd divergence, but not the many that come from an edge of the valid region.
_MOST_DIVERGENT_SHARE = 0.02
_DIFFERENCE_STEP = 1e-5


def sample_nuts(
    target: TargetDistribution, rng: np.random.Generator, draws: int, effort: int, advance: Advance
) -> Iterator[Chains]:
    """Samples of at least `draws` draws, each from longer chains and shorter steps than the last."""
    if listed := [each.name for each in target.parameters if each.prior and each.prior.rows is not None]:
        message = f"NUTS needs smooth priors, but that of {listing(listed)} is a list of rows."
        refuse_unsuited(message, "Use `--method smc`.")
    # A short tempered run finds the posterior, and a first guess at its shape.
    pilot = TemperedParticles(target, rng, max(_STARTING_PARTICLES, 8 * target.transform.size))
    pilot.temper(lambda share: None)
    particles = pilot.scores.reshape(-1, target.transform.size)
    centre, factor = _whitening(particles)
    positions = np.linalg.solve(factor, (_far_apart(particles) - centre).T).T
    of_scores, warm_up_steps, is_shown = _log_density(target), _WARM_UP * effort, True

    def report(share: float) -> None:
        if is_shown:
            advance(share)

    warm_up, step = _compile(
        lambda position: of_scores(centre + factor @ position), warm_up_steps, lambda: report(0.3 / warm_up_steps)
    )
    for attempt in range(_MOST_ROUNDS):
        thinning, is_shown = effort * (attempt + 1), attempt == 0
        steps = -(-draws // CHAINS) * thinning
        state, *tuning = warm_up(rng.integers(2**31, size=CHAINS), positions, 1 - 0.2 / thinning**2)
        taken, rates, divergences = [], [], 0
        for _ in range(steps):
            state, acceptance, divergent = step(rng.integers(2**31, size=CHAINS), state, *tuning)
            taken.append(np.asarray(state.position))
            rates.append(np.nan_to_num(np.asarray(acceptance)))
            divergences += int(np.asarray(divergent).sum())
            report(0.7 / steps)
        statistics = {"chains": CHAINS, "acceptance": float(np.mean(rates)), "divergences": divergences}
        problem = f"{divergences:,} of {CHAINS * steps:,} transitions diverged, or ran into invalid draws."
        scores = centre + np.stack(taken[::thinning], 1) @ factor.T
        yield Chains(scores, statistics, problems=(problem,) if divergences else ())
        if divergences > _MOST_DIVERGENT_SHARE * CHAINS * steps:
            return
        positions = taken[-1]


def _whitening(particles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The particles' mean, and the Cholesky factor of their covariance. The chains move in the units of these.

    The warm-up shrinks variances towards 0.001, which would swamp those of a narrow posterior. It also has too few
    draws for a dense mass matrix, and in these units a diagonal one serves.
    """
    covariance = np.atleast_2d(np.cov(particles.T))
    return particles.mean(0), np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-16))


def _far_apart(particles: np.ndarray) -> np.ndarray:
    """A start for each chain. Chains keep to their modes, so R-hat shows only those in which one starts."""
    white, chosen = particles / (particles.std(0) + 1e-300), [0]
    while len(chosen) < CHAINS:
        chosen.append(int(((white[:, None] - white[chosen]) ** 2).sum(-1).min(1).argmax()))
    return particles[chosen]


def _compile(log_density: Callable[[Any], Any], warm_up_steps: int, on_step: Callable[[], None]) -> tuple[Any, Any]:
    """The whole warm-up of every chain, and one transition of every chain. `on_step` is told of the warm-up's steps."""
    # JAX then traces the kernel and its derivative once, for all their uses.
    log_density = jax.jit(log_density)

    def warm_up(seed: Any, position: Any, acceptance: Any) -> tuple[Any, Any, Any]:
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            log_density,
            initial_step_size=0.5,
            target_acceptance_rate=acceptance,
            adaptation_info_fn=lambda *_: jax.debug.callback(on_step),
            max_num_doublings=_MOST_DOUBLINGS,
        )
        (state, tuning), _ = adaptation.run(jax.random.key(seed), position, warm_up_steps)  # type: ignore[call-arg]
        return state, tuning["step_size"], tuning["inverse_mass_matrix"]

    def step(seed: Any, state: Any, step_size: Any, inverse_mass: Any) -> tuple[Any, Any, Any]:
        kernel = blackjax.nuts.build_kernel()
        state, info = kernel(jax.random.key(seed), state, log_density, step_size, inverse_mass, _MOST_DOUBLINGS)
        return state, info.acceptance_rate, info.is_divergent

    compiled = jax.jit(jax.vmap(warm_up, (0, 0, None)))

    def warm_up_all(*arguments: Any) -> Any:
        with jax_scope():
            return jax.block_until_ready(compiled(*arguments))

    return lambda *arguments: interruptibly(lambda: warm_up_all(*arguments)), jax.jit(jax.vmap(step))


def _log_density(target: TargetDistribution) -> Callable[[Any], Any]:
    """The log posterior of one draw's scores, up to a constant, in JAX."""
    values_of = _differentiable(target.transform)

    def log_density(scores: Any) -> Any:
        values = values_of(scores)
        likelihood = target.log_likelihood(values, target.predictor.trace(values), JaxOperations())[0]
        usable = jnp.isfinite(likelihood) & (jnp.abs(scores).max() < FURTHEST)
        return jnp.where(usable, likelihood - scores @ scores / 2, -jnp.inf)

    return log_density


def _differentiable(transform: PriorTransform) -> Callable[[Any], dict[str, Any]]:
    """The transform of one draw, in JAX. SciPy's quantiles have no derivatives, so these are central differences."""
    shapes = [transform.model.parameters[name].base.shape for name in transform.names]
    ends, size = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]), transform.size
    offsets = np.concatenate([np.zeros((1, size)), _DIFFERENCE_STEP * np.eye(size), -_DIFFERENCE_STEP * np.eye(size)])

    def on_host(scores: Any) -> np.ndarray:
        points = np.nan_to_num(np.asarray(scores))[..., None, :] + offsets
        values = [each.reshape(-1, each.shape[-1]) for each in transform(points.reshape(-1, size)).values()]
        return np.concatenate(values).T.reshape(*points.shape[:-1], -1)

    def values(scores: Any) -> dict[str, Any]:
        frozen, shape = jax.lax.stop_gradient(scores), jax.ShapeDtypeStruct((len(offsets), int(ends[-1])), float)
        around = jax.pure_callback(on_host, shape, frozen, vmap_method="expand_dims")
        slopes = jnp.nan_to_num(around[1 : 1 + size] - around[1 + size :]) / (2 * _DIFFERENCE_STEP)
        flat = around[0] + (scores - frozen) @ slopes
        parts = zip(transform.names, shapes, ends, ends[1:], strict=False)
        return {name: flat[a:b].reshape(*shape, 1) for name, shape, a, b in parts}

    return values
