"""Checks `switch` statements, and gives formulas their values."""

from __future__ import annotations

from .. import ir
from ..diagnostics import Reported, listing
from ..switch import Switch
from ..syntax import tree
from .places import BY_STRATUM, CHANGING, model_value
from .scope import Scope


def check_switches(scope: Scope) -> list[Switch]:
    """This comes before the definitions, since a condition may read a `let` that reads the switch."""
    return scope.report.check_each(lambda name: _switch(scope, name), scope.names_of(tree.Switch))


def _switch(scope: Scope, name: str) -> Switch:
    statement, span = scope.declared[name], scope.spans[name]
    assert isinstance(statement, tree.Switch)

    def condition(expr: tree.Expr) -> ir.Node:
        return model_value(scope, expr, 0, "A condition of a switch", BY_STRATUM, CHANGING).node

    try:
        if (scope.is_tree or scope.statements(tree.Partition)) and scope.document.complete:
            kind = "No time passes in a decision tree" if scope.is_tree else "A partition's curves depend on time alone"
            scope.report.fail("E624", span, f"{kind}, so it has no use for a switch.", f"Write `let {name} = …`.")
        on, *off = scope.report.check_all(condition, [statement.on, *filter(None, [statement.off])])
        dims = sorted({dim for node in (on, *off) for dim in node.declared_dims})
        if dims and name in scope.switches:
            message = f"`{name}` varies by {listing(dim.name for dim in dims)}, but a condition reads it before that."
            fix = (
                f"For one switch for everyone, write `sum(… over {dims[0].name})` in its conditions. Otherwise put it "
                "above the switches that read it, and keep it out of its own conditions."
            )
            scope.report.fail("E624", span, message, fix)
    except Reported:
        scope.document.lost.add(name)
        raise
    scope.switches[name] = ir.variable("switch", name, (scope.strategy_dim, *dims, ir.DRAW))
    return Switch(scope.switches[name], on, off[0] if off else ir.ZERO, statement.span)
