"""The JAX code that emitted kernels call. Importing it turns on float64."""

import os

import jax

from .operations import JaxOperations

jax.config.update("jax_enable_x64", True)
# Otherwise Equinox checks errors through callbacks to the host, and a kernel with those cannot be cached.
os.environ.setdefault("EQX_ON_ERROR", "nan")

op = JaxOperations()

__all__ = ["op"]
