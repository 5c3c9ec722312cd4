"""Draws expressions. Each lies between 0 and 1 cycle to its power of time, so that shares are valid by construction."""

import itertools
import random
from dataclasses import dataclass, replace

from hypothesis import strategies as st

from oracle.expressions import (
    STATE_TIME,
    TIME,
    Binary,
    By,
    Call,
    Duration,
    Each,
    Heads,
    LookUp,
    Name,
    Number,
    Per,
    Reduce,
    Select,
    Switch,
    Table,
    Weibull,
)
from oracle.spec import Definition

ONE = Number(1)
# The edges are there, but rare: a model full of zeros would test nothing.
FRACTIONS = (0.5, 0.37, 0.81, 0.12, 0.64, 0.29, 0.93, 0.05, 0.76, 0.43, 0.58, 0.21, 1, 0)


@dataclass(frozen=True)
class Scope:
    """What an expression may depend on."""

    dimensions: tuple = ()
    time: bool = False
    states: bool = False
    clock: bool = False

    def allows(self, other):
        flags = self.time >= other.time and self.states >= other.states and self.clock >= other.clock
        return flags and set(self.dimensions) >= set(other.dimensions)


@dataclass(frozen=True)
class Known:
    """A param or let. Its scope bounds its overrides too, so a use that it allows is valid in every strategy."""

    definition: Definition
    power: int
    scope: Scope


class Chooser:
    """Short forms of the draws that the generators make."""

    def __init__(self, draw):
        self.draw = draw

    def one(self, options):
        return self.draw(st.sampled_from(list(options)))

    def between(self, low, high):
        return self.one(range(low, high + 1))

    def one_in(self, n):
        return self.between(1, n) == n

    def some(self, options, low, high):
        options = list(options)
        count = self.between(low, min(high, len(options)))
        return tuple(options.pop(self.between(0, len(options) - 1)) for _ in range(count))


class SeededChooser(Chooser):
    """Chooses evenly from a seed, with no leaning to the first option."""

    def __init__(self, seed):
        self.random = random.Random(seed)

    def one(self, options):
        return self.random.choice(list(options))


def times(left, right):
    return Binary(left, "*", right)


