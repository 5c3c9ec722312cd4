"""The JAX code that emitted kernels call. Importing it turns on float64."""

import jax

from .operations import JaxOperations

jax.config.update("jax_enable_x64", True)

op = JaxOperations()

__all__ = ["op"]
