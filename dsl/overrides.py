"""Changes that a program makes to a parsed spec: new values, and added parameters and strategies.

Each becomes a piece of the syntax tree, so it is checked just as a scenario's or `--set`'s change is. Such a piece has
no text of its own, and an error in it points at the declaration of what it changes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .ir import Dim
from .model import Model, Parameter, Selection
from .source import Span
from .syntax import tree
from .syntax.changes import as_one
from .units import Unit
from .usage import refuse_unsuited


@dataclass(frozen=True)
class Measure:
    """Numbers with a unit: one for each cell of `dims`, in the order of a flattened array."""

    numbers: tuple[float, ...]
    unit: Unit
    dims: tuple[Dim, ...] = ()

    @staticmethod
    def of(values: float | np.ndarray, unit: Unit, dims: Sequence[Dim] = ()) -> Measure:
        return Measure(tuple(map(float, np.ravel(values))), unit, tuple(dims))


# A string is one name, such as a parameter's or a setting's choice, and never an expression.
Operand = float | str | Measure | tree.Expr


@dataclass
class EditedSpec:
    """A spec's statements, and the changes to it so far, in the order in which they apply."""

    statements: list[tree.Statement]
    changes: list[tree.Assign]
    start: Span

    def place_of(self, name: str) -> Span:
        """Where a name is declared or a setting is given; else the start of the spec."""
        return next((each.span for each in self._names() if each.text == name), self.start)

    def _names(self) -> Iterator[tree.Name]:
        for statement in self.statements:
            if isinstance(statement, tree.Param):
                yield from statement.names
            elif isinstance(statement, tree.Let | tree.Strategy):
                yield statement.name
            elif isinstance(statement, tree.Header):
                yield from (each.name for each in statement.settings)


class Override(ABC):
    """One change. Overrides apply in order, after the scenario and `--set`."""

    @abstractmethod
    def apply(self, edited: EditedSpec) -> None: ...


@dataclass(frozen=True)
class SetValue(Override):
    """Replaces a setting, parameter or `let`. `cells` and `strategy` confine the change."""

    name: str
    value: Operand
    cells: Selection = ()
    strategy: str | None = None

    def apply(self, edited: EditedSpec) -> None:
        value = _expression(self.value, edited.place_of(self.name))
        _assign(edited, self.name, value, self.cells, self.strategy)


@dataclass(frozen=True)
class ScaleValue(Override):
    """Multiplies a setting, parameter or `let`. `cells` and `strategy` confine the change."""

    name: str
    factor: Operand
    cells: Selection = ()
    strategy: str | None = None

    def apply(self, edited: EditedSpec) -> None:
        span = edited.place_of(self.name)
        value = tree.Binary(span, "*", _current(edited, self.name, self.strategy), _expression(self.factor, span))
        _assign(edited, self.name, value, self.cells, self.strategy)


@dataclass(frozen=True)
class AddParameter(Override):
    """A new `param`, whose name should come from `unused_name`. Messages place it at `span`."""

    name: str
    value: Operand
    dimensions: tuple[str, ...] = ()
    range: tuple[Operand, Operand] | None = None
    span: Span | None = None

    def apply(self, edited: EditedSpec) -> None:
        span = self.span or (self.value.span if isinstance(self.value, tree.Expr) else edited.start)
        low, high = (_expression(end, span) for end in self.range) if self.range else (None, None)
        names, dimensions = (tree.Name(span, self.name),), tuple(tree.Name(span, each) for each in self.dimensions)
        edited.statements.append(
            tree.Param(span, names, dimensions, _expression(self.value, span), None, low, high, "")
        )


@dataclass(frozen=True)
class CopyStrategy(Override):
    """A new strategy that extends `parent`, and changes nothing."""

    name: str
    parent: str

    def apply(self, edited: EditedSpec) -> None:
        span = edited.place_of(self.parent)
        parents = (tree.Name(span, self.parent),)
        edited.statements.append(tree.Strategy(span, tree.Name(span, self.name), "", parents, (), ()))


