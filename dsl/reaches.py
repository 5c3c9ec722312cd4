"""The readings of `reaches(State, within = …)`, which stand in a formula as variables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from . import ir
from .ir import Node, Variable
from .ir.operations import EPSILON


class Reach(NamedTuple):
    """The probability of being in `state` after so many `days`."""

    state: str
    days: float

    @property
    def name(self) -> str:
        """The name of its variable."""
        return f"{self.state} after {self.days!r}"

    def cycles(self, cycle: float) -> tuple[int, float]:
        """The cycles that cover the days, and the share of the last one that is needed."""
        count = math.ceil(self.days / cycle - EPSILON)
        return count, min(1.0, self.days / cycle - count + 1)


def reaches_in(roots: Iterable[Node]) -> dict[Variable, Reach]:
    names = {variable: variable.name.rpartition(" after ") for variable in ir.variables(roots, "reaches")}
    return {variable: Reach(state, float(days)) for variable, (state, _, days) in names.items()}
