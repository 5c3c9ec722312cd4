"""The expected value of sample information (EVSI), and the expected net benefit of sampling (ENBS).

A study's data are simulated from each draw of the PSA, and net benefit is regressed on their means, as in Strong,
Oakley, Brennan and Breeze (2015, Medical Decision Making 35:570).
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ....dsl.diagnostics import Diagnostic, suggest
from ....dsl.model import Settings
from ....dsl.units import DAYS, UNITS, Unit, describe
from ....dsl.usage import refuse_value
from ...execution.progress import Progress, silent
from ...execution.streams import Streams
from ..targets import split_names
from .evppi import FEWEST_DRAWS, Estimate, EvppiEstimator, information_value
from .population import DecisionPopulation
from .regression import Basis, conditional_mean
from .sample import PsaSample, Quantity, cells_of

SIZES = (10, 20, 30, 50, 100, 200, 300, 500, 1000, 2000, 3000, 5000, 10_000)
# Each draw gives several data sets, until there are about this many.
_DATA_SETS = 10_000
_CALL = re.compile(r"\s*(\w+)\s*\((.+)\)\s*", re.DOTALL)
_AMOUNT = re.compile(rf"(?P<number>[-+.\deE_]+)\s*(?P<percent>%)?\s*(?:(?P<per>per\s+)?(?P<unit>{'|'.join(UNITS)})s?)?")
_EXAMPLES = {
    "binomial": "binomial(p)",
    "normal": "normal(x, sd = 0.2)",
    "poisson": "poisson(rate, follow_up = 1 year)",
}
_TRANSFORMS = {"log": np.log, "logit": lambda p: np.log(p / (1 - p))}
_LARGEST_EXACT_COUNT = 1e6


@dataclass(frozen=True)
class SampleInformation:
    """The value of a study at each size. `evsi` has the axes (size, threshold); `evppi` is of what it measures."""

    outcomes: Sequence[StudyOutcome]
    sizes: tuple[int, ...]
    evsi: Estimate
    evppi: Estimate
    population: DecisionPopulation
    costs: np.ndarray | None

    @property
    def enbs(self) -> np.ndarray | None:
        value = self.population.for_all(self.evsi.value)
        return None if value is None or self.costs is None else value - self.costs[:, None]

    @property
    def best_sizes(self) -> list[int] | None:
        """The size with the highest ENBS at each threshold; 0 if no study is worth its cost."""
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


def estimate_evsi(
    estimator: EvppiEstimator,
    outcomes: Sequence[StudyOutcome],
    sizes: Sequence[int],
    population: DecisionPopulation,
    costs: tuple[float, float] | None,
    seed: int,
    progress: Progress = silent,
) -> SampleInformation:
    """The value of a study. `costs` are its fixed cost and its cost for each unit of size."""
    draws, sizes = estimator.sample.draws, tuple(sorted(set(sizes)))
    if draws < FEWEST_DRAWS:
        refuse_value(f"{draws:,} draws are too few for EVSI.", "Use several thousand.")
    ordered = sorted(outcomes, key=lambda each: (min(each.quantity.cells), each.kind, each.sd))
    group = tuple(dict.fromkeys(each.quantity for each in ordered))
    # Data tell of net benefit only through what they measure, so the noise of all other parameters can go first.
    evppi, expected = estimator.evppi(group), estimator.expected(cells_of(group))
    total = draws * max(1, _DATA_SETS // draws)
    streams = Streams(seed, "random", [], 0, total, total)
    # Common random numbers at every size, so that noise does not choose the best one.
    shares = [streams.uniform(f"study {index}") for index in range(len(ordered))]
    curve: list[Estimate] = []
    with progress("EVSI", len(sizes)) as advance:
        for size in sizes:
            data = np.array([each.simulate(size, own) for each, own in zip(ordered, shares, strict=True)])
            pairs = map(information_value, _given_data(data, expected), estimator.increments)
            estimate = Estimate.of(list(pairs)).at_most(evppi)
            curve.append(estimate.at_least(curve[-1]) if curve else estimate)
            advance(1)
    spent = None if costs is None else costs[0] + costs[1] * np.array(sizes, float)
    return SampleInformation(outcomes, sizes, Estimate(*np.array(curve).swapaxes(0, 1)), evppi, population, spent)


def _given_data(data: np.ndarray, expected: Sequence[np.ndarray]) -> list[np.ndarray]:
    varying, total = data[np.ptp(data, axis=1) > 0], data.shape[1]
    basis = Basis(varying) if len(varying) else None

    def fit(row: np.ndarray) -> np.ndarray:
        return conditional_mean(basis, np.resize(row, total)) if basis else np.full(total, row.mean())

    return [np.array([fit(row) for row in each]) for each in expected]


@dataclass(frozen=True)
class StudyOutcome:
    """What a study measures in each person. `truth` is its mean in each draw; only a normal outcome has an `sd`."""

    text: str
    kind: str
    quantity: Quantity
    truth: np.ndarray
    sd: float = 0.0

    def simulate(self, size: int, shares: np.ndarray) -> np.ndarray:
        """The mean result of `size` people, at these quantiles; they run through the draws one or more times."""
        from scipy.special import ndtri

        truth = np.resize(self.truth, len(shares))
        if self.kind == "normal":
            return truth + self.sd / math.sqrt(size) * ndtri(shares)
        from scipy.stats import binom

        if self.kind == "binomial":
            return binom.ppf(shares, size, truth) / size
        # SciPy's Poisson quantiles are many times slower than those of a binomial whose events are this rare.
        mean = size * truth
        exact = np.minimum(mean, _LARGEST_EXACT_COUNT)
        trials = np.ceil(1e6 * np.maximum(exact, 1))
        counts = binom.ppf(shares, trials, exact / trials)
        return np.where(mean > exact, mean + np.sqrt(mean) * ndtri(shares), counts) / size


def read_outcome(text: str, sample: PsaSample, settings: Settings | None) -> StudyOutcome:
    """The outcome that a text such as `binomial(p)` or `normal(stay, sd = 3 days)` describes.

    Without `settings` the parameters have no units, and amounts are in those of their columns.
    """

    def fail(problem: str, fix: str) -> NoReturn:
        refuse_value(f"In the study `{text}`, {problem}.", fix)

    call = _CALL.fullmatch(text)
    if not call or not split_names(call[2]):
        fail("the kind or the parameter is missing", f"Write one of {', '.join(_EXAMPLES.values())}, in quotes.")
    kind, (subject, *rest) = call[1], split_names(call[2])
    if kind not in _EXAMPLES:
        fail(f"`{kind}` is not a kind of study", suggest(kind, _EXAMPLES))
    inner = _CALL.fullmatch(subject)
    if inner and (kind != "normal" or inner[1] not in _TRANSFORMS):
        fail(f"`{subject}` is not a parameter", "Only a normal study may measure a `log` or a `logit`.")
    quantity = sample.quantity(inner[2] if inner else subject)
    if len(quantity.cells) > 1:
        fail(
            f"`{quantity.label}` has several cells",
            f"Name one, such as `{min(quantity.cells)}`; repeat `--study` for more.",
        )
    truth, unit = sample.values(min(quantity.cells)), quantity.unit
    given = {name.strip(): value.strip() for name, _, value in (each.partition("=") for each in rest)}
    argument = "sd" if kind == "normal" else "follow_up"
    if set(given) - {argument} or len(rest) > 1:
        fail(f"the only argument after the parameter is `{argument}`", f"Write it as `{_EXAMPLES[kind]}`.")

    def amount(wanted: Unit | None) -> float:
        """The argument's value in the unit wanted."""
        found = _amount(given[argument], settings)
        if found is None:
            fix = "Write a number with its unit, if it has one." if settings else "Write it in the column's own unit."
            fail(f"`{argument}` is not a {'' if settings else 'plain '}number above 0", fix)
        if wanted and found[1] != wanted.power:
            fix = f"Write `{argument} = {f'{found[0]:g} {wanted}'.strip()}`, or the like."
            fail(f"`{argument}` must be {describe(wanted.power)}", fix)
        return found[0] * found[2] / (wanted.scale if wanted else 1)

    sd = 0.0
    if kind == "normal":
        if not given:
            fail("`sd` is missing", f"Give the SD of one person's result: `normal({subject}, sd = …)`.")
        sd = amount(Unit() if inner else unit)
        with np.errstate(all="ignore"):
            truth = _TRANSFORMS[inner[1]](truth) if inner else truth
    elif unit and unit.power not in (0, -1):
        fail(f"`{quantity.label}` is {describe(unit.power)}, not a probability or a rate", "Use a `normal` study.")
    elif given:
        if unit and not unit.power:
            fail(f"`{quantity.label}` is not a rate, so `follow_up` has no meaning", "Leave it out.")
        events = truth * amount(unit and Unit(unit.word, -unit.power, 1 / unit.scale))
        truth = -np.expm1(-events) if kind == "binomial" else events
    elif unit and unit.power:
        fail(f"`{quantity.label}` is a rate", "Say how long each person is followed, as in `follow_up = 1 year`.")
    lowest, highest = {"binomial": (0, 1), "poisson": (0, np.inf), "normal": (-np.inf, np.inf)}[kind]
    if bad := np.count_nonzero(~(np.isfinite(truth) & (truth >= lowest) & (truth <= highest))):
        fail(f"`{subject}` has an impossible value in {bad:,} draws", "Choose another kind of study, or distribution.")
    return StudyOutcome(text.strip(), kind, quantity, truth, sd)


def _amount(text: str, settings: Settings | None) -> tuple[float, int, float] | None:
    """The number, its power of time, and the size of its unit in days to that power."""
    found = _AMOUNT.fullmatch(text)
    try:
        number = float(found["number"]) / (100 if found["percent"] else 1) if found else math.nan
    except ValueError:
        return None
    if not found or not 0 < number < math.inf:
        return None
    if not found["unit"]:
        return number, 0, 1.0
    if not settings:
        return None
    days: Mapping[str, float] = DAYS | {
        "year": settings.year_length,
        "month": settings.year_length / 12,
        "cycle": settings.cycle,
    }
    power = -1 if found["per"] else 1
    return number, power, days[found["unit"]] ** power
