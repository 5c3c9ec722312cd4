"""What all sheets share: the formulas, their values, and the names of their cells."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from ...document.workbook import WorkbookContent
from .calculation import Calculation
from .formulas import Formula, Label
from .inputs import find_inputs
from .layout import Layout
from .notation import DefinedNames, Notation
from .sheet import SheetCell, digits_for
from .values import InvariantValues, trace_values

PASSING = "all_checks_pass"
CHANGED = "inputs_changed"


@dataclass(frozen=True)
class SelfCheck:
    """A check on the workbook itself. `holds` is a condition."""

    subject: str
    rule: str
    holds: str


class Contents:
    """A workbook's formulas, laid out and worked out."""

    def __init__(self, given: WorkbookContent) -> None:
        self.given, self.rule, self.inputs = given, given.rule, find_inputs(given.editable)
        self.model = self.inputs.model
        self.calculation = Calculation(self.inputs)
        self.layout = Layout(self.calculation)
        self.invariant = InvariantValues()
        self.rows = [trace_values(trace, self.calculation.timing, self.invariant) for trace in self.layout.traces]
        self.self_checks: list[SelfCheck] = []
        self.namer = DefinedNames()
        for name in (PASSING, CHANGED):
            self.namer.defined(name)
        self.names = self._name_cells()
        numbers = [str(number) for number, _ in enumerate(self.rule.wtp, 1)]
        self.thresholds = [self.namer.defined("wtp", number if len(numbers) > 1 else "") for number in numbers]
        self.notation = Notation(self.names)

    def _name_cells(self) -> dict[Formula, str]:
        """Inputs come first, so that they keep the spec's names. Cells that share a label add their strategy's."""
        cells = self.layout.invariant | {each: self.range_of(each)[0] for each in self.layout.ranges}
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
        return {formula: label for formula, label in self.layout.invariant.items() if label.section in sections}

    def entry(self, formula: Formula, style: str = "plain", digits: str = "") -> SheetCell:
        """A time-invariant formula in its own cell."""
        value = self.invariant[formula]
        return SheetCell(
            value, style, self.notation.content(formula), digits or digits_for([value]), self.names[formula]
        )
