"""Checks `observe` statements."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from .. import ir
from ..library import LIKELIHOODS
from ..model import Observation
from ..syntax import tree
from ..units import Unit
from .calls import bind
from .expressions import Expressions
from .places import require_dims, require_reads
from .scope import Scope
from .unit_rules import common_power, require_power
from .values import NumericValue, StrategyContext


def check_observation(scope: Scope, statement: tree.Observe) -> Observation:
    checker, call = Expressions(scope, StrategyContext()), statement.likelihood
    if not isinstance(call, tree.Call):
        scope.report.fail(
            "E501", call.span, "A likelihood must follow `~`.", "Write, say, `~ poisson(mean = usual.deaths)`."
        )
    likelihood = LIKELIHOODS.get(call.function.text)
    if likelihood is None:
        scope.unknown(call.function, "likelihood", LIKELIHOODS)
    bound = bind(scope, call, [likelihood.arguments])
    written = [statement.data, *(bound[name] for name in likelihood.arguments)]
    data, *arguments = values = checker.numbers(*written)
    if not data.node.is_constant:
        message = "What was observed is known, so it cannot use a parameter or a result."
        scope.report.fail("E208", statement.data.span, message, "Write a number, or a table's column.")
    alike = {"normal": 3, "lognormal": 2}.get(call.function.text, 0)
    parts = list(zip(values[:alike], written, strict=False))
    power = common_power(scope, parts, statement.span, "parts of one observation")
    for position, (value, expr) in enumerate(zip(values, written, strict=True)):
        if position >= alike:
            require_power(scope, value, expr, 0, "This part of an observation")
        require_reads(scope, value, expr, {"result"}, "An observation", "Read a state with `at(strategy.State, time)`.")
        require_dims(scope, value, expr, data.node.dims, "A prediction of this data")
        scope.used |= value.uses
        for name in sorted(value.uses & scope.overridden):
            message = f"`{name}` differs between strategies, so its value in an observation is unclear."
            scope.report.fail("E208", expr.span, message, "Use a parameter that no strategy overrides.")
    numbers = data.node.array
    if likelihood.counts and ((numbers < 0) | (np.abs(numbers - np.rint(numbers)) > 1e-9)).any():
        message = f"`{call.function.text}` is for counts, which are whole numbers from 0 up."
        scope.report.fail("E501", statement.data.span, message, "Use `normal` or `lognormal` for an estimate.")
    if call.function.text == "lognormal" and (numbers <= 0).any():
        scope.report.fail("E501", statement.data.span, "`lognormal` is for data above 0.", "Use `normal`, or a count.")
    nodes = tuple(value.node for value in arguments)
    readings = tuple(scope.readings[node] for node in ir.walk(nodes) if node in scope.readings)
    if not power:
        return Observation(data.node, call.function.text, nodes, readings, statement.note, statement.span)
    unit = _written_unit(scope, values[:alike], power)
    # Undoes the rounding of the trip through days, so that the data are shown as they were typed.
    typed = np.reshape([float(f"{x / unit.scale:.15g}") for x in numbers.flat], numbers.shape)
    nodes = (*(node / unit.scale for node in nodes[: alike - 1]), *nodes[alike - 1 :])
    observed = ir.constant(typed, data.node.dims)
    return Observation(observed, call.function.text, nodes, readings, statement.note, statement.span, unit)


def _written_unit(scope: Scope, values: Sequence[NumericValue], power: Fraction) -> Unit:
    """The unit of the data; for a bare 0, that of the prediction."""
    word = next((value.word for value in values if value.word and abs(power) < 20), "day")
    return Unit(word, power, scope.days(word) ** float(power))
