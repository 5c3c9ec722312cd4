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

    # Look-ups on two keys

    if isinstance(node, tree.Table) and node.also_along:
        return "a look-up on two keys"

    # Options of files

    if isinstance(node, tree.File) and any((node.cells, node.where, node.skip, node.columns, node.gaps, node.dates)):
        return "this option of a file"

    # Anything else is known.

    return None
