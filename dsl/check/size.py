"""Refuses a model that is too large, before any memory is taken for it."""

from __future__ import annotations

import math

from .. import limits
from ..model import Model
from ..syntax import tree
from . import data
from .scope import Scope


def has_few_enough_parts(scope: Scope) -> bool:
    places = [scope.spans[name] for name in scope.names_of(tree.States, tree.Chance)]
    lines = [
        each.span for block in scope.statements(tree.Transitions) for edge in block.all_edges for each in edge.sources
    ]
    lines += [each.span for block in scope.statements(tree.Outcome) for line in block.rewards for each in line.places]
    scenarios = [each.name.span for each in scope.statements(tree.Scenario)]
    copies = "Use `strata` or `state_time` in place of copies."
    for spans, limit, what, fix in (
        (places, limits.STATES, "states and chance nodes", copies),
        (lines, limits.LINES, "lines of transitions and outcomes", copies),
        (scenarios, limits.SCENARIOS, "scenarios", "Use `hem oneway` or `hem twoway` to step through values."),
    ):
        if len(spans) > limit:
            scope.report.add("E901", spans[limit], f"The model has {len(spans):,} {what}; the limit is {limit:,}.", fix)
            return False
    with scope.report.recovering():
        return _fits(scope, len(places), "states") and _fits(scope, len(lines), "lines")
    return True


def check_tunnels(scope: Scope, model: Model) -> None:
    """Refuses too many tunnel states: one that reads `state_time` has one for each cycle that can be spent in it."""
    clocked, memory, settings = model.clocked_states, model.memory, model.settings
    lengths = [min(memory.get(name, math.inf), settings.horizon) / settings.cycle for name in clocked]
    count = len(scope.names_of(tree.States)) + sum(map(math.ceil, lengths))
    stages = {line.source.name: line.stages for line in model.transitions if line.source and line.stages > 1}
    cycles = dict(zip(clocked, map(math.ceil, lengths), strict=True))
    count += sum((number - 1) * (1 + cycles.get(name, 0)) for name, number in stages.items())
    if stages and not clocked:
        _fits(scope, count, "states and stages", "Use fewer stages.")
    if clocked:
        _fits(scope, count, "states and cycles in a state", f"Stop the clock early: `memory {min(clocked)} = 5 years`.")


def _fits(scope: Scope, count: int, what: str, fix: str = "Use fewer strata or strategies.") -> bool:
    strata, strategies = math.prod(dim.size for dim in data.strata(scope)), scope.strategy_dim.size
    if (size := count * strata * strategies) > limits.MODEL_SIZE:
        message = (
            f"The model's {what} ({count:,}) × strata ({strata:,}) × strategies ({strategies:,}) "
            f"make {size:,} numbers; the limit is {limits.MODEL_SIZE:,}."
        )
        scope.report.add("E901", None, message, fix)
    return size <= limits.MODEL_SIZE
