"""The syntax tree. Two trees are equal when they say the same, wherever their text stands."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import dataclass_transform

from ..source import Span


@dataclass_transform(frozen_default=True)
class SyntaxNode:
    """A node of the syntax tree. Each subclass becomes a dataclass.

    They share these methods because generating them slows start-up.
    """

    span: Span

    def __init_subclass__(cls) -> None:
        dataclass(eq=False, repr=False)(cls)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SyntaxNode) and type(self) is type(other) and self.parts() == other.parts()

    def __hash__(self) -> int:
        return hash((type(self), self.parts()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self.parts()!r}"

    def parts(self) -> tuple[object, ...]:
        return tuple(getattr(self, field.name) for field in fields(self) if field.name != "span")  # type: ignore[arg-type]


class Expr(SyntaxNode):
    span: Span


class Statement(SyntaxNode):
    span: Span


# Expressions


class Number(Expr):
    value: float
    percent: bool


class Text(Expr):
    text: str


class Name(Expr):
    text: str


class Bracketed(Expr):
    inner: Expr


class Vector(Expr):
    items: tuple[Expr, ...]


class Unary(Expr):
    operator: str
    operand: Expr


class Binary(Expr):
    operator: str
    left: Expr
    right: Expr


class Conditional(Expr):
    condition: Expr
    then: Expr
    otherwise: Expr


class Timed(Expr):
    """A duration: `3 years`."""

    amount: Expr
    unit: str


class Per(Expr):
    """An amount for each period: `100 per year`, or `100 per 3 weeks`."""

    amount: Expr
    count: Expr | None
    unit: str


class Pick(SyntaxNode):
    """One level of a dimension: `sex = female`."""

    span: Span
    dimension: Name
    level: Name | Text


class Selected(Expr):
    """A value at some levels: `risk[sex = female]`."""

    operand: Expr
    picks: tuple[Pick, ...]


class TableColumn(Expr):
    """`table.column`."""

    table: Name
    column: Name


class Keyword(SyntaxNode):
    """An argument given by name. `upper` is the far end of an interval."""

    span: Span
    name: Name
    value: Expr
    upper: Expr | None


class Lookup(Expr):
    """`table.column(key)`."""

    table: Name
    column: Name
    arguments: tuple[Expr | Keyword, ...]


class Call(Expr):
    function: Name
    arguments: tuple[Expr | Keyword, ...]


class Reduction(Expr):
    """`sum(x over age)` and the like."""

    function: Name
    operand: Expr
    dimensions: tuple[Name, ...]


class LevelKey(SyntaxNode):
    """A level, a range of levels, or `else` when `first` is None."""

    span: Span
    first: Name | Text | None
    last: Name | Text | None


class Case(SyntaxNode):
    """The value for some levels, in a `by` block."""

    span: Span
    keys: tuple[LevelKey, ...]
    value: Expr


class ByName(Expr):
    """`by sex { female: 1, male: 2 }`."""

    dimension: Name
    cases: tuple[Case, ...]


class ByPosition(Expr):
    """`by sex [1, 2]`."""

    dimension: Name
    vector: Vector


# Parts of statements


class Assign(SyntaxNode):
    """`name = value`, or `strategy.name = value`."""

    span: Span
    strategy: Name | None
    name: Name
    value: Expr


class File(SyntaxNode):
    span: Span
    path: Text
    sheet: Text | None
    decimal: Name | None


class Place(SyntaxNode):
    span: Span
    name: Name
    picks: tuple[Pick, ...]


class Branch(SyntaxNode):
    """A line of `initial`, or a branch of a chance node."""

    span: Span
    place: Place
    value: Expr


class PartitionCurve(SyntaxNode):
    span: Span
    state: Name
    is_hazard: bool
    value: Expr


class Transition(SyntaxNode):
    """A line of `transitions`.

    `pooled` sources share one flow; `over` is a probability's period; `clock` and `at` time a stopping rule.
    """

    span: Span
    sources: tuple[Place, ...]
    target: Place
    kind: str
    value: Expr
    over: Expr | None = None
    pooled: bool = False
    clock: Name | None = None
    at: Expr | None = None


class Reward(SyntaxNode):
    span: Span
    kind: str
    places: tuple[Place, ...]
    value: Expr | None
    target: Place | None = None
    period: Expr | None = None
    clock: Name | None = None


class Sweep(SyntaxNode):
    """The `for x in [1, 2, 3]` of a family of strategies."""

    span: Span
    name: Name
    values: Vector


class BudgetLine(SyntaxNode):
    span: Span
    word: Name
    strategy: Name | None
    value: Expr


# Statements


class Header(Statement):
    """The `model` statement."""

    title: Text
    settings: tuple[Assign, ...]


class Include(Statement):
    path: Text


class Dimension(Statement):
    name: Name
    levels: tuple[Name | Text, ...] = ()
    like: Name | None = None
    file: File | None = None


class Strata(Statement):
    dimensions: tuple[Name, ...]


class Table(Statement):
    name: Name
    dimensions: tuple[Name, ...]
    along: Name | None
    linear: bool
    content: File | tuple[Text, ...]


class Param(Statement):
    names: tuple[Name, ...]
    dimensions: tuple[Name, ...]
    value: Expr | None
    distribution: Expr | None
    low: Expr | None
    high: Expr | None
    note: str


class Let(Statement):
    name: Name
    value: Expr
    note: str


class Correlate(Statement):
    first: Name
    second: Name
    value: Expr


class States(Statement):
    names: tuple[Name, ...]


class Memory(Statement):
    state: Name
    value: Expr


class Initial(Statement):
    entries: tuple[Branch, ...]


class Chance(Statement):
    name: Name
    entries: tuple[Branch, ...]


class Partition(Statement):
    curves: tuple[PartitionCurve, ...]


class Transitions(Statement):
    edges: tuple[Transition, ...]


class Outcome(Statement):
    kind: str
    name: Name
    label: str
    rewards: tuple[Reward, ...]


class Peak(Statement):
    name: Name
    label: str
    value: Expr


class Perspective(Statement):
    name: Name
    costs: tuple[Name, ...]


class Strategy(Statement):
    name: Name
    label: str
    parents: tuple[Name, ...]
    sweeps: tuple[Sweep, ...]
    overrides: tuple[Assign, ...]


class Scenario(Statement):
    name: Name
    label: str
    overrides: tuple[Assign, ...]


class Expect(Statement):
    strategy: Name
    outcome: Name
    value: Expr
    tolerance: Expr
    note: str


class Observe(Statement):
    data: Expr
    likelihood: Expr
    note: str


class Budget(Statement):
    lines: tuple[BudgetLine, ...]
