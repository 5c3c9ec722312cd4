"""A model's kernel, ready to run, with faults put into words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from ...compiler import Detail, Kernel, emit, lower
from ...dsl.diagnostics import Diagnostic, SpecError
from ...dsl.durations import duration
from ...dsl.model import Model
from ...dsl.source import Span
from .faults import condition_in, explain_fault, listed_inputs
from .machine import Program, Simulated, run_program
from .program import prepare
from .sampling import Inputs, count_draws, take_draws

TOTALS = Detail()
EVERYTHING = Detail(split=True, path=True)


class Simulator:
    """`strategies` are indices, by default all. `lanes` fixes the size of a chunk, such as 1 for a single draw.

    `path_times` are the days at which a continuous model's path is read, in place of the ends of cycles.
    """

    def __init__(
        self,
        model: Model,
        detail: Detail = TOTALS,
        *,
        device: str = "auto",
        cluster: str | None = None,
        strategies: Sequence[int] | None = None,
        lanes: int | None = None,
        path_times: Sequence[float] = (),
    ) -> None:
        self.path_times = np.array(path_times, float)
        self.model, self.device, self.cluster, self._lanes = model, device, cluster, lanes
        self.strategies = list(range(model.strategy_dim.size) if strategies is None else strategies)
        self.plan = lower(model, detail)

    @cached_property
    def kernel(self) -> Kernel:
        return emit(self.plan)

    @cached_property
    def program(self) -> Program:
        program = prepare(self.kernel, self.strategies, self._lanes)
        if not self.path_times.size:
            return program
        return replace(program, parts=tuple({**part, "path times": self.path_times} for part in program.parts))

    def attempt(
        self,
        inputs: Inputs,
        draws: int | None = None,
        advance: Callable[[float], None] | None = None,
        stop_at_failure: bool = False,
    ) -> Simulated:
        """Simulates without judging: the caller must look at `invalid`."""
        draws = draws or count_draws(inputs)
        if self.cluster:
            from .cluster import run_on_cluster

            return run_on_cluster(self.cluster, self.program, inputs, draws, self.device, advance)
        return run_program(self.program, inputs, draws, self.device, advance, stop_at_failure=stop_at_failure)

    def run(self, inputs: Inputs, what: str, advance: Callable[[float], None] | None = None) -> Simulated:
        """Raises `SpecError` if any draw is invalid. `what` names the draws in a message, as in "the base case"."""
        simulated = self.attempt(inputs, advance=advance, stop_at_failure=True)
        self.require_solved(
            inputs, simulated, lambda draw: what if count_draws(inputs) == 1 else f"run {draw + 1} of {what}"
        )
        bad = simulated.invalid.any(0)
        if bad.any():
            among = what if bad.size == 1 else f"{bad.sum():,} of the {bad.size:,} runs of {what}"
            self.refuse_draw(take_draws(inputs, [int(bad.argmax())]), among)
        return simulated

    def require_solved(self, inputs: Inputs, simulated: Simulated, name_draw: Callable[[int], str]) -> None:
        for draw in map(int, np.flatnonzero(np.isfinite(simulated.failed).any(0))[:1]):
            self._refuse_solve(take_draws(inputs, [draw]), simulated.failed[:, draw], name_draw(draw))

    def _refuse_solve(self, inputs: Inputs, failed: np.ndarray, among: str) -> NoReturn:
        """`failed` holds the time of the failure in each strategy."""
        settings, strategy, time = self.model.settings, self.strategies[int(failed.argmin())], float(failed.min())
        message = (
            f"The ODE solver could not get past time {duration(time, settings)} in {among}, "
            f"strategy {self.model.strategies[strategy].name}"
        )
        details = listed_inputs(self.model, inputs)
        if condition := self._endless_switch(inputs, strategy):
            message += f": `{condition.text}` keeps switching on and off, which holds the model at its threshold."
            fix = (
                "Let the effect come in gradually, as `expit((beds - 100) / 5)` does for `beds > 100`; "
                "or use `dynamics = markov`, which looks once a cycle."
            )
            raise SpecError(Diagnostic("E702", message, condition, fix, details=details))
        fix = "Look for growth without limit, or use `dynamics = markov`."
        if settings.solver != "stiff":
            fix = f"If some rates are far faster than others, set `solver = stiff`. {fix}"
        raise SpecError(Diagnostic("E702", f"{message}.", None, fix, details=details))

    def _endless_switch(self, inputs: Inputs, strategy: int) -> Span | None:
        """The condition that was flipping without end when the solver gave up, if one was."""
        if not self.plan.continuous or all(guard.kind != "jump" for guard in self.plan.continuous.guards):
            return None
        alone = Simulator(self.model, Detail(path=True), strategies=[strategy], lanes=1)
        index = int(alone.attempt(inputs, 1).detail["chattering"][0, 0])
        if index < 0 or not alone.plan.continuous:
            return None
        return condition_in(self.model, alone.plan.continuous.guards[index].span)

    def refuse_draw(self, inputs: Inputs, among: str) -> NoReturn:
        """Explains the fault of the one draw in `inputs`."""
        model, alone = self.model, self.attempt(inputs, 1)
        position = int(np.lexsort([~alone.invalid[:, 0], alone.fault[:, 0]])[0])
        strategy, time = self.strategies[position], float(alone.fault[position, 0])
        times = model.settings.cycle_ends[: max(1, model.settings.cycles)]
        if self.plan.continuous and np.isfinite(time):
            times = np.append(times[times < time], time)
        reads_states = any(check.value.reads - {"input", "time"} for check in self.plan.checks)
        history = self._history(inputs, times) if reads_states else None
        found = explain_fault(self.plan, inputs, times, among, history, strategy)
        if found is None and self.plan.continuous and np.isfinite(time):
            self._refuse_solve(inputs, alone.fault[:, 0], among)
        if found is None:
            names = (
                ", ".join(name for name, values in alone.outcomes.items() if not np.isfinite(values).all()) or "a value"
            )
            message = f"In {among}, strategy {model.strategies[strategy].name}, {names} is not a finite number."
            fix = "Look for growth without limit, or a division by 0."
            found = Diagnostic("E701", message, None, fix, details=listed_inputs(model, inputs))
        raise SpecError(found)

    def _history(self, inputs: Inputs, times: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
        """The states and running totals of one draw, with time as their last axis."""
        path_times = times.tolist() if self.plan.continuous else ()
        program = Simulator(self.model, EVERYTHING, lanes=1, path_times=path_times).program
        detail = run_program(program, inputs, 1).detail
        if not self.model.has_time:
            return {("state", state): people for state, people in detail["occupancy"].items()}

        def over_time(values: np.ndarray) -> np.ndarray:
            values = np.moveaxis(values[: len(times), ..., 0], 0, -1).copy()
            # The step that met the fault may have left no number; the moment before it then stands in.
            if len(times) > 1:
                values[..., -1] = np.where(np.isfinite(values[..., -1]), values[..., -1], values[..., -2])
            return np.maximum(values, 0)

        path = detail["path"]
        history = {("state", state): over_time(people) for state, people in path["occupancy"].items()}
        for name, parts in path.get("parts", {}).items():
            by_stratum = [over_time(part) for place, part in parts.items() if place or not self.model.strata]
            history["so_far", name] = np.sum(by_stratum, axis=0)
        return history
