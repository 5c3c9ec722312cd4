"""Compares a spec's `expect` lines with its results."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....dsl import ir
from ....dsl.model import Expectation
from ...calibration.prediction import Predictor
from ..evaluation import Evaluation
from ..ranking import increment
from ..valuation import Totals
from .subject import Judgement


class Expectations:
    """The judge of one evaluation's `expect` lines."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.context, self.model = evaluation, evaluation.context, evaluation.context.model

    def judge(self, expected: Expectation) -> Judgement:
        if expected.kind in ("mean", "p_best", "evpi") and self.evaluation.psa is None:
            return "skipped", "This is a figure of the PSA, and the run has no draws."
        if self._is_past_horizon(expected):
            return "skipped", "This time lies past the horizon of this run."
        found = self._found(expected)
        shown = f"{found:,.10g}" if isinstance(found, float) else found
        detail = f"{shown}, against {expected.value:,.10g} within {expected.tolerance:,.4g}"
        detail += f" ({expected.note})" if expected.note else ""
        if isinstance(found, float) and abs(found - expected.value) <= expected.tolerance + 1e-14 * abs(expected.value):
            return "passed", f"{detail}."
        if not self._is_as_written(expected):
            return "warning", f"{detail}; but the spec is not run as written."
        return "failed", f"{detail}."

    def _is_as_written(self, expected: Expectation) -> bool:
        request = self.context.request
        options = [request.scenario, request.changes, request.posterior]
        if expected.kind in ("icer", "p_best", "evpi"):
            options += [request.effect, request.perspective]
            options += [request.reference] if expected.kind == "icer" else [request.wtp]
        return not any(options)

    def _is_past_horizon(self, expected: Expectation) -> bool:
        times = (node.array for reading in expected.readings for node in reading.times)
        return any((each > self.model.settings.horizon + 1e-9).any() for each in times)

    def _found(self, expected: Expectation) -> float | str:
        """The figure, or else why there is none."""
        base, appraisal = self.evaluation.base.outcomes, self.evaluation.appraisal
        match expected.kind:
            case "result":
                return float(self._worked_out(expected, base)[0])
            case "mean":
                return float(self._worked_out(expected, appraisal.totals).mean())
            case "evpi":
                return float(appraisal.benefits[0].acceptability.evpi)
        index = self.context.strategies.index(expected.strategy)
        if expected.kind == "p_best":
            return float(appraisal.benefits[0].acceptability.p_best[index])
        if index == 0:
            return f"No ICER, since {expected.strategy} is the reference"
        valuation = appraisal.valuation
        icer = increment(valuation.cost_of(base)[:, 0], valuation.effect_of(base)[:, 0], index, 0).icer
        return "No ICER, since the effect is that of the reference" if icer is None else icer

    def _worked_out(self, expected: Expectation, totals: Totals) -> np.ndarray:
        assert expected.node
        variables = {("input", name): values for name, values in self.context.loaded.base_inputs().items()}
        for each in expected.readings:
            key, index = each.variable.key, self.context.strategies.index(each.strategy)
            variables[key] = totals[each.name][index] if each.kind == "total" else self._timed[key]
        return ir.evaluate([expected.node], variables)[expected.node]

    @cached_property
    def _timed(self) -> dict[tuple[str, str], np.ndarray]:
        """The base case of every `at` and `between`, from one run."""
        within = [each for each in self.model.expectations if not self._is_past_horizon(each)]
        readings = [reading for each in within for reading in each.readings if reading.kind != "total"]
        inputs = self.context.loaded.base_inputs()
        return Predictor(self.context.executor, inputs, readings)(inputs).readings
