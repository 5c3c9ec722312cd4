"""Groups correlated parameters, each group with the matrix of its Gaussian copula."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .model import Correlation


def copulas(correlations: Sequence[Correlation]) -> list[tuple[tuple[str, ...], np.ndarray]]:
    """Names are sorted, so that the order of statements changes no draw."""
    groups: list[set[str]] = []
    for pair in correlations:
        names = {pair.first, pair.second}
        groups = [group for group in groups if not group & names] + [names.union(*(g for g in groups if g & names))]
    result = []
    for group in groups:
        members = tuple(sorted(group))
        matrix = np.eye(len(members))
        for pair in correlations:
            if pair.first in group:
                i, j = members.index(pair.first), members.index(pair.second)
                # The correlation of two normals whose rank correlation is the one given.
                matrix[i, j] = matrix[j, i] = 2 * math.sin(math.pi * pair.rank / 6)
        result.append((members, matrix))
    return result
