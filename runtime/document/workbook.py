"""What a workbook is written from, as plain data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...dsl.model import Model

DISCOUNT_SETTINGS = ("discount_costs", "discount_effects")


@dataclass(frozen=True)
class EditableModel:
    """A model with a parameter for each number that a strategy sets, and for each discount rate that a formula reads.

    `titles` holds the names of those parameters, as `--set` has them. `base_values` replace some inputs' own base
    cases, and `fixed` holds the reason why an input cannot be edited.
    """

    model: Model
    titles: dict[str, str]
    base_values: Mapping[str, np.ndarray]
    fixed: dict[str, str]


@dataclass(frozen=True)
class DecisionRule:
    """The outcomes that make the cost and the effect, and the thresholds at which they are valued.

    `effects` holds outcomes with their signs. Totals that differ by less than the share `tie` count as equal.
    """

    costs: tuple[str, ...]
    effects: tuple[tuple[str, int], ...]
    effect_label: str
    perspective: str | None
    currency: str
    wtp: tuple[float, ...]
    tie: float
    intervention: str | None = None


@dataclass(frozen=True)
class WorkbookContent:
    """All of a workbook but its PSA. `conventions` are terms with their text, and `hashes` each file's SHA-256."""

    editable: EditableModel
    rule: DecisionRule
    conventions: Sequence[tuple[str, str]]
    hashes: Mapping[str, str]


@dataclass(frozen=True)
class PsaRecord:
    """A PSA's draws, with each strategy's means and, for each threshold, its chance of being best.

    `rows` has one for each draw, under `titles`, and starts with the draw's number. It can be read only once.
    """

    draws: int
    seed: int
    mean_cost: np.ndarray
    mean_effect: np.ndarray
    p_best: Sequence[np.ndarray]
    titles: Sequence[str]
    rows: Iterable[Sequence[float]]
