"""Runs the kernel for the results that the observations read, and for no others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...compiler import Detail
from ...dsl import ir
from ...dsl.ir import DRAW
from ...dsl.model import Model, ObservedResult
from ..execution.executable import compiler_options, load_function
from ..execution.machine import devices
from ..execution.sampling import Inputs, base_inputs, count_draws
from ..execution.settings import jax_scope
from ..execution.simulator import Simulator
from ..execution.threads import in_parallel
from .dependence import causes

# Few enough lanes that a sampler's batch makes a chunk for each core.
_MOST_LANES = 128


class Predicted(NamedTuple):
    """`readings` is keyed as for `ir.evaluate`. A draw on which the ODE solver gave up is `invalid` too."""

    readings: dict[tuple[str, str], Any]
    invalid: Any


class Predictor:
    """Parameters that it is not given stay at their base values."""

    def __init__(self, model: Model, device: str = "auto") -> None:
        self.readings = list(dict.fromkeys(each for observed in model.observations for each in observed.readings))
        self.base = base_inputs(model)
        if not self.readings:
            self.simulator = None
            return
        self.model = _as_observed(model, self.readings)
        self._times = np.unique([0.0, *(t for each in self.readings for node in each.times for t in node.array.flat)])
        self._strategies = list(dict.fromkeys(each.strategy for each in self.readings))
        detail = Detail(
            split=any(each.kind == "at" for each in self.readings),
            path=model.has_time and any(each.times for each in self.readings),
        )
        indices = [model.strategy_dim.levels.index(name) for name in self._strategies]
        self.simulator = Simulator(self.model, detail, device=device, strategies=indices)
        program = self.simulator.program
        times = {"path times": self._times} if model.is_continuous and detail.path else {}
        self._device = devices(device)[0]
        with jax_scope():
            self._constants = jax.device_put((self.base, [part | times for part in program.parts]), self._device)
        self._simulate = load_function(program.code)
        # A solver keeps a path only at the times asked for, so that a path need not narrow its chunks.
        lanes = (
            Simulator(self.model, Detail(detail.split), strategies=indices).program.lanes if times else program.lanes
        )
        self._lanes = min(lanes, _MOST_LANES)
        self._jitted = jax.jit(self._read, compiler_options=compiler_options(self._device, program.code))
        self._compiled: Any = None

    def trace(self, values: Mapping[str, Any]) -> Predicted:
        """For use under `jax.jit` and `jax.grad`."""
        if self.simulator is None:
            return Predicted({}, np.zeros(count_draws(values), bool))
        return self._read(values, self._constants)

    def __call__(self, values: Inputs) -> Predicted:
        if self.simulator is None:
            return self.trace(values)
        draws = count_draws(values)
        chunks = -(-draws // self._lanes)
        together = self._run(values, np.minimum(np.arange(chunks * self._lanes), draws - 1).reshape(chunks, -1))
        return jax.tree.map(lambda *parts: np.concatenate(parts, -1)[..., :draws], *together)

    def _run(self, values: Inputs, chunks: np.ndarray) -> list[Predicted]:
        inputs = [{name: each[..., chunk] for name, each in values.items()} for chunk in chunks]
        if self._compiled is None:
            with jax_scope():
                self._compiled = self._jitted.lower(inputs[0], self._constants).compile()
        return in_parallel(
            lambda each: jax.tree.map(np.asarray, self._compiled(each, self._constants)), inputs, scope=jax_scope
        )

    def _read(self, values: Mapping[str, Any], constants: Any) -> Predicted:
        base, parts = constants
        runs = [self._simulate({**base, **values}, part) for part in parts]
        failed = jnp.concatenate([jnp.isfinite(run.get("failed", run["fault"] + jnp.inf)) for run in runs]).any(0)
        invalid = failed | jnp.concatenate([jnp.isfinite(run["fault"]) for run in runs]).any(0)
        readings = {}
        for reading in self.readings:
            group, position = divmod(self._strategies.index(reading.strategy), len(self._strategies) // len(runs))
            readings[reading.variable.key] = self._reading(reading, runs[group], position)
        return Predicted(readings, invalid)

    def _reading(self, reading: ObservedResult, run: Mapping[str, Any], strategy: int) -> Any:
        dims, section = reading.variable.dims, "occupancy" if reading.kind == "at" else "outcomes"
        own = (*self.model.strata, DRAW) if reading.kind == "at" else (DRAW,)
        if "path" not in run or not reading.times:
            value = ir.align(run[section][reading.name][strategy], own, dims)
        else:
            path = run["path"][section][reading.name][:, strategy]
            path = jnp.moveaxis(jax.vmap(lambda values: ir.align(values, own, dims))(path), 0, -1)
            times = [ir.align(node.array, node.dims, dims) for node in reading.times]
            if reading.kind == "at":
                value = jnp.maximum(self._at(path, times[0]), 0)
            else:
                # Amounts at time 0 belong to a period that starts then, so that the periods add up to the total.
                first, last = (jnp.where(time > 0, self._at(path, time), 0) for time in times)
                rounding = (last < first) & (first - last <= 1e-10 * jnp.abs(first))
                value = jnp.where(rounding, 0, last - first)
        return jnp.broadcast_to(value, (*(dim.size for dim in dims[:-1]), value.shape[-1]))

    def _at(self, path: Any, times: np.ndarray) -> Any:
        """`path` ends with an axis for time. Inside a cycle, its values change in a straight line."""

        def pick(index: np.ndarray) -> Any:
            return jnp.take_along_axis(path, index.astype(int)[..., None], -1)[..., 0]

        if self.model.is_continuous:
            return pick(np.searchsorted(self._times, times))
        cycles = np.minimum(np.round(times / self.model.settings.cycle, 9), path.shape[-1] - 1)
        before = pick(np.floor(cycles))
        return before + (cycles % 1) * (pick(np.ceil(cycles)) - before)


def _as_observed(model: Model, readings: Sequence[ObservedResult]) -> Model:
    """The model without discounting, and without the work that no observation needs."""
    settings = replace(model.settings, discount_costs=0.0, discount_effects=0.0)
    if model.is_continuous and all(each.times for each in readings):
        horizon = min(settings.horizon, max(float(each.times[-1].array.max()) for each in readings) + 1)
        settings = replace(settings, horizon=horizon, cycles=math.ceil(horizon / settings.cycle - 1e-9))
    read = {name for reading in readings for kind, name in causes(model, reading) if kind == "outcome"}
    peaks = tuple(each for each in model.peaks if read & {each.name, each.day_name})
    # A running total can be read from anywhere in the model.
    outcomes = tuple(each for each in model.outcomes if each.name in read | _running_totals(model))
    return replace(model, settings=settings, outcomes=outcomes, peaks=peaks)


def _running_totals(model: Model) -> set[str]:
    roots = [node for line in model.transitions for node in (line.value, line.over, line.at) if node]
    roots += [branch.value for chance in model.chances for branch in chance.branches if branch.value]
    roots += [reward.value for outcome in model.outcomes for reward in outcome.rewards]
    roots += [peak.value for peak in model.peaks]
    return {each.name for each in ir.variables(roots, "so_far")}
