"""Turns the rows of a transition matrix, and whole matrices, into a line for each destination."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from .. import ir, limits
from ..ir import Dim, Node
from ..model import NEXT, Place, Transition
from ..source import Span
from ..syntax import tree
from . import data
from .scope import Scope
from .structure import destination, twin_picked

# A published row is rounded, and so may miss 1 by this much.
_ROUNDING = 0.0101


def matrix_destination(scope: Scope, written: tree.Place, may_advance: bool) -> tuple[Place, dict[Dim, Dim]]:
    """A destination without its picks of a twin; and for each of those dimensions, the twin."""
    picks = scope.distinct(written.picks, lambda pick: pick.dimension).values()
    twins = {data.dimension(scope, pick.dimension): twin for pick in picks if (twin := twin_picked(scope, pick))}
    plain = tuple(pick for pick in picks if not twin_picked(scope, pick))
    for dim, twin in twins.items():
        if dim not in data.strata(scope) or twin in data.strata(scope):
            message = f"A matrix moves people between the levels of `{dim.name}`, and `{twin.name}` names its columns."
            scope.report.fail("E621", written.span, message, f"List `{dim.name}` in `strata`, but not `{twin.name}`.")
    if (columns := prod(dim.size for dim in twins)) > limits.LINES:
        message = f"This matrix has {columns:,} columns; the limit is {limits.LINES:,}."
        scope.report.fail("E901", written.span, message, "Move along one dimension in each line.")
    return destination(scope, replace(written, picks=plain), may_advance), twins


def columns(line: Transition, twins: Mapping[Dim, Dim]) -> Iterator[Transition]:
    """A line for each level that a matrix leads to. Without twins that is the line itself."""
    for levels in product(*(range(dim.size) for dim in twins)):
        value = line.value
        for twin, level in zip(twins.values(), levels, strict=True):
            value = ir.select(value, twin, level)
        selection = tuple(sorted((*line.target.selection, *zip(twins, levels, strict=True))))
        yield replace(line, target=replace(line.target, selection=selection), value=value, twins=tuple(twins.items()))


def off_diagonal(line: Transition) -> Iterator[Transition]:
    """The line without those whom it would leave where they are; nothing, if that is everyone."""
    source, target = line.source, line.target
    if source is None or source.name != target.name or NEXT in dict(target.selection).values():
        yield line
    elif not set(target.selection) <= set(source.selection):
        dims, levels = zip(*target.selection, strict=True)
        moves = np.ones([dim.size for dim in dims], dtype=bool)
        moves[levels] = False
        yield replace(line, value=ir.where(ir.constant(moves, dims, "off the diagonal"), line.value))


def note_row_sum(scope: Scope, values: Sequence[Node], span: Span, is_whole: bool) -> None:
    """Warns of a row that is above 1 with its diagonal; or below 1, if it `is_whole` and so has all destinations."""
    total = ir.total(values)
    if not total.reads <= {"input"}:
        return
    sums = np.ravel(scope.at_base(total))
    wrong = sums[(sums > 1 + _ROUNDING) | (is_whole & (sums > 0) & (sums < 1 - _ROUNDING))]
    if wrong.size:
        message = f"With those who stay, a row sums to {100 * wrong[0]:.4g}%. The share that stays is not used."
        fix = "Look for a missing or mistyped entry, or a matrix whose rows and columns are the wrong way round."
        scope.report.add("W135", span, message, fix)
