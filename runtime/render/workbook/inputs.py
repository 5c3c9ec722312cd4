"""Which of a spec's numbers become cells that can be edited, and why the others cannot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....dsl import ir
from ....dsl.diagnostics import Reporter, SpecError
from ....dsl.ir import Node
from ....dsl.model import Model, Parameter
from ....dsl.syntax import tree
from ....dsl.syntax.names import mentions
from ....dsl.syntax.parser import parse_option
from ...analyses.context import Context
from ...analyses.rereading import read_again, unused_name

DISCOUNTS = ("discount_costs", "discount_effects")


@dataclass
class Inputs:
    """`model` is the spec with a parameter for each number that a strategy sets, and for each discount rate it reads.

    `titles` holds the names of those, as `--set` has them. `fixed` holds the reason why an input cannot be edited, and
    `follows` the formula of one whose base case is worked out from others.
    """

    model: Model
    titles: dict[str, str]
    base: dict[str, np.ndarray]
    fixed: dict[str, str] = field(default_factory=dict)
    follows: dict[str, Node] = field(default_factory=dict)


@dataclass(frozen=True)
class _Addition:
    name: str
    title: str
    statement: str


def find_inputs(context: Context) -> Inputs:
    original = context.model
    changes = _changes(context)
    model, additions = _with_additions(context, [*_discounts(original), *_overrides(original, changes)])
    base = {name: each.base for name, each in model.inputs.items()} | dict(context.loaded.base_values)
    inputs = Inputs(model, {each.name: each.title for each in additions}, base)
    for name, parameter in model.inputs.items():
        if parameter.role == "setting":
            inputs.fixed[name] = "a setting or the structure was worked out from it"
    for parameter in model.inputs.values():
        if parameter.prior and parameter.name not in context.loaded.base_values:
            _follow(inputs, parameter)
    settings = [assign for header in model.statements if isinstance(header, tree.Header) for assign in header.settings]
    for title in DISCOUNTS:
        if mentions((*(each.value for each in (*settings, *changes)), *_formulas(model)), title):
            name = next((each.name for each in additions if each.title == title), title)
            inputs.fixed[name] = "other values were worked out from it"
    return inputs


def _changes(context: Context) -> list[tree.Assign]:
    """The scenario's overrides, and then those of `--set`."""
    request, scenarios = context.request, [each for each in context.model.statements if isinstance(each, tree.Scenario)]
    assigns = [assign for each in scenarios if each.name.text == request.scenario for assign in each.overrides]
    return assigns + [assign for change in request.changes if (assign := parse_option(change, Reporter()))]


def _formulas(model: Model) -> list[tree.Statement]:
    return [each for each in model.statements if not isinstance(each, tree.Header | tree.Scenario)]


def _names(piece: object) -> Iterator[tree.Name]:
    if isinstance(piece, tree.Name):
        yield piece
    elif isinstance(piece, tree.Piece | tuple | list):
        for part in piece.parts() if isinstance(piece, tree.Piece) else piece:
            yield from _names(part)


def _discounts(model: Model) -> Iterator[_Addition]:
    for title in DISCOUNTS:
        if mentions(tuple(_formulas(model)), title):
            name = unused_name(model, title)
            yield _Addition(name, title, f"param {name} = {getattr(model.settings, title)!r}")


def _overrides(model: Model, changes: Sequence[tree.Assign]) -> Iterator[_Addition]:
    strategies = [each for each in model.statements if isinstance(each, tree.Strategy) and not each.sweeps]
    assigns = {(each.name.text, assign.name.text): assign for each in strategies for assign in each.overrides}
    assigns |= {(assign.strategy.text, assign.name.text): assign for assign in changes if assign.strategy}
    variables = (*model.definitions, *model.states, *DISCOUNTS, "time", "state_time", "so_far")
    for (strategy, target), assign in assigns.items():
        definition = model.definitions[target]
        if definition.node is None or any(mentions(assign.value, name) for name in variables):
            continue
        written = {name.text for name in _names(assign.value)}
        plain = not written & {*model.dimensions, *(t.name.text for t in model.statements if isinstance(t, tree.Table))}
        dims = "" if plain else ", ".join(dim.name for dim in definition.node.declared_dims)
        is_zero = isinstance(assign.value, tree.Number) and not assign.value.value
        name = unused_name(model, f"{target}_in_{strategy}")
        value = definition.unit.write("0") if is_zero else assign.value.span.text
        yield _Addition(name, f"{strategy}.{target}", f"param {name}{f'[{dims}]' * bool(dims)} = {value}")


def _read_with(context: Context, additions: Sequence[_Addition]) -> Model | None:
    model, request = context.model, context.request
    texts = {source: source.text for source in model.sources}
    twins = {each.title: each.name for each in additions if each.title in DISCOUNTS}
    readings = [name for name in _names(_formulas(model)) if name.text in twins]
    for name in sorted(readings, key=lambda each: -each.span.start):
        span = name.span
        texts[span.source] = texts[span.source][: span.start] + twins[name.text] + texts[span.source][span.end :]
    texts[model.sources[0]] += "".join(f"\n{each.statement}\n" for each in additions)
    changes = [f"{each.title}={each.name}" for each in additions if each.title not in DISCOUNTS]
    try:
        return read_again(request, changes, unsaved={Path(source.name): text for source, text in texts.items()})
    except SpecError:
        return None


def _with_additions(context: Context, wanted: Sequence[_Addition]) -> tuple[Model, Sequence[_Addition]]:
    """Leaves out those that the language needs written out, such as the exponent of a duration."""
    model, kept = context.model, []
    if wanted and (whole := _read_with(context, wanted)):
        return whole, wanted
    for addition in wanted:
        if wider := _read_with(context, [*kept, addition]):
            model, kept = wider, [*kept, addition]
    return model, kept


def _read_by(nodes: Sequence[Node]) -> list[str]:
    return [each.name for each in ir.variables(nodes, "input")]


def _follow(inputs: Inputs, parameter: Parameter) -> None:
    """A base case may come from other parameters, which then either drive it or are fixed."""
    model, prior, name = inputs.model, parameter.prior, parameter.name
    assert prior
    written = next(
        each.value
        for each in model.statements
        if isinstance(each, tree.Param) and name in (member.text for member in each.names)
    )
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
