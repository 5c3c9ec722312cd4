"""How much the data have taught about each parameter.

Values are compared as normal scores among the prior's draws, so that a prior's skew or heavy tail has no say.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .convergence import normal_scores

_UNCHANGED_SPREAD = 0.9
_UNCHANGED_CENTRE = 0.3
_WEAK_SPREAD = 0.7
_JOINT_SPREAD = 0.4
CONFLICTING_SHIFT = 3.0


@dataclass(frozen=True)
class Identifiability:
    """What the data say of a parameter.

    `spread` is the posterior's SD and `shift` its mean, on the scale where the prior's are 1 and 0. The data fix a
    parameter that is identified "jointly" only in combination with others, above all with `partner`.
    """

    spread: float
    shift: float
    identified: Literal["yes", "weakly", "jointly", "no"]
    partner: str | None = None


def identify(
    prior: Mapping[str, np.ndarray], posterior: Mapping[str, np.ndarray], groups: Mapping[str, object]
) -> dict[str, Identifiability]:
    """Each column's identifiability. Columns in one of the `groups` are tied together by their prior already."""
    names = list(posterior)
    before = np.stack([normal_scores(prior[name], prior[name]) for name in names])
    # The ranks among the posterior's own draws still tell values apart where all lie beyond the prior's draws.
    after = np.stack([normal_scores(posterior[name], posterior[name]) for name in names])
    correlations = [np.atleast_2d(np.nan_to_num(_correlations(each))) for each in (before, after)]
    found = {}
    for index, name in enumerate(names):
        scores = normal_scores(posterior[name], prior[name])
        spread, shift = float(scores.std() / before[index].std()), float(scores.mean())
        others = [each for each, other in enumerate(names) if groups[other] != groups[name]]
        free_before, free_after = (_unexplained(each, index, others) for each in correlations)
        if spread > _JOINT_SPREAD and free_after < free_before / 2:
            partner = names[others[int(np.abs(correlations[1][index, others]).argmax())]]
            found[name] = Identifiability(spread, shift, "jointly", partner)
        elif spread > _UNCHANGED_SPREAD and abs(shift) < _UNCHANGED_CENTRE:
            found[name] = Identifiability(spread, shift, "no")
        else:
            found[name] = Identifiability(spread, shift, "weakly" if spread > _WEAK_SPREAD else "yes")
    return found


def _correlations(scores: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.corrcoef(scores)


def _unexplained(correlations: np.ndarray, index: int, others: list[int]) -> float:
    """The share of a column's SD that is left once the others are known."""
    if not others:
        return 1.0
    links = correlations[index, others]
    weights = np.linalg.lstsq(correlations[np.ix_(others, others)], links, rcond=1e-8)[0]
    return float(np.sqrt(max(1 - links @ weights, 0)))
