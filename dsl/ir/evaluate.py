"""Runs a graph directly, without compiling it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from string import ascii_letters

import numpy as np

from .nodes import DRAW, Dim, Node, walk
from .operations import Array, Operations

NUMPY = Operations(np, lambda: import_module("scipy.special"))


def align(array: Array, dims: Sequence[Dim], wanted: Sequence[Dim]) -> Array:
    """Gives `array` a new axis for each of `wanted` that is not among its `dims`."""
    return array[tuple(slice(None) if dim in dims else None for dim in wanted)]


def axes(node: Node, dims: Sequence[Dim]) -> tuple[int, ...]:
    return tuple(sorted(node.dims.index(dim) for dim in dims))


def renamed_order(node: Node) -> tuple[int, ...]:
    names = [dict(node.detail).get(dim, dim) for dim in node.args[0].dims]
    return tuple(names.index(dim) for dim in node.dims)


def subscripts(node: Node) -> str:
    letters = dict(zip(sorted({dim for arg in node.args for dim in arg.dims}), ascii_letters, strict=False))
    factors = ",".join("".join(letters[dim] for dim in arg.dims) for arg in node.args)
    return f"{factors}->{''.join(letters[dim] for dim in node.dims)}"


def apply(node: Node, arrays: Sequence[Array], ops: Operations = NUMPY) -> Array:
    """One node's value, from those of its arguments."""
    xp, first = ops.xp, node.args[0]
    match node.op:
        case "named":
            return arrays[0]
        case "select":
            dim, index = node.detail
            return xp.take(arrays[0], index, axis=first.dims.index(dim))
        case "rename":
            return xp.transpose(arrays[0], renamed_order(node))
        case "spread":
            aligned = align(arrays[0], first.dims, node.dims)
            return xp.broadcast_to(
                aligned,
                [
                    have if dim in first.dims or dim == DRAW else dim.size
                    for dim, have in zip(node.dims, aligned.shape, strict=True)
                ],
            )
        case "sum" | "min" | "max":
            return getattr(xp, node.op)(arrays[0], axis=axes(first, node.detail))
        case "contract":
            return xp.einsum(subscripts(node), *arrays)
        case "shift":
            return ops.shift(arrays[0], node.dims.index(node.detail))
        case "row":
            return ops.row(*arrays)
        case "take":
            column = align(arrays[0], first.dims, (*node.dims, first.dims[-1]))
            return ops.take(column, align(arrays[1], node.args[1].dims, node.dims))
    aligned = [align(array, arg.dims, node.dims) for array, arg in zip(arrays, node.args, strict=True)]
    if node.op == "allocate":
        return ops.allocate(*aligned, axes=axes(node, node.declared_dims))
    return ops.function(node.op)(*aligned)


def evaluate(
    roots: Sequence[Node], variables: Mapping[tuple[str, str], Array], ops: Operations = NUMPY
) -> dict[Node, Array]:
    """The value of every node under `roots`. Variables are keyed by kind and name, and have their nodes' axes."""
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.is_constant:
                value = node.array
            elif node.op == "variable":
                value = variables[node.detail]
            else:
                value = apply(node, [values[arg] for arg in node.args], ops)
            values[node] = ops.xp.asarray(value)
    return values
