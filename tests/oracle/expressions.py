"""Expressions that can be written as `.hem` text and evaluated, one number at a time. Durations are in days."""

import itertools
import math
import operator
import statistics
from dataclasses import dataclass, fields, is_dataclass, replace

FORGIVEN = 1e-9

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
REDUCTIONS = {"sum": sum, "mean": statistics.fmean, "min": min, "max": max}
FUNCTIONS = {
    "min": min,
    "max": max,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "probability": lambda rate, duration: 1 - math.exp(-rate * duration),
}


@dataclass(frozen=True)
class Point:
    """Everything that an expression can read."""

    days: dict  # unit -> its length
    dimensions: dict  # name -> levels
    definitions: dict  # name -> its definition, then each override in turn
    heads: dict  # (state, stratum) -> people, a stratum being a tuple of (dimension, level) pairs
    strata: tuple
    levels: dict  # dimension -> the level being read
    time: float
    state_time: float | None

    def at(self, levels):
        return replace(self, levels=self.levels | levels)


class Expression:
    """`str` gives the source text, bracketed wherever precedence could matter; `value(point)` the number."""


@dataclass(frozen=True)
class Number(Expression):
    number: float

    def __str__(self):
        return f"({self.number})" if self.number < 0 else str(self.number)

    def value(self, point):
        return self.number


@dataclass(frozen=True)
class Duration(Expression):
    number: float
    unit: str

    def __str__(self):
        return f"{self.number} {self.unit}{'' if self.number == 1 else 's'}"

    def value(self, point):
        return self.number * point.days[self.unit]


@dataclass(frozen=True)
class Per(Expression):
    amount: Expression
    unit: str

    def __str__(self):
        return f"({self.amount} per {self.unit})"

    def value(self, point):
        return self.amount.value(point) / point.days[self.unit]


@dataclass(frozen=True)
class Clock(Expression):
    name: str

    def __str__(self):
        return self.name

    def value(self, point):
        return getattr(point, self.name)


TIME = Clock("time")
STATE_TIME = Clock("state_time")


@dataclass(frozen=True)
class Name(Expression):
    name: str

    def __str__(self):
        return self.name

    def value(self, point):
        # Inside an override, its own name means the layers beneath it.
        *inherited, latest = point.definitions[self.name]
        return latest.value(replace(point, definitions=point.definitions | {self.name: inherited}))


@dataclass(frozen=True)
class Heads(Expression):
    state: str

    def __str__(self):
        return self.state

    def value(self, point):
        stratum = tuple((dimension, point.levels[dimension]) for dimension in point.strata)
        return point.heads.get((self.state, stratum), 0.0)


@dataclass(frozen=True)
class Binary(Expression):
    left: Expression
    symbol: str
    right: Expression

    def __str__(self):
        return f"({self.left} {self.symbol} {self.right})"

    def value(self, point):
        return OPERATORS[self.symbol](self.left.value(point), self.right.value(point))


@dataclass(frozen=True)
class Call(Expression):
    function: str
    arguments: tuple

    def __str__(self):
        return f"{self.function}({', '.join(map(str, self.arguments))})"

    def value(self, point):
        return FUNCTIONS[self.function](*(argument.value(point) for argument in self.arguments))


@dataclass(frozen=True)
class Switch(Expression):
    """One value or another, by how a clock compares with a moment."""

    clock: Clock
    comparison: str
    moment: Expression
    then: Expression
    otherwise: Expression

    def __str__(self):
        return f"(if {self.clock} {self.comparison} {self.moment} then {self.then} else {self.otherwise})"

    def value(self, point):
        gap = self.clock.value(point) - self.moment.value(point)
        holds = {"<": gap < -FORGIVEN, "<=": gap <= FORGIVEN, ">": gap > FORGIVEN, ">=": gap >= -FORGIVEN}
        return (self.then if holds[self.comparison] else self.otherwise).value(point)


@dataclass(frozen=True)
class By(Expression):
    dimension: str
    values: tuple
    keys: tuple = ()  # every level in order, of which the last may be `else`; none gives the list form

    def __str__(self):
        if not self.keys:
            return f"(by {self.dimension} [{', '.join(map(str, self.values))}])"
        entries = ", ".join(f"{key}: {value}" for key, value in zip(self.keys, self.values, strict=True))
        return f"(by {self.dimension} {{ {entries} }})"

    def value(self, point):
        return self.values[point.dimensions[self.dimension].index(point.levels[self.dimension])].value(point)


@dataclass(frozen=True)
class Select(Expression):
    array: Expression
    dimension: str
    level: str

    def __str__(self):
        return f"{self.array}[{self.dimension} = {self.level}]"

    def value(self, point):
        return self.array.value(point.at({self.dimension: self.level}))


@dataclass(frozen=True)
class Reduce(Expression):
    function: str
    array: Expression
    over: tuple

    def __str__(self):
        return f"{self.function}({self.array} over {', '.join(self.over)})"

    def value(self, point):
        cells = itertools.product(*(point.dimensions[dimension] for dimension in self.over))
        values = [self.array.value(point.at(dict(zip(self.over, cell, strict=True)))) for cell in cells]
        return REDUCTIONS[self.function](values)


@dataclass(frozen=True)
class Each(Expression):
    amount: Expression

    def __str__(self):
        return f"each({self.amount})"

    def value(self, point):
        return self.amount.value(point)


@dataclass(frozen=True)
class Table:
    """A look-up table with one column of values."""

    name: str
    dimensions: tuple
    rows: tuple  # (*levels, key, value), keys rising

    def __str__(self):
        index = f"[{', '.join(self.dimensions)}]" if self.dimensions else ""
        rows = [(*self.dimensions, "key", "amount"), *self.rows]
        body = "".join(f"  | {' | '.join(map(str, row))} |\n" for row in rows)
        return f"table {self.name}{index} along key {{\n{body}}}"


@dataclass(frozen=True)
class LookUp(Expression):
    table: Table
    key: Expression

    def __str__(self):
        return f"{self.table.name}.amount({self.key})"

    def value(self, point):
        here = [point.levels[dimension] for dimension in self.table.dimensions]
        reached = self.key.value(point) + FORGIVEN
        return [amount for *levels, key, amount in self.table.rows if levels == here and key <= reached][-1]


@dataclass(frozen=True)
class Weibull(Expression):
    reading: str  # survival or hazard
    shape: float
    scale: Duration
    clock: Clock

    def __str__(self):
        return f"{self.reading}(weibull(shape = {self.shape}, scale = {self.scale}), {self.clock})"

    def value(self, point):
        now, cycle, scale = self.clock.value(point), point.days["cycle"], self.scale.value(point)
        so_far = (now / scale) ** self.shape
        if self.reading == "survival":
            return math.exp(-so_far)
        return (((now + cycle) / scale) ** self.shape - so_far) / cycle


def mentions(whole, part):
    """Whether `part` is written anywhere in `whole`, a nest of dataclasses and collections."""
    if whole == part:
        return True
    if is_dataclass(whole):
        return any(mentions(getattr(whole, field.name), part) for field in fields(whole))
    if isinstance(whole, dict):
        return mentions(list(whole.values()), part)
    return isinstance(whole, tuple | list) and any(mentions(item, part) for item in whole)
