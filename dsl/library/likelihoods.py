"""How observed data scatter around what the model predicts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..ir import Node, call


@dataclass(frozen=True)
class Likelihood:
    """A distribution of observed data around a prediction.

    `log_density` takes the data and then the arguments; `sample` takes a NumPy generator and then the arguments.
    `centre` gives, from the arguments, the value around which the data scatter.
    """

    summary: str
    arguments: tuple[str, ...]
    log_density: Callable[..., Node]
    sample: Callable[..., Any]
    counts: bool = False
    centre: Callable[..., Any] = field(default=lambda first, *others: first)


def _log(x: Node) -> Node:
    return call("log", x)


def _times_log(factor: Node, x: Node) -> Node:
    """`factor * log(x)`, which is 0 where the factor is."""
    return factor * _log(call("choose", factor, x, 1))


def _log_factorial(x: Node) -> Node:
    return call("log_gamma", x + 1)


def _at_least_zero(x: Node) -> Node:
    return call("maximum", call("nonnegative", x), 0)


def _normal(data: Node, mean: Node, sd: Node) -> Node:
    z = (data - mean) / sd
    return -z * z / 2 - _log(sd) - 0.5 * math.log(2 * math.pi)


def _poisson(data: Node, mean: Node) -> Node:
    mean = _at_least_zero(mean)
    return _times_log(data, mean) - mean - _log_factorial(data)


def _negative_binomial(data: Node, mean: Node, size: Node) -> Node:
    mean, size = _at_least_zero(mean), call("positive", size)
    ways = call("log_gamma", data + size) - call("log_gamma", size) - _log_factorial(data)
    return ways - size * call("log1p", mean / size) + _times_log(data, mean / (mean + size))


def _binomial(data: Node, n: Node, p: Node) -> Node:
    p, missed = call("probability", p), call("nonnegative", n - data)
    ways = _log_factorial(n) - _log_factorial(data) - _log_factorial(missed)
    return ways + _times_log(data, p) + _times_log(missed, 1 - p)


LIKELIHOODS: dict[str, Likelihood] = {
    "normal": Likelihood(
        "an estimate with a standard error", ("mean", "sd"), _normal, lambda rng, mean, sd: rng.normal(mean, sd)
    ),
    "lognormal": Likelihood(
        "a positive estimate with a relative error",
        ("median", "sdlog"),
        lambda data, median, sdlog: _normal(_log(data), _log(median), sdlog) - _log(data),
        lambda rng, median, sdlog: rng.lognormal(np.log(median), sdlog),
    ),
    "poisson": Likelihood(
        "a count", ("mean",), _poisson, lambda rng, mean: rng.poisson(np.maximum(mean, 0)), counts=True
    ),
    "negative_binomial": Likelihood(
        "a count with the variance mean + mean ^ 2 / size",
        ("mean", "size"),
        _negative_binomial,
        lambda rng, mean, size: rng.negative_binomial(size, size / (size + np.maximum(mean, 0))),
        counts=True,
    ),
    "binomial": Likelihood(
        "so many out of n",
        ("n", "p"),
        _binomial,
        lambda rng, n, p: rng.binomial(np.rint(n).astype(int), np.clip(p, 0, 1)),
        counts=True,
        centre=lambda n, p: n * p,
    ),
}
