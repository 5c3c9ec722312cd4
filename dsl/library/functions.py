"""The functions of the language, each as a formula over the graph's operations."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ..ir import Elementwise, Node, allocate, call
from ..ir.operations import EPSILON

# A power of time; "same" arguments share any one power, which "half" halves.
Power = int | Literal["same", "half"]


@dataclass(frozen=True)
class Function:
    """A function that a spec can call: its arguments' powers of time, and its formula.

    With `takes_year`, `build` gets the length of a year in days as its last argument.
    """

    summary: str
    arguments: dict[str, Power]
    result: Power
    build: Callable[..., Node]
    takes_more: bool = False
    takes_year: bool = False


def _plain(op: Elementwise, summary: str) -> Function:
    return Function(summary, {"x": 0}, 0, lambda x: call(op, x))


def _extreme(op: Elementwise, summary: str) -> Function:
    def build(*values: Node) -> Node:
        return functools.reduce(lambda a, b: call(op, a, b), values)

    return Function(summary, {"a": "same", "b": "same"}, "same", build, takes_more=True)


def _apply_or(p: Node, odds_ratio: Node) -> Node:
    p = call("probability", p)
    scaled = p * call("nonnegative", odds_ratio)
    return scaled / (1 - p + scaled)


def _apply_hr(p: Node, hazard_ratio: Node) -> Node:
    return 1 - (1 - call("probability", p)) ** call("nonnegative", hazard_ratio)


def _annuity(duration: Node, r: Node, year: float) -> Node:
    duration = call("nonnegative", duration)
    return duration * call("exprel", -duration / year * call("log1p", r))


FUNCTIONS: dict[str, Function] = {
    "exp": _plain("exp", "e to the power of x"),
    "log": _plain("log", "the natural logarithm"),
    "sqrt": Function("the square root", {"x": "same"}, "half", lambda x: call("sqrt", x)),
    "abs": Function("x without its sign", {"x": "same"}, "same", lambda x: call("abs", x)),
    "sin": _plain("sin", "the sine of an angle in radians"),
    "cos": _plain("cos", "the cosine of an angle in radians"),
    "floor": _plain("floor", "x rounded down"),
    "ceil": Function("x rounded up", {"x": 0}, 0, lambda x: 0 - call("floor", -x)),
    "mod": Function(
        "what is left of x after whole periods",
        {"x": "same", "period": "same"},
        "same",
        lambda x, period: call("mod", x, period, EPSILON),
    ),
    "min": _extreme("minimum", "the smallest of two or more values"),
    "max": _extreme("maximum", "the largest of two or more values"),
    "logit": Function("the log of the odds", {"p": 0}, 0, lambda p: call("log", p) - call("log1p", -p)),
    "expit": Function("the inverse of logit", {"x": 0}, 0, lambda x: call("exp", -call("logaddexp", 0, -x))),
    "normal_cdf": Function(
        "the share of a standard normal distribution below z",
        {"z": 0},
        0,
        lambda z: call("exp", call("log_normal_cdf", z)),
    ),
    "probability": Function(
        "the probability of an event within the duration, 1 - exp(-rate * duration)",
        {"rate": -1, "duration": 1},
        0,
        lambda rate, duration: -call("expm1", -(rate * duration)),
    ),
    "apply_or": Function("the probability after an odds ratio", {"p": 0, "odds_ratio": 0}, 0, _apply_or),
    "apply_hr": Function("the probability after a hazard ratio", {"p": 0, "hazard_ratio": 0}, 0, _apply_hr),
    "annuity": Function(
        "the duration, discounted at the yearly rate r", {"duration": 1, "r": 0}, 1, _annuity, takes_year=True
    ),
    "allocate": Function(
        "one supply shared over all cells: priority 1 first, pro rata within a priority, and none for 0",
        {"supply": "same", "wanted": "same", "priority": 0},
        "same",
        lambda supply, wanted, priority: allocate(supply, wanted, priority),
    ),
}

# Calls that the checker handles itself, because they take more than numbers: name -> (arguments, summary).
FORMS: dict[str, tuple[str, str]] = {
    "sum": ("x over dimensions", "the total over the dimensions; `mean`, `min` and `max` work alike"),
    "mean": ("x over dimensions", "the unweighted mean over the dimensions"),
    "eigenvalue": ("matrix over dimension, twin", "the dominant eigenvalue of a matrix that has no negative entry"),
    "each": ("x", "x in every stratum"),
    "date": ('"2021-03-01"', "the duration from the setting `start_date` to this date"),
    "survival": ("curve, clock", "the share without the event at this time"),
    "hazard": ("curve, clock", "the curve's rate; in a Markov model, its mean over the coming cycle"),
    "so_far": ("count", "the running total of a `count` outcome, by stratum"),
    "reaches": ("state, within", "in the amount of a stay: the probability of being in the state that much later"),
    "between": (
        "strategy.outcome, first, last",
        "in `observe` and `expect`: an outcome's undiscounted part in a period",
    ),
    "at": ("strategy.State, time", "in `observe` and `expect`: the number of people in a state, by stratum"),
}
