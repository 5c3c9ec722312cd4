"""The arithmetic of the graph, written once for NumPy and JAX. A value that has no meaning comes out as NaN."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any

Array = Any

EPSILON = 1e-9
RELATIVE = 1e-12


class Operations:
    """The operations that are not native to the array library `xp`.

    Truth is the number 1 or 0, so that a NaN passes through a comparison and is not taken for "false".
    """

    def __init__(self, xp: Any, load_special: Callable[[], Any]) -> None:
        self.xp = xp
        self._load_special = load_special

    @cached_property
    def special(self) -> Any:
        return self._load_special()

    def _truth(self, holds: Array, a: Array, b: Array) -> Array:
        return self.xp.where(self.xp.isnan(a) | self.xp.isnan(b), self.xp.nan, holds * 1.0)

    def _near(self, a: Array, b: Array, tolerance: Array) -> Array:
        xp = self.xp
        return (a == b) | (xp.abs(a - b) <= tolerance + RELATIVE * xp.minimum(xp.abs(a), xp.abs(b)))

    def less(self, a: Array, b: Array, tolerance: Array) -> Array:
        return self._truth((a < b) & ~self._near(a, b, tolerance), a, b)

    def at_most(self, a: Array, b: Array, tolerance: Array) -> Array:
        return self._truth((a < b) | self._near(a, b, tolerance), a, b)

    def equal(self, a: Array, b: Array, tolerance: Array) -> Array:
        return self._truth(self._near(a, b, tolerance), a, b)

    def choose(self, condition: Array, then: Array, otherwise: Array) -> Array:
        xp = self.xp
        return xp.where(xp.isnan(condition), xp.nan, xp.where(condition != 0, then, otherwise))

    def floor(self, x: Array) -> Array:
        return self.xp.floor(x + EPSILON)

    def mod(self, x: Array, period: Array, tolerance: Array) -> Array:
        xp = self.xp
        rest = x - period * xp.floor((x + tolerance * xp.sign(period)) / period)
        return xp.where(xp.abs(rest) <= tolerance, rest - self.frozen(rest), rest)

    def frozen(self, x: Array) -> Array:
        """The value without its derivative."""
        return x

    def nonnegative(self, x: Array) -> Array:
        return self.xp.where(x < -EPSILON, self.xp.nan, x)

    def probability(self, x: Array) -> Array:
        return self.xp.where((x < -EPSILON) | (x > 1 + EPSILON), self.xp.nan, self.xp.clip(x, 0, 1))

    def positive(self, x: Array) -> Array:
        return self.xp.where(x > 0, x, self.xp.nan)

    def ratio(self, part: Array, whole: Array) -> Array:
        """`part / whole`, and 0 where there is no whole."""
        empty = whole == 0
        return self.xp.where(empty, 0.0, part / self.xp.where(empty, 1.0, whole))

    def exprel(self, x: Array) -> Array:
        """`(exp(x) - 1) / x`, with its value and derivative right at 0."""
        small = self.xp.abs(x) < 1e-9
        safe = self.xp.where(small, 1.0, x)
        return self.xp.where(small, 1 + x / 2, self.xp.expm1(safe) / safe)

    def log_normal_cdf(self, x: Array) -> Array:
        return self.special.log_ndtr(x)

    def log_gamma(self, x: Array) -> Array:
        return self.special.gammaln(x)

    def log_gamma_above(self, shape: Array, x: Array) -> Array:
        """The log of the regularised upper incomplete gamma function, also where that underflows.

        The tail is Legendre's continued fraction (NIST Digital Library of Mathematical Functions, §8.9).
        """
        xp = self.xp
        share = self.special.gammaincc(shape, x)
        far = share < 1e-200
        y = xp.where(far, x, 2 * shape + 500)
        # Legendre's continued fraction, which converges in a few terms this far out.
        fraction = y + 25 - shape
        for n in range(12, 0, -1):
            fraction = y + 2 * n - 1 - shape - n * (n - shape) / fraction
        tail = shape * xp.log(y) - y - self.log_gamma(shape) - xp.log(fraction)
        return xp.where(far, tail, xp.log(xp.where(far, 1.0, share)))

    def log_gamma_below(self, shape: Array, x: Array) -> Array:
        """The log of the regularised lower incomplete gamma function, also where that underflows.

        The tail is the power series (NIST Digital Library of Mathematical Functions, §8.7).
        """
        xp = self.xp
        share = self.special.gammainc(shape, x)
        far = share < 1e-200
        y = xp.where(far, x, 1e-3)
        series = 1.0
        for n in range(12, 0, -1):
            series = 1 + series * y / (shape + n)
        tail = shape * xp.log(y) - y - self.log_gamma(shape + 1) + xp.log(series)
        return xp.where(far, tail, xp.log(xp.where(far, 1.0, share)))

    def row(self, keys: Array, x: Array) -> Array:
        """The position of the last key that is not above `x`."""
        position = self.count_up_to(keys, x + EPSILON) - 1.0
        return self.xp.where((position < 0) | self.xp.isnan(x), self.xp.nan, position)

    def count_up_to(self, keys: Array, x: Array) -> Array:
        return self.xp.searchsorted(keys, x, side="right")

    def take(self, column: Array, row: Array) -> Array:
        """A column's value at a row. `column` has the axes of the result, then one for its rows."""
        xp = self.xp
        missing = xp.isnan(row)
        index = xp.where(missing, 0, row).astype("int32")[..., None]
        return xp.where(missing, xp.nan, xp.take_along_axis(column, index, axis=-1)[..., 0])

    def shift(self, x: Array, axis: int) -> Array:
        """Moves each level's people to the next level. Those in the last stay there."""
        xp = self.xp
        if x.shape[axis] == 1:
            return x

        def part(start: int | None, stop: int | None) -> Array:
            return x[(slice(None),) * axis + (slice(start, stop),)]

        return xp.concatenate([xp.zeros_like(part(0, 1)), part(0, -2), part(-2, -1) + part(-1, None)], axis)

    def sum(self, x: Array, axes: tuple[int, ...]) -> Array:
        return x.sum(axes)

    def allocate(self, supply: Array, wanted: Array, priority: Array, axes: tuple[int, ...]) -> Array:
        """Shares the supply over the adjacent `axes`: by priority, and pro rata within one."""
        xp = self.xp
        shape = xp.broadcast_shapes(xp.shape(supply), xp.shape(wanted), xp.shape(priority))
        priority = xp.reshape(priority, (1,) * (len(shape) - xp.ndim(priority)) + xp.shape(priority))
        asked = xp.broadcast_to(xp.where(priority > 0, xp.maximum(wanted, 0), 0.0), shape)
        # Every cell is compared with every other, so those that must have the same priority are first made one.
        grouped = asked.sum(tuple(axis for axis in axes if priority.shape[axis] == 1), keepdims=True)
        first, end = (axes[0], axes[-1] + 1) if axes else (0, 0)
        flat = (prod(grouped.shape[:first]), prod(grouped.shape[first:end]), 1, prod(grouped.shape[end:]))
        others, amounts = xp.broadcast_to(priority, grouped.shape).reshape(flat), grouped.reshape(flat)
        ahead, level = (
            self.sum(xp.where(compare(others, others.swapaxes(1, 2)), amounts, 0.0), (1,)).reshape(grouped.shape)
            for compare in (xp.less, xp.equal)
        )
        given = asked * self.ratio(xp.clip(supply - ahead, 0, level), level)
        # A negative demand is handed on, for the check of the flow to find.
        given = xp.where((wanted < 0) & (priority > 0), wanted, given)
        return xp.where(priority >= 0, given, xp.nan)

    def flag(self, x: Array, low: Array, high: Array) -> Array:
        """1 where `x` is out of bounds or not a number, and 0 elsewhere."""
        return self.xp.where((x >= low) & (x <= high), 0.0, 1.0)
