"""The graph's operations on JAX arrays."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module

import jax
import jax.numpy as jnp

from ...dsl.ir.operations import Array, Operations

_FEW_KEYS = 128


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

    def contract(self, subscripts: str, table: Array, drawn: Array) -> Array:
        return jnp.einsum(subscripts, table, drawn)

    def fill(self, x: Array, shape: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(jnp.asarray(x, float), shape)

    def count_draws(self, inputs: Mapping[str, Array]) -> int:
        return max((jnp.shape(value)[-1] for value in inputs.values()), default=1)
