"""What a study would measure: `binomial(p)`, `normal(stay, sd = 3 days)`, `poisson(onset, follow_up = 1 year)`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ....dsl.diagnostics import refuse, suggest
from ....dsl.model import Settings
from ....dsl.units import DAYS, UNITS, Unit, describe
from ..targets import split_names
from .sample import Member, Sample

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
class Measurement:
    """`truth` is, in each draw, what one person's result has as its mean. Only a normal result has an `sd`."""

    text: str
    kind: str
    member: Member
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


def read_measurement(text: str, sample: Sample, settings: Settings | None) -> Measurement:
    """Without `settings` the parameters have no units, and amounts are in those of their columns."""

    def fail(problem: str, fix: str) -> NoReturn:
        refuse("E801", f"In the study `{text}`, {problem}.", fix)

    call = _CALL.fullmatch(text)
    if not call or not split_names(call[2]):
        fail("the kind or the parameter is missing", f"Write one of {', '.join(_EXAMPLES.values())}, in quotes.")
    kind, (subject, *rest) = call[1], split_names(call[2])
    if kind not in _EXAMPLES:
        fail(f"`{kind}` is not a kind of study", suggest(kind, _EXAMPLES))
    inner = _CALL.fullmatch(subject)
    if inner and (kind != "normal" or inner[1] not in _TRANSFORMS):
        fail(f"`{subject}` is not a parameter", "Only a normal study may measure a `log` or a `logit`.")
    member = sample.member(inner[2] if inner else subject)
    if len(member.cells) > 1:
        fail(
            f"`{member.label}` has several cells",
            f"Name one, such as `{min(member.cells)}`; repeat `--study` for more.",
        )
    truth, unit = sample.values(min(member.cells)), member.unit
    given = {name.strip(): value.strip() for name, _, value in (each.partition("=") for each in rest)}
    argument = "sd" if kind == "normal" else "follow_up"
    if set(given) - {argument} or len(rest) > 1:
        fail(f"the only argument after the parameter is `{argument}`", f"Write it as `{_EXAMPLES[kind]}`.")

    def amount(wanted: Unit | None) -> float:
        """In the unit wanted."""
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
        fail(f"`{member.label}` is {describe(unit.power)}, not a probability or a rate", "Use a `normal` study.")
    elif given:
        if unit and not unit.power:
            fail(f"`{member.label}` is not a rate, so `follow_up` has no meaning", "Leave it out.")
        events = truth * amount(unit and Unit(unit.word, -unit.power, 1 / unit.scale))
        truth = -np.expm1(-events) if kind == "binomial" else events
    elif unit and unit.power:
        fail(f"`{member.label}` is a rate", "Say how long each person is followed, as in `follow_up = 1 year`.")
    lowest, highest = {"binomial": (0, 1), "poisson": (0, np.inf), "normal": (-np.inf, np.inf)}[kind]
    if bad := np.count_nonzero(~(np.isfinite(truth) & (truth >= lowest) & (truth <= highest))):
        fail(f"`{subject}` has an impossible value in {bad:,} draws", "Choose another kind of study, or distribution.")
    return Measurement(text.strip(), kind, member, truth, sd)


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
