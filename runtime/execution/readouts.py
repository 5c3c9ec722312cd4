"""Results at chosen times, picked out inside the compiled kernel so that its whole path never has to leave it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Readout:
    """A state's occupancy at a time, or an outcome's amount in a period. Without `positions` it is the final value.

    It is plain data, since its text is part of the key of the compiled kernel. `shape` is its own, without strategies
    and draws; `in_kernel` says which of those axes the kernel's result has. `positions` holds, as nested lists, the
    place of each time among the rows of the path. Between two rows, values are interpolated linearly.
    """

    section: Literal["occupancy", "outcomes"]
    name: str
    shape: tuple[int, ...]
    in_kernel: tuple[bool, ...]
    positions: tuple[Any, ...] = ()

    def read(self, results: Mapping[str, Any], xp: Any) -> Any:
        """From a kernel's results, an array with the axes (strategy, *shape, draw)."""
        axes = [slice(None) if has_axis else None for has_axis in self.in_kernel]
        if not self.positions:
            value = results[self.section][self.name][:, *axes]
        else:
            path = xp.moveaxis(results["path"][self.section][self.name][:, :, *axes], 0, -1)
            positions = [np.array(each, float)[None] for each in self.positions]
            if self.section == "occupancy":
                value = xp.maximum(_interpolate(path, positions[0], xp), 0)
            else:
                # Amounts at time 0 belong to a period that starts then, so that the periods add up to the total.
                first, last = (xp.where(each > 0, _interpolate(path, each, xp), 0) for each in positions)
                rounding = (last < first) & (first - last <= 1e-10 * xp.abs(first))
                value = xp.where(rounding, 0, last - first)
        return xp.broadcast_to(value, (len(value), *self.shape, value.shape[-1]))


def _interpolate(path: Any, positions: np.ndarray, xp: Any) -> Any:
    """Along the last axis of `path`."""

    def pick(rows: np.ndarray) -> Any:
        return xp.take_along_axis(path, rows.astype(int)[..., None], -1)[..., 0]

    before, share = pick(np.floor(positions)), positions % 1
    return before + share * (pick(np.ceil(positions)) - before) if share.any() else before
