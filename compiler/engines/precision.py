"""Keeps kernels in 64 bits, whatever the program that calls them has set in JAX."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import Tracer

from ...dsl.ir.operations import Array
from .operations import JaxOperations

Simulate = Callable[[Mapping[str, Array], Mapping[str, Array]], Any]


@contextmanager
def _arithmetic() -> Iterator[None]:
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """What hem needs of JAX, for this thread alone and until the block ends. It also serves as a decorator."""
    # Infinity and NaN are how a kernel reports on its draws.
    with (
        _arithmetic(),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def allow_64_bits() -> None:
    """Turns them on for the process, unless they are in force already."""
    if not jax.enable_x64.value:
        jax.config.update("jax_enable_x64", True)


def _refuse_32_bits() -> None:
    raise RuntimeError(
        "JAX is set to 32 bits here, and would round this hem kernel's numbers. "
        "Make the call, with any jit, grad or vmap around it, inside `with jax.enable_x64(True):`."
    )


def _is_traced(arguments: Any) -> bool:
    return any(isinstance(each, Tracer) for each in jax.tree.leaves(arguments))


def _widened(x: Array) -> Array:
    return x.astype(float) if hasattr(x, "dtype") and jnp.issubdtype(x.dtype, jnp.floating) else x


class KernelOperations(JaxOperations):
    """The `op` of a kernel module."""

    def in_64_bits(self, simulate: Simulate) -> Simulate:
        """The decorator of a kernel's `simulate`."""

        @wraps(simulate)
        def scoped(inputs: Mapping[str, Array], data: Mapping[str, Array]) -> Any:
            # A transformation has rounded its arguments by now, and does its own work after the scope has ended.
            if not jax.enable_x64.value and _is_traced((inputs, data)):
                _refuse_32_bits()
            with _arithmetic():
                return simulate({name: _widened(value) for name, value in inputs.items()}, data)

        return scoped

    def count_draws(self, inputs: Mapping[str, Array]) -> int:
        """Every kernel calls this first. Those saved by hem 0.1.0 have no decorator, and need the process's setting."""
        if not jax.enable_x64.value and not _is_traced(inputs):
            allow_64_bits()
        if not jax.enable_x64.value:
            _refuse_32_bits()
        return super().count_draws(inputs)
