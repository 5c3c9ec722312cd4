"""Values whose meaning hangs on the length of the cycle."""

from __future__ import annotations

from ... import ir
from ...ir import Node
from ...source import Span
from ..values import CYCLE
from .base_case import CLOCKS, BaseCase


def review(case: BaseCase) -> None:
    scope = case.scope
    if case.model.kind == "tree":
        return
    if not scope.is_stated("cycle"):
        _cycle_left_out(case)
    elif scope.settings.cycle_was_changed:
        _cycle_changed(case)


def _cycle_left_out(case: BaseCase) -> None:
    per_cycle = case.sites.cycle_probabilities
    fix = "State the cycle in the `model` block, as in `cycle = 1 year`, or `cycle = 1 day` if that is meant."
    if per_cycle:
        case.warn("W117", per_cycle[0], "The model sets no `cycle`, so this probability is for one day.", fix)
    elif spans := _in_cycles(case):
        case.warn("W117", spans[0], "The model sets no `cycle`, so a cycle here is one day.", fix)


def _cycle_changed(case: BaseCase) -> None:
    was, now = (case.duration(days) for days in (case.scope.settings.written_cycle, case.model.settings.cycle))
    changed = f"The cycle has been changed from {was} to {now}"
    for span in _in_cycles(case):
        fix = f"Write it in a fixed unit, as in `per {was.removeprefix('1 ')}` or `{was}` for the original cycle."
        case.warn("W116", span, f"{changed}, and `{span.text}` changes with it.", fix)
    for line in case.model.transitions:
        if line.kind == "rest" and line.source and line.source.name != line.target.name:
            message = f"{changed}, and with it the stay in `{line.source.name}`, which lasts one cycle."
            case.warn("W116", line.span, message, f"Give the stay its length: `share 100% at state_time = {was}`.")


def _in_cycles(case: BaseCase) -> list[Span]:
    """The amounts per cycle and numbers of cycles in use, apart from those that suit any cycle or this one."""
    scope, sites = case.scope, case.sites
    marks = frozenset(sites.in_cycles)
    values = [value for value in sites.values if CYCLE in value.uses and not marks.isdisjoint(value.uses)]
    # An amount per cycle that is paid in one cycle alone is a lump sum, whatever the cycle's length.
    pulses: set[Node] = set()
    for node in ir.walk([value.node for value in values], stop=lambda part: not part.reads & CLOCKS):
        is_pulse = node.reads & CLOCKS and (node.op == "equal" or node in sites.cycle_comparisons)
        if is_pulse or not pulses.isdisjoint(node.args):
            pulses.add(node)
    used: set[str] = set()
    for value in values:
        own = marks & value.uses
        used |= {mark for mark in own if mark not in sites.per_cycle} if value.node in pulses else own
    # What is changed along with the cycle has been thought of.
    for name in scope.overrides.general.keys() - scope.decisions.keys():
        used -= scope.definition(name, frozenset()).uses
    changes = [each.span for chain in scope.overrides.settings.values() for each in chain]
    return [span for mark, span in sites.in_cycles.items() if mark in used and not _is_inside(span, changes)]


def _is_inside(span: Span, others: list[Span]) -> bool:
    return any(each.source == span.source and each.start <= span.start < each.end for each in others)
