"""Checked expressions: a graph of array operations whose axes are named.

The checker builds the graph, the compiler extends and prints it, and `evaluate` runs it with NumPy. `nodes` has the
types, `registry` says what each operation does, `operations` holds their arithmetic, and `build` the constructors.
"""

from .build import (
    ONE,
    STATE_TIME,
    TIME,
    ZERO,
    allocate,
    call,
    constant,
    contract,
    dwell,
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
from .evaluate import evaluate
from .nodes import (
    COMPARISONS,
    DRAW,
    Constant,
    Dim,
    Dwell,
    Elementwise,
    Item,
    Named,
    Node,
    Op,
    Rank,
    Reduction,
    Rename,
    Row,
    Select,
    Shift,
    Spread,
    Variable,
    VariableKind,
    variables,
    walk,
)
from .registry import OPERATIONS, align

__all__ = [
    "COMPARISONS", "DRAW", "ONE", "OPERATIONS", "STATE_TIME", "TIME", "ZERO", "Constant", "Dim", "Dwell", "Elementwise",
    "Item", "Named", "Node", "Op", "Rank", "Reduction", "Rename", "Row", "Select", "Shift", "Spread", "Variable",
    "VariableKind", "align", "allocate", "call", "constant", "contract", "dwell", "evaluate", "lift", "mask", "named",
    "reduce", "rename", "select", "shift", "spread", "substitute", "take", "total", "variable", "variables", "walk",
    "where",
]  # fmt: skip
