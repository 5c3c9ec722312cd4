"""The terms from which a regression on some parameters is built, and the evidence for each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

_MOST_WAVES = 16
_CURVES_TRIED = 24
_CELLS_PAIRED = 100
_PAIRS_TRIED = 10
_CELLS_IN_PRODUCTS = 6
_NUMBERS_KEPT = 10_000_000
_PRIOR_VARIANCES = np.geomspace(0.1, 1e9, 41)[:, None]

Key = tuple[str | int, ...]


class Term(NamedTuple):
    """Orthonormal, centred columns. A coefficient's prior variance is its weight times one variance for the term.

    `rivals` counts the terms of its kind among which it was found, since the best of many is often good by chance.
    """

    columns: np.ndarray
    weights: np.ndarray
    rivals: int = 1

    def evidence(self, residual: np.ndarray) -> float:
        """The log Bayes factor for adding this term, at the best prior variance, less an allowance for its rivals."""
        scores = (residual @ self.columns) ** 2 / residual.var()
        variances = _PRIOR_VARIANCES * self.weights
        return float(
            (scores * variances / (1 + variances) - np.log1p(variances)).sum(1).max() / 2 - np.log(self.rivals)
        )


def _term(columns: np.ndarray, weights: np.ndarray, without: np.ndarray | None = None) -> Term:
    """Each column loses what `without` and the columns before it explain; one with nothing left is dropped."""
    skipped = 0 if without is None else without.shape[1]
    whole = columns if without is None else np.column_stack([without, columns])
    whole = whole - whole.mean(0)
    gram = whole.T @ whole
    # Gram-Schmidt on the small matrix, which unlike QR is not upset by a column that depends on the others.
    basis, kept = np.zeros((len(gram), 0)), []
    for index, vector in enumerate(np.eye(len(gram))):
        vector = vector - basis @ (basis.T @ gram[index])
        left = vector @ gram @ vector
        if left > 1e-8 * gram[index, index] + 1e-12:
            basis = np.column_stack([basis, vector / np.sqrt(left)])
            kept.append(index - skipped)
    own = np.array(kept, int) >= 0
    return Term(whole @ basis[:, own], weights[np.array(kept, int)[own]])


def _shares(values: np.ndarray) -> np.ndarray:
    """Ranks between 0 and 1; equal values share one."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[position] / len(values)


def curve(values: np.ndarray) -> Term:
    """A smooth departure from a straight line. It is drawn over the ranks, so that no outlier has much leverage."""
    from scipy.special import ndtri

    shares = _shares(values)
    score = ndtri(shares)
    orders = np.arange(1, min(_MOST_WAVES, max(2, round(len(values) ** (1 / 3)))) + 1)
    columns = np.column_stack([score**2, score, np.cos(np.pi * shares[:, None] * orders)])
    return _term(columns, np.concatenate([[1, 1], orders**-3.0]), (values / (values.std() or 1))[:, None])


class Terms:
    """`cells` has the axes (cell, draw), and each cell varies."""

    def __init__(self, cells: np.ndarray) -> None:
        centred = cells - cells.mean(1, keepdims=True)
        self.lines = (centred / np.linalg.norm(centred, axis=1, keepdims=True)).T
        self._curves: dict[int, Term] = {}
        # Each strategy and threshold tries much the same terms.
        self._pair = lru_cache(_NUMBERS_KEPT // (32 * len(self.lines)))(self._new_pair)
        self._product = lru_cache(_NUMBERS_KEPT // (2 * len(self.lines)))(self._new_product)

    @cached_property
    def plane(self) -> Term:
        """All cells at once, for many small effects, or for one that correlation hides from each cell alone."""
        sizes, axes = np.linalg.eigh(self.lines.T @ self.lines)
        kept = np.flatnonzero(sizes > 1e-9)[-(len(self.lines) // 2) :]
        return Term(self.lines @ (axes[:, kept] / np.sqrt(sizes[kept])), np.ones(len(kept)))

    def line(self, cell: int) -> Term:
        return Term(self.lines[:, [cell]], np.ones(1), self.lines.shape[1])

    def curve(self, cell: int) -> Term:
        if cell not in self._curves:
            self._curves[cell] = curve(self.lines[:, cell])._replace(rivals=self.lines.shape[1])
        return self._curves[cell]

    def _new_pair(self, first: int, second: int, rivals: int) -> Term:
        a, b = (np.column_stack([self.lines[:, cell], self.curve(cell).columns[:, :3]]) for cell in (first, second))
        products = (a[:, :, None] * b[:, None, :]).reshape(len(a), -1) * len(a)
        weights = np.outer(*(0.2 ** np.arange(each.shape[1]) for each in (a, b))).ravel()
        return _term(products, weights, self.lines[:, [first, second]])._replace(rivals=rivals)

    def _new_product(self, cells: tuple[int, ...], rivals: int) -> Term:
        product = (self.lines[:, cells] * np.sqrt(len(self.lines))).prod(1, keepdims=True)
        return _term(product, np.ones(1))._replace(rivals=rivals)

    def candidates(self, residual: np.ndarray, fitted: np.ndarray, taken: set[Key]) -> Iterator[tuple[Key, Term]]:
        """The terms worth trying next. Those of many cells are first sifted by their correlation with the residual."""
        count = self.lines.shape[1]
        slopes = np.argsort(-np.abs(residual @ self.lines), kind="stable")[:_CURVES_TRIED]
        leading = np.argsort(-np.abs((fitted + residual) @ self.lines), kind="stable")[:_CELLS_PAIRED]
        bends = np.abs((self.lines[:, leading] * residual[:, None]).T @ self.lines[:, leading])
        bent = leading[np.argsort(-bends.diagonal(), kind="stable")]
        for cell in map(int, slopes):
            yield ("line", cell), self.line(cell)
        for cell in dict.fromkeys(map(int, [*leading[: _CURVES_TRIED // 2], *bent[: _CURVES_TRIED // 2]])):
            yield ("curve", cell), self.curve(cell)
        if count == 1:
            return
        yield ("plane",), self.plane
        if fitted.any():
            # Many cells often act through one sum or product, which the fit so far follows.
            yield ("index", len(taken)), curve(fitted)._replace(rivals=count)
        rows, columns = np.triu_indices(len(leading), 1)
        order = np.argsort(-bends[rows, columns], kind="stable")
        pairs = (("pair", *sorted(map(int, leading[[rows[at], columns[at]]]))) for at in order)
        for key in itertools.islice((key for key in pairs if key not in taken), _PAIRS_TRIED):
            yield key, self._pair(int(key[1]), int(key[2]), len(order))
        few = sorted(map(int, leading[:_CELLS_IN_PRODUCTS]))
        products = [*itertools.combinations(few, 3), *itertools.combinations(few, 4)]
        for cells in products:
            yield ("product", *cells), self._product(cells, len(products))
