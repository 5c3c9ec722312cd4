"""Specs with composite curves, eigenvalues, decision nodes and changes to one cell, and what those mean."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from oracle.expressions import FORGIVEN, TIME, By, Duration, Expression, Name, Number, call
from oracle.generate import Builder, PartitionBuilder
from oracle.spec import Definition, Entry, Spec, Strategy, block, listed
from oracle.values import Scope, Values


@dataclass(frozen=True)
class Composite:
    """A curve as it is written, and its survival at so many days."""

    family: str
    arguments: tuple

    def __str__(self):
        return f"{self.family}({listed(self.arguments)})"

    def survival(self, t, point):
        first, *others = self.arguments
        match self.family:
            case "weibull":
                return math.exp(-((t / others[0].value(point)) ** first.value(point)))
            case "mixture":
                share = first.value(point)
                return share * others[0].survival(t, point) + (1 - share) * others[1].survival(t, point)
            case "join":
                after, at = others[0], others[1].value(point)
                if t <= at:
                    return first.survival(t, point)
                return first.survival(at, point) * after.survival(t, point) / after.survival(at, point)
        alive, start, cycle = 1, 0, point.days["cycle"]
        while start < t - FORGIVEN:
            alive *= math.exp(-first.value(replace(point, time=start)) * min(cycle, t - start))
            start += cycle
        return alive


@dataclass(frozen=True)
class CurveReading(Expression):
    reading: str  # survival or hazard
    curve: Composite
    clock: Expression

    def __str__(self):
        return f"{self.reading}({self.curve}, {self.clock})"

    def value(self, point):
        now, cycle = self.clock.value(point), point.days["cycle"]
        alive = self.curve.survival(now, point)
        return (
            alive if self.reading == "survival" else math.log(alive / self.curve.survival(now + cycle, point)) / cycle
        )


@dataclass(frozen=True)
class Eigenvalue(Expression):
    matrix: Expression

    def __str__(self):
        return f"eigenvalue({self.matrix} over down, across)"

    def value(self, point):
        levels = point.dimensions["down"]
        rows = [[self.matrix.value(point.at({"down": a, "across": b})) for b in levels] for a in levels]
        return float(np.abs(np.linalg.eigvals(rows)).max())


@dataclass(frozen=True)
class Choice(Expression):
    """A branch, as the value of a decision node."""

    place: object

    def __str__(self):
        return str(self.place)

    def value(self, point):
        return self.place


@dataclass(frozen=True)
class Taken(Expression):
    """The share of a decision node's branch."""

    node: str
    place: object

    def value(self, point):
        return float(Name(self.node).value(point) == self.place)


@dataclass(frozen=True)
class OneCell(Expression):
    name: str
    dimension: str
    level: str
    new: Expression

    def value(self, point):
        return (self.new if point.levels[self.dimension] == self.level else Name(self.name)).value(point)


class CellStrategy(Strategy):
    def __str__(self):
        lines = [
            f"{name}[{value.dimension} = {value.level}] = {value.new}"
            if isinstance(value, OneCell)
            else f"{name} = {value}"
            for name, value in self.overrides.items()
        ]
        return block(str(Strategy(self.name, extends=self.extends)), lines)


class DecisionSpec(Spec):
    def unordered_statements(self):
        nodes = [each.name for each in self.definitions if each.kind == "decision"]
        chances = {name: branches for name, branches in self.chances.items() if name not in nodes}
        others = replace(self, chances=chances, definitions=tuple(d for d in self.definitions if d.name not in nodes))
        decisions = [block(f"decision {name}", [each.target for each in self.chances[name]]) for name in nodes]
        return Spec.unordered_statements(others) + decisions


class CompositeValues(Values):
    def curve(self, scope, depth):
        choose, fixed = self.choose, Scope(scope.dimensions)
        family = choose.one(["weibull", "from_hazard", *(["join", "mixture"] * 2 if depth else [])])
        if family == "weibull":
            return Composite(family, (Number(choose.one([0.7, 1.6])), self.cycles(choose.one([9, 20]))))
        if family == "from_hazard":
            rate = Values.timed(self, fixed, TIME) * self.sized(fixed, 0)
            return Composite(family, (0.3 * rate / self.cycle,))
        curves = self.curve(scope, depth - 1), self.curve(scope, depth - 1)
        if family == "join":
            return Composite(family, (*curves, self.cycles(choose.one([2, 0, 3.5]))))
        return Composite(family, (self.sized(fixed, 0), *curves))

    def timed(self, scope, clock):
        clock = self.choose.one([clock, clock, clock + self.cycles(1.5)])
        reading = CurveReading(self.choose.one(["survival", "hazard"]), self.curve(scope, 1), clock)
        return reading if reading.reading == "survival" else call("probability", reading, Duration(1, "cycle"))

    def compound(self, scope, depth):
        if self.choose.one_in(2):
            return super().compound(scope, depth)
        rows = tuple(By("across", (self.fraction(scope, 0), self.number())) for _ in range(2))
        return Eigenvalue(By("down", rows)) / 2


def spec_with_choices(choose, family):
    builder = PartitionBuilder(choose) if family == "partition" else Builder(choose, family)
    plain = builder.values
    values = builder.values = CompositeValues(choose, plain.dimensions, plain.strata, plain.states, plain.cycle)
    spec = builder.spec()
    nodes = {
        name: list(dict.fromkeys(each.target for each in branches))
        for name, branches in spec.chances.items()
        if choose.one_in(2) and len({each.target.name for each in branches}) == len(branches)
    }
    arrays = {each.definition.name: each.definition.dimensions for each in values.known}

    def confined(name, value):
        if not arrays[name]:
            return value
        dimension = choose.one(arrays[name])
        return OneCell(name, dimension, choose.one(spec.dimensions[dimension]), value)

    def changed(strategy):
        overrides = {name: confined(name, value) for name, value in strategy.overrides.items()}
        overrides |= {name: Choice(choose.one(places)) for name, places in nodes.items() if choose.one_in(2)}
        return CellStrategy(strategy.name, overrides, strategy.extends)

    decisions = {name: tuple(Entry(place, Taken(name, place)) for place in places) for name, places in nodes.items()}
    return replace(
        DecisionSpec(**{each.name: getattr(spec, each.name) for each in fields(spec)}),
        dimensions=spec.dimensions | dict.fromkeys(["down", "across"], ("one", "two")),
        definitions=spec.definitions + tuple(Definition("decision", n, Choice(p[0])) for n, p in nodes.items()),
        chances=spec.chances | decisions,
        strategies=tuple(map(changed, spec.strategies)),
    )
