"""`by`: a value for each level of a dimension."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import ir
from ..diagnostics import listing
from ..ir import Dim, Node
from ..syntax import tree
from . import data, errors, lint
from .scope import Scope


def groups(scope: Scope, expr: tree.ByName | tree.ByPosition) -> tuple[Dim, list[list[int]]]:
    """The dimension, and the levels to which each of the values belongs."""
    dim = data.dimension(scope, expr.dimension)
    if isinstance(expr, tree.ByName):
        return dim, _groups_of_cases(scope, dim, expr)
    items = expr.vector.items
    if len(items) != dim.size:
        noun = "values" if len(items) > 1 else "value"
        message = f"`{dim.name}` has {dim.size} levels, but this list has {len(items)} {noun}."
        cut = lint.cut_number(items) if len(items) > dim.size else None
        fix = lint.join_number(cut) if cut else f"Give one for each of {listing(dim.levels)}."
        scope.report.fail("E304", expr.vector.span, message, fix)
    return dim, [[index] for index in range(dim.size)]


def _groups_of_cases(scope: Scope, dim: Dim, expr: tree.ByName) -> list[list[int]]:
    owners: dict[int | None, int] = {}

    def claim(numbered: tuple[int, tree.LevelKey]) -> None:
        number, key = numbered
        indices: Sequence[int | None] = [None]
        if key.first:
            first, last = (data.level_index(scope, dim, end) for end in (key.first, key.last or key.first))
            indices = range(first, last + 1)
        if not indices:
            scope.report.reject(errors.backwards("E304", "This range runs backwards.", key.span))
        for index in indices:
            if index in owners:
                level = "else" if index is None else dim.levels[index]
                scope.report.fail("E304", key.span, f"`{level}` already has a value.", "Give it only one.")
            owners[index] = number

    scope.report.check_all(claim, [(number, key) for number, case in enumerate(expr.cases) for key in case.keys])
    missing = [level for index, level in enumerate(dim.levels) if index not in owners]
    if missing and None not in owners:
        scope.report.fail("E304", expr.span, f"No value is given for {listing(missing)}.", "Add it, or `else: …`.")
    found: list[list[int]] = [[] for _ in expr.cases]
    for index in range(dim.size):
        found[owners[index if index in owners else None]].append(index)
    return found


def join(dim: Dim, groups: Sequence[list[int]], nodes: Sequence[Node]) -> Node:
    """One array, which holds each node at its levels."""
    # Constants first, so that they fold into one array.
    ordered = sorted(zip(nodes, groups, strict=True), key=lambda pair: (not pair[0].is_constant, bool(pair[0].dims)))
    numbers = [(node, levels) for node, levels in ordered if node.is_constant and not node.dims]
    result = ordered[0][0]
    if len(numbers) > 1:
        array = np.full(dim.size, float(result.array))
        for node, levels in numbers:
            array[levels] = node.array
        result = ir.constant(array, [dim])
    for node, levels in ordered[max(1, len(numbers)) :]:
        result = ir.where(ir.mask(dim, levels, f"{dim.name} levels"), node, result)
    return ir.spread(result, [dim])
