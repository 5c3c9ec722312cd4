"""ODE models with matrix rows, whole matrices, rounds, delays, a switch and curves from a hazard.

The third part of a cell holds the stage of its state's delay. The switch is an unknown whose slope is 0.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from scipy.integrate import solve_ivp

from oracle.expressions import FORGIVEN, Duration, Expression
from oracle.ode import NEGLIGIBLE, Ode, ratio
from oracle.reading import Reading, selects
from oracle.recording import apply, recorded
from oracle.spec import Place, Transition, listed
from oracle.structure import SWITCH

SWITCHED_WITHIN = 1e-8  # days


@dataclass(frozen=True)
class Matrix(Transition):
    """A whole matrix of rates or shares. `columns` has a value for each level that people go to."""

    dimension: str = ""
    columns: tuple = ()

    def __str__(self):
        twin = f"next_{self.dimension}"
        target = Place(self.target.name, ((self.dimension, twin),))
        return str(Transition(self.sources, target, self.kind, f"(by {twin} [{listed(self.columns)}])", at=self.at))


@dataclass(frozen=True)
class FromHazard(Expression):
    reading: str  # survival or hazard
    rate: Expression
    clock: Expression
    longest: float  # the most days that the clock can show

    def __str__(self):
        return f"{self.reading}(from_hazard(rate = {self.rate}), {self.clock})"

    def value(self, point):
        now = self.clock.value(point)
        if self.reading == "hazard":
            return self.rate.value(replace(point, time=now))
        rate = recorded(lambda time, _: [self.rate.value(replace(point, time=time))], 1)
        total = solve_ivp(rate, (0, self.longest), [0.0], rtol=1e-10, atol=1e-12, max_step=10, dense_output=True).sol
        return apply(lambda time: math.exp(-total(time)[0]), now)


def plain_lines(line, reading):
    """A round as a rule for each of its moments, and a matrix as a line for each entry off its diagonal."""
    if line.kind == "rounds":
        start, period = reading.read(line.at), reading.read(line.period)
        end = reading.read(line.until or reading.spec.settings["horizon"])
        moments = [start + n * period for n in range(math.ceil((end - start) / period - FORGIVEN))]
        return [Transition(line.sources, line.target, "share", line.value, at=Duration(t, "day")) for t in moments]
    if isinstance(line, Matrix):
        levels, state = reading.spec.dimensions[line.dimension], line.target.name
        places = [Place(state, ((line.dimension, level),)) for level in levels]
        return [
            Transition((source,), target, line.kind, value, at=line.at)
            for source in places
            for target, value in zip(places, line.columns, strict=True)
            if source != target
        ]
    return [line]


class StructuredOde(Ode):
    def __init__(self, spec, strategy):
        reading = Reading(spec, strategy)
        self.stages = defaultdict(lambda: 1)
        self.stages |= {line.sources[0].name: line.stages for line in spec.transitions if line.kind == "after"}
        lines = tuple(plain for line in spec.transitions for plain in plain_lines(line, reading))
        super().__init__(replace(spec, transitions=lines), strategy)
        self.quick_switches = recorded(self.switches, len(self.unknowns))

    def lay_out(self):
        super().lay_out()
        floors = dict(zip(self.unknowns, self.negligible, strict=True))
        self.cells = [(state, stratum, k) for state, stratum, _ in self.cells for k in range(self.stages[state])]
        self.totals += [(SWITCH, stratum) for stratum in self.strata]
        self.unknowns = self.cells + self.totals
        self.negligible = [floors[*cell[:2], 0] for cell in self.cells] + [NEGLIGIBLE] * len(self.totals)

    def rates(self, cell):
        rates = super().rates(cell)
        for line in self.lines(cell, "row"):
            row = [(place, self.read(p, cell[1])) for place, p in line.entries if not selects(place, *cell[:2])]
            leaving = sum(p for _, p in row)
            total = -apply(math.log, 1 - leaving) / self.read(line.over)
            rates += [(replace(line, target=place), total * p / leaving) for place, p in row]
        if cell[2] == self.stages[cell[0]] - 1:
            rates += [(line, self.speed(line, cell)) for line in self.lines(cell, "after")]
        return rates

    def speed(self, delay, cell):
        return delay.stages / self.read(delay.value, cell[1])

    def flows(self, cell):
        """A state's flows come from its stages in proportion to their sizes."""
        share = apply(ratio, self.population[cell], self.point.heads[cell[:2]])
        return [replace(move, people=move.people * share) for move in super().flows(cell)]

    def look(self, time, numbers):
        self.population = super().look(time, numbers)
        return self.population

    def slopes(self, time, numbers):
        slopes = super().slopes(time, numbers)
        for i, cell in enumerate(self.cells):
            for line in self.lines(cell, "after") if cell[2] < self.stages[cell[0]] - 1 else ():
                passing = numbers[i] * self.speed(line, cell)
                slopes[i] -= passing
                slopes[i + 1] += passing
        return slopes

    def switches(self, time, numbers):
        """What the switch of each stratum should be."""
        self.look(time, numbers)
        on, off = self.spec.switch

        def setting(was_on, on, off):
            return float((was_on or on) and not off)

        return [
            apply(setting, self.point.so_far[SWITCH, stratum], self.read(on, stratum), self.read(off, stratum))
            for stratum in self.strata
        ]

    def is_due(self, time, numbers):
        return self.quick_switches(time, numbers) != numbers[-len(self.strata) :].tolist()

    def steps(self, time, numbers, end):
        """Ends a step where a switch is due, which bisection finds, and starts afresh from there."""
        while time < end:
            numbers = numbers.copy()
            numbers[-len(self.strata) :] = self.quick_switches(time, numbers)
            yield time, numbers
            for later, reached in super().steps(time, numbers, end):
                is_due = self.is_due(later, reached)
                while is_due and later - time > SWITCHED_WITHIN:
                    *_, middle = super().steps(time, numbers, (time + later) / 2)
                    if self.is_due(*middle):
                        later, reached = middle
                    else:
                        time, numbers = middle
                time, numbers = later, reached
                yield time, numbers
                if is_due:
                    break
