"""Warnings for distributions that are not what their arguments suggest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from . import priors
from .diagnostics import Diagnostic
from .library.marginal import Marginal
from .model import Parameter, Prior

# An end of a fitted interval is far off if it misses by this share of the width given.
_FAR_END = 0.1
# Truncation has moved a mean far if by this share of the SD given.
_FAR_MEAN = 0.1
_MOST_DETAILS = 5


def _short(x: float) -> str:
    return f"{x:,.0f}" if 1000 <= abs(x) < 1e15 else f"{x:.4g}"


def _details(parameter: Parameter, far: np.ndarray, pattern: str, *figures: np.ndarray) -> tuple[str, ...]:
    labels, cells = priors.cell_labels(parameter.dims), np.flatnonzero(far)
    lines = [
        f"{parameter.name}{labels[cell]}: {pattern.format(*(_short(each.item(cell)) for each in figures))}"
        for cell in cells[:_MOST_DETAILS]
    ]
    return (*lines, f"and {len(cells) - len(lines):,} more") if len(cells) > len(lines) else tuple(lines)


def far_interval(
    parameter: Parameter, prior: Prior, marginal: Marginal, share: float = _FAR_END
) -> Iterator[Diagnostic]:
    given = marginal.given
    if "low" not in given:
        return
    low, high = given["low"], given["high"]
    lower, upper = (marginal.quantile((1 + side * given["level"]) / 2) for side in (-1, 1))
    far = np.maximum(np.abs(lower - low), np.abs(upper - high)) > share * (high - low)
    if far.any():
        ends = (end * prior.scale for end in (low, high, lower, upper))
        fix = (
            "With `mean`, only the interval's width is used. If it is skewed, give `median` and `ci` to a lognormal, "
            "gamma or beta."
            if "mean" in given
            else "Check the three figures and `level`, or try another distribution."
        )
        message = f"The fitted interval of `{parameter.name}` is far from the one given."
        details = _details(parameter, far, "given {} to {}, fitted {} to {}", *ends)
        yield Diagnostic("W301", message, prior.span, fix, details=details)


def far_mean(parameter: Parameter, prior: Prior, marginal: Marginal) -> Iterator[Diagnostic]:
    if not marginal.truncated or "mean" not in marginal.given:
        return
    given = marginal.given["mean"]
    far = np.abs(marginal.mean - given) > _FAR_MEAN * (given if marginal.sd is None else marginal.sd)
    if (far := far & ~marginal.fixed).any():
        message = f"Truncation moves the mean of `{parameter.name}` away from the one given."
        fix = "`mean` is that before `min` and `max` cut in. A beta or gamma keeps to its limits and to its mean."
        details = _details(parameter, far, "given {}, drawn {}", given * prior.scale, marginal.mean * prior.scale)
        yield Diagnostic("W302", message, prior.span, fix, details=details)


def no_events(parameter: Parameter, prior: Prior, marginal: Marginal) -> Iterator[Diagnostic]:
    given = marginal.given
    if "events" in given and marginal.fixed.any():
        message = f"With no events, or nothing but events, `{parameter.name}` is the same in every draw."
        fix = "To keep it uncertain, write `beta(alpha = events + 0.5, beta = n - events + 0.5)`."
        details = _details(parameter, marginal.fixed, "{} of {}", given["events"], given["n"])
        yield Diagnostic("W303", message, prior.span, fix, details=details)
