"""Survival curves, parameterised as in flexsurv. Times are in days, and survival is kept on the log scale.

The parameterisations are those of Jackson (2016), Journal of Statistical Software 70(8).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ..ir import ZERO, Elementwise, Named, Node, call, lift, named, total
from ..source import Span
from .generalised_gamma import standardised

OfTime = Callable[[Node], Node]

_TINY = 1e-100
# Many hazards are infinite at 0. Until this time a curve has its mean hazard, so that no event is lost. It is
# far longer than the instant that an ODE solver skips at a jump.
_FIRST_MOMENT = 1e-3
_LARGEST_EXPONENT = 500
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Curve:
    """A survival curve, as functions of time on the graph.

    A survival curve, as functions of a clock. `hazard` is None for a curve that falls in steps. `mean_hazard` also
    takes the length of a cycle. The checker adds the `origin`, and the `name` of a `let` that holds the curve.
    """

    log_survival: OfTime
    hazard: OfTime | None
    mean_hazard: Callable[[Node, float], Node]
    origin: FamilyMember | CurveChoice | None = None
    name: str = ""

    def cumulative_hazard(self, clock: Node) -> Node:
        return -self.log_survival(clock)


@dataclass(frozen=True, eq=False)
class FamilyMember:
    """A curve of one of the `CURVES`, with its arguments in days. Those that have a range are NaN outside it."""

    family: str
    arguments: Mapping[str, Node | Sequence[Node] | str | Curve | OfTime]
    span: Span


@dataclass(frozen=True, eq=False)
class CurveChoice:
    """A curve that is one of `curves` in each cell, by strategy, stratum, selection or `if`.

    `pick` takes a value for each of them, such as an argument or its position, and gives the one for each cell.
    """

    curves: tuple[Curve, ...]
    pick: Callable[[list[Node]], Node]


def _less(a: Node | float, b: Node | float) -> Node:
    return call("less", a, b, 0)


def _differenced(log_survival: OfTime, hazard: OfTime | None) -> Curve:
    return Curve(log_survival, hazard, lambda t, cycle: (log_survival(t) - log_survival(t + cycle)) / cycle)


def _from_time_zero(log_survival: OfTime, hazard: OfTime) -> Curve:
    """A curve from formulas that hold only after time 0."""

    def safe_log_survival(t: Node) -> Node:
        return call("choose", _less(0, t), log_survival(call("maximum", t, _TINY)), 0)

    def safe_hazard(t: Node) -> Node:
        at_first = call("choose", _less(t, 0), 0, -log_survival(lift(_FIRST_MOMENT)) / _FIRST_MOMENT)
        return call("choose", _less(t, _FIRST_MOMENT), at_first, hazard(call("maximum", t, _FIRST_MOMENT)))

    return _differenced(safe_log_survival, safe_hazard)


def _exp(x: Node) -> Node:
    return call("exp", x)


def _log(x: Node) -> Node:
    return call("log", x)


def _capped(exponent: Node) -> Node:
    return call("minimum", exponent, _LARGEST_EXPONENT)


# Each link takes an index z to the log of survival, and to the hazard for each unit of z.
_LINKS: dict[str, tuple[OfTime, OfTime]] = {
    "hazard": (lambda z: -_exp(z), _exp),
    "odds": (lambda z: -call("logaddexp", 0, z), lambda z: _exp(-call("logaddexp", 0, -z))),
    "normal": (
        lambda z: call("log_normal_cdf", -z),
        lambda z: _exp(-z * z / 2 - _LOG_ROOT_TWO_PI - call("log_normal_cdf", -z)),
    ),
}


def _linked(link: str, index: OfTime, slope: OfTime) -> Curve:
    """A curve whose survival, through a link function, is an index. `slope` is the index's derivative by log time."""
    log_survival, hazard = _LINKS[link]
    return _from_time_zero(lambda t: log_survival(index(t)), lambda t: hazard(index(t)) * slope(t) / t)


def _log_linear(link: str, shape: Node, scale: Node) -> Curve:
    return _linked(link, lambda t: shape * (_log(t) - _log(scale)), lambda t: shape)


def _weibull_ph(shape: Node, scale: Node, unit: Node) -> Curve:
    return _linked("hazard", lambda t: _log(scale) + shape * _log(t / unit), lambda t: shape)


def _lognormal(sdlog: Node, median: Node | None = None, meanlog: Node | None = None, unit: Node | None = None) -> Curve:
    return _log_linear("normal", 1 / sdlog, median or _exp(meanlog or ZERO) * (unit or 1))


