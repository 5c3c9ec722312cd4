"""Finds the rows at either end of a table of draws whose numbers are statistics of the rows between.

Each way to cut rows off the two ends is scored by how unlikely it is that real draws would match the statistics of the
rest so well. A score is minus the logarithm of that chance, after allowing for the number of statistics tried.
"""

import math
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from .numerals import column_place, common_step, last_place

COLUMNS = 12  # that are compared
_DEPTH, _OTHER_DEPTH = 14, 3  # rows looked at, at one end and at the other
_SURE, _LIKELY, _SUSPECT = math.log(1e7), math.log(2e3), math.log(100)
_HINT = math.log(1e4)  # what an odd label adds
_UNMATCHED = math.log(30)  # what a row that is cut off but matches nothing costs
_SHARES = np.array([0, 1, 0.5, 0.025, 0.975, 0.05, 0.95, 0.25, 0.75, 0.1, 0.9, 0.01, 0.99])
_NAMES = (
    *("mean", "standard deviation", "standard deviation", "variance", "variance", "standard error", "sum", "count"),
    *("coefficient of variation", "margin of error", *["confidence limit"] * 4, "minimum", "maximum", "median"),
    *["percentile"] * (2 * len(_SHARES[3:])),
)
_PRIORS = np.log([{"mean": 2, "standard deviation": 8, "percentile": 100}.get(name, 30) for name in _NAMES])


class StatisticRow(NamedTuple):
    """A row that is a statistic of the draws.

    `statistic` is None for a row that matches none, but stands among rows that do.
    """

    row: int
    statistic: str | None
    sure: bool


def find_statistics(values: np.ndarray, hints: Collection[int] = ()) -> list[StatisticRow]:
    """The rows at either end that are statistics of the rest.

    `values` has a row for each draw, and columns that vary. `hints` are the rows with odd labels.
    """
    count = len(values)
    if count < 4 or not values.size:
        return []
    sample = _Sample(values)
    scores: dict[tuple[int, int], float] = {(0, 0): 0}
    matches: dict[tuple[int, int], dict[int, str | None]] = {(0, 0): {}}
    for top in range(_DEPTH + 1):
        for bottom in range((_DEPTH if top <= _OTHER_DEPTH else _OTHER_DEPTH) + 1):
            if 0 < top + bottom <= count - 3:
                scores[top, bottom], matches[top, bottom] = sample.score(top, bottom, hints)
    best = max(scores, key=lambda cut: scores[cut])
    if scores[best] < _SUSPECT:
        return []
    found = []
    for row, statistic in matches[best].items():
        as_a_draw = max(score for cut, score in scores.items() if row not in matches[cut])
        sure = statistic is not None and scores[best] >= _SURE and scores[best] - as_a_draw >= _LIKELY
        found.append(StatisticRow(row, statistic, sure))
    return found


def looks_like_base_case(values: np.ndarray, row: int) -> bool:
    """Whether the row is far nearer the centre than chance allows, or is central and alone in its round numbers."""
    if len(values) < 10 or not values.size:
        return False
    others = np.delete(values, row, 0)[:5000]
    varies = others.std(0) > 0
    if not varies.any():
        return False
    own, others = values[row, varies], others[:, varies]
    scores, score = ((each - others.mean(0)) / others.std(0) for each in (others, own))
    if np.abs(score).max() > 1:
        return False
    places = last_place(others[:200])
    rounder = np.minimum(np.median(places, 0) / last_place(own), 1)
    if rounder.prod() < 1e-6 and not (places >= last_place(own)).all(1).any():
        return True
    # The participation ratio of the correlation matrix counts the columns that vary independently.
    independent = len(own) ** 2 / ((scores.T @ scores / len(scores)) ** 2).sum()
    nearest = np.linalg.norm(scores, axis=1).min()
    distance = np.linalg.norm(score)
    return bool(distance < nearest / 2 and (distance / nearest) ** independent / len(others) < 1e-4)


