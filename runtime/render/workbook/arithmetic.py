"""What a spreadsheet makes of each operator and function that the workbook uses. NaN stands for an error value."""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any


def _strict(function: Callable[..., Any]) -> Callable[..., float]:
    """An error in any argument is the result."""
    return lambda *values: math.nan if any(value != value for value in values) else float(function(*values))


def _gamma_below(x: float, shape: float, scale: float, _cumulative: float) -> float:
    from scipy.special import gammainc

    return float(gammainc(shape, x / scale))


# Excel 2016 and LibreOffice both have all of these.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms),
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _strict(math.pow),
    "neg": operator.neg,
    "<": _strict(operator.lt),
    "<=": _strict(operator.le),
    "=": _strict(operator.eq),
    ">=": _strict(operator.ge),
    ">": _strict(operator.gt),
    "IF": lambda condition, then, otherwise: condition if condition != condition else then if condition else otherwise,
    "IFERROR": lambda value, instead: instead if value != value else value,
    "AND": _strict(lambda *conditions: all(conditions)),
    "NA": lambda: math.nan,
    "SUM": lambda *terms: sum(terms),
    "MIN": _strict(min),
    "MAX": _strict(max),
    "ABS": abs,
    "SIGN": _strict(lambda x: (x > 0) - (x < 0)),
    "INT": _strict(math.floor),
    "EXP": math.exp,
    "LN": math.log,
    "SQRT": math.sqrt,
    "SIN": math.sin,
    "COS": math.cos,
    "NORMSDIST": lambda z: math.erfc(-z / math.sqrt(2)) / 2,
    "GAMMALN": math.lgamma,
    "GAMMADIST": _gamma_below,
    "MATCH": _strict(lambda x, keys, _sorted: bisect.bisect_right(keys, x) or math.nan),
    "INDEX": lambda values, position: values[int(position) - 1],
}


def compute(function: Callable[..., float], values: Sequence[Any]) -> float:
    try:
        return function(*values)
    except (ArithmeticError, ValueError):
        return math.nan
