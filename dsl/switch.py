"""A switch: a value of 0 or 1 that remembers which of its two conditions held last."""

from __future__ import annotations

from dataclasses import dataclass

from . import ir
from .ir import Node, Variable
from .source import Span


@dataclass(frozen=True)
class Switch:
    """A `switch` statement. Formulas read it through `variable`, which is 0 at first."""

    variable: Variable
    on: Node
    off: Node
    span: Span

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def next_value(self) -> Node:
        """Its value once the conditions have been looked at. Where both hold, `off` wins."""
        return ir.call("choose", self.off, 0, ir.call("choose", self.on, 1, self.variable))
