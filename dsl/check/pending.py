"""Refuses the forms that the parser reads and the checker does not yet know."""

from __future__ import annotations

from collections.abc import Sequence

from ..syntax import tree
from ..syntax.names import subtrees
from .scope import Scope


def refuse(scope: Scope, changes: Sequence[tree.Assign]) -> bool:
    """Reports each such form, and says whether there was any."""
    found = [(node, form) for node in subtrees([*scope.document.statements, *changes]) if (form := _form(node))]
    for node, form in found:
        scope.report.add("E101", node.span, f"This version of hem cannot run {form}.", "Write it another way.")
    return bool(found)


def _form(node: tree.SyntaxNode) -> str | None:

    # Anything else is known.

    return None
