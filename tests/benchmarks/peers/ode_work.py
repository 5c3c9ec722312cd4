"""What the ODE peers share: hem's draws and data, lines between states, and the search for a tolerance."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

SPECS = Path(__file__).parents[3] / "specs"
LOCATIONS = ("home", "work", "school", "other")
HORIZON = 365.0
ACCURACY = 1e-5
TIGHT = 1e-10
TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9)

Draw = SimpleNamespace  # each parameter's value, in days


def draws_of(spec: str, count: int) -> list[Draw]:
    """The base case, then the first draws of the spec's own PSA."""
    from hemlang.runtime.analyses.context import Context
    from hemlang.runtime.execution.loading import Request

    context = Context.open(Request(SPECS / spec, draws=count))
    scales = {name: each.unit.scale for name, each in context.model.inputs.items()}

    def one(inputs, draw):
        return Draw(**{name: x[..., min(draw, x.shape[-1] - 1)] * scales[name] for name, x in inputs.items()})

    sampled = context.executor.sampler().sample(0, count)
    return [one(context.loaded.base_inputs(), 0), *(one(sampled, draw) for draw in range(count))]


def last_column(file: str) -> np.ndarray:
    with open(SPECS / "data" / file, newline="", encoding="utf-8") as rows:
        return np.array([float(row[-1]) for row in list(csv.reader(rows))[1:]])


def annuity(years: np.ndarray, rate: float) -> np.ndarray:
    return (1 - (1 + rate) ** -years) / np.log1p(rate)


def groups(strategies: tuple[str, ...], together: bool) -> list[slice]:
    return [slice(None)] if together else [slice(index, index + 1) for index in range(len(strategies))]


def share_served(supply: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """`demand` is [strategy, priority], the most urgent first."""
    left = np.maximum(0, supply - demand.cumsum(1) + demand)
    return np.minimum(left, demand) / (demand + 1e-300)


class Lines:
    """`moves @ flows` gives each state's change, with one flow for each line, written as "source target"."""

    def __init__(self, states: list[str], lines: list[str]) -> None:
        self.sources, self.targets = np.array([[states.index(end) for end in line.split()] for line in lines]).T
        identity = np.eye(len(states))
        self.moves = identity[:, self.targets] - identity[:, self.sources]


@dataclass(frozen=True)
class OdeWork:
    """`solve(draw, method, tolerance, together)` gives totals as [strategy, outcome]."""

    spec: str
    strategies: tuple[str, ...]
    outcomes: tuple[str, ...]
    solve: Callable[..., np.ndarray]

    def named(self, totals: np.ndarray) -> dict[str, dict[str, float]]:
        rows = zip(self.strategies, totals.tolist(), strict=True)
        return {strategy: dict(zip(self.outcomes, row, strict=True)) for strategy, row in rows}


def fastest_accurate(
    methods: tuple[str, ...], attempt: Callable[[str, float], tuple[float, np.ndarray]], exact: np.ndarray
) -> tuple[str, float]:
    """Finds each method's loosest tolerance that is accurate enough, and gives the fastest such pair.

    `attempt` gives the seconds taken and the totals.
    """
    found = []
    for method in methods:
        for tolerance in TOLERANCES:
            seconds, totals = attempt(method, tolerance)
            if np.allclose(totals, exact, rtol=ACCURACY, atol=0):
                found.append((seconds, method, tolerance))
                break
    return min(found)[1:]


def describe(method: str, tolerance: float, timed: int, draws: int) -> str:
    note = f"{method} at {tolerance:g}, the loosest tolerance within {ACCURACY:g} of a tight solve"
    return note + (f"; {timed:,} draws timed and scaled linearly" if timed < draws else "")
