"""Discount rates that vary with time, and the factors that come of compounding them.

The factor at t is exp(−∫ log(1 + r) dt), with t in years. The integral is cut at each jump and bend of r. It is exact
where r is constant between them, and otherwise is three-point Gauss-Legendre quadrature over at most a month.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from . import ir
from .ir import DRAW, Dim, Node, Rank
from .ir.build import row

_MOMENTS = ir.variable("moment", "", [DRAW])
_GAUSS_POINTS = (1 + np.sqrt(0.6) * np.array([-1, 0, 1])) / 2
_MOST_SAMPLES = 50_000
_MOST_MONTHS = 2_400
_HALVINGS = 50


@dataclass(frozen=True)
class VaryingRate:
    """A yearly discount rate whose `node` reads `time` and nothing else. `text` is its formula as written."""

    node: Node
    text: str = field(compare=False)

    def at(self, days: np.ndarray) -> np.ndarray:
        return _values([self.node], days)[0]

    def steps(self, until: float) -> list[tuple[float, float]] | None:
        """Each day before `until` from which a new rate holds, with that rate. None if the rate changes smoothly."""
        starts, terms = _pieces(self, until)
        if terms[2:].any():
            return None
        is_new = np.append(True, np.diff(terms[1]) != 0)
        return list(zip(starts[is_new].tolist(), np.expm1(terms[1][is_new]).tolist(), strict=True))

    def samples(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """Some days before `until`, with at least one between each two jumps, and the rate at each."""
        edges = np.union1d(_breaks(self, until), np.linspace(0, until, 130))
        days = (edges[:-1] + edges[1:]) / 2
        return edges[:-1], self.at(days)

    def waits(self, until: float) -> list[Node]:
        """The days from `time` to the next jump or bend, which an ODE's solver should not step over."""
        edges = _breaks(self, until)
        if len(edges) <= 2:
            return []
        return [ir.take(_column(edges[1:], "next"), row(_column(edges[:-1], "changes"), ir.TIME, "discount")) - ir.TIME]

    def factor(self, time: Node, until: float, year_length: float) -> Node:
        """The discount factor at a time that is not after `until`."""
        starts, terms = _pieces(self, until)
        keys = _column(starts, "from")
        piece = row(keys, ir.call("maximum", time, 0), "discount")
        since = time - ir.take(keys, piece)
        integral = ir.ZERO
        for power in reversed(range(len(terms) if terms[2:].any() else 2)):
            term = ir.take(_column(terms[power], f"term {power}"), piece)
            integral = term if integral is ir.ZERO else integral * since + term
        return ir.call("exp", integral * (-1 / year_length))


DiscountRate = float | VaryingRate


def rate_node(rate: DiscountRate) -> Node:
    """The rate as a formula reads it."""
    return rate.node if isinstance(rate, VaryingRate) else ir.lift(rate)


def discount_factors(rate: DiscountRate, days: np.ndarray, year_length: float) -> np.ndarray:
    if not isinstance(rate, VaryingRate):
        return (1 + rate) ** (-days / year_length)
    starts, terms = _pieces(rate, float(np.max(days, initial=1.0)))
    piece = np.searchsorted(starts, days, side="right") - 1
    return np.exp(-np.polynomial.polynomial.polyval(days - starts[piece], terms[:, piece], tensor=False) / year_length)


def describe_rate(rate: DiscountRate, horizon: float, year_length: float) -> str:
    """A rate for a heading, such as `3.5%` or `3.5% (3% after 30 years)`."""
    if not isinstance(rate, VaryingRate):
        return f"{rate * 100:g}%"
    steps = rate.steps(horizon)
    if steps is None or len(steps) > 4:
        return f"`{rate.text}`"
    later = [f"{value * 100:g}% after {day / year_length:.4g} years" for day, value in steps[1:]]
    return f"{steps[0][1] * 100:g}%" + (f" ({', '.join(later).replace(' 1 years', ' 1 year')})" if later else "")


def _column(values: np.ndarray, name: str) -> Node:
    return ir.constant(values, [Dim(Rank.ROW, "row", tuple(map(str, range(len(values)))))], f"discount {name}")


def _values(nodes: list[Node], days: np.ndarray) -> np.ndarray:
    """Each cell of each node as a row, with a column for each of `days`."""
    timed = [ir.substitute(node, {ir.TIME: _MOMENTS}) for node in nodes]
    values = ir.evaluate(timed, {_MOMENTS.key: days})
    return np.concatenate([values[node].reshape(-1, len(days)) for node in timed])


def _switch(node: Node) -> Node | None:
    """A value that changes just when the node jumps or bends."""
    if node.is_a(*ir.COMPARISONS, "floor", "row"):
        return node
    if node.is_a("minimum", "maximum", "abs"):
        return ir.call("less", node.args[0], 0 if node.op == "abs" else node.args[1], 0)
    return ir.call("floor", node.args[0] / node.args[1]) if node.op == "mod" else None


@lru_cache(maxsize=32)
def _breaks(rate: VaryingRate, until: float) -> np.ndarray:
    """0, the days at which the rate jumps or bends, and `until`. They are found day by day, and then by bisection."""
    switches = [switch for node in ir.walk([rate.node]) if "time" in node.reads and (switch := _switch(node))]
    found = np.array([0.0, until])
    if not switches:
        return found

    def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (np.nan_to_num(_values(switches, first)) != np.nan_to_num(_values(switches, second))).any(0)

    grid = np.linspace(0, until, min(int(until), _MOST_SAMPLES) + 2)
    changes = differ(grid[:-1], grid[1:])
    low, high = grid[:-1][changes], grid[1:][changes]
    for _ in range(_HALVINGS if len(low) else 0):
        middle = (low + high) / 2
        is_early = differ(low, middle)
        low, high = np.where(is_early, low, middle), np.where(is_early, middle, high)
    # Comparisons forgive a rounding error, which would leave slivers beside whole days.
    high = np.where(np.abs(high - high.round()) < 1e-6, high.round(), high)
    return np.union1d(found, high[(high > 1e-6) & (high < until - 1e-6)])


@lru_cache(maxsize=32)
def _pieces(rate: VaryingRate, until: float) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's first day, and the integral of log(1 + r) as a cubic in the days since: a row for each power."""

    def forces(edges: np.ndarray) -> np.ndarray:
        days = edges[:-1] + _GAUSS_POINTS[:, None] * np.diff(edges)
        return np.log1p(rate.at(days.ravel())).reshape(days.shape)

    edges = _breaks(rate, until)
    months = np.union1d(edges, np.linspace(0, until, min(int(until / 30), _MOST_MONTHS) + 2))
    if np.ptp(sampled := forces(months), axis=0).any():
        edges = months
        quadratic = np.linalg.solve(np.vander(_GAUSS_POINTS, increasing=True), sampled)
        terms = quadratic / np.diff(edges) ** np.arange(3)[:, None] / np.arange(1, 4)[:, None]
    else:
        terms = forces(edges) * np.array([[1], [0], [0]])
    wholes = (terms * np.diff(edges) ** np.arange(1, 4)[:, None]).sum(0)
    return edges[:-1], np.vstack([np.cumsum(wholes) - wholes, terms])
