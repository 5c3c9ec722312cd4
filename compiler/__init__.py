"""`Model` to kernel: `Flows` resolves the model, `lower` makes a `Plan` of that, and `emit` prints the plan.

The printed module calls `engines`, and only `engines` imports JAX.
"""

from .emit import Kernel, emit
from .flows import Flows
from .lower import lower, lower_flows
from .lower.movement import starting_occupancy
from .plan import Detail, Plan

__all__ = ["Detail", "Flows", "Kernel", "Plan", "emit", "lower", "lower_flows", "starting_occupancy"]
