"""Joint distributions and arguments as arrays: a `Prior`'s, given the parameters that it uses, and the copulas'."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from .ir import DRAW, Dim, align, evaluate, variables
from .library.marginal import BadArguments, Marginal
from .model import Correlation, Model, Prior
from .syntax import tree

Variables = Mapping[tuple[str, str], np.ndarray]


def cell_labels(dims: Sequence[Dim]) -> list[str]:
    """`[age=a0, sex=f]` for each cell, in the order of a flattened array; one empty label without dimensions."""
    cells = itertools.product(*([f"{dim.name}={level}" for level in dim.levels] for dim in dims))
    return [f"[{', '.join(cell)}]" if cell else "" for cell in cells]


def declared_uncertain(model: Model) -> list[str]:
    """The parameters that the spec gives a distribution, those that a scenario or `--set` has fixed included."""
    statements = [each for each in model.statements if isinstance(each, tree.Param) and each.distribution]
    return [name.text for statement in statements for name in statement.names]


def declarations(model: Model) -> dict[str, tree.Param]:
    """Each parameter's statement, with any new distribution from a scenario or `--set`."""
    written = (each for each in model.statements if isinstance(each, tree.Param))
    return {name.text: each for each in written for name in each.names} | model.redeclared


def parameters_used(prior: Prior) -> list[str]:
    return sorted(each.name for each in variables(prior.arguments.values()))


def arguments(prior: Prior, variables: Variables) -> dict[str, np.ndarray]:
    """The values of a prior's arguments.

    Each has the prior's axes and then one for the draws, which is of length 1 if no argument is uncertain.
    """
    values = evaluate(list(prior.arguments.values()), variables)
    aligned = [align(values[node], node.dims, (*prior.dims, DRAW)) for node in prior.arguments.values()]
    shape = np.broadcast_shapes((*(dim.size for dim in prior.dims), 1), *(array.shape for array in aligned))
    return {name: np.broadcast_to(array, shape) for name, array in zip(prior.arguments, aligned, strict=True)}


def marginal(prior: Prior, variables: Variables, drawn: bool = False) -> Marginal:
    result = Marginal(prior.family, arguments(prior, variables))
    result.check(drawn)
    return result


def components(prior: Prior) -> int:
    return prior.along.size if prior.along else len(prior.members)


def in_parameter_order(prior: Prior, array: np.ndarray) -> np.ndarray:
    """From the axes (component, *dims, …) to the parameter's own, among which `along` may stand anywhere."""
    return np.moveaxis(array, 0, _component_axis(prior))


def components_first(prior: Prior, array: np.ndarray) -> np.ndarray:
    """The inverse of `in_parameter_order`."""
    return np.moveaxis(array, _component_axis(prior), 0)


def own_part(prior: Prior, name: str, array: np.ndarray) -> np.ndarray:
    """One member's values, with its own axes, from an array with the axes (component, *dims, …)."""
    return in_parameter_order(prior, array) if prior.along else array[prior.members.index(name)]


def _component_axis(prior: Prior) -> int:
    return sum(dim < prior.along for dim in prior.dims) if prior.along else 0


def component_order(prior: Prior) -> list[int]:
    """The components' positions, by name."""
    names = prior.along.levels if prior.along else prior.members
    return sorted(range(len(names)), key=lambda position: (names[position].casefold(), names[position]))


def dirichlet_counts(prior: Prior, variables: Variables) -> np.ndarray:
    """A Dirichlet distribution's counts, with the axes (component, *dims, draw)."""
    counts = np.stack(list(arguments(prior, variables).values()))
    valid = (np.isfinite(counts) & (counts >= 0)).all(0) & (counts.sum(0) > 0)
    if not valid.all():
        raise BadArguments("its counts must be 0 or more, and not all 0", "Correct the counts.", ~valid)
    return counts


def normal_moments(prior: Prior, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
    """The means, with the axes (*dims, draw, component), and a factor F of the covariance F F'.

    F is Cholesky's for the components in alphabetical order, so that the order they are written in changes no draw.
    """
    given, count = arguments(prior, variables), components(prior)
    mean = np.stack([given[f"mean {i}"] for i in range(count)], -1)
    cov = np.stack([np.stack([given[f"cov {i} {j}"] for j in range(count)], -1) for i in range(count)], -2)

    def require(holds: np.ndarray | np.bool_, cause: str, fix: str) -> None:
        if not holds.all():
            raise BadArguments(cause, fix, np.asarray(~holds))

    finite = np.isfinite(cov).all((-1, -2)) & np.isfinite(mean).all(-1)
    require(finite, "a mean or covariance is not a number", "Look for a division by 0 or the log of 0.")
    symmetric = np.isclose(cov, np.swapaxes(cov, -1, -2), rtol=1e-6, atol=0).all((-1, -2))
    require(symmetric, "the covariance matrix is not symmetric", "Give the whole matrix, not a Cholesky factor.")
    # A component whose row is all 0, such as a reference category, is fixed; a variance of 1 stands in for now.
    fixed = (cov == 0).all(-1)
    cov = cov + fixed[..., None] * np.eye(count)
    sd = np.sqrt(np.abs(np.diagonal(cov, axis1=-1, axis2=-2))) + 1e-150
    definite = np.linalg.eigvalsh(cov / sd[..., None] / sd[..., None, :]).min(-1) > 1e-13
    require(definite, "the covariance matrix is not positive definite", "Check it, and copy it with more digits.")
    order = np.array(component_order(prior))
    back = np.argsort(order)
    factor = np.linalg.cholesky(cov[..., order[:, None], order])[..., back[:, None], back]
    return mean, factor * ~fixed[..., None]


def copulas(correlations: Sequence[Correlation]) -> list[tuple[tuple[str, ...], np.ndarray]]:
    """The groups of correlated parameters, each with the correlation matrix of its Gaussian copula.

    Spearman's correlation r becomes Pearson's 2 sin(pi r / 6) (Kruskal 1958, Journal of the American Statistical
    Association 53). Names are sorted, so that the order of statements changes no draw.
    """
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