class _Sample:
    """Running sums and ranks, from which the statistics of any stretch of rows follow without another pass."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        order = values.argsort(0)
        self.sorted, self.ranks = np.take_along_axis(values, order, 0), order.argsort(0)
        self.centre = self.sorted[len(values) // 2]
        centred = np.vstack([np.zeros_like(self.centre), values - self.centre])
        self.sums, self.squares = centred.cumsum(0), (centred**2).cumsum(0)
        self.places = np.array([column_place(column) for column in values.T])
        self.steps = np.array([common_step(np.r_[column[:500], column[-500:]]) for column in values.T])
        self.counted = _independent(values)
        # In a sorted file, real draws at the ends are the least and the greatest.
        middle = self.ranks[len(values) // 8 : len(values) - len(values) // 8]
        is_sorted = len(middle) > 5 and (np.abs(np.corrcoef(np.arange(len(middle)), middle.T)[0, 1:]) > 0.9).any()
        self.telling = ~(np.isin(_NAMES, ("minimum", "maximum", "percentile")) & is_sorted)
        self.own_places = cache(lambda row: last_place(values[row]))
        self.evidence = cache(self._evidence)

    def score(self, top: int, bottom: int, hints: Collection[int]) -> tuple[float, dict[int, str | None]]:
        count, width = self.values.shape
        rows = [*range(top), *range(count - bottom, count)]
        statistics, slack = self._statistics(top, count - bottom, rows)
        rounding = 0.5001 * np.array([self.own_places(row) for row in rows]) + 1e-9 * np.abs(self.values[rows])
        fits = np.abs(statistics - self.values[rows, None]) <= rounding[:, None] + slack
        # A column of ICERs has the ratio of the means where the others have their mean.
        misses = width - fits.sum(2)
        possible = (misses <= width // 4) & self.telling
        scores = dict.fromkeys(rows, -_UNMATCHED)
        matches: dict[int, str | None] = dict.fromkeys(rows)
        for at in np.flatnonzero(possible.any(1)):
            row = rows[at]
            each = fits[at] @ self.evidence(row) - misses[at] * math.log(10 * width) - _PRIORS
            best = int(np.where(possible[at], each, -np.inf).argmax())
            if each[best] > scores[row]:
                scores[row], matches[row] = float(each[best]) + (_HINT if row in hints else 0), _NAMES[best]
        return sum(scores.values()), matches

    def _statistics(self, start: int, stop: int, cut: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """A row for each of `_NAMES`, and how far each can be off because the draws were rounded afterwards."""
        n = stop - start
        shift = (self.sums[stop] - self.sums[start]) / n
        mean, spread = self.centre + shift, np.maximum(self.squares[stop] - self.squares[start] - n * shift**2, 0)
        sd = np.sqrt(spread / (n - 1))
        error = sd / math.sqrt(n)
        moments = [mean, sd, np.sqrt(spread / n), sd**2, spread / n, error, mean * n, np.full_like(mean, n)]
        moments += [sd / np.where(mean == 0, np.inf, mean), 1.96 * error]
        moments += [mean + z * each for each in (sd, error) for z in (-1.96, 1.96)]
        # Percentiles as a spreadsheet's PERCENTILE.INC and PERCENTILE.EXC give them.
        at = np.concatenate([_SHARES * (n - 1), (_SHARES[3:] * (n + 1) - 1).clip(0, n - 1)])
        skipped = np.sort(self.ranks[cut], 0) - np.arange(len(cut))[:, None]
        below, above = (
            np.take_along_axis(self.sorted, rank[:, None] + (skipped <= rank[:, None, None]).sum(1), 0)
            for rank in (np.floor(at).astype(int), np.ceil(at).astype(int))
        )
        noise = self.places * min(0.5, 1 / math.sqrt(n))
        slack = [noise, noise, noise, 2 * sd * noise, 2 * sd * noise, noise / math.sqrt(n), n * noise]
        slack += [0 * noise, 0 * noise, noise, *[2 * noise] * 4, *[self.places / 2] * len(at)]
        return np.vstack([*moments, below + (at % 1)[:, None] * (above - below)]), np.array(slack)

    def _evidence(self, row: int) -> np.ndarray:
        """For each column, minus the log of the share of draws that fall in a window such as this cell matches."""
        count, chances = len(self.values), []
        windows = np.maximum(self.own_places(row) + self.places, self.steps) + 2e-9 * np.abs(self.values[row])
        for column, value, rank, window in zip(self.sorted.T, self.values[row], self.ranks[row], windows, strict=True):
            distances = np.sort(np.abs(column[max(rank - 100, 0) : rank + 101] - value))[1:]
            nearby = np.arange(1, len(distances) + 1) * window / np.maximum(2 * distances, window)
            within = np.ptp(np.searchsorted(column, [value - window / 2, value + window / 2])) - 1
            chances.append(max(nearby.max(), within) / (count - 1))
        evidence = -np.log(np.clip(chances, 1e-300, 1)) * self.counted
        # A chain or a bootstrap repeats whole rows, and then all the columns are a single coincidence.
        same = np.flatnonzero(self.values[:, 0] == self.values[row, 0])
        if (repeats := (self.values[same] == self.values[row]).all(1).sum() - 1) and evidence.any():
            evidence *= min(1, min(math.log((count - 1) / repeats), math.log(10)) / evidence.sum())
        return evidence


def _independent(values: np.ndarray) -> np.ndarray:
    """Which columns are not merely a straight-line function of an earlier one."""
    centred = values[:2000] - values[:2000].mean(0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    return ~np.triu(np.abs(unit.T @ unit) > 1 - 1e-9, 1).any(0)
