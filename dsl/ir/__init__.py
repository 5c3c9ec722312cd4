"""Checked expressions: a graph of array operations whose axes are named.

The checker builds the graph, the compiler extends and prints it, and `evaluate` runs it with NumPy.
"""

from .build import (
    ONE,
    STATE_TIME,
    TIME,
    ZERO,
    call,
    constant,
    lift,
    mask,
    named,
    reduce,
    rename,
    select,
    shift,
    spread,
    substitute,
    take,
    total,
    variable,
    where,
)
from .evaluate import align, evaluate
from .nodes import DRAW, Dim, Node, Rank, walk

__all__ = [
    "DRAW", "ONE", "STATE_TIME", "TIME", "ZERO", "Dim", "Node", "Rank", "align", "call", "constant", "evaluate",
    "lift", "mask", "named", "reduce", "rename", "select", "shift", "spread", "substitute", "take", "total",
    "variable", "walk", "where",
]  # fmt: skip