class Values:
    def __init__(self, choose, dimensions, strata, states, cycle):
        self.choose = choose
        self.dimensions = dimensions
        self.strata = strata
        self.states = states
        self.cycle = cycle
        self.known = []
        self.tables = []

    def cycles(self, n):
        return Duration(n * self.cycle.number, self.cycle.unit)

    def define(self, widest):
        """Adds a param or let. It reads only earlier ones, so nothing is circular."""
        choose = self.choose
        kind, power = choose.one(["param", "let"]), choose.one([0, 0, 0, -1, 1])
        dimensions = choose.some(self.strata, 0, 2)
        scope = Scope(dimensions, time=widest.time and choose.one_in(2))
        name = f"{kind}_{len(self.known)}"
        if kind == "param":
            value = self.with_power(self.constant(dimensions), power)
            definition = Definition(kind, name, value, dimensions)
        else:
            scope = replace(scope, states=widest.states and choose.one_in(3), clock=widest.clock and choose.one_in(3))
            definition = Definition(kind, name, self.sized(scope, power))
        self.known.append(Known(definition, power, scope))

    def override(self, known):
        earlier = Values(self.choose, self.dimensions, self.strata, self.states, self.cycle)
        earlier.known, earlier.tables = self.known[: self.known.index(known)], self.tables
        if self.choose.one_in(2):
            return earlier.sized(known.scope, known.power)
        return times(Name(known.definition.name), earlier.fraction(known.scope))

    def head_count(self, scope, power, needed, size):
        """A number of people, or of people per time, that has all of the `needed` dimensions."""
        if self.strata and self.choose.one_in(4):
            return Each(times(Number(size), self.sized(replace(scope, dimensions=()), power)))
        value = times(Number(size), self.sized(scope, power))
        for dimension in needed:
            value = times(value, self.by(dimension, self.number))
        return value

    def sized(self, scope, power):
        names = self.names(scope, power)
        if names and self.choose.one_in(2):
            return self.name(self.choose.one(names))
        return self.with_power(self.fraction(scope), power)

    def with_power(self, fraction, power):
        if power == 0:
            return fraction
        if power == -1 and self.cycle.number == 1 and self.choose.one_in(2):
            return Per(fraction, self.cycle.unit)
        return Binary(fraction, "*" if power == 1 else "/", self.cycle)

    def names(self, scope, power):
        return [known for known in self.known if known.power == power and scope.allows(known.scope)]

    def name(self, known):
        value = Name(known.definition.name)
        if known.definition.dimensions and self.choose.one_in(4):
            return self.select(value, self.choose.one(known.definition.dimensions))
        return value

    def select(self, array, dimension):
        return Select(array, dimension, self.choose.one(self.dimensions[dimension]))

    def number(self):
        return Number(self.choose.one(FRACTIONS))

    def constant(self, dimensions):
        if not dimensions or self.choose.one_in(4):
            return self.number()
        return self.by(dimensions[0], lambda: self.constant(dimensions[1:]))

    def by(self, dimension, value):
        levels = self.dimensions[dimension]
        keys = self.choose.one([(), levels, (*levels[:-1], "else")])
        return By(dimension, tuple(value() for _ in levels), keys)

    def fraction(self, scope, depth=1):
        """A plain number from 0 to 1."""
        names = self.names(scope, 0)
        forms = [self.number]
        forms += [lambda: self.name(self.choose.one(names))] * (3 if names else 0)
        forms += [lambda: self.constant(self.choose.some(scope.dimensions, 1, 2))] * (2 if scope.dimensions else 0)
        forms += [lambda: self.timed(scope, TIME)] * (2 if scope.time else 0)
        forms += [lambda: self.timed(scope, STATE_TIME)] * (4 if scope.clock else 0)
        forms += [lambda: self.crowding(scope)] * (2 if scope.states else 0)
        forms += [lambda: self.compound(scope, depth - 1)] * (2 if depth else 0)
        return self.choose.one(forms)()

    def compound(self, scope, depth):
        form = self.choose.one(["*", "^", "mean", "min", "max", "complement", "sqrt", "reduce"])
        first = self.fraction(scope, depth)
        if form == "complement":
            return Binary(ONE, "-", times(Number(0.9), first))
        if form == "sqrt":
            # Kept off 0, where a root would blow rounding error up.
            return Call("sqrt", (Binary(Binary(ONE, "+", first), "/", Number(2)),))
        if form == "^":
            return Binary(Number(0.4), "^", first)
        if form == "reduce" and self.dimensions:
            dimension = self.choose.one(self.dimensions)
            array = times(first, self.by(dimension, self.number))
            return Reduce(self.choose.one(["mean", "min", "max"]), array, (dimension,))
        second = self.fraction(scope, depth)
        if form in ("min", "max"):
            return Call(form, (first, second))
        return Binary(Binary(first, "+", second), "/", Number(2)) if form == "mean" else times(first, second)

    def timed(self, scope, clock):
        choose = self.choose
        form = choose.one(["switch", "decay", "look-up", "survival", "hazard"])
        span = self.cycles(choose.one([2, 1, 3, 5, 9]))
        if form == "switch":
            then, otherwise = self.constant(scope.dimensions[:1]), self.number()
            return Switch(clock, choose.one(["<", "<=", ">", ">="]), span, then, otherwise)
        if form == "decay":
            return Call("exp", (times(Number(-0.3), Binary(clock, "/", span)),))
        if form == "look-up":
            return LookUp(self.table(choose.some(scope.dimensions, 0, 1)), Binary(clock, "/", span))
        curve = Weibull(form, choose.one([0.7, 1, 1.6]), span, clock)
        return curve if form == "survival" else Call("probability", (curve, Duration(1, "cycle")))

    def table(self, dimensions):
        keys = [0, *sorted(self.choose.some([1, 1.5, 2, 3, 7], 1, 3))]
        cells = itertools.product(*(self.dimensions[dimension] for dimension in dimensions), keys)
        rows = tuple((*cell, self.choose.one(FRACTIONS)) for cell in cells)
        self.tables.append(Table(f"table_{len(self.tables)}", dimensions, rows))
        return self.tables[-1]

    def crowding(self, scope):
        """A fraction that grows with the number of people in a state."""
        heads = Heads(self.choose.one(self.states))
        dropped = tuple(d for d in self.strata if d not in scope.dimensions or self.choose.one_in(3))
        if len(dropped) == 1 and self.choose.one_in(2):
            heads = self.select(heads, dropped[0])
        elif dropped:
            heads = Reduce("sum", heads, dropped)
        return Binary(Binary(heads, "+", ONE), "/", Binary(heads, "+", Number(20)))
