"""Lines that are given twice, and so count twice."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

from ...ir import Node
from ...model import Branch, Place, Reward, Transition
from ...source import Span
from ...syntax import tree
from .base_case import BaseCase, bare


def _place_key(place: Place | None) -> Hashable:
    return place and (place.name, place.selection)


def _value_key(node: Node | None) -> Hashable:
    if node is None:
        return None
    node = bare(node)
    if node.is_constant:
        return node.dims, node.array.tobytes()
    if node.is_a("add", "multiply"):
        return node.op, frozenset(map(bare, node.args))
    return (node.op, node.payload, *map(bare, node.args))


def reward_key(reward: Reward) -> Hashable:
    places = _place_key(reward.place), _place_key(reward.target), frozenset(map(_place_key, reward.group))
    return reward.kind, places, *map(_value_key, (reward.value, reward.period, reward.clock, reward.at, reward.until))


def _line_key(line: Transition) -> Hashable:
    places = _place_key(line.source), _place_key(line.target)
    nodes = line.value, line.over, line.clock, line.at, line.period, line.until
    return line.kind, line.stages, places, *map(_value_key, nodes)


def _entry_key(entry: Branch) -> Hashable:
    return _place_key(entry.place), _value_key(entry.value)


def review(case: BaseCase) -> None:
    model = case.model
    _compare(case, ((_line_key(each), each) for each in model.transitions))
    for entries in (model.initial, *(chance.branches for chance in model.chances)):
        _compare(case, ((_entry_key(each), each) for each in entries))
    for outcome in model.outcomes:
        _compare(case, ((reward_key(each), each) for each in outcome.rewards))
    # Two costs may have the same price by chance, but not the same parameter.
    costs = [each for each in model.outcomes if each.kind == "cost"]
    for names in model.perspectives.values() or [[each.name for each in costs]]:
        rewards = (reward for each in costs if each.name in names for reward in each.rewards)
        _compare(case, ((reward_key(each), each) for each in rewards if "input" in each.value.reads))
    seen: dict[Hashable, Span] = {}
    for each in case.scope.statements(tree.Observe):
        # Two samples may give the same count, which a note then tells apart.
        if (first := seen.setdefault(each, each.span)) is not each.span:
            message = "This observation is given twice, so it weighs double in a calibration."
            case.warn(
                "W123", each.span, message, "Remove one, or tell them apart by their notes.", *_marks(first, each.span)
            )


def _marks(first: Span, second: Span) -> list[tuple[Span, str]]:
    return [] if first == second else [(first, "first here"), (second, "and again here")]


def _compare(case: BaseCase, lines: Iterable[tuple[Hashable, Transition | Branch | Reward]]) -> None:
    earlier: dict[Hashable, Span] = {}
    for key, line in lines:
        if line.value is None or line.value.is_zero:
            continue
        if key not in earlier:
            earlier[key] = line.span
        elif not (line.value.is_constant and _are_named_apart(case, earlier[key], line.span)):
            message = "The same line is given twice, and lines add up, so it counts double."
            fix = "Remove one. If both are meant, write one line with their sum."
            case.warn("W123", line.span, message, fix, *_marks(earlier[key], line.span))


def _are_named_apart(case: BaseCase, *spans: Span) -> bool:
    """Whether equal constants come from different definitions or cells of a table."""
    first, second = (set(re.findall(r"[^\W\d]\w*", span.text.partition(":")[2])) for span in spans)
    return first != second and all(not words.isdisjoint(case.scope.declared) for words in (first, second))
