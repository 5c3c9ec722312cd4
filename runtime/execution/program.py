"""Decides how a kernel's work is cut into chunks. Nothing here depends on the number of draws."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ...compiler import Kernel
from ...compiler.sparsity import closure
from ...dsl.ir import Node
from .machine import Program

# Numbers in a chunk's working set: about what a core's own cache holds.
_WORKING_SET = 60_000
# Stepping also reads coefficients and writes copies as large as its state.
_STEPPING_OVERHEAD = 3
_MOST_LANES = 1024
_FEWEST_LANES = 8
# A solver holds a dozen copies of an ODE's state, and a chunk takes as long as its hardest draw.
_MOST_ODE_LANES = 16
_MOST_KEPT = 4_000_000


def prepare(kernel: Kernel, strategies: Sequence[int] | None = None, lanes: int | None = None) -> Program:
    plan, model = kernel.plan, kernel.plan.model
    chosen = list(range(model.strategy_dim.size) if strategies is None else strategies)
    # ODE strategies are solved one by one, since some need far more steps than others.
    groups = [[index] for index in chosen] if plan.method == "ode" else [chosen]

    def numbers(node: Node) -> int:
        return prod(len(groups[0]) if dim == model.strategy_dim else dim.size or 1 for dim in node.dims)

    cells = numbers(model.occupancy(model.states[0]))
    size = max(cells, sum(numbers(slot.variable) for slot in plan.state_variables))
    if plan.squaring:
        size = cells * (len(closure(plan.squaring.matrix)) // 2 + 2 * len(model.states) * len(plan.squaring.sums))
    stiff = plan.method == "ode" and model.settings.solver == "stiff"
    if lanes is None:
        most = 1 if stiff else _MOST_ODE_LANES if plan.method == "ode" else _MOST_LANES
        lanes = min(
            most, max(_FEWEST_LANES, _WORKING_SET // (size * (_STEPPING_OVERHEAD if plan.method == "stepping" else 1)))
        )
        kept = size * (model.settings.cycles + 1 if plan.detail.path else 1)
        lanes = 1 << (max(1, min(lanes, _MOST_KEPT // kept)).bit_length() - 1)
    parts = tuple(
        {name: np.asarray(array[group] if name in kernel.by_strategy else array) for name, array in kernel.data.items()}
        for group in groups
    )
    return Program(
        kernel.bare,
        tuple((name, parameter.base.shape) for name, parameter in model.inputs.items()),
        (
            *(outcome.name for outcome in model.outcomes),
            *(name for peak in model.peaks for name in (peak.name, peak.day_name)),
        ),
        parts,
        lanes,
        size * (model.settings.cycles + 1 if plan.detail.path else 1),
        may_widen=not stiff,
    )