@dataclass(frozen=True)
class Redirect(Override):
    """Makes formulas read the parameter `to` in place of a setting, except in the `model` block and scenarios."""

    setting: str
    to: str

    def apply(self, edited: EditedSpec) -> None:
        edited.statements = [
            each if isinstance(each, tree.Header | tree.Scenario) else self._renamed(each) for each in edited.statements
        ]

    def _renamed(self, piece: Any) -> Any:
        if isinstance(piece, tuple):
            return tuple(map(self._renamed, piece))
        if not isinstance(piece, tree.SyntaxNode):
            return piece
        if isinstance(piece, tree.Name):
            return tree.Name(piece.span, self.to) if piece.text == self.setting else piece
        return type(piece)(piece.span, *self._renamed(piece.parts()))  # type: ignore[call-arg]


def days(count: float) -> Measure:
    return Measure.of(count, Unit("day", Fraction(1)))


def fix_parameter(parameter: Parameter, values: np.ndarray) -> SetValue:
    """`values` have the parameter's axes and unit. It loses its distribution."""
    return SetValue(parameter.name, Measure.of(values, parameter.unit, parameter.dims))


def unused_name(model: Model, name: str) -> str:
    """`name`, with underscores added until nothing in the model or its text has it."""
    while name in model.definitions or any(name in source.text for source in model.sources):
        name += "_"
    return name


def own_assignment(
    statements: Sequence[tree.Statement], changes: Sequence[tree.Assign], strategy: str, name: str
) -> tree.Assign | None:
    """What a change to `strategy.name` takes the place of: the latest such change, or else the strategy's own line."""
    own = [each for statement in _written_out(statements, strategy) for each in statement.overrides]
    own.sort(key=lambda each: len(each.picks))
    own += [each for each in changes if each.strategy and each.strategy.text == strategy]
    own = [each for each in own if each.name.text == name]
    return as_one(own) if own else None


def _written_out(statements: Sequence[tree.Statement], strategy: str) -> list[tree.Strategy]:
    """The strategy's statement. A member of a family has none."""
    strategies = (each for each in statements if isinstance(each, tree.Strategy))
    return [each for each in strategies if each.name.text == strategy and not each.sweeps]


def _current(edited: EditedSpec, name: str, strategy: str | None) -> tree.Expr:
    """An expression by which a further change would leave the value as it is."""
    if strategy and (own := own_assignment(edited.statements, edited.changes, strategy, name)):
        if any(each.is_distribution and each.strategy and each.name.text == name for each in edited.changes):
            refuse_unsuited(f"`{name}` has a new distribution in one strategy, so it can only be given one value.")
        return own.value
    if strategy and not _written_out(edited.statements, strategy):
        refuse_unsuited(f"`{strategy}` is one of a family, and its `{name}` can only be given one value.")
    return tree.Name(edited.place_of(name), name)


def _assign(edited: EditedSpec, name: str, value: tree.Expr, cells: Selection, strategy: str | None) -> None:
    span = edited.place_of(name)
    for dim, index in cells:
        if dim.size > 1:
            chosen = tree.Case(span, (tree.LevelKey(span, tree.Text(span, dim.levels[index]), None),), value)
            others = tree.Case(span, (tree.LevelKey(span, None, None),), _current(edited, name, strategy))
            value = tree.ByName(span, tree.Name(span, dim.name), (chosen, others))
    owner = tree.Name(span, strategy) if strategy else None
    edited.changes.append(tree.Assign(span, owner, tree.Name(span, name), value))


def _expression(value: Operand, span: Span) -> tree.Expr:
    if isinstance(value, tree.Expr):
        return value
    if isinstance(value, str):
        return tree.Name(span, value)
    if isinstance(value, Measure):
        return _array(np.reshape(value.numbers, [dim.size for dim in value.dims]), value.dims, value.unit, span)
    return tree.Number(span, float(value), False)


def _array(numbers: np.ndarray, dims: Sequence[Dim], unit: Unit, span: Span) -> tree.Expr:
    if dims:
        items = tuple(_array(part, dims[1:], unit, span) for part in numbers)
        return tree.ByPosition(span, tree.Name(span, dims[0].name), tree.Vector(span, items))
    number = _expression(float(numbers), span)
    match unit.power:
        case 0:
            return number
        case 1:
            return tree.Timed(span, number, unit.word)
        case -1:
            return tree.Per(span, number, None, unit.word)
    one = tree.Timed(span, _expression(1, span), unit.word)
    return tree.Binary(span, "*", number, tree.Binary(span, "^", one, _expression(float(unit.power), span)))
