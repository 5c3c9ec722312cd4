"""`Model` to kernel: `lower` makes a `Plan`, `emit` prints it, and the printed module calls `engines`.

Only `engines` imports JAX.
"""

from .emit import Kernel, emit
from .lower import lower
from .plan import Detail, Plan

__all__ = ["Detail", "Kernel", "Plan", "emit", "lower"]
