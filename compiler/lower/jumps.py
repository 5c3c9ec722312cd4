"""Finds the next time at which a value jumps, so that an ODE solver stops there and steps over nothing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.ir.build import rebuild
from ...dsl.ir.operations import FORGIVEN

_COMPARISONS = ("less", "at_most", "equal")
# Operations that commute with a derivative.
_LINEAR = ("named", "select", "rename", "spread", "sum", "negative")
# Operations that make a bell or an S of a straight line, centred where that line is 0.
_BENDING = ("power", "exp", "log_normal_cdf")


@dataclass(frozen=True)
class Jumps:
    """`waits` are the days until each coming jump. A jump is `hidden` if its time cannot be worked out."""

    waits: list[Node]
    hidden: bool


def find_jumps(roots: Iterable[Node]) -> Jumps:
    """Between jumps, most functions of time alone are straight lines, whose slopes say when the next one comes."""
    slopes: dict[Node, Node | None] = {}
    waits: list[Node] = []
    hidden = False
    for node in ir.walk(roots, stop=lambda each: "time" not in each.reads):
        known = [slopes[arg] for arg in node.args] if "time" in node.reads else []
        if "time" not in node.reads:
            slopes[node] = ir.ZERO if node.reads <= {"input"} else None
            continue
        slopes[node] = _slope(node, known)
        needed = known[1:] if node.op == "row" else known[:2]
        straight = [slope for slope in needed if slope is not None]
        if len(straight) == len(needed):
            waits += _waits(node, straight)
        elif node.op in (*_COMPARISONS, "floor", "mod", "row") and node.reads <= {"input", "time"}:
            hidden = True
    return Jumps(list(dict.fromkeys(waits)), hidden)


def _slope(node: Node, known: list[Node | None]) -> Node | None:
    """None where the value is not a straight line between jumps."""
    if node is ir.TIME:
        return ir.ONE
    if node.op in (*_COMPARISONS, "floor", "row"):
        return ir.ZERO if node.reads <= {"input", "time"} else None
    slopes = [slope for slope in known if slope is not None]
    if len(slopes) < len(known):
        return None
    if all(slope is ir.ZERO for slope in slopes):
        return ir.ZERO
    a, b = node.args[0], node.args[min(1, len(node.args) - 1)]
    if node.op in _LINEAR:
        return rebuild(node, [ir.spread(slopes[0], a.declared_dims)])
    match node.op:
        case "add" | "subtract":
            return ir.call(node.op, *slopes)
        case "multiply" if ir.ZERO in slopes:
            return slopes[0] * b if slopes[1] is ir.ZERO else a * slopes[1]
        case "divide" if slopes[1] is ir.ZERO:
            return slopes[0] / b
        case "mod" if slopes[1] is ir.ZERO:
            return slopes[0]
        case "choose" | "where":
            return ir.call(node.op, a, *slopes[1:])
        case "minimum" | "maximum":
            return ir.call("choose", ir.call("less", *((a, b) if node.op == "minimum" else (b, a)), 0), *slopes)
        case "abs":
            return ir.call("choose", ir.call("less", a, 0, 0), -slopes[0], slopes[0])
    return None


def _waits(node: Node, slopes: list[Node]) -> list[Node]:
    """The days until the node's argument meets each edge. One that is not positive stands for "never"."""
    if all(slope is ir.ZERO for slope in slopes):
        return []
    if node.op in (*_COMPARISONS, "minimum", "maximum", "logaddexp"):
        return [(node.args[1] - node.args[0]) / (slopes[0] - slopes[1])]
    if node.op in _BENDING or (node.op == "multiply" and ir.ZERO not in slopes):
        # A long step could pass over a smooth surge with no error to show for it, so one ends at its centre.
        return [
            -line / slope
            for line, slope in zip(node.args, slopes, strict=True)
            if slope is not ir.ZERO and not ir.substitute(line, {ir.TIME: ir.ZERO}).is_zero
        ]
    if node.op == "abs":
        return [-node.args[0] / slopes[0]]
    if node.op == "floor":
        return [(node + side - FORGIVEN - node.args[0]) / slopes[0] for side in (0, 1)]
    if node.op == "mod":
        return [(edge - FORGIVEN - node) / slopes[0] for edge in (ir.ZERO, node.args[1])]
    if node.op == "row":
        keys, x = node.args
        following = ir.constant(np.append(keys.array[1:], 1e300), keys.dims, "next keys")
        return [(ir.take(edges, node) - FORGIVEN - x) / slopes[0] for edges in (keys, following)]
    return []


def soonest(waits: Iterable[Node]) -> Node:
    """The time of the first jump after now, in any cell."""
    wait = ir.lift(np.inf)
    for each in waits:
        ahead = ir.call("choose", ir.call("flag", each, 1e-300, np.inf), np.inf, each)
        wait = ir.call("minimum", wait, ir.reduce("min", ahead, ahead.declared_dims))
    return ir.TIME + wait
