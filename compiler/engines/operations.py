"""The graph's operations on JAX arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from importlib import import_module

import jax
import jax.numpy as jnp

from ...dsl.ir.operations import Array, Operations

_FEW_KEYS = 128
_SHORT_AXIS = int(__import__("os").environ.get("SHORT", 20))


class JaxOperations(Operations):
    def __init__(self) -> None:
        super().__init__(jnp, lambda: import_module("jax.scipy.special"))

    def frozen(self, x: Array) -> Array:
        return jax.lax.stop_gradient(x)

    def count_up_to(self, keys: Array, x: Array) -> Array:
        # The default method is a loop, which cannot be fused with its neighbours.
        method = "compare_all" if len(keys) <= _FEW_KEYS else "scan_unrolled"
        return jnp.searchsorted(keys, x, side="right", method=method).astype(float)

    def _truth(self, holds: Array, a: Array, b: Array) -> Array:
        return super()._truth(jnp.asarray(holds, float), a, b)

    def sum(self, x: Array, axes: tuple[int, ...]) -> Array:
        for axis in sorted(axes, reverse=True):
            x = self.add_up(lambda part, whole=x: part(whole), x.shape, axis)
        return x

    def add_up(self, term: Callable[[Callable[[Array], Array]], Array], shape: tuple[int, ...], axis: int) -> Array:
        # XLA does not vectorise a reduction over the draws, so a short one is written out as a sum of slices.
        if shape[axis] > _SHORT_AXIS:
            return super().add_up(term, shape, axis)

        def slicer(index: int) -> Callable[[Array], Array]:
            return lambda x: jax.lax.index_in_dim(x, min(index, x.shape[axis] - 1), axis, keepdims=False)

        return functools.reduce(jax.lax.add, [term(slicer(index)) for index in range(shape[axis])])

    def min(self, x: Array, axes: tuple[int, ...]) -> Array:
        return jnp.min(x, axes)

    def max(self, x: Array, axes: tuple[int, ...]) -> Array:
        return jnp.max(x, axes)

    def exactly(self, divisor: Array) -> Array:
        """Stops XLA from multiplying by the reciprocal, after which 1460 days would not be just 4 years."""
        return jax.lax.optimization_barrier(jnp.asarray(divisor))

    def contract(self, subscripts: str, table: Array, drawn: Array) -> Array:
        return jnp.einsum(subscripts, table, drawn)

    def fill(self, x: Array, shape: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(jnp.asarray(x, float), shape)

    def count_draws(self, inputs: Mapping[str, Array]) -> int:
        return max((jnp.shape(value)[-1] for value in inputs.values()), default=1)
