"""Outcomes that count for more, or for less, than they seem to."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict

import numpy as np

from ... import ir
from ...diagnostics import listing
from ...ir import Node
from ...model import Outcome, Reward
from ...syntax import tree
from ...syntax.names import names_in
from ..scope import Scope
from ..values import CYCLE
from .base_case import BaseCase
from .repeats import reward_key

_LIFE_YEARS = re.compile(r"(?i)life.?(years?|expectancy)|years?.?(of.life|lived)|(?<![a-z])(lyg?s?|ylls?)(?![a-z])")
_WHOLE_MEASURE = re.compile(r"(?i)[qd]alys?")
_SLACK = 1e-9


def utility_above_one(scope: Scope, node: Node, expr: tree.Expr) -> None:
    node = ir.substitute(node, dict.fromkeys([ir.TIME, ir.STATE_TIME, *ir.variables([node], "reaches")], ir.ZERO))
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
    _review_effect(case, health)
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


def _review_effect(case: BaseCase, health: list[Outcome]) -> None:
    """Warns of health that no choice of effect in the spec counts, and of health that a sum counts twice."""
    model, scope = case.model, case.scope
    blocks = [*(each.overrides for each in scope.statements(tree.Scenario))]
    blocks += [each.settings for each in scope.statements(tree.Header)]
    settings = [each for block in blocks for each in block if each.name.text == "effect" and not each.strategy]
    sums = [model.settings.effect, *model.perspective_effects.values()]
    chosen = {name for names in (*sums, *(names_in(each.value) for each in settings)) for name in names}
    perspective = model.settings.perspective or next(iter(model.perspectives), "")
    stated = model.settings.effect or model.perspective_effects.get(perspective)
    effect = [each for each in health if each.name in stated] if stated else health[:1]
    # The first is the effect wherever no other is stated.
    if not all(model.perspective_effects.values() or [False]):
        chosen.update(each.name for each in health[:1])
    for outcome in health:
        if effect and outcome not in effect and outcome.name not in chosen:
            _left_out_of_effect(case, effect, outcome)
    for names in dict.fromkeys(sums):
        for part, whole in itertools.permutations([each for each in health if each.name in names], 2):
            if _is_part(part, [whole]) and len(part.rewards) < len(whole.rewards):
                message = f"`{whole.name}` holds the lines of `{part.name}` too, so their sum counts those double."
                case.warn("W123", part.span, message, f"Remove those lines from `{whole.name}`.")


def _is_part(outcome: Outcome, of: list[Outcome]) -> bool:
    lines = {reward_key(reward) for each in of if each.kind == outcome.kind for reward in each.rewards}
    return set(map(reward_key, outcome.rewards)) <= lines


def _left_out_of_effect(case: BaseCase, effect: list[Outcome], other: Outcome) -> None:
    # QALYs and DALYs measure the same health, and are never added.
    is_alternative = other.kind != effect[0].kind and _WHOLE_MEASURE.fullmatch(other.name)
    if _is_part(other, effect) or is_alternative or _is_life_years(case, other):
        return
    name = " + ".join(each.name for each in effect)
    message = f"The effect is `{name}` alone, unless `--effect` names another, so it leaves out `{other.name}`."
    if all(_is_life_years(case, each) for each in effect):
        fix = f"To make `{other.name}` the effect, write `effect = {other.name}` in the `model` block."
    else:
        fix = f"To add it, write `effect = {name} + {other.name}` in the `model` block, or list them in a perspective."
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
