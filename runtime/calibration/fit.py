"""The data beside what the calibrated model predicts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...dsl.ir import Dim, align
from ...dsl.library import LIKELIHOODS
from ...dsl.model import Observation
from ...dsl.priors import cell_labels
from ..document.table import Table
from ..execution.sampling import Inputs
from ..execution.statistics import Summary, summarise
from .target import Target

_COLUMNS = (
    "observation",
    "cell",
    "observed",
    "fitted",
    "lower",
    "upper",
    "predictive_lower",
    "predictive_upper",
    "unit",
)


@dataclass(frozen=True)
class Fit:
    """Arrays have an item for each cell of the data.

    `expected` sums up the model's value for it, and `predictive` new data, with their scatter. `tail` is the share of
    new data that lie at least as far out on the same side.
    """

    observation: Observation
    expected: Summary
    predictive: Summary
    tail: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        return self.observation.data.array.reshape(-1).astype(float)

    @property
    def unit(self) -> str:
        """Of the data and of every figure here; empty for plain numbers."""
        return str(self.observation.unit)

    @property
    def outside(self) -> np.ndarray:
        return (self.observed < self.predictive.lower) | (self.observed > self.predictive.upper)

    @property
    def label(self) -> str:
        read = dict.fromkeys(f"{each.strategy}.{each.name}" for each in self.observation.readings)
        return self.observation.note or f"{', '.join(read) or 'observation'}, line {self.observation.span.line}"

    def timeline(self) -> tuple[Dim, np.ndarray] | None:
        """The one dimension along which the data run in time, if there is one, and the day at each level."""
        for reading in self.observation.readings:
            dims = {dim for node in reading.times for dim in node.dims}
            if len(dims) == 1 and dims <= set(self.observation.data.dims):
                dim = dims.pop()
                days = sum(align(node.array, node.dims, [dim]) for node in reading.times) / len(reading.times)
                return dim, np.asarray(days)
        return None


def fit_to_data(target: Target, draws: Inputs, rng: np.random.Generator) -> list[Fit]:
    fits = []
    for observation, arguments in zip(target.model.observations, target.arguments(draws), strict=True):
        likelihood, observed = LIKELIHOODS[observation.likelihood], observation.data.array.reshape(-1, 1)
        # NUTS runs its own compilation of the kernel, so rounding can put a draw at the edge of validity across it.
        valid = np.isfinite(arguments).all((0, 1))
        arguments = [each[:, valid] for each in arguments]
        new = np.asarray(likelihood.sample(rng, *arguments), float)
        tail = np.minimum((new <= observed).mean(1), (new >= observed).mean(1))
        fits.append(Fit(observation, summarise(likelihood.centre(*arguments)), summarise(new), tail))
    return fits


def fit_table(fits: Sequence[Fit]) -> Table:
    def rows(fit: Fit) -> Iterator[tuple[object, ...]]:
        expected, predictive = fit.expected, fit.predictive
        columns = fit.observed, expected.mean, expected.lower, expected.upper, predictive.lower, predictive.upper
        for cell, numbers in zip(cell_labels(fit.observation.data.dims), np.stack(columns, 1).tolist(), strict=True):
            yield fit.label, cell[1:-1], *numbers, fit.unit

    return Table(_COLUMNS, [row for fit in fits for row in rows(fit)])
