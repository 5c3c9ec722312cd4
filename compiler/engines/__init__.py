"""The JAX code that emitted kernels call."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .precision import KernelOperations, allow_64_bits

if TYPE_CHECKING:
    op: KernelOperations

__all__ = ["op"]

_op = KernelOperations()


def __getattr__(name: str) -> Any:
    """Each kernel module imports `op`. A program that loads one may pass it to `jit` or `grad`, which need 64 bits.

    hem loads its own kernels inside `own_settings`, where this changes nothing.
    """
    if name != "op":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    allow_64_bits()
    return _op
