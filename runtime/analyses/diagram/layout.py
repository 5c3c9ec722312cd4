"""Places boxes and arrows in layers, by Graphviz's `dot` (Gansner, Koutsofios, North and Vo 1993).

Graphviz gets sizes and never text, so it needs no font and misreads no label.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....dsl.diagnostics import refuse

POINTS_IN_INCH = 72
Size = tuple[float, float]


class LayoutEdge(NamedTuple):
    """An edge between two nodes, by their positions in the list. `label` is the room that its text needs."""

    source: int
    target: int
    label: Size | None


class Spline(NamedTuple):
    """An edge's route. `curve` holds the control points of a cubic spline; the arrowhead runs from its end to `tip`."""

    curve: np.ndarray
    tip: np.ndarray
    label: np.ndarray | None


@dataclass(frozen=True)
class GraphLayout:
    """Where the nodes and edges lie, in points from the bottom left."""

    size: Size
    centres: list[np.ndarray]
    routes: list[Spline]


def arrange(nodes: Sequence[tuple[Size, str]], links: Sequence[LayoutEdge], direction: str) -> GraphLayout:
    """Each node has its size and a Graphviz shape. `direction` is "LR" or "TB"."""
    try:
        import pygraphviz
    except ImportError as error:
        refuse("E845", f"Graphviz cannot be loaded: {error}.", "Install the library named, or pygraphviz again.")
    graph: Any = pygraphviz.AGraph(directed=True, strict=False, rankdir=direction, nodesep=0.25, ranksep=0.36)
    # Without these bounds a dense graph of a hundred states takes minutes.
    graph.graph_attr.update(nslimit=5, mclimit=1 if len(links) > 150 else 4)
    graph.node_attr.update(label="", fixedsize="true")
    for index, ((width, height), shape) in enumerate(nodes):
        graph.add_node(index, width=width / POINTS_IN_INCH, height=height / POINTS_IN_INCH, shape=shape)
    for index, link in enumerate(links):
        graph.add_edge(link.source, link.target, key=str(index), arrowsize=0.7, **_room(link.label))
    graph.layout("dot")
    edges = [graph.get_edge(link.source, link.target, str(index)).attr for index, link in enumerate(links)]
    left, bottom, right, top = _point(graph.graph_attr["bb"])
    centres = [_point(graph.get_node(index).attr["pos"]) for index in range(len(nodes))]
    routes = [_route(edge, centres[link.source], centres[link.target]) for edge, link in zip(edges, links, strict=True)]
    return GraphLayout((right - left, top - bottom), centres, routes)


def _room(size: Size | None) -> dict[str, str]:
    if size is None:
        return {}
    width, height = map(math.ceil, size)
    return {
        "label": f'<<table border="0" cellspacing="0"><tr><td width="{width}" height="{height}"></td></tr></table>>'
    }


def _point(text: str) -> np.ndarray:
    return np.array(text.removeprefix("e,").split(","), float)


def _route(edge: Any, source: np.ndarray, target: np.ndarray) -> Spline:
    label = _point(edge["lp"]) if edge.get("lp") else None
    # Graphviz gives up on an edge now and then, which must not vanish from the picture.
    if not edge.get("pos"):
        return Spline(np.linspace(source, target, 5)[:4], target, label)
    tip, *curve = map(_point, edge["pos"].split())
    return Spline(np.array(curve), tip, label)
