"""The conditional mean of a result, given some parameters, by penalised regression.

A term enters only if the draws give evidence for it, and is then shrunk as far as its marginal likelihood asks. So a
parameter without influence adds next to nothing, however many of them there are.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .terms import Key, Term, Terms

_EVIDENCE_NEEDED = 1.0
_ROUNDS = 8
_TERMS_IN_ROUND = 8
_MOST_COLUMNS = 300
_ITERATIONS = 50
# A residual with less than this share of the variance changes no figure that is shown.
_NEGLIGIBLE = 1e-6


def conditional_mean(terms: Terms, result: np.ndarray) -> np.ndarray:
    """At each draw."""
    mean, scale = result.mean(), result.std()
    fitted = np.zeros_like(result)
    if scale == 0:
        return fitted + mean
    centred = (result - mean) / scale
    chosen: dict[Key, Term] = {}
    for _ in range(_ROUNDS):
        residual = centred - fitted
        width = sum(len(term.weights) for key, term in chosen.items() if key != ("plane",))
        if residual.var() < _NEGLIGIBLE or width > min(_MOST_COLUMNS, len(result) / 4):
            break
        found = _promising(terms, residual, fitted, set(chosen))
        if not found:
            break
        chosen |= found
        fitted = _shrunken_fit(list(chosen.values()), centred)
    return mean + scale * fitted


def _promising(terms: Terms, residual: np.ndarray, fitted: np.ndarray, taken: set[Key]) -> dict[Key, Term]:
    scored = [
        (term.evidence(residual), key, term)
        for key, term in terms.candidates(residual, fitted, taken)
        if key not in taken and len(term.weights)
    ]
    scored.sort(key=lambda each: -each[0])
    found = {key: term for evidence, key, term in scored[:_TERMS_IN_ROUND] if evidence > _EVIDENCE_NEEDED}
    # A curve is a departure from its line, and so needs it.
    return found | {("line", key[1]): terms.line(int(key[1])) for key in found if key[0] == "curve"}


def _shrunken_fit(terms: Sequence[Term], result: np.ndarray) -> np.ndarray:
    """Ridge regression with a prior variance for each term, found by MacKay's fixed-point iteration."""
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
    return design @ coefficients
