"""What every part of the lowering shares: clocks, the reading of the spec's values, and the checks on them."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from ...dsl import ir
from ...dsl.ir import DRAW, Dim, Node, Rank
from ...dsl.ir.operations import EPSILON
from ...dsl.model import Model, Transition, people_in
from ...dsl.source import Span
from ..plan import Check, Detail
from .amounts import is_steady
from .contraction import contract_sums

LARGEST = sys.float_info.max


class LoweringContext:
    def __init__(self, model: Model, detail: Detail) -> None:
        self.model, self.detail, self.settings = model, detail, model.settings
        self.cell_dims = (model.strategy_dim, *model.strata, DRAW)
        self.total_dims = (model.strategy_dim, DRAW)
        self.checks: dict[Check, None] = {}
        self.lines: dict[str | None, list[Transition]] = defaultdict(list)
        for line in model.transitions:
            self.lines[line.source and line.source.name].append(line)
        values = [(line.source, [line.value, line.over, line.clock]) for line in model.transitions]
        values += [(each.place, [each.value, each.clock]) for outcome in model.outcomes for each in outcome.rewards]
        values += [(None, [each.value]) for chance in model.chances for each in chance.branches]
        values += [(None, [peak.value]) for peak in model.peaks]
        nodes = [(place, node) for place, listed in values for node in listed if node]
        self.clocks = {
            place.name: self._clock(place.name) for place, node in nodes if place and "state_time" in node.reads
        }
        self.running_totals = {each.name for each in ir.variables((node for _, node in nodes), "so_far")}

    @property
    def totals_in_step(self) -> bool:
        """Whether outcomes are read during the run, and not only at its end."""
        return self.detail.path or bool(self.running_totals)

    def _clock(self, state: str) -> Node:
        """The time in state at each position of its axis. The last position also holds everyone beyond it."""
        cycle, memory = self.settings.cycle, self.model.memory.get(state, self.settings.horizon)
        count = min(math.ceil(memory / cycle - EPSILON), self.settings.cycles) + 1
        dim = Dim(Rank.CLOCK, f"time in {state}", tuple(map(str, range(count))))
        return ir.constant(np.minimum(np.arange(count) * cycle, memory), [dim], dim.name)

    def clock_dim(self, state: str | None) -> Dim | None:
        return self.clocks[state].dims[0] if state in self.clocks else None

    def carried(self, name: str, dims: Iterable[Dim | None]) -> Node:
        return ir.variable("carried", name, [dim for dim in dims if dim])

    def running_total(self, name: str) -> Node:
        return people_in("so_far", name, self.model.strategy_dim, self.model.strata)

    def on_clock(self, node: Node, state: str | None, ahead: int = 0) -> Node:
        """Puts a state's clock in place of `state_time`. It is 0 at clocks that nobody has `ahead` cycles from now."""
        if state is None or "state_time" not in node.reads:
            return node
        clock, cycle = self.clocks[state], self.settings.cycle
        now = ir.TIME if "time" in node.reads else ir.lift(self.settings.horizon - cycle)
        reachable = ir.call("at_most", clock, now + ahead * cycle, EPSILON)
        node = ir.substitute(node, {ir.STATE_TIME: clock})
        return node if reachable.is_constant and reachable.array.all() else ir.call("choose", reachable, node, 0)

    def check(
        self,
        value: Node,
        bounds: tuple[Node | float, Node | float],
        span: Span,
        subject: str,
        rule: str,
        fix: str = "",
        unit: str = "",
    ) -> None:
        low, high = map(ir.lift, bounds)
        in_kernel = bounds != (-LARGEST, LARGEST)
        for clock in self.clocks.values():
            # A sum of lines may mix the two clocks, and nobody has been in a state since before the start.
            if in_kernel and clock.dims[0] in value.dims and "time" in value.reads:
                value = ir.call("choose", ir.call("at_most", clock, ir.TIME, EPSILON), value, 0)
        if not ir.call("flag", value, low, high).is_zero:
            self.checks[Check(value, low, high, span, subject, rule, fix, unit, in_kernel)] = None

    def check_share(self, value: Node, span: Span, subject: str) -> None:
        slack = self.slack(value, EPSILON)
        fix = "Narrow the inputs' distributions, or apply a relative effect with `apply_hr` or `apply_or`."
        self.check(value, (-slack, 1 + slack), span, subject, "it must lie between 0 and 1", fix)

    def slack(self, value: Node, usual: float) -> float:
        """A value that reads an ODE's states carries the solver's error."""
        solved = self.model.kind == "ode" and value.reads & {"state", "so_far"}
        return self.settings.tolerance if solved else usual

    def invalid(self, reader: Reader, steady: bool) -> Node:
        """1 where a check fails, among those that are constant in time or among the others."""
        groups: dict[tuple[Dim, ...], Node] = {}
        for check in self.checks:
            if check.in_kernel and is_steady(check.value) == steady:
                flag = ir.call("flag", reader(check.value), check.low, check.high)
                groups[flag.dims] = groups.get(flag.dims, ir.ZERO) + flag
        return ir.total(
            ir.reduce("max", flags, [dim for dim in dims if dim not in self.cell_dims])
            for dims, flags in groups.items()
        )

    def anywhere(self, flags: Node) -> Node:
        """Leaves only the axes for strategies and draws."""
        return ir.reduce("max", flags, [dim for dim in flags.dims if dim not in self.total_dims])


class Reader:
    """Reads the spec's values at one moment: states, running totals and perhaps time are given nodes."""

    def __init__(self, values: Mapping[Node, Node], contracts: bool = True) -> None:
        self._values, self._contracts = values, contracts
        self._read: dict[Node, Node] = {}

    def __call__(self, node: Node) -> Node:
        if node not in self._read:
            read = ir.substitute(node, self._values)
            self._read[node] = contract_sums(read) if self._contracts else read
        return self._read[node]
