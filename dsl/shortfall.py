"""The checked `shortfall` block: the person without the condition, with whom a strategy's QALYs are compared."""

from __future__ import annotations

from dataclasses import dataclass

from .ir import Dim, Node
from .source import Span


@dataclass(frozen=True)
class HealthyPerson:
    """Someone who dies at the rate `mortality`, and has the weight `utility`, for `horizon` days.

    `mix` holds the shares of the levels of `mixed`, which are the dimensions that are not strata.
    """

    strategy: str
    mortality: Node
    utility: Node
    mix: Node
    mixed: tuple[Dim, ...]
    horizon: float
    span: Span

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.mortality, self.utility, self.mix
