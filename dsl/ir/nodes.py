"""Axes and nodes. Equal nodes are one object, so shared work is found by identity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any
from weakref import WeakValueDictionary

import numpy as np


class Rank(IntEnum):
    """The order of axes. A spec's own dimensions count up from 0; draws come late, so that they are contiguous."""

    STRATEGY = -4
    GROUP = -3
    ORIGIN = -2
    CLOCK = -1
    DRAW = 1_000_000
    ROW = 1_000_001


@dataclass(frozen=True, order=True)
class Dim:
    """`family` is shared by a dimension and its twins."""

    rank: int
    name: str
    levels: tuple[str, ...] = field(hash=False, repr=False)
    family: str = ""

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def declared(self) -> bool:
        return 0 <= self.rank < Rank.DRAW


DRAW = Dim(Rank.DRAW, "draw", ())


class Node:
    """An array with the axes `dims`.

    `op` is "constant", "variable", "named", a structural operation of `build`, or a method of `Operations`.
    `reads` holds the kinds of variable that it depends on, such as "input", "time", "state_time" and "state".
    """

    __slots__ = ("__weakref__", "args", "array", "detail", "dims", "op", "reads")
    op: str
    args: tuple[Node, ...]
    detail: Any
    dims: tuple[Dim, ...]
    reads: frozenset[str]
    array: np.ndarray

    # Makes NumPy numbers defer to the operators below.
    __array_ufunc__ = None

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    @property
    def is_zero(self) -> bool:
        return self.is_constant and not self.array.any()

    @property
    def declared_dims(self) -> tuple[Dim, ...]:
        return tuple(dim for dim in self.dims if dim.declared)

    def __repr__(self) -> str:
        return f"<{self.op} [{', '.join(dim.name for dim in self.dims)}]>"

    def __add__(self, other: Node | float) -> Node:
        return _call("add", self, other)

    def __radd__(self, other: float) -> Node:
        return _call("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return _call("subtract", self, other)

    def __rsub__(self, other: float) -> Node:
        return _call("subtract", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return _call("multiply", self, other)

    def __rmul__(self, other: float) -> Node:
        return _call("multiply", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return _call("divide", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return _call("divide", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return _call("power", self, other)

    def __neg__(self) -> Node:
        return _call("negative", self)


def _call(op: str, *args: Node | float) -> Node:
    from .build import call  # build imports this module

    return call(op, *args)


_interned: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def make(
    op: str,
    args: tuple[Node, ...],
    dims: Iterable[Dim],
    detail: Hashable = None,
    reads: frozenset[str] | None = None,
    array: np.ndarray | None = None,
) -> Node:
    ordered = tuple(sorted(set(dims)))
    key = (op, args, ordered, detail, None if array is None else (array.dtype.char, array.tobytes()))
    node = _interned.get(key)
    if node is None:
        node = Node()
        node.op, node.args, node.dims, node.detail = op, args, ordered, detail
        node.reads = frozenset().union(*(arg.reads for arg in args)) if reads is None else reads
        if array is not None:
            node.array = array
        _interned[key] = node
    return node


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda node: False) -> Iterator[Node]:
    """Each node once, after its arguments. The arguments of a node at which `stop` holds are not visited."""
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not stop(node):
                stack.extend((arg, False) for arg in reversed(node.args))
