"""Outcomes that count for more, or for less, than they seem to."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from ... import ir
from ...diagnostics import listing
from ...ir import Node
from ...model import Outcome, Reward
from ...syntax import tree
from ..scope import Scope
from ..values import CYCLE
from .base_case import BaseCase
from .repeats import reward_key

_LIFE_YEARS = re.compile(r"(?i)life.?(years?|expectancy)|years?.?(of.life|lived)|(?<![a-z])(lyg?s?|ylls?)(?![a-z])")
_WHOLE_MEASURE = re.compile(r"(?i)[qd]alys?")
_SLACK = 1e-9


def utility_above_one(scope: Scope, node: Node, expr: tree.Expr) -> None:
    node = ir.substitute(node, {ir.TIME: ir.ZERO, ir.STATE_TIME: ir.ZERO})
    if node.reads <= {"input"} and (highest := np.max(scope.at_base(node))) > 1 + 1e-9:
        message = f"This utility is {highest:.4g}, which is better than full health."
        scope.report.add("W104", expr.span, message, "Check it; write a percentage with `%`.")


def review(case: BaseCase) -> None:
    health = [each for each in case.model.outcomes if each.kind in ("utility", "disability")]
    # A weight per cycle stands for a lump sum of years.
    year, sites = case.model.settings.year_length, case.sites
    lump_sums = {value.node / year for value in sites.values if CYCLE in value.uses and sites.per_cycle & value.uses}
    for outcome in health:
        _weights(case, outcome, [each for each in outcome.rewards if each.value not in lump_sums])
    for outcome in health[1:]:
        _left_out_of_effect(case, health[0], outcome)
    _left_out_of_perspectives(case)
    _programme_costs_in_budget(case)


def _weights(case: BaseCase, outcome: Outcome, rewards: list[Reward]) -> None:
    """Each line's weight, and the sum of the lines of each state, through the whole run."""
    by_state: dict[str, list[tuple[Reward, np.ndarray]]] = defaultdict(list)
    for reward in rewards:
        if reward.kind == "stay" and reward.place and (value := case.sampled.of(reward.value, case.axes)) is not None:
            weight = np.nan_to_num(value * case.model.settings.year_length, posinf=0, neginf=0)
            by_state[reward.place.name].append((reward, weight))
    for state, lines in by_state.items():
        total, is_reported = np.zeros(()), False
        for reward, weight in lines:
            own = np.where(case.selected(reward.place), weight, 0)
            is_reported |= _one_weight(case, outcome, reward, own)
            total = total + own
        if not is_reported and total.max() > 1 + _SLACK:
            message = f"The lines of `{state}` add up to a {outcome.kind} of {total.max():.4g}, which is above 1."
            fix = (
                "A line adds to the others, and does not replace them. Write the difference, or one line with a value "
                "`by` level."
            )
            marks = [(reward.span, "") for reward, _ in lines[:4]]
            case.warn("W119", lines[-1][0].span, message, fix, *marks)


def _one_weight(case: BaseCase, outcome: Outcome, reward: Reward, weight: np.ndarray) -> bool:
    """Whether this line is out of bounds on its own."""
    highest, lowest = weight.max(), weight.min()
    if outcome.kind == "utility" and weight[..., 0].max() > 1 + _SLACK:
        # `utility_above_one` has said so.
        return True
    if outcome.kind == "utility" and highest > 1 + _SLACK:
        message = f"This utility rises to {highest:.4g}, which is better than full health."
        case.warn("W104", reward.span, message, "Check how it changes with time, or cap it with `min(1, …)`.")
        return True
    # Some value sets put the worst states a little below -1.
    size = max(-lowest if lowest <= -2 else 0, highest)
    if size > 1 + _SLACK:
        message = f"This {outcome.kind} weight has a size of {size:.4g}, but full health and death are only 1 apart."
        case.warn("W124", reward.span, message, f"If {size:.4g} per cent is meant, write `{size:.4g}%`.")
    return size > 1 + _SLACK


def _is_life_years(case: BaseCase, outcome: Outcome) -> bool:
    def is_whole(reward: Reward) -> bool:
        value = case.time_invariant(reward.value) if reward.kind == "stay" else None
        return value is not None and np.isin((value * case.model.settings.year_length).round(9), (0, 1)).all().item()

    return all(map(is_whole, outcome.rewards)) or bool(_LIFE_YEARS.search(f"{outcome.name} {outcome.label}"))


def _left_out_of_effect(case: BaseCase, effect: Outcome, other: Outcome) -> None:
    is_part = other.kind == effect.kind and set(map(reward_key, other.rewards)) <= set(map(reward_key, effect.rewards))
    # QALYs and DALYs measure the same health, and are never added.
    is_alternative = other.kind != effect.kind and _WHOLE_MEASURE.fullmatch(other.name)
    if is_part or is_alternative or _is_life_years(case, other):
        return
    message = f"The effect is `{effect.name}` alone, unless `--effect` names another, so it leaves out `{other.name}`."
    if _is_life_years(case, effect):
        fix = f"To make `{other.name}` the effect, put it before `{effect.name}`."
    else:
        sign = "" if other.kind == effect.kind else ", with their signs turned"
        fix = f"To count both, copy the lines of `{other.name}` into `{effect.name}`{sign}."
    case.warn("W114", other.span, message, fix)


def _left_out_of_perspectives(case: BaseCase) -> None:
    perspectives = case.model.perspectives
    counted = {name for names in perspectives.values() for name in names}
    for outcome in case.model.outcomes:
        if perspectives and outcome.kind == "cost" and outcome.name not in counted:
            message = f"No perspective lists `{outcome.name}`, so it is never part of the cost."
            case.warn("W114", outcome.span, message, f"Add it to {listing(perspectives, 'or')}, or to a new one.")


def _programme_costs_in_budget(case: BaseCase) -> None:
    """Warns of amounts for the whole programme in a model with a budget.

    In a model of one person, an amount for the programme looks just like one for each person.
    """
    model, budget = case.model, case.model.budget
    if budget is None:
        return
    eligible = sum(float(value) for node in budget.eligible if (value := case.time_invariant(node)) is not None)
    starts = [(case.start.of(each.value, case.axes), each.place) for each in model.initial if each.value]
    people = sum(np.sum(value[0] * case.selected(place)[0]) for value, place in starts if value is not None)
    sizes = {each.name for entry in model.initial if entry.value for each in case.scope.inputs_of(entry.value)}
    sizes = {name for name in sizes if np.isclose(model.parameters[name].base.sum(), people)}
    in_market = np.isin(model.strategy_dim.levels, [*budget.current, *budget.proposed])
    for outcome in model.outcomes:
        for reward in outcome.rewards:
            if outcome.kind != "cost" or reward.kind not in ("upfront", "overall") or eligible <= people:
                continue
            paid = case.sampled.of(reward.value, [model.strategy_dim])
            is_per_person = people <= 1 + _SLACK or any(x.name in sizes for x in case.scope.inputs_of(reward.value))
            if is_per_person and paid is not None and (paid.any(-1) & in_market).any():
                start = model.initial[0].place.name if model.initial else model.states[0]
                message = (
                    f"The budget pays this `{reward.kind}` amount once for a whole market, "
                    f"and not for each of its {eligible:,.0f} people."
                )
                if reward.kind == "upfront":
                    line = f"`enter {start} : …`, with a state that people start in and never return to"
                else:
                    line = f"`{start} : …`"
                fix = f"If each person incurs it, write {line}. If it is for all, put their number in `initial`."
                case.warn("W113", reward.span, message, fix)
