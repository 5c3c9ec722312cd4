"""Checks the labels of states."""

from __future__ import annotations

from ..syntax import tree
from .scope import Scope


def check_labels(scope: Scope) -> dict[str, str]:
    """The label of each state that has one. A reader must be able to tell all states and chance nodes apart."""
    labelled = [
        (name, label.strip())
        for statement in scope.statements(tree.States)
        for name, label in zip(statement.names, statement.labels, strict=True)
        if label.strip()
    ]
    labels = {name.text: label for name, label in labelled}
    shown = {name: name for name in scope.names_of(tree.States, tree.Chance, tree.Decision) if name not in labels}
    for name, label in labelled:
        if (other := shown.setdefault(label, name.text)) != name.text:
            message = f'`{name.text}` and `{other}` would both be shown as "{label}".'
            scope.report.add("E202", name.span, message, f"Give `{name.text}` another label.")
    return labels
