"""Nonparametric regression of net benefit on some parameters, from which EVPPI and EVSI are read.

Strong, Oakley and Brennan (2014, Medical Decision Making 34:311) fit a generalised additive model. Here the terms are
found by forward selection on Bayes factors, and shrunk by marginal likelihood, so that a parameter without influence
adds next to nothing, however many there are. A change-point search then finds any step that the smooth fit has blurred.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

_EVIDENCE_NEEDED = 1.0
_ROUNDS = 8
_TERMS_IN_ROUND = 8
_MOST_COLUMNS = 300
_ITERATIONS = 50
# A residual with less than this share of the variance changes no figure that is shown.
_NEGLIGIBLE = 1e-6

_MOST_COSINES = 16
_CURVES_TRIED = 24
_CELLS_PAIRED = 100
_PAIRS_TRIED = 10
_CELLS_IN_PRODUCTS = 6
_NUMBERS_KEPT = 10_000_000
_PRIOR_VARIANCES = np.geomspace(0.1, 1e9, 41)[:, None]

_MOST_STEPS = 4
_CELLS_SEARCHED = 6
_FEWEST_BESIDE_STEP = 10
# As a share of the fit's variance. Where there is little noise, a smaller step only patches a smooth effect's misfit.
_SMALLEST_STEP = 0.01
# The log Bayes factor by which a fit with a step must beat the one without.
_EVIDENCE_FOR_STEP = 1.5

Key = tuple[str | int, ...]


class BasisTerm(NamedTuple):
    """A term of the regression, as orthonormal, centred columns.

    A coefficient's prior variance is its weight times one variance for the term. `alternatives` counts the terms of its
    kind among which it was found, since the best of many is often good by chance.
    """

    columns: np.ndarray
    weights: np.ndarray
    alternatives: float = 1

    def evidence(self, residual: np.ndarray) -> float:
        """The log Bayes factor for adding this term, at the best prior variance, corrected for multiplicity."""
        scores = (residual @ self.columns) ** 2 / residual.var()
        variances = _PRIOR_VARIANCES * self.weights
        return float(
            (scores * variances / (1 + variances) - np.log1p(variances)).sum(1).max() / 2 - np.log(self.alternatives)
        )


def _term(columns: np.ndarray, weights: np.ndarray, without: np.ndarray | None = None) -> BasisTerm:
    """The columns made orthonormal to `without` and to each other. One with nothing left is dropped."""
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
    return BasisTerm(whole @ basis[:, own], weights[np.array(kept, int)[own]])


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ranks between 0 and 1; equal values share one."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[position] / len(values)


def curve(values: np.ndarray) -> BasisTerm:
    """A smooth departure from a straight line: a cosine series in the ranks, so that no outlier has much leverage."""
    from scipy.special import ndtri

    ranks = _ranks(values)
    score = ndtri(ranks)
    orders = np.arange(1, min(_MOST_COSINES, max(2, round(len(values) ** (1 / 3)))) + 1)
    columns = np.column_stack([score**2, score, np.cos(np.pi * ranks[:, None] * orders)])
    return _term(columns, np.concatenate([[1, 1], orders**-3.0]), (values / (values.std() or 1))[:, None])


class _ChangePoints:
    """The least-squares search for one step in a cell, beside its line or beside its curve too.

    Cumulative sums give the fit of every change point at once.
    """

    def __init__(self, line: np.ndarray, curve: np.ndarray) -> None:
        self.line, self.curve, self.order = line, curve, np.argsort(line)
        draws = len(line)
        below = np.arange(_FEWEST_BESIDE_STEP, draws - _FEWEST_BESIDE_STEP + 1)
        self.below = below = below[line[self.order[below]] > line[self.order[below - 1]]]
        self._beside_line = below * (draws - below) / draws - self._sums(line) ** 2

    @cached_property
    def _beside_curve(self) -> np.ndarray:
        """The sum of squares of each step, less what the line and the curve explain."""
        sums = self.curve[self.order].cumsum(0)
        return self._beside_line - np.einsum("ij,ij->i", sums, sums)[self.below - 1]

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return values[self.order].cumsum()[self.below - 1]

    def steps(self, residual: np.ndarray, fitted: np.ndarray, is_curved: bool) -> Iterator[tuple[float, BasisTerm]]:
        """The best step in place of the fit's curve, and the best beside it, if promising; with log Bayes factors."""
        if not len(self.below):
            return
        level = residual - self.line * (residual @ self.line)
        searches = [(level, self._beside_line)]
        if is_curved:
            searches = [
                (level + self.curve @ (fitted @ self.curve), self._beside_line),
                (level - self.curve @ (level @ self.curve), self._beside_curve),
            ]
        for beside_curve, (partial, squares) in enumerate(searches):
            # In a cell with few distinct values, the other terms may hold the whole of a step already.
            squares = np.where(squares > 1e-6 * len(partial), squares, np.inf)
            explained = self._sums(partial) ** 2 / squares
            best = explained.argmax()
            left = partial @ partial - explained[best]
            noise = max(left / len(partial), _NEGLIGIBLE)
            is_small = explained[best] < _SMALLEST_STEP * (fitted @ fitted)
            is_worse = left > residual @ residual + noise * self.curve.shape[1]
            if is_small or is_worse:
                continue
            # With a uniform prior, the place of the step costs as much as a choice among this many terms.
            places = 1 / np.exp((explained - explained[best]) / (2 * noise)).mean()
            if explained[best] / (2 * noise) < _EVIDENCE_NEEDED + np.log(places):
                continue
            column = (self.line > self.line[self.order[self.below[best] - 1]]).astype(float)
            term = _term(column[:, None], np.ones(1))._replace(alternatives=places)
            own = term.columns[:, 0] - self.line * (self.line @ term.columns[:, 0])
            own = own - self.curve @ (own @ self.curve) if beside_curve else own
            own /= np.linalg.norm(own)
            # White's sandwich variance, since net benefit often spreads in a tail, where outliers look like a step.
            noise = max(noise, own**2 @ (partial - own * (own @ partial)) ** 2)
            score = explained[best] / noise
            yield float((score - 1 - np.log(score)) / 2 - np.log(places)) if score > 1 else 0.0, term


