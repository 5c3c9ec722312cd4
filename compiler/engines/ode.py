"""Runs an ODE model with diffrax."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ...dsl.ir.operations import Array
from .control import Controller

Carry = tuple[Array, ...]
OfState = Callable[[Array, Carry], Any]

# The absolute tolerance is the relative one times this share of one person, or of the smallest group at the start.
_SMALLEST_SHARE = 1e-2
_STEP_LIMIT = 2**22


class _Pulsed(diffrax.AbstractWrappedSolver, diffrax.AbstractAdaptiveSolver):
    """Adds a pulse to the state when a step starts at a jump."""

    solver: diffrax.AbstractSolver  # type: ignore[assignment]
    pulse: Callable[[Array, Array], Array] = eqx.field(static=True)

    @property
    def term_structure(self) -> Any:  # type: ignore[override]
        return self.solver.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.solver.interpolation_cls

    def order(self, terms: Any) -> Any:
        return self.solver.order(terms)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return self.solver.init(terms, t0, t1, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        y0 = jnp.where(made_jump, y0 + self.pulse(t0, y0), y0)
        return self.solver.step(terms, t0, t1, y0, args, solver_state, made_jump)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return self.solver.func(terms, t0, y0, args)


def solve(
    start: Carry,
    results: Callable[[Carry], dict[str, Any]],
    *,
    rates: OfState,
    invalid: OfState,
    people: int,
    tolerance: float,
    stiff: bool,
    gap: float,
    longest_step: float,
    most_steps: Array,
    grid: Array,
    path: Array | None = None,
    pulse: OfState | None = None,
    next_jump: Callable[[Array], Array] | None = None,
    peaks: OfState | None = None,
) -> dict[str, Any]:
    """Solves up to the end of `grid`, on which peaks are read. Adds "failed", the time at which the solver gave up."""
    shapes = [x.shape for x in start]
    ends = np.cumsum([0, *(prod(shape[1:-1]) for shape in shapes)])

    def pack(carry: Carry) -> Array:
        return jnp.concatenate([x.reshape(x.shape[0], -1, x.shape[-1]) for x in carry], axis=1)

    def unpack(y: Array) -> Carry:
        return tuple(y[:, a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], shapes, strict=False))

    y0 = pack(start)
    groups = jnp.stack([x.reshape(x.shape[0], -1, x.shape[-1]).sum(1) for x in start[:people]], axis=1)
    floor = jax.lax.stop_gradient(
        _SMALLEST_SHARE * jnp.where(groups > 0, jnp.minimum(groups, 1), 1).min(1, keepdims=True)
    )

    def error(before: Array, after: Array, estimate: Array) -> Array:
        size = floor + jnp.maximum(jnp.abs(before), jnp.abs(after))
        return jnp.sqrt(jnp.mean((estimate / size) ** 2, axis=1)) / tolerance

    solver: Any = diffrax.Tsit5()
    if stiff:
        import optimistix

        atol = tolerance * _SMALLEST_SHARE
        solver = diffrax.Kvaerno5(root_finder=diffrax.VeryChord(rtol=tolerance, atol=atol, norm=optimistix.rms_norm))
    if pulse:
        solver = _Pulsed(solver, lambda t, y: pack(pulse(t, unpack(y))))

    def moments(times: Array) -> Array:
        """A time at which something jumps is read just before the jump."""
        return jnp.clip(times - 2 * gap * (times < grid[-1]), gap, grid[-1])

    saved = {"end": diffrax.SubSaveAt(t1=True)}
    if path is not None:
        saved["path"] = diffrax.SubSaveAt(ts=moments(path), fn=lambda t, y, _: results(unpack(y)))
    if peaks:
        saved["peaks"] = diffrax.SubSaveAt(ts=moments(grid), fn=lambda t, y, _: peaks(t, unpack(y)))
    solution: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: pack(rates(t, unpack(y)))),
        solver,
        gap,
        grid[-1],
        None,
        y0,
        saveat=diffrax.SaveAt(subs=saved, controller_state=True),
        stepsize_controller=Controller(
            error, lambda t, y: invalid(t, unpack(y)), next_jump, gap, longest_step, most_steps
        ),
        made_jump=jnp.asarray(True) if pulse else None,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=64),
        max_steps=_STEP_LIMIT,
        throw=False,
    )
    progress, final = solution.controller_state, results(unpack(solution.ys["end"][0]))
    for (name, day), values in solution.ys.get("peaks", {}).items():
        final["outcomes"] |= {name: values.max(0), day: jnp.asarray(grid)[values.argmax(0)]}
    fault = jnp.minimum(final["fault"], progress.fault)
    stopped_early = (solution.result != diffrax.RESULTS.successful) & jnp.isinf(fault)
    failed = jnp.where(stopped_early, jnp.minimum(progress.failed, solution.ts["end"][0]), jnp.inf)
    # Nothing that a failed solve has added up may pass for a total.
    outcomes = {name: jnp.where(jnp.isinf(fault) & ~stopped_early, x, jnp.nan) for name, x in final["outcomes"].items()}
    final |= {"outcomes": outcomes, "fault": fault, "failed": failed}
    if path is None:
        return final
    at_start = jax.tree.map(
        lambda many, first: jnp.where((path <= 0).reshape(-1, *[1] * first.ndim), first, many),
        solution.ys["path"],
        results(start),
    )
    return {**final, "path": at_start}
