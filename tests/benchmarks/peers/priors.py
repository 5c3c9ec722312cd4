"""Inputs in one form that every peer can sample with its own generator."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from .peer import SEED

Values = dict[str, np.ndarray]  # draws on the last axis, after the input's own


@dataclass(frozen=True)
class Prior:
    """`family`, `a` and `b` are a method of NumPy's generator and its arguments; or the family is "fixed"."""

    family: str
    a: ArrayLike
    b: ArrayLike
    base: ArrayLike


def fixed(value) -> Prior:
    return Prior("fixed", value, value, value)


def beta(mean, sd) -> Prior:
    size = mean * (1 - mean) / sd**2 - 1
    return Prior("beta", mean * size, (1 - mean) * size, mean)


def gamma(mean, sd) -> Prior:
    return Prior("gamma", (mean / sd) ** 2, sd**2 / mean, mean)


def sd_from_interval(low: float, high: float) -> float:
    return (high - low) / (2 * NormalDist().inv_cdf(0.975))


def base_case(priors: dict[str, Prior]) -> Values:
    return {name: np.asarray(prior.base, float)[..., None] for name, prior in priors.items()}


def sample(priors: dict[str, Prior], draws: int) -> Values:
    """Draws of the uncertain inputs. A fixed one keeps a last axis of length 1."""
    rng = np.random.default_rng(SEED)
    values = base_case(priors)
    for name, prior in priors.items():
        if prior.family != "fixed":
            a, b = (np.asarray(x)[..., None] for x in (prior.a, prior.b))
            values[name] = getattr(rng, prior.family)(a, b, size=(*np.shape(prior.base), draws))
    return values
