"""One Runge-Kutta step of diffrax's, in which each draw has a time and a length of its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ...dsl.ir.operations import Array

# Takes the times, with the axes (strategy, 1, draw), and the states, with (strategy, equation, draw).
Rates = Callable[[Array, Array], Array]


class Step(NamedTuple):
    """`slope` is the derivative at the end, and `stages` holds each stage's derivative times the step's length."""

    end: Array
    error: Array
    slope: Array
    stages: Array


class _Stretched(diffrax.AbstractTerm):
    """The solver goes from 0 to 1, and this stretches that over each draw's own step."""

    rates: Rates = eqx.field(static=True)
    start: Array
    length: Array

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return self.rates(self.start + t * self.length, y)

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return self.length * (t1 - t0)

    def prod(self, vf: Any, control: Any) -> Any:
        return vf * control


def choose_solver(stiff: bool, tolerance: float, smallest: float) -> Any:
    if not stiff:
        return diffrax.Tsit5()
    import optimistix

    # diffrax's own root finder takes rounding noise for divergence once the fast parts have settled.
    chord = optimistix.Chord(rtol=tolerance, atol=tolerance * smallest, norm=optimistix.rms_norm)
    return diffrax.Kvaerno5(root_finder=chord)


def take_step(solver: Any, rates: Rates, start: Array, length: Array, y: Array, slope: Array) -> Step:
    state = jnp.asarray(False), slope
    end, error, dense, (_, slope), _ = solver.step(
        _Stretched(rates, start, length), jnp.zeros(()), jnp.ones(()), y, None, state, False
    )
    return Step(end, error, slope, dense["k"])


def interpolate(solver: Any, y: Array, step: Step, share: Array) -> Array:
    """The state at each draw's `share` of the step, by the solver's own polynomial."""
    basis = jnp.eye(2 + len(step.stages))
    polynomial = solver.interpolation_cls(t0=0.0, t1=1.0, y0=basis[0], y1=basis[1], k=basis[2:])
    weights = jax.vmap(polynomial.evaluate, out_axes=1)(share.ravel()).reshape(-1, *share.shape)
    return sum(weight * part for weight, part in zip(weights, (y, step.end, *step.stages), strict=True))