def _gompertz(rate: Node, shape: Node = ZERO) -> Curve:
    def growth(t: Node) -> Node:
        return rate if shape is ZERO else rate * _exp(_capped(shape * t))

    def accrued(start: Node, length: Node) -> Node:
        return (
            growth(start) * length
            if shape is ZERO
            else growth(start) * length * call("exprel", _capped(shape * length))
        )

    def mean_hazard(t: Node, cycle: float) -> Node:
        start = call("maximum", t, 0)
        return accrued(start, call("maximum", cycle + call("minimum", t, 0), 0)) / cycle

    return Curve(
        lambda t: -accrued(ZERO, call("maximum", t, 0)),
        lambda t: call("choose", _less(t, 0), 0, growth(t)),
        mean_hazard,
    )


def _gamma(shape: Node, rate: Node) -> Curve:
    def log_survival(t: Node) -> Node:
        return call("log_gamma_above", shape, rate * t)

    def hazard(t: Node) -> Node:
        return _exp(shape * _log(rate * t) - rate * t - call("log_gamma", shape) - log_survival(t)) / t

    return _from_time_zero(log_survival, hazard)


def _gengamma(mu: Node, sigma: Node, Q: Node, unit: Node) -> Curve:
    def at(t: Node) -> tuple[Node, Node]:
        return standardised((_log(t / unit) - mu) / sigma, Q)

    return _from_time_zero(lambda t: at(t)[0], lambda t: at(t)[1] / (sigma * t))


def _spline(gamma: Sequence[Node], knots: Sequence[Node], unit: Node, scale: str = "hazard") -> Curve:
    """The flexible parametric model: a natural cubic spline in log time.

    Royston and Parmar (2002), Statistics in Medicine 21, 2175-2197.
    """
    first, last = knots[0], knots[-1]
    valid = total(0 * call("positive", after - before) for before, after in itertools.pairwise(knots))

    def bends(x: Node, power: int) -> Node:
        def beyond(knot: Node) -> Node:
            return call("maximum", x - knot, 0) ** power

        weights = [(last - knot) / (last - first) for knot in knots[1:-1]]
        return total(
            size * (beyond(knot) - weight * beyond(first) - (1 - weight) * beyond(last))
            for size, knot, weight in zip(gamma[2:], knots[1:-1], weights, strict=True)
        )

    return _linked(
        scale,
        lambda t: valid + gamma[0] + gamma[1] * _log(t / unit) + bends(_log(t / unit), 3),
        lambda t: gamma[1] + 3 * bends(_log(t / unit), 2),
    )


def _cure(fraction: Node, curve: Curve) -> Curve:
    """The mixture cure model of Berkson and Gage (1952), Journal of the American Statistical Association 47."""
    uncured_hazard = curve.hazard

    def uncured(t: Node) -> Node:
        return call("log1p", -fraction) + curve.log_survival(t)

    def log_survival(t: Node) -> Node:
        return call("logaddexp", _log(fraction), uncured(t))

    if uncured_hazard is None:
        return _differenced(log_survival, None)
    return _differenced(log_survival, lambda t: uncured_hazard(t) * _exp(uncured(t) - log_survival(t)))


def _mixture(share: Node, first: Curve, second: Curve) -> Curve:
    """Two kinds of people, each with a curve of its own. The hazard is weighted by those of each kind who are left."""
    first_hazard, second_hazard = first.hazard, second.hazard

    def parts(t: Node) -> tuple[Node, Node]:
        return _log(share) + first.log_survival(t), call("log1p", -share) + second.log_survival(t)

    def log_survival(t: Node) -> Node:
        return call("logaddexp", *parts(t))

    if first_hazard is None or second_hazard is None:
        return _differenced(log_survival, None)

    def hazard(t: Node) -> Node:
        weights = [_exp(part - log_survival(t)) for part in parts(t)]
        return weights[0] * first_hazard(t) + weights[1] * second_hazard(t)

    return _differenced(log_survival, hazard)


def _join(before: Curve, after: Curve, at: Node) -> Curve:
    """A piecewise curve: one until `at`, and from then on the hazard of another, on the same clock."""
    early, late = before.hazard, after.hazard

    def log_survival(t: Node) -> Node:
        since = after.log_survival(call("maximum", t, at)) - after.log_survival(at)
        return before.log_survival(call("minimum", t, at)) + since

    if early is None or late is None:
        return _differenced(log_survival, None)
    return _differenced(log_survival, lambda t: call("choose", _less(t, at), early(t), late(t)))


def _kaplan_meier(steps: OfTime, unit: Node, tail: Curve, after: Node) -> Curve:
    """A piecewise curve: the Kaplan-Meier estimate until `after`, and the hazard of the tail from then on."""

    def log_survival(t: Node) -> Node:
        observed = _log(call("maximum", steps(call("minimum", t, after) / unit), 1e-300))
        # A step at time 0 comes just after it, or the hazard would miss those events.
        observed = call("choose", _less(0, t), observed, 0)
        return observed + tail.log_survival(call("maximum", t, after)) - tail.log_survival(after)

    return _differenced(log_survival, None)


Kind = int | Literal["numbers", "link", "curve", "steps", "hazard"]


