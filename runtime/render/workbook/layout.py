"""Where each formula stands: among the time-invariant values, or in a column of a strategy's trace."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from .calculation import Arm, Calculation, require_room
from .formulas import Formula, Label, split, walk
from .placement import Cells, choose_cells, hoisted, in_order
from .timing import CYCLE, TIME


@dataclass(frozen=True)
class TraceColumns:
    """The columns of one strategy's trace.

    `closing` holds the columns that also have a value in the last row, at the horizon.
    """

    arm: Arm
    columns: Cells
    closing: set[Formula]


class Layout:
    """The place of every formula that has a cell.

    `users` holds the strategies that read each time-invariant formula.
    """

    def __init__(self, calculation: Calculation) -> None:
        self.calculation = calculation
        model, hints = calculation.model, calculation.translate.hints
        self.users: dict[Formula, list[str]] = defaultdict(list)
        self.traces = [] if not model.has_time else [self._trace(arm) for arm in calculation.arms]
        widths = [len(trace.columns) for trace in self.traces]
        require_room(max(widths, default=0), sum(widths) * model.settings.cycles)
        roots = list(calculation.inputs)
        wanted: dict[Formula, bool] = {}
        titles: dict[Formula, Label] = {}
        for arm in calculation.arms:
            own = _titles(arm)
            for part in walk(arm.roots):
                if not part.varies:
                    self.users[part].append(arm.name)
            for part in reversed(list(walk(arm.roots, lambda each: not each.varies or each.op == "ahead"))):
                if label := (part.label if part.op == "cell" else own.get(part)):
                    own |= {arg: label for arg in part.args if arg not in own or label.section != "check"}
            titles = own | titles
            wanted |= hoisted([root for root in arm.roots if root.varies], hints)
            roots += [root for root in arm.roots if not root.varies]
        forced = {part for part, deserves in wanted.items() if deserves}
        self.invariant = in_order(
            choose_cells(list(dict.fromkeys([*roots, *wanted])), titles, hints, lambda _: 0, forced)
        )
        self.ranges = [part for part in walk([*self.users, *roots]) if part.op == "range"]

    def _trace(self, arm: Arm) -> TraceColumns:
        timing = self.calculation.timing
        roots = [timing.years, *(root for root in arm.roots if root.varies)]
        linked = [part.detail for part in walk(roots) if isinstance(part.detail, Formula)]
        roots += linked
        cells = choose_cells(roots, _titles(arm), self.calculation.translate.hints, _invariant_size)
        given = [part for part in walk(roots, lambda each: not each.varies) if part in timing.given]
        leaves = [CYCLE, TIME, timing.years, *given, *(each for each in arm.people if each.varies), *arm.carried]
        columns = in_order({part: part.label for part in leaves} | cells)
        closing = walk([timing.years, *arm.people, *linked], lambda each: each.op == "ahead")
        return TraceColumns(arm, columns, {CYCLE, *arm.carried, *closing})


def _invariant_size(formula: Formula) -> int:
    """A trace reads a time-invariant value from its cell, or has it written out if it is tiny."""
    return 0 if formula.varies else 1 if split(formula)[0].op in ("number", "cell") else 3


def _titles(arm: Arm) -> dict[Formula, Label]:
    titles = {each.formula: Label(each.subject, (), "check") for each in arm.flags}
    for target, (start, step) in arm.carried.items():
        title, levels = target.label.title, target.label.levels
        titles |= {start: Label(f"{title} at time 0", levels), step: Label(f"next {title}", levels)}
    return titles | {each.opening: Label(f"{each.outcome}: {each.place or 'overall'}") for each in arm.accounts}
