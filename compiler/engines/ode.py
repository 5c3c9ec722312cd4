"""Runs an ODE model. Draws advance side by side, each with its own time and steps."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np

from ...dsl.ir.operations import Array
from .control import Clock, Limits
from .stepping import Step, choose_solver, interpolate, no_slopes, take_step

Carry = tuple[Array, ...]
OfState = Callable[[Array, Carry], Any]

# The absolute tolerance is the relative one times this share of one person, or of the smallest group at the start.
_SMALLEST_SHARE = 1e-2
# An epidemic can regrow from any trough, and its error with it, so states that rates read get a far lower floor.
_WATCHED_SHARE = 1e-16
# The error estimate misses most of the error of a step in which a condition on a state flips.
_CAUTION_AT_SWITCH = 100
# A condition that flips more often holds a state at its threshold. Errors then cancel, and caution would never end.
_MOST_CAUTIOUS_FLIPS = 50
_STEP_LIMIT = 2**22
_CHECKPOINTS = 32


class _Peaks(NamedTuple):
    """`read` counts the times of the grid that each draw has passed."""

    read: Array
    highest: dict[tuple[str, str], Array]
    day: dict[tuple[str, str], Array]


class _Progress(NamedTuple):
    clock: Clock
    y: Array
    slopes: Array
    switches: Array
    flips: Array
    peaks: _Peaks


def _while(condition: Callable[[Any], Array], body: Callable[[Any], Any], start: Any) -> Any:
    """Unlike JAX's own while loop, the one that diffrax uses can be differentiated in reverse."""
    return eqxi.while_loop(condition, body, start, max_steps=_STEP_LIMIT, kind="checkpointed", checkpoints=_CHECKPOINTS)


