"""Which entries of a transition matrix, and of its powers, are not zero."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

StatePair = tuple[str, str]


def closure(entries: Iterable[StatePair]) -> list[StatePair]:
    """The entries of any power of the matrix: the transitive closure of its graph."""
    onward: dict[str, list[str]] = {}
    for source, target in entries:
        onward.setdefault(source, []).append(target)
    filled = []
    for source, targets in onward.items():
        reached = list(targets)
        for state in reached:
            reached += [target for target in onward.get(state, ()) if target not in reached]
        filled += [(source, target) for target in reached]
    return filled


def products_in_square(entries: Iterable[StatePair]) -> int:
    """How many products it takes to square the matrix."""
    listed = list(entries)
    arriving = Counter(target for _, target in listed)
    return sum(arriving[source] for source, _ in listed)
