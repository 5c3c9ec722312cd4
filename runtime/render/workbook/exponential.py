"""`conversion = exact` in formulas: the matrix exponential, by a series on a tiny step that is then doubled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from .formulas import ONE, ZERO, Formula, Label, cell, known, total
from .limits import MOST_PARTS, too_large

# At the language's limit of 50,000 moves a cycle, a step holds a twentieth of a move, and the series is good to 1e-13.
_DOUBLINGS = 20
_TERMS = 8

FormulaVector = dict[Label, Formula]
FormulaMatrix = dict[Label, FormulaVector]


def _times(vector: FormulaVector, matrix: FormulaMatrix) -> FormulaVector:
    terms: dict[Label, list[Formula]] = {}
    for source, amount in vector.items():
        for target, share in matrix.get(source, {}).items():
            terms.setdefault(target, []).append(amount * share)
    return {target: total(listed) for target, listed in terms.items()}


def _mix(first: FormulaVector, weight: float, second: FormulaVector, other: float) -> FormulaVector:
    return {key: first.get(key, ZERO) * weight + second.get(key, ZERO) * other for key in first | second}


def _in_cells(vector: FormulaVector, title: str, source: Label | None) -> FormulaVector:
    def label(target: Label) -> Label:
        start = (" ".join([source.title, *source.levels]), "to") if source else ()
        return replace(target, title=f"exact: {title}", levels=(*start, target.title, *target.levels))

    return {
        key: value if known(value) is not None else cell(value, label(key))
        for key, value in vector.items()
        if value is not ZERO
    }


def mean_occupancy(start: Mapping[Label, Formula], moves: FormulaMatrix) -> FormulaVector:
    """The mean over one cycle of the people in each place. `moves` holds the rates times the cycle, by source.

    With A for those, this is `start` times (exp(A) - I) / A. The identity is never added to a small step's matrix,
    since that would round the step away.
    """
    small = {key: _in_cells(_mix(row, 0.5**_DOUBLINGS, {}, 0), "small step", key) for key, row in moves.items()}

    def series(vector: FormulaVector, title: str, source: Label | None) -> FormulaVector:
        result = vector
        for term in range(_TERMS, 1, -1):
            result = _in_cells(_mix(vector, 1, _times(result, small), 1 / term), f"{title} term {term}", source)
        return result

    changes = [{key: series(row, "change", key) for key, row in small.items()}]
    for doubling in range(1, _DOUBLINGS):
        last = changes[-1]
        if sum(len(last[middle]) for row in last.values() for middle in row) * 2 * _DOUBLINGS > MOST_PARTS:
            too_large(f"`conversion = exact` links {len(moves):,} states and strata", "Use `conversion = competing`")
        changes.append(
            {key: _in_cells(_mix(row, 2, _times(row, last), 1), f"change {doubling}", key) for key, row in last.items()}
        )

    def mean(vector: FormulaVector, source: Label | None) -> FormulaVector:
        result = series(vector, "mean", source)
        for doubling, change in enumerate(changes, 1):
            result = _in_cells(_mix(result, 1, _times(result, change), 0.5), f"mean {doubling}", source)
        return result

    people = {key: amount for key, amount in start.items() if amount is not ZERO}
    if any(rate.varies for row in moves.values() for rate in row.values()):
        return mean(people, None)
    # Constant rates need the doubling only once, and not in every row of the trace.
    return _times(people, {key: mean({key: ONE}, key) for key in people})
