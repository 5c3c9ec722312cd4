"""Which of a spec's numbers become cells that can be edited, and why the others cannot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ....dsl import ir
from ....dsl.ir import Node
from ....dsl.model import Model, Parameter
from ....dsl.priors import declarations
from ....dsl.syntax.names import mentions
from ...document.workbook import EditableModel


@dataclass
class InputCells:
    """The inputs of an `EditableModel`, with their `base` values.

    `fixed` holds the reason why one cannot be edited, and `follows` the formula of one whose base case is worked out
    from others.
    """

    model: Model
    titles: dict[str, str]
    base: dict[str, np.ndarray]
    fixed: dict[str, str] = field(default_factory=dict)
    follows: dict[str, Node] = field(default_factory=dict)


def find_inputs(editable: EditableModel) -> InputCells:
    model = editable.model
    base = {name: each.base for name, each in model.inputs.items()} | dict(editable.base_values)
    inputs = InputCells(model, editable.titles, base)
    for name, parameter in model.inputs.items():
        if parameter.role == "setting":
            inputs.fixed[name] = "a setting or the structure was worked out from it"
    for parameter in model.inputs.values():
        if parameter.prior and parameter.name not in editable.base_values:
            _follow(inputs, parameter)
    inputs.fixed |= editable.fixed
    return inputs


def _read_by(nodes: Sequence[Node]) -> list[str]:
    return [each.name for each in ir.variables(nodes, "input")]


def _follow(inputs: InputCells, parameter: Parameter) -> None:
    """A base case may come from other parameters, which then either drive it or are fixed."""
    model, prior, name = inputs.model, parameter.prior, parameter.name
    assert prior
    written = declarations(model)[name].value
    if written:
        used = [each.node for key, each in model.definitions.items() if each.node and mentions(written, key)]
        sources, centre = _read_by(used), None
    else:
        centre = _centre(parameter)
        sources = _read_by([centre] if centre else list(prior.arguments.values()))
    if sources and centre and name not in inputs.fixed:
        variables = {("input", key): value[..., None] for key, value in inputs.base.items()}
        if np.allclose(ir.evaluate([centre], variables)[centre][..., 0], parameter.base, rtol=1e-12, atol=0):
            inputs.follows[name] = centre
            return
    while sources:
        source = sources.pop()
        inputs.fixed.setdefault(source, f"the base case of {name} was worked out from it")
        sources += _read_by([inputs.follows.pop(source)]) if source in inputs.follows else []


def _centre(parameter: Parameter) -> Node | None:
    prior = parameter.prior
    assert prior
    given, position = prior.arguments, prior.members.index(parameter.name)
    if prior.along:
        return None
    if prior.family.name == "dirichlet":
        return ir.spread(given[str(position)] / ir.total(given.values()) * prior.scale, parameter.dims)
    key = next((key for key in ("mean", "median", "mode", f"mean {position}") if key in given), None)
    return ir.spread(given[key] * prior.scale, parameter.dims) if key else None
