"""Identities that must hold whatever the inputs. A failure means that a result is wrong."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....dsl import ir
from ....dsl.diagnostics import listing
from ....dsl.model import Settings
from ..sensitivity.rewriting import reread
from .finding import Verdict
from .probe import ARRIVALS, FULL_HEALTH, STAYS, UNDISCOUNTED, Probe

_MOST_TWINS = 12


def _agreement(pairs: Mapping[str, tuple[np.ndarray, np.ndarray]], slack: float) -> Verdict:
    """Compares what was found with what must be, for each named figure."""
    if not any(np.any(each) for pair in pairs.values() for each in pair):
        return "skipped", "Every figure that it would compare is 0."
    gaps = {}
    for name, (found, expected) in pairs.items():
        found, expected = np.broadcast_arrays(found, expected)
        worst = np.unravel_index(np.argmax(np.abs(found - expected)), found.shape)
        size = max(np.abs(found).max(), np.abs(expected).max()) or 1
        gaps[name] = abs(found[worst] - expected[worst]) / size, found[worst], expected[worst]
    name, (gap, found, expected) = max(gaps.items(), key=lambda item: item[1][0])
    if gap <= slack:
        return "passed", f"The largest relative difference is {gap:.0e}." if gap else "They agree exactly."
    return "failed", f"{name} is {found:,.10g}, but should be {expected:,.10g}."


def _starting_people(probe: Probe) -> np.ndarray:
    """By strategy, straight from the lines of `initial`."""
    model, total = probe.model, ir.ZERO
    for entry in model.initial:
        people = ir.spread(ir.substitute(entry.value or ir.ZERO, {ir.TIME: ir.ZERO}), model.strata)
        for dim, level in entry.place.selection:
            people = ir.select(people, dim, level)
        total += ir.reduce("sum", people, people.declared_dims)
    variables = {("input", name): values for name, values in probe.context.loaded.base_inputs().items()}
    return ir.evaluate([total], variables)[total].reshape(-1, 1)


def conservation(probe: Probe) -> Verdict:
    present = np.sum([probe.people(state) for state in probe.model.states], axis=0)
    arrived = probe.accrued(ARRIVALS)
    if probe.model.settings.counting == "darth" and not probe.model.is_continuous and arrived.any():
        return "skipped", "`counting = darth` bends the count of arrivals."
    return _agreement({"The number of people": (present, _starting_people(probe) + arrived)}, probe.slack)


def _tolerated(probe: Probe) -> float:
    return probe.slack * max(float(probe.people(state).max()) for state in probe.model.states) / 100


def never_negative(probe: Probe) -> Verdict:
    if not any(people.any() for people in probe.trace.occupancy.values()):
        return "skipped", "Every state is empty."
    lowest, state = min((float(people.min()), state) for state, people in probe.trace.occupancy.items())
    if lowest < -_tolerated(probe):
        return "failed", f"`{state}` falls to {lowest:.6g}."
    return "passed", f"The lowest number of people is {lowest + 0.0:.3g}."


def absorbing_states(probe: Probe) -> Verdict:
    model = probe.model
    left = {line.source.name for line in model.transitions if line.source and line.target.name != line.source.name}
    states = [model.partition[-1].state] if model.partition else [state for state in model.states if state not in left]
    if not model.has_time or not states:
        return "skipped", "No time passes in a tree." if not model.has_time else "People can leave every state."
    if not (states := [state for state in states if probe.people(state).any()]):
        return "skipped", "Nobody reaches a state that cannot be left."
    fall, state = max((float(-np.diff(probe.people(state)).min()), state) for state in states)
    if fall > _tolerated(probe):
        return "failed", f"`{state}` loses {fall:.6g} people in one cycle."
    return "passed", f"{listing(states)} never {'fall' if states[1:] else 'falls'}."


def parts_and_totals(probe: Probe) -> Verdict:
    pairs = {
        f"The sum of the parts of `{each.name}`": (probe.accrued(each.name)[:, -1:], probe.base[each.name])
        for each in probe.model.outcomes
    }
    return _agreement(pairs, probe.slack) if pairs else ("skipped", "The spec has only peaks.")


def _row_weights(settings: Settings, days: np.ndarray) -> np.ndarray:
    """The discounted years for which each row of a trace counts, worked out apart from the compiler."""
    discount = (1 + settings.discount_effects) ** (-days / settings.year_length)
    lengths, odd = np.diff(days) / settings.year_length, np.arange(len(days) - 1) % 2
    counting = "trapezoid" if settings.dynamics == "ode" else settings.counting
    first = {"start": 1, "end": 0, "trapezoid": 0.5, "simpson": (1 + odd) / 3, "darth": (2 - odd) / 3}[
        counting
    ] * np.ones(len(odd))
    second = 1 - first
    if counting == "darth":
        first[0] = second[-1] = 1 / 3
    late = discount[:-1] if settings.discount_at == "start" and settings.dynamics != "ode" else discount[1:]
    return np.append(lengths * first * discount[:-1], 0) + np.append(0, lengths * second * late)


def life_years(probe: Probe) -> Verdict:
    if not probe.valued_states:
        return "skipped", "No state has a utility."
    settings, alive = probe.model.settings, np.sum([probe.people(state) for state in probe.valued_states], axis=0)
    expected, slack = alive @ _row_weights(settings, probe.trace.days), probe.slack
    if probe.model.is_continuous:
        # The trace is only a grid; half the gap between its left and right sums bounds the trapezoid's error.
        discounted = alive * (1 + settings.discount_effects) ** (-probe.trace.days / settings.year_length)
        slack += (
            np.abs(np.diff(discounted)).sum(1).max() * settings.cycle / settings.year_length / 2 / (expected.max() or 1)
        )
    status, detail = _agreement({"The total in full health": (probe.accrued(FULL_HEALTH)[:, -1], expected)}, slack)
    if status != "passed":
        return status, detail
    for utility in (outcome.name for outcome in probe.model.outcomes if outcome.kind == "utility"):
        # One-off amounts are left out, since they may stand for years beyond the horizon.
        earned = probe.accrued(STAYS.format(utility))[:, -1]
        worst = int((excess := earned - expected * (1 + slack)).argmax())
        if excess[worst] > 0:
            lived = f"more than the {expected[worst]:,.6g} years lived"
            return "warning", f"The weights of `{utility}` give {earned[worst]:,.6g}, {lived}."
    return status, f"{expected[0]:,.6g} years in {probe.context.strategies[0]}. {detail}"


def no_discounting(probe: Probe) -> Verdict:
    model = probe.model
    names = [outcome.name for outcome in model.outcomes if model.discount_rate(outcome)]
    if not names or not model.has_time:
        return "skipped", "Nothing is discounted."
    found = (
        probe.on(replace(model, settings=replace(model.settings, discount_costs=0, discount_effects=0)))
        .executor.base()
        .outcomes
    )
    pairs = {
        f"At a rate of 0, `{name}`": (found[name], probe.accrued(UNDISCOUNTED.format(name))[:, -1:]) for name in names
    }
    return _agreement(pairs, probe.slack)


def equal_strategies(probe: Probe) -> Verdict:
    names = probe.context.strategies[:_MOST_TWINS]
    if probe.context.strategies == ("base",):
        return "skipped", "The spec has no strategies to compare."
    prefix = "twin" + "_" * max(map(len, probe.context.strategies))
    addition = "\n".join(f"strategy {prefix}{name} extends {name}" for name in names)
    twinned = reread(probe.context, (), addition)
    found, rows = twinned.executor.base().outcomes, [twinned.strategies.index(prefix + name) for name in names]
    pairs = {
        f"In a copy of a strategy, `{name}`": (found[name][rows], total[: len(names)])
        for name, total in probe.base.items()
    }
    return _agreement(pairs, probe.slack)
