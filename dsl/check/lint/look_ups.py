"""Tables that end long before the model stops reading them."""

from __future__ import annotations

import re

import numpy as np

from ...ir import Node
from ...syntax import tree
from ..scope import Scope
from ..sites import LookUp
from .base_case import CLOCKS, BaseCase

# Fewer rows than this are a list of periods, such as "the first year" and "after that".
_FEWEST_ROWS = 4
# A life table may end at 99, since hardly anyone lives on, and one in bands with "85 and over". 200 is no age.
_LAST_AGE, _LAST_BAND, _NO_AGE = 99, 85, 200


def flat_survival(scope: Scope, table_end: Node, tail_start: Node, expr: tree.Expr) -> None:
    # A last step may well come somewhat before the end of follow-up.
    share = np.min(scope.at_base(table_end / tail_start))
    if share < 0.5:
        message = (
            f"The table ends at {share:.0%} of this time, so nobody has the event from then until the tail starts."
        )
        scope.report.add(
            "W112", expr.span, message, "Check that `unit` is that of the table, or start the tail earlier."
        )


def review(case: BaseCase) -> None:
    doubted = {node: site for node, site in case.sites.look_ups.items() if _far_key(case, site, True) is not None}
    in_use = case.moments_in_use(case.roots, case.sampled) if doubted else {}
    for node, site in doubted.items():
        # A look-up of a constant has been folded into its value.
        if (key := _far_key(case, site, node.is_constant or in_use.get(node, False))) is not None:
            last = site.keys[-1]
            message = f"This reads `{site.table}` up to {site.along} {key:,.6g}, but its last row is for {last:,.6g}."
            fix = (
                "The last row holds from there on. Check the unit of the key, and add the missing rows. "
                f"If it should hold, say so: look up `min(…, {last:.10g}{' days' if site.is_date else ''})`."
            )
            case.warn("W127", site.span, message, fix)


def _far_key(case: BaseCase, site: LookUp, moments: np.ndarray | bool) -> float | None:
    """The highest key read at these moments, if it is far past the last row."""
    keys, last = site.keys, site.keys[-1]
    read = case.sampled.of(site.key)
    if read is None or len(keys) < (_FEWEST_ROWS if site.key.reads & CLOCKS else 2):
        return None
    if "state_time" in site.key.reads and case.model.memory:
        moments = moments & (case.sampled.times <= _longest_stay(case, site))
    read, chosen = np.broadcast_arrays(read, moments)
    read = read[chosen & np.isfinite(read)]
    if not read.size:
        return None
    highest = float(read.max())
    # A column that ends at 0 or 1, or has levelled off, has run its course.
    has_ended = (np.isin(site.values[..., -1], (0, 1)) | (site.values[..., -1] == site.values[..., -2])).all()
    oldest = _LAST_BAND if last - keys[-2] >= 5 else _LAST_AGE
    is_life_table = re.search(r"(?i)(?<![a-z])(age|old)", site.along) and last >= oldest and highest < _NO_AGE
    covered = last - max(keys[0], read.min())
    is_far = highest - last > max(2 * np.diff(keys).max(), covered / 2)
    return highest if is_far and not has_ended and not is_life_table else None


def _longest_stay(case: BaseCase, site: LookUp) -> float:
    """The latest `state_time` at which a state reads the key."""
    return max((memory for memory, nodes in case.clocked.items() if site.key in nodes), default=0.0)
