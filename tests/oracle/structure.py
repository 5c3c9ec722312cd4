"""Markov models with matrix rows, whole matrices, closing rows, rounds, delays and a switch.

These specs read no `state_time`, so the third part of a cell holds the stage of its state's delay.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from oracle.expressions import FORGIVEN, Expression
from oracle.markov import Markov
from oracle.reading import head_counts, selects
from oracle.spec import Place, Spec, Transition, listed

SWITCH = "is_on"


@dataclass(frozen=True)
class Row(Transition):
    """`entries` are pairs of a place and a probability. With a `dimension` they are a matrix's columns along it."""

    entries: tuple = ()
    dimension: str | None = None

    def __str__(self):
        if self.dimension:
            matrix = f"by next_{self.dimension} [{listed(value for _, value in self.entries)}]"
            target = f"{self.target.name}[{self.dimension} = next_{self.dimension}]"
            return f"{self.sources[0]} -> {target} : prob {matrix} over {self.over}"
        return f"{self.sources[0]} -> {{ {listed(f'{place}: {p}' for place, p in self.entries)} }} over {self.over}"


@dataclass(frozen=True)
class Rounds(Transition):
    period: Expression | None = None
    until: Expression | None = None

    def __str__(self):
        schedule = f"every {self.period} from {self.at}" + (f" until {self.until}" if self.until else "")
        return f"{self.sources[0]} -> {self.target} : share {self.value} {schedule}"


@dataclass(frozen=True)
class Delay(Transition):
    stages: int = 1

    def __str__(self):
        return f"{self.sources[0]} -> {self.target} : after {self.value} in {self.stages} stages"


@dataclass(frozen=True, repr=False)
class StructuredSpec(Spec):
    switch: tuple = ()  # its two conditions

    def unordered_statements(self):
        twins = [f"dimension next_{name} like {name}" for name in self.strata]
        switch = f"switch {SWITCH} {{ on : {self.switch[0]}; off : {self.switch[1]} }}"
        return [*super().unordered_statements(), *twins, switch]


@dataclass(frozen=True)
class IsOn(Expression):
    def __str__(self):
        return SWITCH

    def value(self, point):
        return point.so_far.get((SWITCH, point.stratum), 0.0)


