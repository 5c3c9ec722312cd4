"""Checks decision nodes. To the rest of the model each is a chance node, whose shares are 1 or 0 in each strategy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import ir
from ..diagnostics import listing, suggest
from ..model import Branch, Chance, Place
from ..syntax import tree
from .scope import Scope


def check_decision(scope: Scope, statement: tree.Decision, places: Sequence[Place]) -> Chance:
    """The node as a chance node. `places` are its branches, checked."""
    name = statement.name.text
    for position, place in enumerate(places):
        for earlier in places[:position]:
            if (earlier.name, earlier.selection) == (place.name, place.selection):
                scope.twice(tree.Name(place.span, place.span.text), earlier.span)
    scope.used.add(name)

    def chosen(changes: Sequence[tree.Assign], inherited: int) -> int:
        return [inherited, *scope.report.check_all(lambda each: _branch(scope, statement, each.value), changes)][-1]

    usual = chosen(scope.overrides.general.get(name, ()), 0)
    chains = scope.overrides.by_strategy.get(name) or [()] * scope.strategy_dim.size
    taken = np.array([chosen(chain, usual) for chain in chains])

    def share(position: int) -> ir.Node:
        takes = 1.0 * (taken == position)
        label = f"{name} is {places[position].name}"
        return ir.lift(takes[0]) if (takes == takes[0]).all() else ir.constant(takes, [scope.strategy_dim], label)

    branches = tuple(Branch(place, share(position), place.span) for position, place in enumerate(places))
    return Chance(name, branches, statement.name.span, is_decision=True)


def _branch(scope: Scope, statement: tree.Decision, choice: tree.Expr) -> int:
    """The position of the branch that a change names. Its selection is needed only to tell it from another."""
    name, picks = (choice.operand, choice.picks) if isinstance(choice, tree.Selected) else (choice, ())
    written = [each.span.text for each in statement.branches]
    if not isinstance(name, tree.Name):
        message = f"`{statement.name.text}` is a decision node, so its value is one of its branches."
        fix = f"Write {listing(written, 'or')}. To share people out, use a `chance` node."
        scope.report.fail("E642", choice.span, message, fix)
    named = {position: each for position, each in enumerate(statement.branches) if each.name.text == name.text}
    exact = [position for position, each in named.items() if set(each.picks) == set(picks)]
    if exact or (len(named) == 1 and not picks):
        return (exact or list(named))[0]
    message = f"`{statement.name.text}` has no branch `{choice.span.text}`."
    scope.report.fail("E642", choice.span, message, suggest(choice.span.text, written))