def solve(
    start: Carry,
    results: Callable[[Carry], dict[str, Any]],
    *,
    rates: OfState,
    invalid: OfState,
    people: int,
    watched: tuple[int, ...],
    tolerance: float,
    stiff: bool,
    gap: float,
    longest_step: float,
    most_steps: Array,
    grid: Array,
    path: Array | None = None,
    pulse: OfState | None = None,
    next_jump: Callable[[Array], Array] | None = None,
    switches: OfState | None = None,
    peaks: OfState | None = None,
) -> dict[str, Any]:
    """Solves to the end of `grid`, on which peaks are read. Adds "failed", the time at which the solver gave up."""
    grid, shapes = jnp.asarray(grid), [x.shape for x in start]
    ends = np.cumsum([0, *(prod(shape[1:-1]) for shape in shapes)])
    solver, limits = choose_solver(stiff, tolerance, _SMALLEST_SHARE), Limits(gap, longest_step, most_steps)

    def blocks(carry: Carry) -> list[Array]:
        return [x.reshape(x.shape[0], -1, x.shape[-1]) for x in carry]

    def pack(carry: Carry) -> Array:
        return jnp.concatenate(blocks(carry), axis=1)

    def unpack(y: Array) -> Carry:
        return tuple(y[:, a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], shapes, strict=False))

    def read(function: OfState | None, time: Array, y: Array) -> Any:
        """A function's values by strategy and draw, with the clock's axes."""
        return jax.tree.map(lambda x: x[:, None], function(time[:, 0], unpack(y))) if function else jnp.zeros(())

    groups = jnp.stack([x.sum(1) for x in blocks(jax.lax.stop_gradient(start[:people]))], axis=1)
    floor = _SMALLEST_SHARE * jnp.where(groups > 0, jnp.minimum(groups, 1), 1).min(1, keepdims=True)
    floor *= np.repeat([_WATCHED_SHARE if slot in watched else 1 for slot in range(len(start))], np.diff(ends))[:, None]

    def error_of(y: Array, step: Step) -> Array:
        y, end, error = jax.lax.stop_gradient((y, step.end, step.error))
        squares = (error / (floor + jnp.maximum(jnp.abs(y), jnp.abs(end)))) ** 2
        # Outcomes are judged apart, since they are what is reported, and few against the states.
        parts = [part for part in jnp.split(squares, [ends[people]], axis=1) if part.size]
        return jnp.sqrt(sum(part.mean(1, keepdims=True) for part in parts)) / tolerance

    def read_peaks(known: _Peaks, y: Array, step: Step, first: Array, last: Array) -> _Peaks:
        def is_due(known: _Peaks) -> Array:
            return (known.read < len(grid)) & (grid[jnp.minimum(known.read, len(grid) - 1)] <= last) & (last > first)

        def read_next(known: _Peaks) -> _Peaks:
            due = is_due(known)
            day = jnp.where(due, grid[jnp.minimum(known.read, len(grid) - 1)], first)
            values = read(peaks, day, interpolate(solver, y, step, (day - first) / jnp.where(due, last - first, 1)))
            rises = {key: due & ~(value <= known.highest[key]) for key, value in values.items()}
            highest = {key: jnp.where(rises[key], value, known.highest[key]) for key, value in values.items()}
            return _Peaks(
                known.read + due, highest, {key: jnp.where(rises[key], day, known.day[key]) for key in values}
            )

        return _while(lambda known: is_due(known).any(), read_next, known) if peaks else known

    def advance(progress: _Progress, until: Array) -> _Progress:
        clock, y = progress.clock, progress.y
        running, end = clock.is_running(until), limits.end_of_step(clock, until)
        crosses = running & limits.is_crossing(clock) & (end >= clock.stop + gap)
        if pulse:
            y = jnp.where(crosses, y + pack(pulse(end[:, 0], unpack(y))), y)
        step = take_step(
            solver, lambda t, y: blocks(rates(t[:, 0], unpack(y))), clock.time, end - clock.time, y, progress.slopes
        )
        settled = jax.lax.stop_gradient((end, step.end))
        setting = read(switches, *settled)
        flips = setting != progress.switches
        error = error_of(y, step) * jnp.where(flips & (progress.flips < _MOST_CAUTIOUS_FLIPS), _CAUTION_AT_SWITCH, 1)
        keep, after = limits.judge(clock, end, error, read(invalid, *settled) > 0, running)
        stop = next_jump(end[:, 0])[:, None] if next_jump else jnp.inf
        return _Progress(
            after._replace(stop=jnp.where(crosses, stop, clock.stop)),
            jnp.where(keep, step.end, y),
            step.slopes.at[0].set(jnp.where(keep, step.slopes[-1], step.slopes[0])),
            jnp.where(keep, setting, progress.switches),
            progress.flips + (keep & flips),
            read_peaks(progress.peaks, y, step, clock.time, after.time),
        )

    def run_until(progress: _Progress, until: Array) -> tuple[_Progress, Any]:
        progress = _while(lambda each: each.clock.is_running(until).any(), lambda each: advance(each, until), progress)
        return progress, results(unpack(progress.y))

    y = pack(start)
    zero = jnp.zeros((len(y), 1, y.shape[-1]))
    highest = read(peaks, zero, y) if peaks else {}
    progress = _Progress(
        Clock.at_start(read(invalid, zero, y) > 0),
        y,
        no_slopes(solver, y),
        read(switches, zero, y) + zero,
        zero,
        _Peaks(jnp.ones(zero.shape, int), highest, dict.fromkeys(highest, zero)),
    )
    if path is None:
        progress, final = run_until(progress, grid[-1])
    else:
        progress, each = jax.lax.scan(run_until, progress, jnp.append(path, grid[-1]))
        final = jax.tree.map(lambda x: x[-1], each) | {"path": jax.tree.map(lambda x: x[:-1], each)}
    for (name, day), value in progress.peaks.highest.items():
        final.setdefault("outcomes", {}).update({name: value[:, 0], day: progress.peaks.day[name, day][:, 0]})
    fault, failed = jnp.minimum(final["fault"], progress.clock.fault[:, 0]), progress.clock.failed[:, 0]
    # Nothing that an unfinished solve has added up may pass for a total.
    outcomes = {
        name: jnp.where(jnp.isinf(fault) & jnp.isinf(failed), x, jnp.nan) for name, x in final["outcomes"].items()
    }
    return final | {"outcomes": outcomes, "fault": fault, "failed": failed}
