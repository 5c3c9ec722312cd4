"""Finds the parameters that the observations bear on."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

from ...dsl import ir
from ...dsl.ir import Node
from ...dsl.model import Model, ObservedResult, Parameter, Prior
from ...dsl.priors import copulas

# A kind and a name. The kinds are "input", "state" (its occupancy), "arrivals" (at a place) and "outcome".
Quantity = tuple[str, str]


def calibrated_parameters(model: Model) -> list[Parameter]:
    """The uncertain parameters that the observations read, and all that are drawn jointly with those."""
    waiting = [
        name
        for observation in model.observations
        for kind, name in _variables(observation.arguments, model, 0)
        if kind == "input"
    ]
    for reading in dict.fromkeys(each for observation in model.observations for each in observation.readings):
        waiting += [name for kind, name in causes(model, reading) if kind == "input"]
    found: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in found and model.parameters[name].prior:
            found.add(name)
            waiting += drawn_with(model, name)
    return [parameter for name, parameter in model.inputs.items() if name in found]


def drawn_with(model: Model, name: str) -> list[str]:
    """A parameter's uncertain siblings, correlated partners and parents."""
    prior = model.parameters[name].prior
    assert prior
    partners = [each for members, _ in copulas(model.correlations) if name in members for each in members]
    siblings = [other for other, each in model.inputs.items() if each.prior and origin(each.prior) == origin(prior)]
    related = [*siblings, *partners, *parents(model, name)]
    return [each for each in dict.fromkeys(related) if each != name and model.parameters[each].prior]


def origin(prior: Prior) -> Hashable:
    """What the members of a joint draw have in common. Statements that read one file take the same row of it."""
    if prior.rows is None:
        return prior
    file, *_ = re.findall(r'"([^"]*)"', prior.span.text) or [prior.span.text]
    return os.path.normpath(Path(prior.span.source.name).parent / file), prior.rows.shape[-1]


def parents(model: Model, name: str) -> list[str]:
    prior = model.parameters[name].prior
    return [each for _, each in _variables(prior.arguments.values(), model, 0)] if prior else []


def causes(model: Model, reading: ObservedResult) -> set[Quantity]:
    """Everything upstream of a reading, in its own strategy."""
    strategy = model.strategy_dim.levels.index(reading.strategy)
    waiting, found = [("state" if reading.kind == "at" else "outcome", reading.name)], set()
    while waiting:
        if (quantity := waiting.pop()) not in found:
            found.add(quantity)
            for cause in _direct_causes(model, *quantity):
                waiting += _variables([cause], model, strategy) if isinstance(cause, Node) else [cause] if cause else []
    return found


def _direct_causes(model: Model, kind: str, name: str) -> Iterator[Node | Quantity | None]:
    if kind == "state":
        yield "arrivals", name
        for line in model.transitions:
            if line.source and line.source.name == name:
                yield from (line.value, line.over, line.at, line.period, line.until)
    elif kind == "arrivals":
        # Each line of a partition is a share of everyone, and is capped by the next.
        yield from (entry.value for entry in model.initial if entry.place.name == name or model.partition)
        yield from (layer.value for layer in model.partition)
        for line in model.transitions:
            if line.target.name == name:
                yield from (
                    line.value,
                    line.over,
                    line.at,
                    line.period,
                    line.until,
                    line.source and ("state", line.source.name),
                )
        for chance in model.chances:
            for branch in chance.branches:
                if branch.place.name == name:
                    yield "arrivals", chance.name
                    yield from [branch.value] if branch.value else (each.value for each in chance.branches)
    elif kind == "switch":
        yield from (switch.next_value for switch in model.switches if switch.name == name)
    elif kind == "outcome":
        yield from (peak.value for peak in model.peaks if name in (peak.name, peak.day_name))
        for reward in (each for outcome in model.outcomes if outcome.name == name for each in outcome.rewards):
            yield from (reward.value, reward.period, reward.at, reward.until)
            if place := reward.target or reward.place:
                yield "arrivals" if reward.kind in ("enter", "move") else "state", place.name
            if "reaches" in reward.value.reads:
                yield from (("state", state) for state in model.states)
            if len(reward.group) > 1:
                yield from (branch.value for chance in model.chances for branch in chance.branches)


def _variables(roots: Iterable[Node], model: Model, strategy: int) -> list[Quantity]:
    """The variables under `roots`, leaving out the overrides of other strategies."""

    def is_override(node: Node) -> bool:
        return node.op == "where" and node.args[0].is_constant and node.args[0].dims == (model.strategy_dim,)

    found: list[Quantity] = []
    waiting, seen = list(roots), set()
    while waiting:
        for node in ir.walk([waiting.pop()], stop=lambda node: node in seen or is_override(node)):
            if node not in seen and is_override(node):
                waiting.append(node.args[1 if node.args[0].array[strategy] else 2])
            elif isinstance(node, ir.Variable) and node.kind in ("input", "state", "so_far", "switch"):
                found.append(("outcome" if node.kind == "so_far" else node.kind, node.name))
            seen.add(node)
    return found
