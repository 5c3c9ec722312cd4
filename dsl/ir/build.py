"""Makes nodes, working out their axes and folding constants."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from ..limits import CELLS
from ..source import Span
from .evaluate import apply
from .nodes import DRAW, Dim, Node, make, walk


class TooLarge(Exception):
    def __init__(self, dims: Iterable[Dim]) -> None:
        self.dims = sorted(dims)


def constant(value: Any, dims: Sequence[Dim] = (), label: str = "") -> Node:
    """`value` has the axes `dims`, in any order."""
    array = np.asarray(value)
    array = array if array.dtype == bool else array.astype(np.float64)
    array = array.transpose([list(dims).index(dim) for dim in sorted(dims)]).copy()
    array.flags.writeable = False
    return make("constant", (), dims, label if dims else "", array=array)


def lift(value: Node | float) -> Node:
    return value if isinstance(value, Node) else constant(float(value))


def variable(kind: str, name: str = "", dims: Iterable[Dim] = ()) -> Node:
    return make("variable", (), dims, (kind, name), frozenset([kind]))


ZERO, ONE = lift(0), lift(1)
TIME, STATE_TIME = variable("time"), variable("state_time")


def node_of(op: str, args: Sequence[Node], dims: Iterable[Dim], detail: Any = None) -> Node:
    dims = set(dims)
    if prod(dim.size or 1 for dim in dims) > CELLS:
        raise TooLarge(dims)
    node = make(op, tuple(args), dims, detail)
    if all(arg.is_constant for arg in args) and DRAW not in dims:
        with np.errstate(all="ignore"):
            array = apply(node, [arg.array for arg in args])
        # A fault keeps its operation, so that it can be explained if it is ever used.
        if np.isfinite(array).all():
            return constant(array, node.dims, args[0].detail if len(args) == 1 else "")
    return node


def call(op: str, *arguments: Node | float) -> Node:
    """An operation applied cell by cell, arrays being matched by dimension."""
    args = [lift(argument) for argument in arguments]
    neutral = {"add": ZERO, "subtract": ZERO, "multiply": ONE, "divide": ONE, "power": ONE}.get(op)
    if neutral is not None and args[1] is neutral:
        return args[0]
    if op in ("add", "multiply") and args[0] is neutral:
        return args[1]
    if op == "negative" and args[0].op == "negative":
        return args[0].args[0]
    return node_of(op, args, (dim for arg in args for dim in arg.dims))


def total(terms: Iterable[Node]) -> Node:
    result = ZERO
    for term in terms:
        result = result + term
    return result


def mask(dim: Dim, indices: Iterable[int], label: str = "") -> Node:
    chosen = np.zeros(dim.size, dtype=bool)
    chosen[list(indices)] = True
    return constant(chosen, [dim], label)


def where(chosen: Node | None, then: Node | float, otherwise: Node | float = 0.0) -> Node:
    """`chosen` is a constant mask; None stands for everywhere."""
    then, otherwise = lift(then), lift(otherwise)
    if chosen is None or then is otherwise:
        return then
    return call("where", chosen, then, otherwise)


def named(name: str, node: Node, span: Span | None = None) -> Node:
    """The same value, under the name that it has in generated code and in messages."""
    if node.is_constant:
        return constant(node.array, node.dims, name)
    return make("named", (node,), node.dims, (name, span))


def select(node: Node, dim: Dim, index: int) -> Node:
    if dim not in node.dims:
        return node
    return node_of("select", [node], set(node.dims) - {dim}, (dim, index))


def rename(node: Node, twins: Mapping[Dim, Dim]) -> Node:
    pairs = tuple((old, new) for old, new in twins.items() if old in node.dims)
    return node_of("rename", [node], (twins.get(dim, dim) for dim in node.dims), pairs) if pairs else node


def spread(node: Node, dims: Iterable[Dim]) -> Node:
    wider = {*node.dims, *dims}
    return node if len(wider) == len(node.dims) else node_of("spread", [node], wider)


def reduce(op: str, node: Node, dims: Iterable[Dim]) -> Node:
    """`op` is "sum", "min" or "max"."""
    over = tuple(sorted(dims))
    if not over or node is ZERO:
        return node
    node = spread(node, over)
    return node_of(op, [node], set(node.dims) - set(over), over)


def shift(node: Node, dim: Dim) -> Node:
    node = spread(node, [dim])
    return node_of("shift", [node], node.dims, dim)


def row(keys: Node, x: Node, table: str) -> Node:
    return node_of("row", [keys, x], x.dims, table)


def take(column: Node, position: Node) -> Node:
    """`column`'s last axis holds the rows of a look-up table."""
    return node_of("take", [column, position], (*column.dims[:-1], *position.dims))


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments."""
    if tuple(args) == node.args:
        return node
    match node.op:
        case "named":
            return named(node.detail[0], args[0], node.detail[1])
        case "select":
            return select(args[0], *node.detail)
        case "rename":
            return rename(args[0], dict(node.detail))
        case "spread":
            return spread(args[0], set(node.dims) - set(node.args[0].dims) | set(node.declared_dims))
        case "sum" | "min" | "max":
            return reduce(node.op, args[0], node.detail)
        case "contract":
            return node_of("contract", args, {dim for arg in args for dim in arg.dims} - set(node.detail), node.detail)
        case "shift":
            return shift(args[0], node.detail)
        case "row":
            return row(args[0], args[1], node.detail)
        case "take":
            return take(*args)
    return call(node.op, *args)


def rewrite(roots: Sequence[Node], change: Callable[[Node], Node], keep: Callable[[Node], bool]) -> list[Node]:
    """Applies `change` from the leaves up, leaving whole each node for which `keep` holds."""
    new: dict[Node, Node] = {}
    for node in walk(roots, stop=keep):
        new[node] = node if keep(node) else change(rebuild(node, [new[arg] for arg in node.args]))
    return [new[root] for root in roots]


def substitute(node: Node, values: Mapping[Node, Node]) -> Node:
    """Puts values in place of variables."""
    kinds = {leaf.detail[0] for leaf in values}

    def change(part: Node) -> Node:
        return values.get(part, part) if part.op == "variable" else part

    return rewrite([node], change, keep=lambda part: not part.reads & kinds)[0]