class Structured(Markov):
    def __init__(self, spec, strategy):
        super().__init__(spec, strategy)
        self.stages = defaultdict(
            lambda: 1, {x.sources[0].name: x.stages for x in spec.transitions if x.kind == "after"}
        )

    def step(self, population):
        """Changes `population` to what it is after the rounds, which is what the cycle counts."""
        staying, moves = dict(population), []
        for cell, people in population.items():
            for line in self.lines(cell, "rounds"):
                moves.append(self.move(cell, line.target, people * self.share_now(line, cell)))
                staying[cell] -= moves[-1].people
        self.by_rounds = self.through_chances(moves)
        population.clear()
        population.update(self.settle(staying, self.by_rounds))
        self.point = replace(self.point, heads=head_counts(population))
        on, off = ({x: self.read(condition, x) for x in self.strata} for condition in self.spec.switch)
        switched = {(SWITCH, x): float((self.read(IsOn(), x) or on[x]) and not off[x]) for x in self.strata}
        self.point = replace(self.point, so_far=switched)
        return super().step(population)

    def share_now(self, line, cell):
        moment, missed, now = self.read(line.at), 1.0, self.point.time + FORGIVEN
        while moment <= now and (line.until is None or moment < self.read(line.until) - FORGIVEN):
            if moment > now - self.cycle:
                missed *= 1 - self.read(line.value, cell[1])
            moment += self.read(line.period)
        return 1 - missed

    def payments(self, outcome, population, start, end):
        yield from super().payments(outcome, population, start, end)
        yield from self.one_offs(outcome, self.by_rounds)

    def risks(self, cell):
        """For each row, and each line with `over` as a row of one: its period, and its ways out of the cell."""
        rows = [(line.over, [(line.target, line.value)]) for line in self.lines(cell, "over")]
        rows += [
            (line.over, [(place, p) for place, p in line.entries if not selects(place, *cell[:2])])
            for line in self.lines(cell, "row")
        ]
        return [(self.read(over), [(place, self.read(p, cell[1])) for place, p in row]) for over, row in rows]

    def certain(self, cell):
        rows = [row for _, row in self.risks(cell) if sum(p for _, p in row) > 1 - 1e-12]
        return [(place, p / len(rows)) for row in rows for place, p in row]

    def hazards(self, cell):
        """The ways out at a rate, the delay apart."""
        found = [(line.target, self.read(line.value, cell[1])) for line in self.lines(cell, "rate")]
        for period, row in self.risks(cell):
            leaving = sum(p for _, p in row)
            found += [(place, -math.log(1 - leaving) / period * p / leaving) for place, p in row if p]
        return found

    def delay(self, cell):
        """Where the delay leads, and the rate of each of its stages."""
        for line in self.lines(cell, "after"):
            return line.target, line.stages / self.read(line.value, cell[1])
        return Place(cell[0]), 0.0

    def take_shares(self, population):
        left, moves = defaultdict(float), []
        for cell, people in population.items():
            state, stratum, stage = cell
            shares = [(line.target, self.read(line.value, stratum)) for line in self.lines(cell, "prob")]
            if shares := shares or self.certain(cell):
                moves += [self.move(cell, target, people * share) for target, share in shares]
                left[cell] += people * (1 - sum(share for _, share in shares))
                continue
            # The stages, then the end of the delay, then the other ways out.
            count, hazards, (end, speed) = self.stages[state], self.hazards(cell), self.delay(cell)
            generator = np.zeros((count + 1 + len(hazards),) * 2)
            for index in range(count):
                generator[index, index + 1] = speed
                generator[index, count + 1 :] = [rate for _, rate in hazards]
                generator[index, index] = -generator[index].sum()
            is_linear = self.conversion == "linear"
            reached = (np.eye(len(generator)) + generator * self.cycle if is_linear else expm(generator * self.cycle))[
                stage
            ]
            for index in range(count):
                left[state, stratum, index] += people * reached[index]
            if speed:
                moves.append(self.move((state, stratum, 0), end, people * reached[count]))
            passing = speed * (np.eye(count, k=1) - np.diag(np.arange(count) < count - 1))
            onward = expm(passing * (0 if is_linear else self.cycle))[stage]
            for (target, _), share in zip(hazards, reached[count + 1 :], strict=True):
                moves += [self.move((state, stratum, k), target, people * share * onward[k]) for k in range(count)]
        return left, moves

    def take_certain(self, population):
        moves = [self.move(cell, place, n * p) for cell, n in population.items() for place, p in self.certain(cell)]
        moves = self.through_chances(moves)
        return self.settle({cell: n for cell, n in population.items() if not self.certain(cell)}, moves), moves

    def continuous_process(self, population):
        population, first = self.take_certain(population)
        cells = [(x, stratum, k) for x in self.spec.states for stratum in self.strata for k in range(self.stages[x])]
        n, per_person_cycle = len(cells), []
        system = np.eye(2 * n, k=-n)
        for i, cell in enumerate(cells):
            leaving = []
            if not self.certain(cell):
                leaving = [self.move(cell, target, rate * self.cycle) for target, rate in self.hazards(cell)]
                end, speed = self.delay(cell)
                if cell[2] < self.stages[cell[0]] - 1:
                    system[[i, i + 1], i] += -speed * self.cycle, speed * self.cycle
                elif speed:
                    leaving.append(self.move((*cell[:2], 0), end, speed * self.cycle))
            per_person_cycle.append(self.through_chances(leaving))
            system[i, i] -= sum(move.people for move in leaving)
            for reached, people in self.settle({}, per_person_cycle[i]).items():
                system[cells.index(reached), i] += people
        end = (expm(system) @ ([population.get(cell, 0.0) for cell in cells] + [0.0] * n)).tolist()
        moves = [replace(move, people=move.people * end[n + i]) for i in range(n) for move in per_person_cycle[i]]
        population, last = self.take_certain(dict(zip(cells, end[:n], strict=True)))
        return population, first + moves + last

    def settle(self, stayers, moves):
        population = defaultdict(float, stayers)
        for move in moves:
            if move.target in self.spec.states:
                population[move.target, move.arrival, move.clock if move.source == move.target else 0] += move.people
        return dict(population)
