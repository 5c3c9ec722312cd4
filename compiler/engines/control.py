"""Chooses the steps of an ODE solve in which several draws advance together."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ...dsl.ir.operations import Array

_FIRST_STEP = 0.01
# A step this many gaps long is kept whatever its error, to cross a jump that depends on a state.
_SHORTEST_STEP = 1
_MOST_FORCED_STEPS = 100


class Progress(NamedTuple):
    """`fault` and `failed` hold, for each strategy and draw, when a value became invalid or the solver gave up."""

    step: Array
    stop: Array
    taken: Array
    forced: Array
    last_error: Array
    fault: Array
    failed: Array


class Controller(diffrax.AbstractStepSizeController):
    """Follows the worst draw's error, stops at each jump, and leaves a draw out once it has a fault.

    `error` gives each strategy's and draw's error as a share of what is allowed.
    """

    error: Callable[[Array, Array, Array], Array] = eqx.field(static=True)
    invalid: Callable[[Array, Array], Array] = eqx.field(static=True)
    next_jump: Callable[[Array], Array] | None = eqx.field(static=True)
    gap: float = eqx.field(static=True)
    longest_step: float = eqx.field(static=True)
    most_steps: Array

    def wrap(self, direction: Any) -> Controller:
        return self

    def _next_stop(self, time: Array, alive: Array) -> Array:
        if self.next_jump is None:
            return jnp.asarray(jnp.inf)
        return jnp.min(jnp.where(alive, self.next_jump(time), jnp.inf))

    def _end(self, start: Array, step: Array, stop: Array) -> Array:
        return jnp.where(start + step < stop - self.gap, start + step, jnp.maximum(stop - self.gap, start))

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any) -> Any:
        fault = jnp.where(self.invalid(t0, y0) > 0, 0.0, jnp.inf)
        step, stop, zero = jnp.asarray(_FIRST_STEP), self._next_stop(t0, fault > 0), jnp.zeros(())
        return self._end(t0, step, stop), Progress(
            step, stop, zero, zero, zero + 1, fault, jnp.full_like(fault, jnp.inf)
        )

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        state: Progress = controller_state
        y0, y1, y_error, length = jax.lax.stop_gradient((y0, y1_candidate, y_error, t1 - t0))
        alive, errors = jnp.isinf(state.fault), self.error(y0, y1, y_error)
        broken = ~jnp.isfinite(errors)
        error = jnp.max(jnp.where(alive, jnp.where(broken, jnp.inf, errors), 0.0))
        shortest = _SHORTEST_STEP * self.gap
        forced = (error > 1) & (length <= 1.5 * shortest)
        keep = (error <= 1) | forced
        now = jax.lax.stop_gradient(t1)
        fault = jnp.where(alive & keep & (broken | (self.invalid(now, y1) > 0)), now, state.fault)
        alive = jnp.isinf(fault)

        # A proportional-integral rule, which rejects fewer steps than the plain one where stability is the limit.
        error = jnp.clip(error, 1e-10, 1e10)
        growth = 0.9 * error ** (-0.85 / error_order) * state.last_error ** (0.2 / error_order)
        factor = jnp.where(keep, jnp.clip(growth, 0.2, 10.0), jnp.clip(0.9 * error ** (-1 / error_order), 0.1, 0.9))
        at_stop = keep & (t1 >= state.stop - self.gap)
        step = jnp.where(at_stop, jnp.maximum(length * factor, state.step), length * factor)
        step = jnp.clip(step, shortest, self.longest_step)
        start = jnp.where(at_stop, state.stop + self.gap, jnp.where(keep, t1, t0))
        stop = jnp.where(at_stop, self._next_stop(start, alive), state.stop)

        in_a_row = jnp.where(forced, state.forced + 1, jnp.where(keep, 0, state.forced))
        gives_up = (state.taken + 1 >= self.most_steps) | (in_a_row > _MOST_FORCED_STEPS)
        failed = jnp.where(gives_up & alive, now, state.failed)
        last_error = jnp.where(keep, jnp.clip(error, 1e-4, 1.0), state.last_error)
        result = diffrax.RESULTS.where(
            gives_up | ~alive.any(), diffrax.RESULTS.max_steps_reached, diffrax.RESULTS.successful
        )
        progress = Progress(step, stop, state.taken + 1, in_a_row, last_error, fault, failed)
        return keep, start, self._end(start, step, stop), at_stop if self.next_jump else False, progress, result
