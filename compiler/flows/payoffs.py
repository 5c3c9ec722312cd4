"""What people earn: the lines of outcomes, each tied to the places or arcs at which it is paid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ...dsl import ir
from ...dsl.diagnostics import refuse
from ...dsl.ir import Node
from ...dsl.model import NEXT, CurveReading, Model, Outcome, Place, Reward, Selection
from ...dsl.source import Span
from .structure import Arc, ChanceNode
from .values import LARGEST, Masked, Requirement, selected

PayoffKind = Literal["stay", "every", "enter", "move", "overall", "upfront"]

# The place of `overall` and `upfront` amounts, which belong to no state.
PROGRAMME = ""


@dataclass(frozen=True, eq=False)
class Payoff:
    """One place's part of an outcome, before discounting.

    A "stay" pays `value` a day for each person in `place`, and "every" pays it to each whenever `clock` reaches a
    multiple of `period`. "enter" pays for each arrival. "overall" pays it a day and "upfront" once, for no one person.

    A "move" pays for each person who takes one of `arcs` from a stratum that is within all of that arc's masks.
    `booked_to` is the place under which the results show the amount.
    """

    outcome: str
    kind: PayoffKind
    place: Place | None
    booked_to: str
    value: Masked
    span: Span
    requirements: tuple[Requirement, ...]
    curves: tuple[CurveReading, ...]
    arcs: dict[Arc, tuple[Node, ...]]
    period: Node | None = None
    clock: Node | None = None


def find_payoffs(model: Model, transitions: Sequence[Arc], chances: Sequence[ChanceNode]) -> tuple[Payoff, ...]:
    routes: dict[tuple[str | None, str], list[Arc]] = defaultdict(list)
    for arc in (*transitions, *(branch for chance in chances for branch in chance.branches)):
        routes[arc.origin, arc.target.name].append(arc)

    def payoff(outcome: Outcome, reward: Reward) -> Payoff:
        place, target, span = reward.place, reward.target, reward.span
        value = Masked(reward.value, selected(place.selection) if place else None)
        subject = f"This part of `{outcome.name}`"
        requirements = [Requirement((value,), (-LARGEST, LARGEST), span, subject, "it must be a finite number")]
        if reward.period:
            subject, rule = "The time between payments", "it must be at least a minute"
            period = Requirement((Masked(reward.period),), (1 / 1440, LARGEST), span, subject, rule, unit="days")
            requirements.insert(0, period)
        return Payoff(
            outcome=outcome.name,
            kind=reward.kind,
            place=place,
            booked_to=booked.name if (booked := place or target) else PROGRAMME,
            value=value,
            span=span,
            requirements=tuple(requirements),
            curves=model.curves_in(reward.value),
            arcs=_paid(routes[place and place.name, target.name], target.selection, span) if target else {},
            period=reward.period,
            clock=reward.clock,
        )

    return tuple(payoff(outcome, reward) for outcome in model.outcomes for reward in outcome.rewards)


def _paid(arcs: Sequence[Arc], wanted: Selection, span: Span) -> dict[Arc, tuple[Node, ...]]:
    """Those of the arcs between two places that an amount is meant for, when it selects the strata `wanted`."""
    reaching = {arc: masks for arc in arcs if (masks := _bound_for(arc, wanted)) is not None}
    if not reaching and any(arc.kind != "branch" for arc in arcs):
        # Otherwise the line would count nothing, in silence.
        refuse("E605", "No line leads to these strata.", "Use the selection of the transition itself.", span)
    # `S -> S[vaccine = yes]` means the line that vaccinates, and not the ageing of those already vaccinated.
    sets = {arc: dict(arc.target.selection).keys() & dict(wanted).keys() for arc in arcs}
    changed = set().union(*sets.values())
    meant = {arc for arc in arcs if sets[arc] == changed} or {arc for arc in arcs if sets[arc]}
    return {arc: masks for arc, masks in reaching.items() if not arc.is_internal or arc in meant}


def _bound_for(arc: Arc, wanted: Selection) -> tuple[Node, ...] | None:
    """The masks of the strata from which an arc leads into a selection; None if it never does."""
    masks, moves = [], dict(arc.target.selection)
    for dim, level in wanted:
        if level == NEXT or moves.get(dim, NEXT) != NEXT:
            if moves.get(dim) != level:
                return None
        else:
            ends = [min(start + 1, dim.size - 1) if dim in moves else start for start in range(dim.size)]
            masks.append(ir.mask(dim, [start for start, end in enumerate(ends) if end == level], "bound"))
    return tuple(masks)
