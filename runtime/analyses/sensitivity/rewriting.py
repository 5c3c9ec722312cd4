"""Reads a spec again with changes, for values that the kernel does not take as arguments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....dsl import ir
from ....dsl.model import Model, Parameter
from ....dsl.syntax import tree
from ....dsl.syntax.names import names_in
from ...execution.loading import Request
from ..context import Context
from ..rereading import read_again
from ..targets import Target


def reread(context: Context, changes: Sequence[str], addition: str = "") -> Context:
    """`addition` is put at the end of the spec's text, and stays there through later readings."""
    request = replace(context.request, changes=(*context.request.changes, *changes))
    model = read_again(request, unsaved={request.path: f"{context.model.sources[0].text}\n{addition}"})
    return Context.of(request, model, context.executor.progress)


def fixing(parameter: Parameter, values: np.ndarray) -> str:
    """The change that gives a parameter these values, which have its axes."""

    def written(part: np.ndarray) -> str:
        if not part.ndim:
            return parameter.unit.write(repr(float(part)))
        return f"by {parameter.dims[-part.ndim].name} [{', '.join(map(written, part))}]"

    return f"{parameter.name} = {written(values)}"


def within(target: Target, inside: str, outside: str) -> str:
    """An expression that is `inside` in the target's cells."""
    for dim, index in target.selection:
        if dim.size > 1:
            inside = f'by {dim.name} {{ "{dim.levels[index]}": {inside}, else: {outside} }}'
    return inside


def scenario_changes(model: Model, scenario: str | None) -> dict[str, str]:
    """Each expression, under `name` or `strategy.name`."""
    return {
        f"{assign.strategy.text}.{assign.name.text}" if assign.strategy else assign.name.text: assign.value.span.text
        for each in model.statements
        if isinstance(each, tree.Scenario) and each.name.text == scenario
        for assign in each.overrides
    }


def option_changes(request: Request) -> dict[str, str]:
    """The same for `--set`."""
    return {"".join(name.split()): value for name, _, value in (each.partition("=") for each in request.changes)}


def changes_of(context: Context) -> dict[str, str]:
    return scenario_changes(context.model, context.request.scenario) | option_changes(context.request)


def own_expression(context: Context, target: Target) -> str | None:
    """What a change to the target takes the place of; None in a family of strategies, whose members have no text."""
    if not target.strategy:
        return target.name
    if changed := changes_of(context).get(f"{target.strategy}.{target.name}"):
        return changed
    for each in context.model.statements:
        if isinstance(each, tree.Strategy) and each.name.text == target.strategy and not each.sweeps:
            return next((own.value.span.text for own in each.overrides if own.name.text == target.name), target.name)
    return None


def followers(model: Model) -> dict[str, list[str]]:
    """For each input, the uncertain parameters whose distribution or base value is worked out from it."""
    explicit = {
        name.text: list(names_in(each.value))
        for each in model.statements
        if isinstance(each, tree.Param) and each.value
        for name in each.names
    }
    found: dict[str, list[str]] = {}
    for name, parameter in model.inputs.items():
        if parameter.prior:
            named = [model.definitions[word].node for word in explicit.get(name, ()) if word in model.definitions]
            nodes = ir.walk([*parameter.prior.arguments.values(), *filter(None, named)])
            for used in {node.detail[1] for node in nodes if node.op == "variable"} - {name}:
                found.setdefault(used, []).append(name)
    return found
