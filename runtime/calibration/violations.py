"""How far a draw is from having any likelihood, rule by rule."""

from __future__ import annotations

import numpy as np

from ...dsl import ir
from ...dsl.ir import Node, Rank
from ..execution.sampling import Inputs
from .target import Target

# The range of the argument of each operation that gives no number outside it.
_DOMAINS = {"probability": (0, 1), **dict.fromkeys(("nonnegative", "positive", "log", "sqrt"), (0, np.inf))}


class Violations:
    """The rules stand in the order in which a draw meets them.

    A violation is a distance where one is known, such as that of a probability from 1, and is otherwise infinite.
    """

    def __init__(self, target: Target) -> None:
        self.target = target
        self._in_model, self._in_likelihood = _model_excesses(target), _likelihood_excesses(target)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """With the rules in place of the last axis of `scores`. All are 0 just where a draw has some likelihood."""
        target, flat = self.target, scores.reshape(-1, scores.shape[-1])
        values = target.transform(flat)
        predicted = target.predictor(values)
        usable = np.isfinite(target.judge(flat, values, predicted))
        found = ir.evaluate([*self._in_model, *self._in_likelihood], target.variables(values, predicted))
        rules = [
            _broken(_undefined(values)),
            *(found[node] for node in self._in_model),
            _broken(predicted.invalid),
            *(found[node] for node in self._in_likelihood),
            *_broken(~np.isfinite(np.concatenate(target.log_densities(values, predicted)))),
            _broken(~usable),
        ]
        rules = np.array([np.broadcast_to(rule, len(flat)) for rule in rules])
        # The distances only guide the search: the kernel and the likelihood decide what is usable.
        return np.where(usable, 0, np.where(np.isnan(rules), np.inf, rules)).T.reshape(*scores.shape[:-1], -1)


def _broken(where: np.ndarray) -> np.ndarray:
    return np.where(where, np.inf, 0)


def _undefined(values: Inputs) -> np.ndarray:
    return np.any([~np.isfinite(each).reshape(-1, each.shape[-1]).all(0) for each in values.values()], 0)


def _excess(value: Node, low: Node | float, high: Node | float) -> Node:
    return ir.call("maximum", low - value, 0) + ir.call("maximum", value - high, 0)


def _summed(node: Node) -> Node:
    return ir.reduce("sum", node, [dim for dim in node.dims if dim != ir.DRAW])


def _model_excesses(target: Target) -> list[Node]:
    """Of the checks that need no run, at time 0 and in the strategies observed."""
    if (simulator := target.predictor.simulator) is None:
        return []
    excesses = [
        ir.substitute(_excess(check.value, check.low, check.high), {ir.TIME: ir.ZERO})
        for check in simulator.plan.checks
        if check.in_kernel and all(dim.rank != Rank.CLOCK for dim in check.value.dims)
    ]
    return [
        _summed(ir.total(ir.select(node, target.model.strategy_dim, index) for index in simulator.strategies))
        for node in excesses
        if node.reads == {"input"}
    ]


def _likelihood_excesses(target: Target) -> list[Node]:
    written = set(ir.walk(node for each in target.model.observations for node in each.arguments))
    # The branch of an `if` that is not taken may hold anything.
    nodes = ir.walk(target.densities, stop=lambda node: node in written and node.is_a("choose", "where"))
    return [_summed(_excess(node.args[0], *_DOMAINS[node.op])) for node in nodes if node.op in _DOMAINS and node.reads]
