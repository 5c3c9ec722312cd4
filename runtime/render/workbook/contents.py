"""What all sheets share: the formulas, their values, and the names of their cells."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from ...analyses.context import Context
from .calculation import Calculation
from .formulas import Formula, Label
from .inputs import find_inputs
from .layout import Layout
from .notation import Names, Notation
from .sheet import Entry, digits_for
from .values import Steady, trace_values

PASSING = "all_checks_pass"
CHANGED = "inputs_changed"


@dataclass(frozen=True)
class Guard:
    """A check on the workbook itself. `holds` is a condition."""

    subject: str
    rule: str
    holds: str


class Contents:
    def __init__(self, context: Context) -> None:
        self.context, self.inputs = context, find_inputs(context)
        self.model = self.inputs.model
        self.calculation = Calculation(self.inputs)
        self.layout = Layout(self.calculation)
        self.steady = Steady()
        self.rows = [trace_values(trace, self.calculation.timing, self.steady) for trace in self.layout.traces]
        self.guards: list[Guard] = []
        self.namer = Names()
        for name in (PASSING, CHANGED):
            self.namer.defined(name)
        self.names = self._name_cells()
        several = len(context.valuation.wtp) > 1
        self.thresholds = [
            self.namer.defined("wtp", str(number) * several) for number, _ in enumerate(context.valuation.wtp, 1)
        ]
        self.notation = Notation(self.names)

    def _name_cells(self) -> dict[Formula, str]:
        """Inputs come first, so that they keep the spec's names. Cells that share a label add their strategy's."""
        cells = self.layout.steady | {each: self.range_of(each)[0] for each in self.layout.ranges}
        alike = Counter((label.title, label.levels) for label in cells.values())
        names = {}
        for formula, label in cells.items():
            is_shared = alike[label.title, label.levels] == 1 or label.section in ("input", "table")
            strategy = [] if is_shared else self.layout.users.get(formula, [])[:1]
            names[formula] = self.namer.defined(label.title, *label.levels, *strategy)
        return names

    def range_of(self, formula: Formula) -> tuple[Label, tuple[float, ...]]:
        assert isinstance(formula.detail, tuple)
        return formula.detail

    def in_sections(self, *sections: str) -> dict[Formula, Label]:
        return {formula: label for formula, label in self.layout.steady.items() if label.section in sections}

    def entry(self, formula: Formula, style: str = "plain", digits: str = "") -> Entry:
        """A steady formula in its own cell."""
        value = self.steady[formula]
        return Entry(value, style, self.notation.content(formula), digits or digits_for([value]), self.names[formula])
