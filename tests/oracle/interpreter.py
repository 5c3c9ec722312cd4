"""Runs a spec in plain loops, one strategy at a time. Written to be obviously right, not fast.

A population maps (state, stratum, clock) to people. A stratum is a tuple of (dimension, level) pairs, and a clock is
a whole number of cycles.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from oracle.accrual import Accrual
from oracle.expressions import STATE_TIME, Point, mentions
from oracle.spec import NEW, NEXT, Strategy


@dataclass(frozen=True)
class Result:
    outcomes: dict  # name -> total
    heads: dict  # (state, stratum) -> people at the end
    joined: list  # at each cycle boundary, the initial population plus all arrivals so far

    @property
    def people(self):
        return sum(self.heads.values())


@dataclass(frozen=True)
class Move:
    """So many people taking one line or branch."""

    source: str | None  # None for `initial`
    stratum: tuple
    clock: int | None
    target: str
    arrival: tuple  # the stratum arrived in
    people: float


def interpret(spec):
    """Each strategy's result, by name."""
    return {strategy.name: Run(spec, strategy).result() for strategy in spec.strategies or [Strategy("base")]}


def selects(place, name, stratum):
    return place.name == name and all(pair in stratum for pair in place.selection)


def head_counts(population):
    heads = defaultdict(float)
    for (state, stratum, _), people in population.items():
        heads[state, stratum] += people
    return dict(heads)


def unit_lengths(settings):
    year = settings["year_length"].number if "year_length" in settings else 365
    days = {"hour": 1 / 24, "day": 1, "week": 7, "month": year / 12, "year": year}
    cycle = settings.get("cycle")
    return days | {"cycle": cycle.number * days[cycle.unit] if cycle else 1}


def layered_definitions(spec, strategy):
    if strategy.extends:
        parent = next(other for other in spec.strategies if other.name == strategy.extends)
        layers = layered_definitions(spec, parent)
    else:
        layers = {definition.name: [definition.value] for definition in spec.definitions}
    return layers | {name: [*layers[name], value] for name, value in strategy.overrides.items()}


