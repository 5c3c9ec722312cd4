"""The expected value of sample information (EVSI), and the expected net benefit of sampling (ENBS)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....dsl.diagnostics import Diagnostic, refuse
from ...execution.progress import Progress, silent
from ...execution.streams import Streams
from .evppi import FEWEST_DRAWS, Estimate, Valuer, value_of_choosing
from .population import Population
from .regression import Basis, conditional_mean
from .sample import cells_of
from .studies import Measurement

SIZES = (10, 20, 30, 50, 100, 200, 300, 500, 1000, 2000, 3000, 5000, 10_000)
# Each draw gives several data sets, until there are about this many.
_DATA_SETS = 10_000


@dataclass(frozen=True)
class Research:
    """One study at each of its sizes. `evsi` has the axes (size, threshold), and `ceiling` is its parameters' EVPPI."""

    measurements: Sequence[Measurement]
    sizes: tuple[int, ...]
    evsi: Estimate
    ceiling: Estimate
    population: Population
    costs: np.ndarray | None

    @property
    def enbs(self) -> np.ndarray | None:
        value = self.population.for_all(self.evsi.value)
        return None if value is None or self.costs is None else value - self.costs[:, None]

    @property
    def best_sizes(self) -> list[int] | None:
        """For each threshold; 0 if no study is worth its cost."""
        if self.enbs is None:
            return None
        return [self.sizes[each.argmax()] if each.max() > 0 else 0 for each in self.enbs.T]

    @property
    def warnings(self) -> list[Diagnostic]:
        edges = {self.sizes[0]: "smallest", self.sizes[-1]: "largest"} if len(self.sizes) > 1 else {}
        return [
            Diagnostic("W323", f"The best size, {size:,}, is the {word} that was tried.", None, "Widen `--sizes`.")
            for size, word in edges.items()
            if size in (self.best_sizes or [])
        ]


def value_study(
    valuer: Valuer,
    measurements: Sequence[Measurement],
    sizes: Sequence[int],
    population: Population,
    costs: tuple[float, float] | None,
    seed: int,
    progress: Progress = silent,
) -> Research:
    """`costs` are the study's fixed cost and its cost for each unit of size."""
    draws, sizes = valuer.sample.draws, tuple(sorted(set(sizes)))
    if draws < FEWEST_DRAWS:
        refuse("E801", f"{draws:,} draws are too few for EVSI.", "Use several thousand.")
    ordered = sorted(measurements, key=lambda each: (min(each.member.cells), each.kind, each.sd))
    group = tuple(dict.fromkeys(each.member for each in ordered))
    # Data tell of net benefit only through what they measure, so the noise of all other parameters can go first.
    ceiling, expected = valuer.evppi(group), valuer.expected(cells_of(group))
    total = draws * max(1, _DATA_SETS // draws)
    streams = Streams(seed, "random", [], 0, total, total)
    # Every size has the same quantiles, so that noise does not choose the best one.
    shares = [streams.uniform(f"study {index}") for index in range(len(ordered))]
    curve: list[Estimate] = []
    with progress("EVSI", len(sizes)) as advance:
        for size in sizes:
            data = np.array([each.simulate(size, own) for each, own in zip(ordered, shares, strict=True)])
            pairs = map(value_of_choosing, _given_data(data, expected), valuer.gains)
            estimate = Estimate.of(list(pairs)).at_most(ceiling)
            curve.append(estimate.at_least(curve[-1]) if curve else estimate)
            advance(1)
    spent = None if costs is None else costs[0] + costs[1] * np.array(sizes, float)
    return Research(measurements, sizes, Estimate(*np.array(curve).swapaxes(0, 1)), ceiling, population, spent)


def _given_data(data: np.ndarray, expected: Sequence[np.ndarray]) -> list[np.ndarray]:
    varying, total = data[np.ptp(data, axis=1) > 0], data.shape[1]
    basis = Basis(varying) if len(varying) else None

    def fit(row: np.ndarray) -> np.ndarray:
        return conditional_mean(basis, np.resize(row, total)) if basis else np.full(total, row.mean())

    return [np.array([fit(row) for row in each]) for each in expected]
