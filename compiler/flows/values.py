"""The values of a model's lines: the strata in which they apply, and the bounds that they must keep."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.ir.operations import EPSILON
from ...dsl.model import NEXT, Model, Selection
from ...dsl.source import Span

LARGEST = sys.float_info.max
# What a value that is meant to be 0 may be off by.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Masked:
    """A formula that holds in the strata of a constant mask, and is 0 in the others. No mask means everywhere."""

    formula: Node
    mask: Node | None = None

    @property
    def node(self) -> Node:
        return ir.where(self.mask, self.formula)


@dataclass(frozen=True)
class Requirement:
    """Bounds on `scale` times the sum of some values, with the words for a breach.

    The terms are kept apart because each engine reads them in its own way, as on an axis for time in state.
    """

    terms: tuple[Masked, ...]
    bounds: tuple[Node | float, Node | float]
    span: Span
    subject: str
    rule: str
    fix: str = ""
    unit: str = ""
    scale: float = 1

    @property
    def value(self) -> Node:
        return self.total(term.node for term in self.terms)

    def total(self, terms: Iterable[Node]) -> Node:
        """The bounded value, from an engine's own readings of the terms."""
        return ir.total(terms) * self.scale


def require_share(model: Model, value: Masked, span: Span, subject: str) -> Requirement:
    margin = slack(model, value.formula, EPSILON)
    fix = "Narrow the inputs' distributions, or apply a relative effect with `apply_hr` or `apply_or`."
    return Requirement((value,), (-margin, 1 + margin), span, subject, "it must lie between 0 and 1", fix)


def slack(model: Model, value: Node, usual: float) -> float:
    """How far a value may pass a bound. One that reads an ODE's states carries the solver's error."""
    return model.settings.tolerance if model.is_continuous and value.reads & {"state", "so_far"} else usual


def selected(selection: Selection, target: Selection = ()) -> Node | None:
    """The mask of a selection, less the last level of each dimension along which `target` moves on."""
    masks = [ir.mask(dim, [level], f"{dim.name} is {dim.levels[level]}") for dim, level in selection]
    masks += [ir.mask(dim, range(dim.size - 1), f"{dim.name} has next") for dim, level in target if level == NEXT]
    chosen = masks[0] if masks else None
    for mask in masks[1:]:
        both = ir.where(chosen, mask)
        chosen = ir.constant(both.array > 0, both.dims, "chosen")
    return chosen
