"""The remdesivir model on dense matrices, with one einsum a cycle."""

import numpy as np

from .priors import Values
from .remdesivir import CYCLES
from .work import Totals

STATES = 7
HOME, WARD, ICU, AFTER_ICU, POST_COVID, RECOVERED, DEAD = range(STATES)
STAYS = ("stay_home", "stay_ward", "stay_icu", "stay_after_icu", "stay_post_covid")


def simulate(v: Values, varying: bool = False) -> Totals:
    """With `varying`, the rate of leaving Outpatient swings by 20% over the year."""
    # States come first and [strategy, stratum, draw] last, which gives einsum a long inner loop.
    routes = _routes(v)
    matrix = np.zeros_like(routes)
    for state, stay in enumerate(STAYS):
        _set_row(matrix, routes, state, 1 / v[stay])
    matrix[RECOVERED, RECOVERED] = matrix[DEAD, DEAD] = 1

    start = np.zeros(matrix.shape[1:])
    start[HOME] = v["cases"]
    people, days = start, np.zeros_like(start)
    for day in range(CYCLES):
        if varying:
            _set_row(matrix, routes, HOME, (1 + 0.2 * np.sin(2 * np.pi * day / 365)) / v["stay_home"])
        days += people
        people = np.einsum("i...,ij...->j...", people, matrix)

    # Nothing is discounted, so events can be counted once, at the end. Nobody returns to Outpatient.
    left = days * (1 - np.einsum("ii...->i...", matrix))
    left[HOME] = start[HOME] - people[HOME]
    entered = np.einsum("i...,ij...->j...", left, routes)
    days += (people - start) / 2  # the trapezoid rule
    return _totals(v, days, entered)


def _routes(v: Values) -> np.ndarray:
    """Where those who leave each state go, with the chance nodes folded in."""
    effect = np.where(v["young"], v["effect_young"], v["effect_old"])
    admitted = v["p_ward"] * (1 - v["uptake"] * (1 - effect))
    routes = np.zeros((STATES, STATES, *admitted.shape))
    routes[HOME, WARD], routes[HOME, ICU] = admitted, v["p_icu"]
    routes[WARD, DEAD] = v["die_ward"]
    routes[ICU, DEAD], routes[ICU, AFTER_ICU] = v["die_icu"], 1 - v["die_icu"]
    routes[POST_COVID, RECOVERED] = 1
    for state, at_home, lingers in (
        (HOME, 1 - admitted - v["p_icu"], v["lingers_home"]),
        (WARD, 1 - v["die_ward"], v["lingers_ward"]),
        (AFTER_ICU, 1, v["lingers_icu"]),
    ):
        routes[state, POST_COVID], routes[state, RECOVERED] = at_home * lingers, at_home * (1 - lingers)
    return routes


def _set_row(matrix: np.ndarray, routes: np.ndarray, state: int, rate: np.ndarray) -> None:
    stays = np.exp(-rate)
    np.multiply(routes[state], 1 - stays, out=matrix[state])
    matrix[state, state] = stays


def _totals(v: Values, days: np.ndarray, entered: np.ndarray) -> Totals:
    on_ward = days[WARD] + days[AFTER_ICU]
    ill = days[HOME] + days[POST_COVID]
    healthy_days = ill * v["u_ill"] + on_ward * v["u_ward"] + days[RECOVERED] * v["u_healthy"]
    by_stratum = {
        "drug": v["cases"] * v["uptake"] * v["price"],
        "hospital": on_ward * (v["ward_bed"] + v["ward_physician"]) + days[ICU] * (v["icu_bed"] + v["icu_physician"]),
        "qaly": healthy_days / 365 - entered[DEAD] * v["years_lost"],
        "ward_admissions": entered[WARD],
        "icu_admissions": entered[ICU],
        "post_covid": entered[POST_COVID],
        "deaths": entered[DEAD],
    }
    return {name: total.sum(axis=1) for name, total in by_stratum.items()}
