"""Checks `correlate` statements."""

from __future__ import annotations

import numpy as np

from ..correlation import copulas
from ..diagnostics import listing
from ..model import Correlation
from ..syntax import tree
from . import priors
from .places import known_value
from .scope import Scope


def check_correlations(scope: Scope) -> tuple[Correlation, ...]:
    pairs: dict[frozenset[str], Correlation] = {}
    for pair in scope.report.survivors(lambda each: _correlation(scope, each), scope.statements(tree.Correlate)):
        key = frozenset((pair.first, pair.second))
        if key in pairs:
            scope.twice(tree.Name(pair.span, f"{pair.first}, {pair.second}"), pairs[key].span)
        pairs[key] = pair
    for members, matrix in copulas(list(pairs.values())):
        if np.linalg.eigvalsh(matrix).min() <= 1e-10:
            span = next(pair.span for pair in reversed(pairs.values()) if pair.first in members)
            message = (
                f"The correlations among {listing(members)} cannot all hold: their matrix is not positive definite."
            )
            scope.report.add(
                "E502", span, message, "Weaken them, or add the pairs that are left out, which count as 0."
            )
    return tuple(pairs.values())


def _correlation(scope: Scope, statement: tree.Correlate) -> Correlation:
    dims = []
    for name in (statement.first, statement.second):
        declared = scope.find(name, tree.Param)
        prior = priors.prior(scope, declared).prior if declared.distribution else None
        if prior is None or prior.family.joint:
            message = f"`{name.text}` cannot be correlated: it needs a distribution of its own."
            scope.report.fail(
                "E502", name.span, message, "Give it one. For an `mvnormal`, widen its covariance matrix."
            )
        dims.append(prior.dims)
    if dims[0] != dims[1] or statement.first == statement.second:
        message = "A correlation joins two different parameters with the same dimensions, level by level."
        scope.report.fail("E502", statement.span, message, "Check the two names.")
    rank = known_value(scope, statement.value, 0, "A correlation")
    if not -1 < rank < 1:
        fix = "For two values that move as one, use one parameter and a `let`."
        scope.report.fail("E502", statement.value.span, "A correlation lies strictly between -1 and 1.", fix)
    return Correlation(statement.first.text, statement.second.text, rank, statement.span)
