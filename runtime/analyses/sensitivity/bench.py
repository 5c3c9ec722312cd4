"""Runs a model with some of its inputs moved, in the base case or on common draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ....dsl.diagnostics import Diagnostic, SpecError, refuse
from ...execution.progress import Advance
from ...execution.sampling import Inputs, take_draws
from ..context import Context
from ..targets import Target
from .joint import Impossible, Move, moved, partners
from .rewriting import fixing, followers, reread

Point = Sequence[Move]
Results = dict[str, np.ndarray]

_MOST_KEPT = 20_000_000
_POINTS_AT_ONCE = 1024
# A missing GPU or a lost cluster says nothing about the values that were tried.
_NOT_THE_MODEL = ("E803", "E805")


class SweepRunner:
    """Results are NaN wherever the model is invalid, and `cause` says why for the first such place.

    With `alone`, correlated parameters do not follow the one that is moved.
    """

    def __init__(self, context: Context, alone: bool = False) -> None:
        self.context, self.alone = context, alone
        self.followers = followers(context.model)
        self.cause = ""

    def needs_rereading(self, target: Target) -> bool:
        names = partners(self.context, target, self.alone) or (target.name,)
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
                context = self._with(changes)
            except SpecError as error:
                self._blame(error)
                continue
            for start in range(0, len(indices), _POINTS_AT_ONCE):
                part = indices[start : start + _POINTS_AT_ONCE]
                self._run_points(context, {index: points[index] for index in part}, results, advance)
        return results

    def in_draws(self, move: Move, advance: Advance = lambda done: None) -> Results:
        """Each outcome has the axes (strategy, draw). One invalid draw spoils all, since the rest would be biased."""
        results = self._blank(self.context.executor.draws)
        try:
            for start, stop, context, inputs in self._moved_draws(move):
                simulated = context.executor.simulator().attempt(inputs, stop - start, advance)
                if (bad := simulated.invalid.any(0)).any():
                    self._explain(
                        context, take_draws(inputs, [int(bad.argmax())]), f"draw {start + bad.argmax() + 1:,}"
                    )
                    return self._blank(self.context.executor.draws)
                for name, values in simulated.outcomes.items():
                    results[name][:, start:stop] = values
        except (Impossible, SpecError) as error:
            self._blame(error)
            return self._blank(self.context.executor.draws)
        return results

    def valued(self, results: Results) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the effect; both are NaN in an invalid run, even if the spec lacks one of them."""
        invalid, valuation = next(iter(results.values())) * 0, self.context.valuation
        return valuation.cost_of(results) + invalid, valuation.effect_of(results) + invalid

    def gaps(self, where: str) -> Diagnostic:
        return Diagnostic("W314", f"The model is invalid {where}, so no result is given there.", details=(self.cause,))

    def require_any(self, valid: np.ndarray, label: str) -> None:
        if not valid.any():
            refuse("E701", f"The model is invalid at every value of {label}. {self.cause}", "Choose another range.")

    def _blank(self, count: int) -> Results:
        names = self.context.executor.simulator().program.outcomes
        return {name: np.full((len(self.context.strategies), count), np.nan) for name in names}

    def _changes(self, point: Point) -> tuple[str, ...]:
        slow = [move for move in point if self.needs_rereading(move.target)]
        changed = moved(self.context, self.context.loaded.base_inputs(), slow, self.alone) if slow else {}
        return tuple(fixing(self.context.model.parameters[name], values[..., 0]) for name, values in changed.items())

    def _with(self, changes: tuple[str, ...]) -> Context:
        return reread(self.context, changes) if changes else self.context

    def _run_points(self, context: Context, points: dict[int, Point], results: Results, advance: Advance) -> None:
        base, rows = context.loaded.base_inputs(), {}
        for index, point in points.items():
            try:
                quick = [move for move in point if not self.needs_rereading(move.target)]
                rows[index] = moved(self.context, base, quick, self.alone)
            except Impossible as error:
                self._blame(error)
        if not rows:
            return
        names = {name for row in rows.values() for name in row}
        inputs = base | {n: np.concatenate([row.get(n, base[n]) for row in rows.values()], -1) for n in names}
        simulated = context.executor.simulator().attempt(inputs, len(rows), advance)
        bad = simulated.invalid.any(0)
        if bad.any():
            self._explain(context, take_draws(inputs, [int(bad.argmax())]), "the first such run")
        for name, values in simulated.outcomes.items():
            results[name][:, list(rows)] = np.where(bad, np.nan, values)

    @cached_property
    def _kept(self) -> list[tuple[int, int, Inputs]] | None:
        size = self.context.executor.draws * sum(each.base.size for each in self.context.model.inputs.values())
        return list(_sampled(self.context)) if size <= _MOST_KEPT else None

    def _moved_draws(self, move: Move) -> Iterator[tuple[int, int, Context, Inputs]]:
        if move.target.parameter.role == "setting":
            context = self._with(self._changes([move]))
            yield from ((start, stop, context, inputs) for start, stop, inputs in _sampled(context))
            return
        for start, stop, inputs in self._kept or _sampled(self.context):
            changed = moved(self.context, inputs, [move], self.alone)
            if changed.keys() & self.followers:
                # A sampler counts given values from the first draw of all.
                aligned = {name: np.roll(values, start, -1) for name, values in changed.items()}
                inputs = self.context.executor.sampler(aligned).sample(start, stop)
            yield start, stop, self.context, inputs | changed

    def _explain(self, context: Context, inputs: Inputs, among: str) -> None:
        if not self.cause:
            try:
                context.executor.simulator().run(inputs, among)
            except SpecError as error:
                self._blame(error)

    def _blame(self, error: Exception) -> None:
        if isinstance(error, SpecError) and error.diagnostics[0].code in _NOT_THE_MODEL:
            raise error
        if not self.cause and isinstance(error, SpecError):
            first = error.diagnostics[0]
            self.cause = f"{first.span}: {first.message}" if first.span else first.message
        self.cause = self.cause or str(error)


def _sampled(context: Context) -> Iterator[tuple[int, int, Inputs]]:
    sampler, size = context.executor.sampler(), context.executor.batch_size()
    for start in range(0, context.executor.draws, size):
        stop = min(start + size, context.executor.draws)
        yield start, stop, sampler.sample(start, stop)
