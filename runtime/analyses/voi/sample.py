"""A PSA as the value of information needs it: each draw's results beside its parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....dsl.diagnostics import refuse
from ....dsl.priors import cell_labels
from ....dsl.units import Unit
from ..appraisal import Appraisal
from ..context import Context
from ..targets import split_names
from .quantities import Quantities

_MOST_DRAWS = 200_000
_MOST_NUMBERS = 40_000_000


@dataclass(frozen=True)
class Member:
    """A parameter or a derived quantity, or some of its cells. Draws that were made elsewhere have no `unit`."""

    label: str
    cells: frozenset[str]
    unit: Unit | None = None


Group = tuple[Member, ...]


def label_of(group: Group) -> str:
    return ",".join(member.label for member in group)


def cells_of(group: Group) -> frozenset[str]:
    return frozenset().union(*(member.cells for member in group))


@dataclass(frozen=True)
class Sample:
    """`cells` holds the first draws of every cell that varies, by its label, such as `uptake[cohort=ltc]`.

    `find` gives what a user's text names, whether it varies or not. `complete` says that nothing else is uncertain,
    as a simulator's own chance would be. `derived` holds the varying cells of the derived quantities found so far.
    """

    appraisal: Appraisal
    cells: dict[str, np.ndarray]
    parameters: tuple[Member, ...]
    find: Callable[[str], Member]
    complete: bool
    derived: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def draws(self) -> int:
        """Those that the regressions use."""
        return min(map(len, self.cells.values()), default=self.appraisal.draws)

    def values(self, label: str) -> np.ndarray:
        return self.cells[label] if label in self.cells else self.derived[label]

    def member(self, text: str) -> Member:
        found = self.find(text)
        varying = found.cells.intersection([*self.cells, *self.derived])
        if not varying:
            message = f"`{found.label}` is the same in every draw, so there is nothing to learn about it."
            refuse("E801", message, "Name a parameter that has a distribution, or a value worked out from one.")
        return Member(found.label, varying, found.unit)

    def group(self, text: str) -> Group:
        """From `a,b`."""
        if not (names := split_names(text)):
            refuse("E801", "`--params` names no parameter.", "Write `--params a,b`.")
        return tuple(dict.fromkeys(map(self.member, names)))


def make_sample(
    appraisal: Appraisal,
    cells: dict[str, np.ndarray],
    names: Sequence[str],
    find: Callable[[str], Member],
    complete: bool,
) -> Sample:
    varying = _varying(cells)
    draws = regression_draws(appraisal.draws, len(cells))
    members = [Member(each.label, each.cells.intersection(varying), each.unit) for each in map(find, names)]
    kept = {label: values[:draws] for label, values in varying.items()}
    return Sample(appraisal, kept, tuple(member for member in members if member.cells), find, complete)


def _varying(cells: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {label: values for label, values in cells.items() if np.ptp(values) > 1e-13 * np.abs(values).max()}


def regression_draws(draws: int, cells: int) -> int:
    return min(draws, _MOST_DRAWS, max(1000, _MOST_NUMBERS // max(cells, 1)))


def sample_of(context: Context, appraisal: Appraisal) -> Sample:
    """`appraisal` is of the context's own PSA."""
    quantities, derived = Quantities(context), {}
    drawn = quantities.drawn.values()
    inputs = context.executor.sampler().sample(
        0, regression_draws(appraisal.draws, sum(each.base.size for each in drawn))
    )
    cells = {
        each.name + label: values
        for each in drawn
        for label, values in zip(cell_labels(each.dims), inputs[each.name].reshape(each.base.size, -1), strict=True)
    }

    def find(text: str) -> Member:
        target = quantities.find(text)
        labels = [cell.label for cell in target.cells()]
        if quantities.is_derived(target):
            derived.update(labels := _varying(quantities.draws(target, inputs)))
        return Member(target.label, frozenset(labels), target.parameter.unit)

    return replace(make_sample(appraisal, cells, [each.name for each in drawn], find, True), derived=derived)
