"""The graph's cell-by-cell operations, in the functions that spreadsheets have."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial

from ....dsl.ir import Op
from ....dsl.ir.operations import EPSILON
from .formulas import ONE, ZERO, Formula, across, choose, folded, known, lift, make, split, total

INVALID = make("NA")
# Below this a series is used, where `EXP(x)-1` or `LN(1+x)` would cancel. Either side is good to 4e-11.
_SMALL = 1e-5
_RELATIVE = 1e-12
_TERMS = 12

exp, log, size = (partial(folded, name) for name in ("EXP", "LN", "ABS"))


def _signed(x: Formula) -> tuple[Formula, bool]:
    """`x` without a minus sign, and whether it had one. Any scale is closed in, since here it cannot cancel."""
    negative = split(x)[0].op == "neg"
    bare = -x if negative else x
    return make("+", bare) if bare.op == "scale" and known(bare) is None else bare, negative


def _when_small(x: Formula, series: Formula, otherwise: Formula) -> Formula:
    return choose(folded("<", size(x), _SMALL), series, otherwise)


def _square(x: Formula) -> Formula:
    return folded("^", x, 2)


def _expm1(argument: Formula) -> Formula:
    x, negative = _signed(argument)
    if negative:
        return -_when_small(x, x - _square(x) / 2, 1 - exp(-x))
    return _when_small(x, x + _square(x) / 2, exp(x) - 1)


def _exprel(argument: Formula) -> Formula:
    x, negative = _signed(argument)
    if negative:
        return _when_small(x, 1 - x / 2, (1 - exp(-x)) / x)
    return _when_small(x, 1 + x / 2, (exp(x) - 1) / x)


def _log1p(argument: Formula) -> Formula:
    x, negative = _signed(argument)
    if negative:
        return -_when_small(x, x + _square(x) / 2, -log(1 - x))
    return _when_small(x, x - _square(x) / 2, log(1 + x))


def _logaddexp(a: Formula, b: Formula) -> Formula:
    # A spreadsheet has no infinity, so the log of 0, as for a cure fraction of 0, must not be taken.
    result = across("MAX", [a, b]) + log(1 + exp(-size(a - b)))
    return choose(folded("=", a.args[0], 0), b, result) if a.op == "LN" else result


def _power(base: Formula, exponent: Formula) -> Formula:
    if exponent is ZERO or exponent is ONE or base is ONE:
        return ONE if exponent is ZERO else base
    result = folded("^", base, exponent)
    if known(base) or known(exponent) or base.op == "EXP":
        return result
    # Excel has no value for 0^0.
    return choose(folded("=", exponent, 0), 1, result)


def _slack(x: Formula, forgiven: Formula) -> Formula:
    return forgiven if forgiven is not ZERO or x is ZERO else make("*", lift(_RELATIVE), size(x))


def _compare(sign: str, shift: str, a: Formula, b: Formula, forgiven: Formula) -> Formula:
    slack = ZERO if a is ZERO and forgiven is ZERO else _slack(b, forgiven)
    if known(a) is not None and (bound := known(b)) is not None:
        margin = known(forgiven) or _RELATIVE * abs(bound)
        return folded(sign, a, folded(shift, b, margin))
    return choose(make(sign, a, b if slack is ZERO else make(shift, b, slack)), 1, 0)


def _equal(a: Formula, b: Formula, forgiven: Formula) -> Formula:
    return choose(folded("<=", size(a - b), forgiven if forgiven is not ZERO else size(b) * _RELATIVE), 1, 0)


def _floor(x: Formula) -> Formula:
    return folded("INT", folded("+", x, EPSILON))


def _mod(x: Formula, period: Formula, forgiven: Formula) -> Formula:
    rest = x - period * folded("INT", folded("+", x, forgiven * folded("SIGN", period)) / period)
    return choose(folded("<=", size(rest), forgiven), 0, rest)


def _probability(x: Formula) -> Formula:
    valid = folded("AND", folded(">=", x, -EPSILON), folded("<=", x, 1 + EPSILON))
    return choose(valid, across("MIN", [across("MAX", [x, ZERO]), ONE]), INVALID)


def ratio(part: Formula, whole: Formula) -> Formula:
    return ZERO if part is ZERO else choose(folded("=", whole, 0), 0, part / whole)


def _log_normal_cdf(x: Formula) -> Formula:
    inverse = ONE / _square(x)
    series = 1 - inverse * (1 - inverse * 3 * (1 - inverse * 5 * (1 - inverse * 7)))
    tail = log(series / -x) - _square(x) / 2 - math.log(2 * math.pi) / 2
    return choose(folded("<", x, -30), tail, log(folded("NORMSDIST", x)))


def _exp(x: Formula) -> Formula:
    if x.op == "IF" and x.args[2].op == "LN" and (inner := x.args[2].args[0]).op == "NORMSDIST":
        return inner if _log_normal_cdf(inner.args[0]) is x else exp(x)
    return exp(x)


def _log_gamma_above(shape: Formula, x: Formula) -> Formula:
    # Spreadsheets have only the lower share, so Legendre's continued fraction takes over where 1 minus it cancels.
    share, fraction = 1 - folded("GAMMADIST", x, shape, 1, 1), x - shape + (2 * _TERMS + 1)
    for n in range(_TERMS, 0, -1):
        fraction = x - shape + (2 * n - 1) - (n - shape) * n / fraction
    tail = shape * log(x) - x - folded("GAMMALN", shape) - log(fraction)
    far = folded("<", share, 1e-5)
    return choose(far, tail, log(share))


def _log_gamma_below(shape: Formula, x: Formula) -> Formula:
    share, series = folded("GAMMADIST", x, shape, 1, 1), ONE
    for n in range(_TERMS, 0, -1):
        series = 1 + series * x / (shape + n)
    tail = shape * log(x) - x - folded("GAMMALN", shape + 1) + log(series)
    return choose(folded("<", share, 1e-200), tail, log(share))


def flag(values: Sequence[Formula], low: float, high: float) -> Formula:
    """1 if any value is out of bounds or an error, and otherwise 0."""
    tests = [folded(">=", across("MIN", values), low)] if low > -1e300 else []
    tests += [folded("<=", across("MAX", values), high)] if high < 1e300 else []
    if high < 1 < high + 1e-15:
        # A spreadsheet cannot tell this bound from 1.
        tests[-1] = folded("<", across("MAX", values), 1)
    return folded("IFERROR", choose(folded("AND", *tests) if len(tests) > 1 else tests[0], 0, 1), 1)


def allocate(supply: Formula, wanted: Sequence[Formula], priorities: Sequence[Formula], own: int) -> Formula:
    """The part of the supply that the cell at the position `own` gets."""
    asked = [
        choose(folded(">", priority, 0), across("MAX", [demand, ZERO]), 0)
        for demand, priority in zip(wanted, priorities, strict=True)
    ]
    mine = priorities[own]
    before, level = (
        total(
            (choose(folded(sign, other, mine), each, 0) for other, each in zip(priorities, asked, strict=True)), "SUM"
        )
        for sign in ("<", "=")
    )
    given = asked[own] * ratio(across("MIN", [across("MAX", [supply - before, ZERO]), level]), level)
    given = choose(folded("AND", folded("<", wanted[own], 0), folded(">", mine, 0)), wanted[own], given)
    return choose(folded(">=", mine, 0), given, INVALID)


OPERATIONS: dict[Op, Callable[..., Formula]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": Formula.__neg__,
    "power": _power,
    "exp": _exp,
    "expm1": _expm1,
    "exprel": _exprel,
    "log": log,
    "log1p": _log1p,
    "logaddexp": _logaddexp,
    "sqrt": partial(folded, "SQRT"),
    "abs": size,
    "sin": partial(folded, "SIN"),
    "cos": partial(folded, "COS"),
    "minimum": lambda a, b: across("MIN", [a, b]),
    "maximum": lambda a, b: across("MAX", [a, b]),
    "less": partial(_compare, "<", "-"),
    "at_most": partial(_compare, "<=", "+"),
    "equal": _equal,
    "floor": _floor,
    "mod": _mod,
    "nonnegative": lambda x: choose(folded("<", x, -EPSILON), INVALID, x),
    "positive": lambda x: choose(folded(">", x, 0), x, INVALID),
    "probability": _probability,
    "ratio": ratio,
    "log_normal_cdf": _log_normal_cdf,
    "log_gamma": partial(folded, "GAMMALN"),
    "log_gamma_above": _log_gamma_above,
    "log_gamma_below": _log_gamma_below,
}
