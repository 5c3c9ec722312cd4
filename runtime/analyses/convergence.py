"""How many draws are enough: running means of incremental net benefit, and their Monte Carlo error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...dsl.diagnostics import refuse
from ..document.numbers import number, plain
from .appraisal import Appraisal
from .context import Context
from .ranking import ROUNDING

Z = 1.959963984540054
_USUAL_PRECISION = "5%"
# The spread of fewer draws is itself too uncertain to stop on.
_FIRST_DRAWS = 1000
_MOST_DRAWS = 1_000_000
_MOST_ODE_DRAWS = 50_000
_MOST_GROWTH = 10
_CURVE_POINTS = 200


@dataclass(frozen=True)
class Precision:
    """The half-width wanted of the 95% interval for a mean: an amount of money, or a share of that mean."""

    size: float
    relative: bool

    @staticmethod
    def read(text: str | None) -> Precision:
        text = (text or _USUAL_PRECISION).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 < size < math.inf:
            refuse("E801", f"`--precision {text}` is not an amount above 0.", "Write it as 500, or as 2%.")
        return Precision(size / 100, True) if text.endswith("%") else Precision(size, False)

    def __str__(self) -> str:
        return f"±{self.size * 100:g}%" if self.relative else f"±{plain(self.size)}"

    def draws_needed(self, increments: np.ndarray) -> np.ndarray:
        """For each mean over the last axis; infinite for a share of 0."""
        spread = Z * increments.std(-1, ddof=1)
        wanted = self.size * np.abs(increments.mean(-1)) if self.relative else self.size
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(spread > 0, np.ceil((spread / wanted) ** 2), 1)


def increments_of(appraisal: Appraisal, over: int = 0) -> np.ndarray:
    """Net benefit minus that of the strategy `over`, with the axes (threshold, strategy, draw)."""
    nmb = np.multiply.outer(appraisal.valuation.wtp, appraisal.effect) - appraisal.cost
    if nmb.shape[1] == 1:
        return nmb
    gaps = nmb - nmb[:, [over]]
    return np.where(np.abs(gaps) > ROUNDING * np.abs(nmb), gaps, 0)


def enough_draws(context: Context, precision: str | None) -> tuple[int, str]:
    """The draws at which every incremental net benefit has the precision, and a remark for the user."""
    wanted = Precision.read(precision)
    if not context.loaded.is_uncertain:
        return 0, "No parameter is uncertain, so no draws are needed."
    most = _MOST_ODE_DRAWS if context.model.is_continuous else _MOST_DRAWS
    subject = "incremental net benefit" if len(context.strategies) > 1 else "net benefit"
    draws, parts = _FIRST_DRAWS, []
    while True:
        # A Latin hypercube is laid out for its total, so a larger one does not begin with a smaller one.
        parts = [] if context.model.settings.sampling == "latin_hypercube" else parts
        parts += _further(context.asked(draws=draws), sum(part.shape[-1] for part in parts))
        increments = np.concatenate(parts, -1)
        needed = wanted.draws_needed(increments)
        if needed.max() <= draws:
            return draws, f"{draws:,} draws give each mean {subject} to {wanted}, with 95% confidence."
        if draws == most:
            break
        draws = min(most, _FIRST_DRAWS * math.ceil(min(1.1 * needed.max(), _MOST_GROWTH * draws) / _FIRST_DRAWS))
    threshold, strategy = np.unravel_index(needed.argmax(), needed.shape)
    worst = increments[threshold, strategy]
    margin = Z * worst.std(ddof=1) / math.sqrt(draws)
    return draws, (
        f"Stopped at {draws:,} draws, short of {wanted}: at {plain(context.valuation.wtp[threshold])}, the {subject} of "
        f"{context.strategies[strategy]} is {number(worst.mean())} ± {number(margin)}. "
        f"Give `--precision` {'as an' if wanted.relative else 'a larger'} amount, or `--draws` a number."
    )


def _further(context: Context, done: int) -> list[np.ndarray]:
    size = context.executor.batch_size()
    with context.executor.progress("Finding enough draws", context.executor.draws - done) as advance:
        return [
            increments_of(Appraisal(context.strategies, context.valuation, None, batch.simulated.outcomes))
            for batch in context.executor.batches(
                advance=advance, starts=range(done, context.executor.draws, size), size=size
            )
        ]


@dataclass(frozen=True)
class Convergence:
    """`mean` and `error` have the axes (threshold, strategy, count), and hold what the first `counts` draws gave.

    With one strategy they are of its net benefit, and otherwise of each one's minus the reference's. `needed` has the
    axes (threshold, strategy).
    """

    appraisal: Appraisal
    precision: Precision
    counts: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    needed: np.ndarray

    @property
    def enough(self) -> bool:
        return bool(self.needed.max() <= self.appraisal.draws)

    @property
    def subject(self) -> str:
        reference, *others = self.appraisal.strategies
        return "Mean net benefit" + f" minus {reference}" * bool(others)

    @property
    def shown(self) -> range:
        """The strategies that have something to show."""
        count = len(self.appraisal.strategies)
        return range(count > 1, count)


def rivals(appraisal: Appraisal, threshold: int) -> list[str]:
    """The strategies that Monte Carlo error does not let us tell from the best."""
    if appraisal.draws < 2 or len(appraisal.strategies) < 2:
        return []
    gaps = increments_of(appraisal, appraisal.benefits[threshold].acceptability.best)[threshold]
    close = np.abs(gaps.mean(1)) < Z * gaps.std(1, ddof=1) / math.sqrt(appraisal.draws)
    return [name for name, near in zip(appraisal.strategies, close, strict=True) if near]


def converge(appraisal: Appraisal, precision: Precision) -> Convergence:
    draws, increments = appraisal.draws, increments_of(appraisal)
    points = [*np.geomspace(min(10, draws), draws, _CURVE_POINTS), *np.linspace(0, draws, 11)]
    counts = np.unique(np.clip(np.round(points), min(10, draws), draws).astype(int))
    centre = increments.mean(-1, keepdims=True)
    offsets = increments - centre
    drift = offsets.cumsum(-1)[..., counts - 1] / counts
    variance = np.maximum((offsets**2).cumsum(-1)[..., counts - 1] - counts * drift**2, 0) / (counts - 1)
    needed = precision.draws_needed(increments)
    return Convergence(appraisal, precision, counts, centre + drift, np.sqrt(variance / counts), needed)
