"""Look-up columns with gaps, and survival curves as they are read off a published figure."""

import numpy as np

from ..text import quoted
from .arrangement import ArrangedTable

_NOISE = 0.01  # the rise in survival that tracing a figure by hand may cause


def fill_gaps(keys: np.ndarray, values: np.ndarray, linear: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The keys at which some level has a value, the values there, and each level's first key with one.

    A gap, which is NaN, gets what the level's other rows give at its key; before the first of them, that one's value.
    """
    present = ~np.isnan(values).reshape(-1, len(keys)).all(0)
    keys, values = keys[present], values[..., present].copy()
    first = np.zeros(values.shape[:-1])
    for level in np.ndindex(first.shape):
        known = ~np.isnan(values[level])
        at, given = keys[known], values[level][known]
        first[level] = at[0]
        if not known.all():
            held = given[np.maximum(np.searchsorted(at, keys, side="right") - 1, 0)]
            values[level] = np.interp(keys, at, given) if linear else held
    return keys, values, first


def survival_steps(table: ArrangedTable, name: str) -> np.ndarray:
    """A column as survival, with the lowest value at a repeated time and small rises levelled. Gaps stay NaN."""
    values, grid = table.column(name, lowest=True), table.grid
    lowest = np.fmin.accumulate(np.fmin(values, 1), axis=-1)
    rises = np.round(np.nan_to_num(values - lowest), 12)
    if (faults := np.argwhere((rises >= _NOISE) | (values < 0))).size:
        cell = tuple(faults[0])
        value, (position, index) = values[cell], table.place(name, cell)
        if 0 <= value <= 1:
            problem = f"survival rises from {lowest[cell]:.6g} to {value:.6g}"
            fix = f"Survival never rises; under {_NOISE} is put down to tracing. Correct the row, or check the column."
        else:
            problem = f"{value:.6g} is not survival, which lies between 0 and 1"
            fix = "Check the column, and write percentages with `%`."
        raise grid.error("E606", problem, fix, position, index)
    if rises.any():
        position, _ = table.place(name, tuple(np.argwhere(rises)[0]))
        grid.note(
            f"In {grid.source.place()}, {quoted(name)} rises by up to {rises.max():.2g}, first in "
            f"{grid.source.row_word} {grid.rows[position].number}. The curve was levelled there."
        )
    return np.where(np.isnan(values), np.nan, lowest)
