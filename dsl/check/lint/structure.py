"""Lines and branches that move people otherwise than they seem to."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ...ir import Dim
from ...model import NEXT, Branch, Chance, Place, Transition
from ...syntax import tree
from .base_case import BaseCase

# Competing rates are taken for a row of a matrix if they lose more than this share of the people.
_LOST_SHARE = 0.01
# People rightly stay in the last level of an age, or of a tally that ends "or more".
_AGE = re.compile(r"(?i)(?<![a-z])(age|band|cohort|year)")
_OPEN_ENDED = re.compile(r"(?i)\+|plus|more|over|old|later|many")
_TREATMENT = re.compile(r"(?i)line|therap|treat|drug|regimen|attempt")


def review(case: BaseCase) -> None:
    _unreachable_places(case)
    rows: dict[Hashable, list[Transition]] = defaultdict(list)
    for line in case.model.transitions:
        period = case.time_invariant(line.over) if line.over and not line.row else None
        if line.source and period is not None and not (line.target.name == line.source.name and line.target.selection):
            # Background mortality that varies with age is not from the same matrix as a fixed probability.
            rows[line.source.name, period.round(9).tobytes(), line.value.reads <= {"input"}].append(line)
    for lines in rows.values():
        _matrix_row(case, lines)
    _last_levels(case)
    _empty_schedules(case)


def _empty_schedules(case: BaseCase) -> None:
    for line in {line.span: line for line in case.model.transitions}.values():
        if not (line.at and line.until and not line.at.is_zero):
            continue
        first, until = (case.time_invariant(node, case.axes) for node in (line.at, line.until))
        if first is not None and until is not None and (until <= first + 1e-9).all():
            message = f"This rule never acts: it ends at {case.duration(until.max())}, which is not after its start."
            case.warn("W136", line.span, message, "`from` is the first round, and the last comes before `until`.")


def _unreachable_places(case: BaseCase) -> None:
    scope, reached = case.scope, case.reachable(None)
    for name in scope.names_of(tree.States, tree.Chance):
        if name not in reached:
            fix = "Add a line that leads to it, start people in it, or remove it."
            case.warn("W102", scope.spans[name], f"Nobody can reach `{name}`.", fix)


def _matrix_row(case: BaseCase, lines: list[Transition]) -> None:
    if len({line.target.name for line in lines}) < 2:
        return
    staying: dict[str, np.ndarray] = defaultdict(lambda: np.ones(()))
    for line in lines:
        if (value := case.start.of(line.value, case.axes)) is not None:
            staying[line.target.name] = staying[line.target.name] * (1 - value * case.selected(line.source))
    typed, left = np.zeros(()), np.ones(())
    for share in staying.values():
        typed, left = typed + (1 - share), left * share
    # Probabilities that sum to more than 1 cannot be a row.
    lost = np.where(typed <= 1 + 1e-9, typed - (1 - left), 0)
    if not lost.max() > _LOST_SHARE + 1e-9:
        return
    first, cell = lines[0], lost.argmax()
    assert first.source and first.over
    state, total = first.source.name, typed.item(cell)
    period = case.duration(np.max(case.time_invariant(first.over)))  # type: ignore[arg-type]
    message = (
        f"These lines compete as rates, so {100 * (1 - left.item(cell)):.3g}% leave `{state}` in {period}, "
        f"and not the {100 * total:.3g}% that they would as a row of a transition matrix."
    )
    written = {edge.span: edge for block in case.scope.statements(tree.Transitions) for edge in block.edges}
    edges = dict.fromkeys(written[line.span] for line in lines)
    entries = ", ".join(f"{edge.target.span.text}: {edge.value.span.text}" for edge in edges)
    fix = (
        f"For a row, write `{state} -> {{ {entries} }} over {period}`. "
        "If each risk was measured without the others, write "
        f"`rate -log(1 - p) per {period.removeprefix('1 ')}`."
    )
    case.warn("W115", lines[-1].span, message, fix, *((line.span, "") for line in lines[:4]))


def _advancing(place: Place) -> list[Dim]:
    return [
        dim
        for dim, level in place.selection
        if level == NEXT and dim.size > 1 and not _AGE.search(dim.name) and not _OPEN_ENDED.search(dim.levels[-1])
    ]


def _acts_in_last(case: BaseCase, value: np.ndarray | None, dim: Dim, source: Place | None = None) -> bool:
    """Whether a share or rate with the axes of a line moves anyone from the last level."""
    if source and dict(source.selection).get(dim, dim.size - 1) != dim.size - 1:
        return False
    return value is None or bool((np.abs(np.take(value, -1, case.axes.index(dim))) > 1e-9).any())


def _share(case: BaseCase, chance: Chance, branch: Branch) -> np.ndarray | None:
    if branch.value:
        return case.sampled.of(branch.value, case.axes)
    rest = np.ones((1,) * (len(case.axes) + 1))
    for other in chance.branches:
        if other.value and (value := case.sampled.of(other.value, case.axes)) is not None:
            rest = rest - value
    return rest


def _last_levels(case: BaseCase) -> None:
    model = case.model
    lines_to: dict[str, list[Transition]] = defaultdict(list)
    lines_from: dict[str | None, list[Transition]] = defaultdict(list)
    branches_to: dict[str, list[tuple[Chance, Branch]]] = defaultdict(list)
    for line in model.transitions:
        lines_to[line.target.name].append(line)
        lines_from[line.source and line.source.name].append(line)
    for chance in model.chances:
        for branch in chance.branches:
            branches_to[branch.place.name].append((chance, branch))

    def is_entered_in_last(name: str, dim: Dim) -> bool:
        ways = [(case.sampled.of(line.value, case.axes), line.source) for line in lines_to[name]]
        ways += [(_share(case, *way), None) for way in branches_to[name]]
        return any(_acts_in_last(case, value, dim, source) for value, source in ways)

    for chance in model.chances:
        for branch in chance.branches:
            for dim in _advancing(branch.place):
                is_taken = _acts_in_last(case, _share(case, chance, branch), dim)
                if (
                    is_taken
                    and chance.name in case.reachable(branch.place.name)
                    and is_entered_in_last(chance.name, dim)
                ):
                    last = dim.levels[-1]
                    message = f"`{last}` is the last level of `{dim.name}`, so people there try it again and again."
                    fix = (
                        f"Give this branch no share there, as in `by {dim.name} {{ {last}: 0, else: … }}`, and send "
                        "those people to another state."
                    )
                    case.warn("W128", branch.place.span, message, fix)
    for line in model.transitions:
        for dim in _advancing(line.target):
            if line.source and _TREATMENT.search(dim.name) and dim not in dict(line.source.selection):
                _stays_in_last(case, line, line.source.name, dim, lines_from[line.source.name])


def _stays_in_last(case: BaseCase, line: Transition, state: str, dim: Dim, siblings: list[Transition]) -> None:
    """Warns of people who can never leave the last level.

    A line to the next treatment does not apply in the last, which then needs a way out of its own.
    """
    if line.kind != "stop" and line.target.name != state:
        return
    ways_out = [
        each
        for each in siblings
        if each is not line and each.source and (dim in dict(each.source.selection) or dim in each.value.dims)
    ]
    if any(_acts_in_last(case, case.sampled.of(each.value, case.axes), dim, each.source) for each in ways_out):
        return
    if _acts_in_last(case, case.sampled.of(line.value, case.axes), dim):
        last = dim.levels[-1]
        message = (
            f"This line does not apply in `{last}`, the last level of `{dim.name}`, so people stay on in `{state}`."
        )
        fix = f"Add a line from `{state}[{dim.name} = {last}]`. If they should stay, give this one the value 0 there."
        case.warn("W128", line.target.span, message, fix)