class Run:
    def __init__(self, spec, strategy):
        self.spec = spec
        days = unit_lengths(spec.settings)
        self.cycle = days["cycle"]
        self.point = Point(days, spec.dimensions, layered_definitions(spec, strategy), {}, spec.strata, {}, 0.0, None)
        self.strata = list(itertools.product(*([(d, level) for level in spec.dimensions[d]] for d in spec.strata)))
        self.conversion = spec.settings.get("conversion", "competing")
        self.cycles = self.in_cycles(spec.settings["horizon"]) if spec.transitions else 0
        self.accrual = Accrual(spec.settings, self.cycles, days)
        # If anything reads a clock, every state keeps one: who needs it is the compiler's problem.
        unlimited = self.cycles if mentions(spec, STATE_TIME) else 0
        self.last_clock = dict.fromkeys(spec.states, unlimited)
        self.last_clock |= {state: self.in_cycles(duration) for state, duration in spec.memory.items()}

    def in_cycles(self, duration):
        return round(duration.value(self.point) / self.cycle)

    def read(self, expression, stratum=(), clock=None):
        state_time = None if clock is None else clock * self.cycle
        return expression.value(replace(self.point, levels=dict(stratum), state_time=state_time))

    def result(self):
        placed = [move for entry in self.spec.initial for move in self.join(None, entry.target, entry.value, 1)]
        moves = self.through_chances(placed)
        population = self.settle({}, moves)
        joined = [sum(move.people for move in placed)]

        self.point = replace(self.point, heads=head_counts(population))
        totals = {}
        for outcome in self.spec.outcomes:
            upfront = sum(self.read(reward.value) for reward in outcome.rewards if reward.kind == "upfront")
            totals[outcome.name] = upfront + self.one_offs(outcome, moves)

        for k in range(self.cycles):
            self.point = replace(self.point, time=k * self.cycle, heads=head_counts(population))
            after, moves = self.step(population)
            for outcome in self.spec.outcomes:
                at_start, at_end, once = self.accrual.weights(outcome.kind, k)
                totals[outcome.name] += self.cycle * at_start * self.earning(outcome, population)
                totals[outcome.name] += self.cycle * at_end * self.earning(outcome, after)
                totals[outcome.name] += once * self.one_offs(outcome, moves)
            joined.append(joined[-1] + sum(move.people for move in moves if move.source == NEW))
            population = after

        for outcome in self.spec.outcomes:
            if outcome.kind in ("utility", "disability"):
                totals[outcome.name] /= self.point.days["year"]
        return Result(totals, head_counts(population), joined)

    def step(self, population):
        """The population a cycle later, and every move made on the way."""
        if self.conversion == "exact":
            left, completed = self.continuous_process(population)
            moves = []
        else:
            left, moves = self.take_shares(population)
            completed = []
        moves += self.take_flows(left)
        moves += self.take_rest(left)
        for line in self.spec.transitions:
            if line.sources[0].name == NEW:
                moves += self.join(NEW, line.target, line.value, self.cycle)
        moves = self.through_chances(moves)
        return self.settle(left, moves), completed + moves

    def destination(self, stratum, target):
        """The stratum that `target` leads to, `next` going no further than the last level."""
        levels = dict(stratum)
        for dimension, level in target.selection:
            if level == NEXT:
                order = self.spec.dimensions[dimension]
                level = order[min(order.index(levels[dimension]) + 1, len(order) - 1)]
            levels[dimension] = level
        return tuple(levels.items())

    def lines(self, cell, *kinds):
        """The transitions of these kinds that apply to a cell."""
        state, stratum, _ = cell
        past_the_end = {(d, NEXT) for d, level in stratum if level == self.spec.dimensions[d][-1]}
        return [
            line
            for line in self.spec.transitions
            for source in line.sources
            if line.kind in kinds and selects(source, state, stratum) and past_the_end.isdisjoint(line.target.selection)
        ]

    def move(self, cell, target, people):
        source, stratum, clock = cell
        return Move(source, stratum, clock, target.name, self.destination(stratum, target), people)

    def join(self, source, target, value, scale):
        strata = [stratum for stratum in self.strata if selects(target, target.name, stratum)]
        return [self.move((source, stratum, None), target, scale * self.read(value, stratum)) for stratum in strata]

    def rates(self, cell):
        rates = []
        for line in self.lines(cell, "rate", "over"):
            value = self.read(line.value, *cell[1:])
            rates.append((line, -math.log(1 - value) / self.read(line.over) if line.kind == "over" else value))
        return rates

    def take_shares(self, population):
        left, moves = {}, []
        for cell, people in population.items():
            shares = [(line, self.read(line.value, *cell[1:])) for line in self.lines(cell, "prob")]
            rates = self.rates(cell)
            total = sum(rate for _, rate in rates)
            if self.conversion == "linear":
                shares += [(line, rate * self.cycle) for line, rate in rates]
            elif total > 0:
                shares += [(line, rate / total * (1 - math.exp(-total * self.cycle))) for line, rate in rates]
            assert all(share >= 0 for _, share in shares) and sum(share for _, share in shares) <= 1 + 1e-12
            moves += [self.move(cell, line.target, people * share) for line, share in shares]
            left[cell] = people * (1 - sum(share for _, share in shares))
        return left, moves

    def continuous_process(self, population):
        """Where the rates alone leave people after a cycle, and the moves that took them there."""
        cells = [(state, stratum, 0) for state in self.spec.states for stratum in self.strata]
        n = len(cells)
        # The second half of the system integrates the first, which gives the person-cycles spent in each cell.
        system = np.zeros((2 * n, 2 * n))
        per_person_cycle = []
        for i, cell in enumerate(cells):
            leaving = [self.move(cell, line.target, rate * self.cycle) for line, rate in self.rates(cell)]
            per_person_cycle.append(self.through_chances(leaving))
            system[i, i] -= sum(move.people for move in leaving)
            for move in per_person_cycle[i]:
                if move.target in self.spec.states:
                    system[cells.index((move.target, move.arrival, 0)), i] += move.people
            system[n + i, i] = 1
        end = (expm(system) @ ([population.get(cell, 0.0) for cell in cells] + [0.0] * n)).tolist()
        moves = [replace(move, people=move.people * end[n + i]) for i in range(n) for move in per_person_cycle[i]]
        return dict(zip(cells, end[:n], strict=True)), moves

    def take_flows(self, left):
        """Takes the flows out of `left`."""
        heads, moves = head_counts(left), []
        for cell, people in left.items():
            state, stratum, _ = cell
            available = heads[state, stratum]
            if available <= 0:
                continue
            wanted = [(line, self.read(line.value, stratum) * self.cycle) for line in self.lines(cell, "flow")]
            enough = max(available, sum(amount for _, amount in wanted))
            taken = [self.move(cell, line.target, people * amount / enough) for line, amount in wanted]
            left[cell] = max(0.0, people - sum(move.people for move in taken))
            moves += taken
        return moves

    def take_rest(self, left):
        """Empties each cell of `left` that has a `prob rest` line."""
        moves = []
        for cell in left:
            for line in self.lines(cell, "rest"):
                moves.append(self.move(cell, line.target, left[cell]))
                left[cell] = 0.0
        return moves

    def through_chances(self, moves):
        """The moves, and those that follow from them at chance nodes."""
        following = []
        for move in moves:
            branches = self.spec.chances.get(move.target, ())
            shares = [self.read(branch.value, move.arrival) if branch.value else None for branch in branches]
            rest = 1 - sum(share for share in shares if share is not None)
            for branch, share in zip(branches, shares, strict=True):
                people = move.people * (rest if share is None else share)
                following.append(self.move((move.target, move.arrival, None), branch.target, people))
        return moves + self.through_chances(following) if following else moves

    def settle(self, stayers, moves):
        population = defaultdict(float)
        for (state, stratum, clock), people in stayers.items():
            population[state, stratum, min(clock + 1, self.last_clock[state])] += people
        for move in moves:
            if move.target in self.spec.states:
                clock = move.clock + 1 if move.source == move.target else 0
                population[move.target, move.arrival, min(clock, self.last_clock[move.target])] += move.people
        return dict(population)

    def earning(self, outcome, population):
        """What a population earns a day."""
        total = 0.0
        for reward in outcome.rewards:
            if reward.kind == "overall":
                total += self.read(reward.value)
            elif reward.kind == "stay":
                for place, (state, stratum, clock) in itertools.product(reward.places, population):
                    if selects(place, state, stratum):
                        total += population[state, stratum, clock] * self.read(reward.value, stratum, clock)
        return total

    def one_offs(self, outcome, moves):
        total = 0.0
        for reward in outcome.rewards:
            for place, move in itertools.product(reward.places, moves):
                was_there = selects(place, move.source, move.stratum)
                if reward.kind == "enter" and selects(place, move.target, move.arrival) and not was_there:
                    total += move.people * (self.read(reward.value, move.arrival) if reward.value else 1)
                elif reward.kind == "move" and was_there and move.target == reward.target:
                    total += move.people * (self.read(reward.value, move.stratum, move.clock) if reward.value else 1)
        return total