@dataclass(frozen=True)
class CurveFamily:
    """A kind of survival curve that a spec can call.

    Each form gives its arguments, in order, with their power of time or their kind. `build` takes arguments that have
    been through `guarded`.
    """

    summary: str
    forms: tuple[dict[str, Kind], ...]
    build: Callable[..., Curve]


LINKS = tuple(_LINKS)

CURVES: dict[str, CurveFamily] = {
    "exponential": CurveFamily("S = exp(-rate t)", ({"rate": -1},), _gompertz),
    "weibull": CurveFamily(
        "S = exp(-(t / scale) ^ shape)",
        ({"shape": 0, "scale": 1},),
        lambda shape, scale: _log_linear("hazard", shape, scale),
    ),
    "weibull_ph": CurveFamily(
        "S = exp(-scale (t / unit) ^ shape)", ({"shape": 0, "scale": 0, "unit": 1},), _weibull_ph
    ),
    "loglogistic": CurveFamily(
        "S = 1 / (1 + (t / scale) ^ shape)",
        ({"shape": 0, "scale": 1},),
        lambda shape, scale: _log_linear("odds", shape, scale),
    ),
    "lognormal": CurveFamily(
        "log(t) is normal", ({"median": 1, "sdlog": 0}, {"meanlog": 0, "sdlog": 0, "unit": 1}), _lognormal
    ),
    "gompertz": CurveFamily("hazard = rate exp(shape t)", ({"shape": -1, "rate": -1},), _gompertz),
    "gamma": CurveFamily("t has a gamma distribution", ({"shape": 0, "rate": -1},), _gamma),
    "gengamma": CurveFamily(
        "Prentice's generalised gamma, of t / unit", ({"mu": 0, "sigma": 0, "Q": 0, "unit": 1},), _gengamma
    ),
    "spline": CurveFamily(
        'Royston-Parmar; the knots are values of log(t / unit), and `scale` is "hazard", "odds" or "normal"',
        (
            {"gamma": "numbers", "knots": "numbers", "unit": 1},
            {"gamma": "numbers", "knots": "numbers", "unit": 1, "scale": "link"},
        ),
        _spline,
    ),
    "cure": CurveFamily("S = fraction + (1 - fraction) S of the curve", ({"fraction": 0, "curve": "curve"},), _cure),
    "mixture": CurveFamily(
        "S = share S of the first + (1 - share) S of the second",
        ({"share": 0, "first": "curve", "second": "curve"},),
        _mixture,
    ),
    "join": CurveFamily(
        "the first curve until `at`, and then the hazard of the second, on the same clock",
        ({"before": "curve", "after": "curve", "at": 1},),
        _join,
    ),
    # The checker makes a curve of the rate, since the sum depends on the model's dynamics.
    "from_hazard": CurveFamily(
        "S = exp(-the integral of a rate that varies with `time`); a Markov model sums it cycle by cycle",
        ({"rate": "hazard"},),
        lambda rate: rate,
    ),
    "kaplan_meier": CurveFamily(
        "a look-up column of survival, whose keys count in `unit`; from `after` on, the hazard of the tail",
        ({"steps": "steps", "unit": 1, "tail": "curve", "after": 1},),
        _kaplan_meier,
    ),
}

# The operation that turns an argument outside its range into NaN. Those not listed may be any number.
_GUARDS: dict[str, dict[str, Elementwise]] = {
    "exponential": {"rate": "nonnegative"},
    "weibull": {"shape": "positive", "scale": "positive"},
    "weibull_ph": {"shape": "positive", "scale": "nonnegative", "unit": "positive"},
    "loglogistic": {"shape": "positive", "scale": "positive"},
    "lognormal": {"median": "positive", "sdlog": "positive", "unit": "positive"},
    "gompertz": {"rate": "nonnegative"},
    "gamma": {"shape": "positive", "rate": "positive"},
    "gengamma": {"sigma": "positive", "unit": "positive"},
    "spline": {"unit": "positive"},
    "cure": {"fraction": "probability"},
    "mixture": {"share": "probability"},
    "join": {"at": "nonnegative"},
    "from_hazard": {"rate": "nonnegative"},
    "kaplan_meier": {"unit": "positive"},
}


def guarded(family: str, argument: str, value: Node, span: Span) -> Node:
    """A curve's argument, which is NaN where it is out of range. It is named, so that a fault can be traced to it."""
    guard = _GUARDS[family].get(argument)
    return named(f"{family} {argument}", call(guard, value), span) if guard else value


def guarded_argument(node: Node) -> tuple[str, str] | None:
    """The family and the argument, if `guarded` made the node. No name in a spec holds a space."""
    family, _, argument = node.name.partition(" ") if isinstance(node, Named) else ("", "", "")
    return (family, argument) if argument in _GUARDS.get(family, ()) else None
