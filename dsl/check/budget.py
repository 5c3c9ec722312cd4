"""Checks the `budget` block."""

from __future__ import annotations

import numpy as np

from .. import ir
from ..model import Budget
from ..syntax import tree
from . import lint
from .expressions import Expressions
from .places import TIME_INVARIANT, require_dims, require_reads
from .scope import Scope
from .structure import is_rest
from .values import StrategyContext

_MARKETS = ("current", "proposed")
_EXAMPLE = "Write `eligible : [1000, 1100]`, `current STRATEGY : 100%` and `proposed STRATEGY : [10%, 20%]`."


def check_budget(scope: Scope) -> Budget | None:
    statement = scope.only(tree.Budget, "budget")
    if statement is None:
        return None
    for line in statement.lines:
        if line.word.text not in ("eligible", *_MARKETS) or (line.word.text == "eligible") != (line.strategy is None):
            scope.report.fail("E608", line.span, "A budget has no such line.", _EXAMPLE)
    eligible = [line for line in statement.lines if line.strategy is None]
    if len(eligible) != 1 or not isinstance(eligible[0].value, tree.Vector):
        scope.report.fail("E608", statement.span, "A budget needs one list of eligible people, by year.", _EXAMPLE)
    lint.thousands_comma(scope, eligible[0].value.items)
    years = len(eligible[0].value.items)
    people = _by_year(scope, eligible[0], years)
    if any(not scope.at_base(node) >= 0 for node in people):
        scope.report.fail("E608", eligible[0].span, "A number of people cannot be negative.", "Correct it.")
    current, proposed = scope.report.check_all(lambda word: _market(scope, statement, word, years), _MARKETS)
    return Budget(people, current, proposed, statement.span)


def _by_year(scope: Scope, line: tree.BudgetLine, years: int) -> tuple[ir.Node, ...]:
    items = line.value.items if isinstance(line.value, tree.Vector) else (line.value,) * years
    if len(items) != years:
        message = f"The budget has {years} years, but this list has {len(items)} values."
        scope.report.fail("E608", line.value.span, message, "Give one for each year, or a single value for all.")
    nodes = []
    for item in items:
        value = Expressions(scope, StrategyContext()).with_power(item, 0, "A value in a budget")
        require_reads(scope, value, item, TIME_INVARIANT, "A value in a budget")
        require_dims(scope, value, item, (), "A value in a budget")
        scope.used |= value.uses
        nodes.append(value.node)
    return tuple(nodes)


def _market(scope: Scope, statement: tree.Budget, word: str, years: int) -> dict[str, tuple[ir.Node, ...]]:
    own = [(line.strategy, line) for line in statement.lines if line.strategy and line.word.text == word]
    lines = scope.distinct(own, lambda pair: pair[0])
    for strategy, _ in lines.values():
        if strategy.text not in scope.strategy_dim.levels:
            scope.unknown(strategy, "strategy", scope.strategy_dim.levels)
    rests = [name for name, (_, line) in lines.items() if is_rest(line.value)]
    shares = {name: _by_year(scope, line, years) for name, (_, line) in lines.items() if name not in rests[:1]}
    for name in rests[:1]:
        shares[name] = tuple(1 - ir.total(each[year] for each in shares.values()) for year in range(years))
    for year in range(years):
        base = np.array([scope.at_base(each[year]) for each in shares.values()])
        if not (abs(base.sum() - 1) <= 1e-9 and (base >= -1e-9).all()):
            found = ", ".join(f"{share:.4g}" for share in base) or "none"
            message = f"In year {year + 1} the `{word}` shares ({found}) must each be 0 or more, and sum to 1."
            scope.report.fail("E608", own[0][1].span if own else statement.span, message, "Give one strategy `rest`.")
    return shares
