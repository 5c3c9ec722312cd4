"""The Sick-Sicker model on dense matrices, with or without tunnel states."""

import numpy as np

from .priors import Values
from .sick_sicker import CYCLES, DISCOUNT, TREATMENTS
from .work import Totals

# The Sick states lie between Healthy and Sicker.
HEALTHY, SICK, SICKER, DEAD = 0, slice(1, -2), -2, -1
GETS_A, GETS_B = np.transpose(list(TREATMENTS.values()))[..., None]


def simulate(v: Values, tunnels: int = 1) -> Totals:
    """Sick is split into `tunnels` years, and the rate of worsening rises by a tenth of its first value in each."""
    matrix = _matrix(v, tunnels)
    weights = _weights()
    people = np.zeros(matrix.shape[1:])
    people[HEALTHY] = 1
    years = _step_small(matrix, people, weights) if tunnels == 1 else _step_large(matrix, people, weights)

    healthy, sick, sicker = years[HEALTHY], years[SICK].sum(axis=0), years[SICKER]
    drug = GETS_A * v["c_a"] + GETS_B * v["c_b"]
    u_sick = np.where(GETS_A, v["u_a"], v["u_sick"])
    return {
        "care": healthy * v["c_healthy"] + sick * (v["c_sick"] + drug) + sicker * (v["c_sicker"] + drug),
        "qaly": healthy * v["u_healthy"] + sick * u_sick + sicker * v["u_sicker"],
    }


def _weights() -> np.ndarray:
    """The worth of each row of the trace under `counting = darth`, discounted."""
    rows = np.arange(CYCLES + 1)
    weights = np.where(rows % 2, 2 / 3, 4 / 3)
    weights[[0, -1]] = 1 / 3
    return weights / (1 + DISCOUNT) ** rows


def _matrix(v: Values, tunnels: int) -> np.ndarray:
    """Indexed [from, to, strategy, draw]; large matrices are each contiguous in memory, for BLAS."""
    worsen = v["worsen"] * np.where(GETS_B, v["hr_b"], 1)
    states = (tunnels + 3, tunnels + 3)
    matrix = np.zeros(states + worsen.shape) if tunnels == 1 else np.zeros(worsen.shape + states).transpose(2, 3, 0, 1)

    lives = np.exp(-v["death"])
    matrix[HEALTHY, DEAD] = 1 - lives
    matrix[HEALTHY, SICK.start] = lives * -np.expm1(-v["onset"])
    matrix[HEALTHY, HEALTHY] = lives * np.exp(-v["onset"])

    year = np.arange(tunnels)
    lives = np.exp(-v["death"] * v["hr_sick"])
    recovers = lives * -np.expm1(-v["recovery"])
    worsens = lives * -np.expm1(-worsen * (1 + 0.02 * year[:, None, None]))
    matrix[SICK, DEAD], matrix[SICK, HEALTHY], matrix[SICK, SICKER] = 1 - lives, recovers, worsens
    matrix[SICK.start + year, SICK.start + np.minimum(year + 1, tunnels - 1)] = lives - recovers - worsens

    lives = np.exp(-v["death"] * v["hr_sicker"])
    matrix[SICKER, SICKER], matrix[SICKER, DEAD] = lives, 1 - lives
    matrix[DEAD, DEAD] = 1
    return matrix


def _step_small(matrix: np.ndarray, people: np.ndarray, weights: np.ndarray) -> np.ndarray:
    years = weights[0] * people
    for weight in weights[1:]:
        people = np.einsum("i...,ij...->j...", people, matrix)
        years += weight * people
    return years


def _step_large(matrix: np.ndarray, people: np.ndarray, weights: np.ndarray) -> np.ndarray:
    matrix = matrix.transpose(2, 3, 0, 1)
    people = people.transpose(1, 2, 0)[:, :, None].copy()
    years = weights[0] * people
    for weight in weights[1:]:
        people = people @ matrix
        years += weight * people
    return years[:, :, 0].transpose(2, 0, 1)