class Basis:
    """The terms from which a regression on some cells is built. `cells` has the axes (cell, draw), and each varies."""

    def __init__(self, cells: np.ndarray) -> None:
        centred = cells - cells.mean(1, keepdims=True)
        self.lines = (centred / np.linalg.norm(centred, axis=1, keepdims=True)).T
        self._curves: dict[int, BasisTerm] = {}
        self._change_points = lru_cache(_CELLS_SEARCHED * 2)(self._new_change_points)
        # Each strategy and threshold tries much the same terms.
        self._pair = lru_cache(_NUMBERS_KEPT // (32 * len(self.lines)))(self._new_pair)
        self._product = lru_cache(_NUMBERS_KEPT // (2 * len(self.lines)))(self._new_product)

    @cached_property
    def linear(self) -> BasisTerm:
        """All cells at once, for many small effects, or for one that correlation hides from each cell alone."""
        sizes, axes = np.linalg.eigh(self.lines.T @ self.lines)
        kept = np.flatnonzero(sizes > 1e-9)[-(len(self.lines) // 2) :]
        return BasisTerm(self.lines @ (axes[:, kept] / np.sqrt(sizes[kept])), np.ones(len(kept)))

    def line(self, cell: int) -> BasisTerm:
        return BasisTerm(self.lines[:, [cell]], np.ones(1), self.lines.shape[1])

    def curve(self, cell: int) -> BasisTerm:
        if cell not in self._curves:
            self._curves[cell] = curve(self.lines[:, cell])._replace(alternatives=self.lines.shape[1])
        return self._curves[cell]

    def _new_pair(self, first: int, second: int, alternatives: int) -> BasisTerm:
        a, b = (np.column_stack([self.lines[:, cell], self.curve(cell).columns[:, :3]]) for cell in (first, second))
        products = (a[:, :, None] * b[:, None, :]).reshape(len(a), -1) * len(a)
        weights = np.outer(*(0.2 ** np.arange(each.shape[1]) for each in (a, b))).ravel()
        return _term(products, weights, self.lines[:, [first, second]])._replace(alternatives=alternatives)

    def _new_product(self, cells: tuple[int, ...], alternatives: int) -> BasisTerm:
        product = (self.lines[:, cells] * np.sqrt(len(self.lines))).prod(1, keepdims=True)
        return _term(product, np.ones(1))._replace(alternatives=alternatives)

    def _new_change_points(self, cell: int) -> _ChangePoints:
        return _ChangePoints(self.lines[:, cell], self.curve(cell).columns)

    def best_step(self, residual: np.ndarray, fitted: np.ndarray, taken: set[Key]) -> tuple[int, BasisTerm] | None:
        """The most promising step in the cells that the fit uses, if there is evidence for one."""
        used = {int(key[1]) for key in taken if key[0] in ("line", "step")}
        cells = sorted(used, key=lambda cell: (("curve", cell) not in taken, -abs(fitted @ self.lines[:, cell]), cell))
        needed, best = _EVIDENCE_NEEDED + np.log(self.lines.shape[1]), None
        for cell in cells[:_CELLS_SEARCHED]:
            for evidence, term in self._change_points(cell).steps(residual, fitted, ("curve", cell) in taken):
                if evidence > needed:
                    needed, best = evidence, (cell, term._replace(alternatives=term.alternatives * self.lines.shape[1]))
        return best

    def candidates(self, residual: np.ndarray, fitted: np.ndarray, taken: set[Key]) -> Iterator[tuple[Key, BasisTerm]]:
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
        yield ("linear",), self.linear
        if fitted.any():
            # Many cells often act through one sum or product, which the fit so far follows.
            yield ("index", len(taken)), curve(fitted)._replace(alternatives=count)
        rows, columns = np.triu_indices(len(leading), 1)
        order = np.argsort(-bends[rows, columns], kind="stable")
        pairs = (("pair", *sorted(map(int, leading[[rows[at], columns[at]]]))) for at in order)
        for key in itertools.islice((key for key in pairs if key not in taken), _PAIRS_TRIED):
            yield key, self._pair(int(key[1]), int(key[2]), len(order))
        few = sorted(map(int, leading[:_CELLS_IN_PRODUCTS]))
        products = [*itertools.combinations(few, 3), *itertools.combinations(few, 4)]
        for cells in products:
            yield ("product", *cells), self._product(cells, len(products))


class _Regression(NamedTuple):
    """A fit. `evidence` is its log marginal likelihood, less the evidence that its terms needed to enter."""

    terms: dict[Key, BasisTerm]
    fitted: np.ndarray
    evidence: float


def conditional_mean(basis: Basis, result: np.ndarray) -> np.ndarray:
    """The regression's estimate, at each draw, of the mean of `result` given the cells of the basis."""
    mean, scale = result.mean(), result.std()
    if scale == 0:
        return np.zeros_like(result) + mean
    centred = (result - mean) / scale
    fit, steps = _forward_selection(basis, centred, {}), {}
    while len(steps) < _MOST_STEPS and (centred - fit.fitted).var() >= _NEGLIGIBLE:
        if not (found := basis.best_step(centred - fit.fitted, fit.fitted, set(fit.terms))):
            break
        steps["step", found[0], len(steps)] = found[1]
        # The smooth terms are chosen afresh, since some of them only stood in for the step.
        stepped = _forward_selection(basis, centred, dict(steps))
        if stepped.evidence < fit.evidence + _EVIDENCE_FOR_STEP:
            break
        fit = stepped
    return mean + scale * fit.fitted


def _forward_selection(basis: Basis, result: np.ndarray, first: dict[Key, BasisTerm]) -> _Regression:
    """The fit of a standardised result, from the `first` terms and all others for which there is evidence."""
    fit = _ridge(first, result) if first else _Regression({}, np.zeros_like(result), 0.0)
    for _ in range(_ROUNDS):
        residual = result - fit.fitted
        width = sum(len(term.weights) for key, term in fit.terms.items() if key != ("linear",))
        if residual.var() < _NEGLIGIBLE or width > min(_MOST_COLUMNS, len(result) / 4):
            break
        if not (found := _promising(basis, residual, fit.fitted, set(fit.terms))):
            break
        fit = _ridge(fit.terms | found, result)
    return fit


def _promising(basis: Basis, residual: np.ndarray, fitted: np.ndarray, taken: set[Key]) -> dict[Key, BasisTerm]:
    scored = [
        (term.evidence(residual), key, term)
        for key, term in basis.candidates(residual, fitted, taken)
        if key not in taken and len(term.weights)
    ]
    scored.sort(key=lambda each: -each[0])
    found = {key: term for evidence, key, term in scored[:_TERMS_IN_ROUND] if evidence > _EVIDENCE_NEEDED}
    # A curve is a departure from its line, and so needs it.
    return found | {("line", key[1]): basis.line(int(key[1])) for key in found if key[0] == "curve"}


def _ridge(chosen: dict[Key, BasisTerm], result: np.ndarray) -> _Regression:
    """Ridge regression with a prior variance for each term, found by the evidence approximation.

    The fixed-point iteration is MacKay's (1992, Neural Computation 4:415).
    """
    terms = list(chosen.values())
    design = np.column_stack([term.columns * np.sqrt(term.weights) for term in terms])
    owner = np.repeat(np.arange(len(terms)), [len(term.weights) for term in terms])
    gram, moments, draws = design.T @ design, result @ design, len(result)
    penalties, freedom = np.full(len(terms), 1e-2), np.inf
    coefficients = np.zeros(len(owner))
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv(gram + np.diag(penalties[owner]))
        coefficients = inverse @ moments
        previous, freedom = freedom, np.bincount(owner, 1 - penalties[owner] * inverse.diagonal())
        if np.abs(freedom - previous).max() < 0.01:
            break
        left = max(draws - 2 * coefficients @ moments + coefficients @ gram @ coefficients, draws * _NEGLIGIBLE / 10)
        noise = left / max(draws - 1 - freedom.sum(), 1)
        penalties = np.clip(noise * freedom / (np.bincount(owner, coefficients**2) + 1e-300), 1e-9, 1e9)
    penalised = gram + np.diag(penalties[owner])
    left = max(draws - moments @ np.linalg.solve(penalised, moments), draws * _NEGLIGIBLE / 10)
    occam = np.linalg.slogdet(penalised)[1] - np.log(penalties[owner]).sum()
    needed = sum(_EVIDENCE_NEEDED + np.log(term.alternatives) for term in terms)
    return _Regression(chosen, design @ coefficients, float(-((draws - 1) * np.log(left / draws) + occam) / 2 - needed))
