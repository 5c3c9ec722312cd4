"""An interpreter for graphs, which runs them without compiling."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module

import numpy as np

from .nodes import Node, Variable, walk
from .operations import Array, Operations
from .registry import OPERATIONS

NUMPY = Operations(np, lambda: import_module("scipy.special"))


def apply(node: Node, arrays: Sequence[Array], ops: Operations = NUMPY) -> Array:
    """One node's value, from those of its arguments."""
    rule = OPERATIONS[node.op].evaluate
    if rule is None:
        raise ValueError(f"Only a kernel can work out `{node.op}`.")
    return rule(node, arrays, ops)


def evaluate(
    roots: Sequence[Node], variables: Mapping[tuple[str, str], Array], ops: Operations = NUMPY
) -> dict[Node, Array]:
    """The value of every node under `roots`. Variables are keyed by kind and name, and have their nodes' axes."""
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.is_constant:
                value = node.array
            elif isinstance(node, Variable):
                value = variables[node.key]
            else:
                value = apply(node, [values[arg] for arg in node.args], ops)
            values[node] = ops.xp.asarray(value)
    return values
