"""The moments at which a timed line is due, and the arithmetic that counts them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from . import ir
from .ir import Node
from .ir.operations import EPSILON


@dataclass(frozen=True)
class Schedule:
    """The moments `start`, `start + period`, … that come before `until`. Without a `period`, `start` is the only one.

    All are durations in days on the line's own clock, and do not change during a run.
    """

    start: Node = ir.ZERO
    period: Node | None = None
    until: Node | None = None

    def due_in_cycle(self, clock: Node, cycle: float) -> Node:
        """How many of the moments fall in the cycle that starts at `clock`: from it, and before the next."""
        if self.period and self.start is ir.ZERO and self.until is None:
            return ir.call("floor", -clock / self.period) - ir.call("floor", -(clock + cycle) / self.period)
        return self.count_before(clock + cycle) - self.count_before(clock)

    def due_at_boundary(self, clock: Node, cycle: float) -> Node:
        """How many of the moments have come since the last cycle boundary: after it, and up to `clock` itself."""
        return self.count_up_to(clock) - self.count_up_to(clock - cycle)

    def count_before(self, clock: Node) -> Node:
        if self.period is None:
            return ir.call("less", self.start, clock, EPSILON)
        end = ir.call("minimum", clock, self.until) if self.until else clock
        return ir.call("maximum", -ir.call("floor", (self.start - end) / self.period), 0)

    def count_up_to(self, clock: Node) -> Node:
        if self.period is None:
            return ir.call("at_most", self.start, clock, EPSILON)
        count = ir.call("maximum", self._periods(clock) + 1, 0)
        return ir.call("minimum", count, self.count_before(self.until)) if self.until else count

    def due_now(self, has_just_passed: Callable[[Node], Node]) -> Node:
        """In continuous time, 1 if the latest moment is one that the solver `has_just_passed`, and otherwise 0."""
        if self.period is None:
            return has_just_passed(self.start)
        index = self._periods(ir.TIME)
        due = has_just_passed(self.start + index * self.period)
        if self.start is not ir.ZERO:
            due = due * ir.call("at_most", 0, index, 0)
        return due * ir.call("less", index, self.count_before(self.until), 0) if self.until else due

    def wait(self) -> Node:
        """In continuous time, the days until the next moment. If there is none, it is not positive."""
        if self.period is None:
            return self.start - ir.TIME
        index = self._periods(ir.TIME) + 1
        if self.start is not ir.ZERO:
            index = ir.call("maximum", index, 0)
        wait = self.start + index * self.period - ir.TIME
        return wait * ir.call("less", index, self.count_before(self.until), 0) if self.until else wait

    def _periods(self, clock: Node) -> Node:
        """The whole periods from `start` to `clock`."""
        assert self.period
        return ir.call("floor", (clock - self.start) / self.period)
