"""Runs a model with some of its inputs moved, in the base case or on common draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ....dsl.diagnostics import Diagnostic, SpecError, refuse
from ...simulation.progress import Advance
from ...simulation.runner import Runner
from ...simulation.sampling import Inputs, take_draws
from ..targets import Target
from .joint import Impossible, Move, moved, partners
from .rewriting import fixing, followers, reread

Point = Sequence[Move]
Results = dict[str, np.ndarray]

_MOST_KEPT = 20_000_000
_POINTS_AT_ONCE = 1024
# A missing GPU or a lost cluster says nothing about the values that were tried.
_NOT_THE_MODEL = ("E803", "E805")


class Bench:
    """Results are NaN wherever the model is invalid, and `cause` says why for the first such place.

    With `alone`, correlated parameters do not follow the one that is moved.
    """

    def __init__(self, runner: Runner, alone: bool = False) -> None:
        self.runner, self.alone = runner, alone
        self.followers = followers(runner.model)
        self.cause = ""

    def needs_rereading(self, target: Target) -> bool:
        names = partners(self.runner, target, self.alone) or (target.name,)
        return target.parameter.role == "setting" or any(name in self.followers for name in names)

    def at_base(self, points: Sequence[Point], advance: Advance = lambda done: None) -> Results:
        """Each outcome has the axes (strategy, point)."""
        results = self._blank(len(points))
        groups: dict[tuple[str, ...], list[int]] = {}
        for index, point in enumerate(points):
            try:
                groups.setdefault(self._changes(point), []).append(index)
            except Impossible as error:
                self._blame(error)
        for changes, indices in groups.items():
            try:
                runner = self._with(changes)
            except SpecError as error:
                self._blame(error)
                continue
            for start in range(0, len(indices), _POINTS_AT_ONCE):
                part = indices[start : start + _POINTS_AT_ONCE]
                self._run_points(runner, {index: points[index] for index in part}, results, advance)
        return results

    def in_draws(self, move: Move, advance: Advance = lambda done: None) -> Results:
        """Each outcome has the axes (strategy, draw). One invalid draw spoils all, since the rest would be biased."""
        results = self._blank(self.runner.draws)
        try:
            for start, stop, runner, inputs in self._moved_draws(move):
                simulated = runner.simulator().attempt(inputs, stop - start, advance)
                if (bad := simulated.invalid.any(0)).any():
                    self._explain(runner, take_draws(inputs, [int(bad.argmax())]), f"draw {start + bad.argmax() + 1:,}")
                    return self._blank(self.runner.draws)
                for name, values in simulated.outcomes.items():
                    results[name][:, start:stop] = values
        except (Impossible, SpecError) as error:
            self._blame(error)
            return self._blank(self.runner.draws)
        return results

    def valued(self, results: Results) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the effect; both are NaN in an invalid run, even if the spec lacks one of them."""
        invalid, valuation = next(iter(results.values())) * 0, self.runner.valuation
        return valuation.cost_of(results) + invalid, valuation.effect_of(results) + invalid

    def gaps(self, where: str) -> Diagnostic:
        return Diagnostic("W314", f"The model is invalid {where}, so no result is given there.", details=(self.cause,))

    def require_any(self, valid: np.ndarray, label: str) -> None:
        if not valid.any():
            refuse("E701", f"The model is invalid at every value of {label}. {self.cause}", "Choose another range.")

    def _blank(self, count: int) -> Results:
        names = self.runner.simulator().program.outcomes
        return {name: np.full((len(self.runner.strategies), count), np.nan) for name in names}

    def _changes(self, point: Point) -> tuple[str, ...]:
        slow = [move for move in point if self.needs_rereading(move.target)]
        changed = moved(self.runner, self.runner.base_inputs(), slow, self.alone) if slow else {}
        return tuple(fixing(self.runner.model.parameters[name], values[..., 0]) for name, values in changed.items())

    def _with(self, changes: tuple[str, ...]) -> Runner:
        return reread(self.runner, changes) if changes else self.runner

    def _run_points(self, runner: Runner, points: dict[int, Point], results: Results, advance: Advance) -> None:
        base, rows = runner.base_inputs(), {}
        for index, point in points.items():
            try:
                quick = [move for move in point if not self.needs_rereading(move.target)]
                rows[index] = moved(self.runner, base, quick, self.alone)
            except Impossible as error:
                self._blame(error)
        if not rows:
            return
        names = {name for row in rows.values() for name in row}
        inputs = base | {n: np.concatenate([row.get(n, base[n]) for row in rows.values()], -1) for n in names}
        simulated = runner.simulator().attempt(inputs, len(rows), advance)
        bad = simulated.invalid.any(0)
        if bad.any():
            self._explain(runner, take_draws(inputs, [int(bad.argmax())]), "the first such run")
        for name, values in simulated.outcomes.items():
            results[name][:, list(rows)] = np.where(bad, np.nan, values)

    @cached_property
    def _kept(self) -> list[tuple[int, int, Inputs]] | None:
        size = self.runner.draws * sum(each.base.size for each in self.runner.model.inputs.values())
        return list(_sampled(self.runner)) if size <= _MOST_KEPT else None

    def _moved_draws(self, move: Move) -> Iterator[tuple[int, int, Runner, Inputs]]:
        if move.target.parameter.role == "setting":
            runner = self._with(self._changes([move]))
            yield from ((start, stop, runner, inputs) for start, stop, inputs in _sampled(runner))
            return
        for start, stop, inputs in self._kept or _sampled(self.runner):
            changed = moved(self.runner, inputs, [move], self.alone)
            if changed.keys() & self.followers:
                # A sampler counts given values from the first draw of all.
                aligned = {name: np.roll(values, start, -1) for name, values in changed.items()}
                inputs = self.runner.sampler(aligned).sample(start, stop)
            yield start, stop, self.runner, inputs | changed

    def _explain(self, runner: Runner, inputs: Inputs, among: str) -> None:
        if not self.cause:
            try:
                runner.simulator().run(inputs, among)
            except SpecError as error:
                self._blame(error)

    def _blame(self, error: Exception) -> None:
        if isinstance(error, SpecError) and error.diagnostics[0].code in _NOT_THE_MODEL:
            raise error
        if not self.cause and isinstance(error, SpecError):
            first = error.diagnostics[0]
            self.cause = f"{first.span}: {first.message}" if first.span else first.message
        self.cause = self.cause or str(error)


def _sampled(runner: Runner) -> Iterator[tuple[int, int, Inputs]]:
    sampler, size = runner.sampler(), runner.batch_size()
    for start in range(0, runner.draws, size):
        stop = min(start + size, runner.draws)
        yield start, stop, sampler.sample(start, stop)
