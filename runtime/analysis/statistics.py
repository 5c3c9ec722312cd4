"""Summaries of draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_NUMBERS_AT_ONCE = 2_000_000


class Summary(NamedTuple):
    """`lower` and `upper` bound the central 95% of the draws. Each field has the draws' other axes."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def at(self, *index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in zip(self._fields, self, strict=True)}


def summarise(draws: np.ndarray) -> Summary:
    """Over the last axis. Quantiles are interpolated, as by R's and NumPy's default."""
    count = draws.shape[-1]
    if draws.ndim > 1 and draws.size > _NUMBERS_AT_ONCE:
        return Summary(*map(np.stack, zip(*map(summarise, draws), strict=True)))
    # NumPy's vectorised sort is quicker than its selection of quantiles.
    ordered = np.sort(draws, axis=-1)

    def quantile(share: float) -> np.ndarray:
        position = share * (count - 1)
        low, high = ordered[..., int(position)], ordered[..., min(int(position) + 1, count - 1)]
        return low + (high - low) * (position - int(position))

    lower, upper, median = quantile(0.025), quantile(0.975), quantile(0.5)
    # Measured from the median, a constant has exactly its own value as its mean, and no spread.
    ordered -= median[..., None]
    offset = ordered.mean(-1)
    squares = np.einsum("...i,...i->...", ordered, ordered) - count * offset**2
    return Summary(median + offset, np.sqrt(np.maximum(squares, 0) / max(count - 1, 1)), lower, upper)
