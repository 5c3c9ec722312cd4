"""The formulas of each strategy: its states, what it earns, and the checks on its values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from ....compiler import Detail, Plan, lower
from ....compiler.lower.workshop import LoweringContext
from ....compiler.plan import Check, StateVariable
from ....dsl import ir
from ....dsl.ir import Node, Rank
from ....dsl.model import Model
from . import formulas, operations
from .formulas import ONE, ZERO, Formula, Label, ahead, cell, column, total
from .inputs import DISCOUNTS, Inputs
from .limits import COLUMNS, MOST_FORMULAS, too_large
from .timing import TIME, Timing, with_open_weights
from .translation import Index, Translator, citation, indices, levels_of
from .tree import unfold


@dataclass(frozen=True)
class Account:
    """What an outcome earns in one place, over all strata: at time 0, and then in each cycle."""

    outcome: str
    place: str
    opening: Formula
    gain: Formula


@dataclass(frozen=True)
class Flag:
    """`formula` is 1 where the check fails."""

    subject: str
    rule: str
    note: str
    formula: Formula


@dataclass
class Arm:
    """One strategy. `carried` gives each column's first value and its next; `finals` are read in the last row."""

    name: str
    people: list[Formula] = field(default_factory=list)
    carried: dict[Formula, tuple[Formula, Formula]] = field(default_factory=dict)
    accounts: list[Account] = field(default_factory=list)
    finals: dict[str, Formula] = field(default_factory=dict)
    flags: list[Flag] = field(default_factory=list)

    @property
    def roots(self) -> list[Formula]:
        return [
            *self.people,
            *(part for pair in self.carried.values() for part in pair),
            *(part for each in self.accounts for part in (each.opening, each.gain)),
            *self.finals.values(),
            *(each.formula for each in self.flags),
        ]


class Calculation:
    """`inputs` holds the cell of every input, whether a strategy reads it or not, with its parameter's name."""

    def __init__(self, inputs: Inputs) -> None:
        self.model: Model = inputs.model
        self.plan: Plan = lower(with_open_weights(self.model), Detail(split=True, path=True))
        self._slots = {slot.variable: slot for slot in self.plan.slots}
        self._require_room()
        self._results = {result.key: result.node for result in self.plan.results}
        self._columns: dict[Formula, tuple[StateVariable, Index]] = {}
        self.translate = Translator(inputs, self._variable)
        self.translate.checked = {check.value for check in self.plan.checks if check.in_kernel}
        self.timing = Timing(self.plan, self.model.settings, self.translate)
        self._people = {key[1]: node for key, node in self._results.items() if key[0] == "occupancy"}
        self._tree = unfold(self.model) if not self.model.has_time else None
        if self._tree:
            self._people = self._tree.people
            self._results |= {("parts", *account): node for account, node in self._tree.earned.items()}
        self._link_rows()
        self.arms = [self._arm(name, number) for number, name in enumerate(self.model.strategy_dim.levels)]
        self.inputs = {self.translate.discount_rate(name): name for name in DISCOUNTS if self.model.has_time}
        for name in (name for name in self.model.definitions if name in self.model.inputs):
            self.inputs |= {self.translate.input(name, at): name for at in indices(self.model.parameters[name].dims)}

    def _require_room(self) -> None:
        model, width = self.model, 0
        for state in (each for each in ir.variables(self._slots) if each.name in model.states):
            width += math.prod(dim.size for dim in state.dims if Rank.STRATEGY < dim.rank < Rank.DRAW)
        require_room(width, width * model.settings.cycles * len(model.strategies))

    def _variable(self, node: ir.Variable, index: Index) -> Formula:
        kind, name = node.kind, node.name
        if kind == "time":
            return TIME
        if kind == "weight":
            return self.timing.weight(node)
        levels = levels_of(node.dims, index)
        if kind == "dwelling":
            return column(Label(f"dwelling in {name}", levels))
        if self._tree:
            strategy = self.model.strategy_dim.levels[index[self.model.strategy_dim]]
            label = Label(name, levels, "state" if levels else "people", note=strategy)
            return cell(self.translate(self._tree.arrivals[name], index), label)
        section = "people" if name in self.model.states and not levels else "state"
        found = column(Label(name, levels, section))
        self._columns.setdefault(found, (self._slots[node], index))
        return found

    def _link_rows(self) -> None:
        """What a cycle ends with is read from the next row, and not worked out twice."""
        translate = self.translate

        def next_row(read: Callable[[Index], Formula], step: Node, dims: tuple[ir.Dim, ...], index: Index) -> Formula:
            at = {dim: index[dim] if dim in step.dims else 0 for dim in dims if dim != ir.DRAW}
            at[self.model.strategy_dim] = index[self.model.strategy_dim]
            return ahead(read(at), self._step(step, at))

        for variable, slot in self._slots.items():
            if slot.step.reads - {"input"} and slot.step.op != "variable" and set(slot.step.dims) <= set(variable.dims):
                translate.stand_ins.setdefault(
                    slot.step, partial(next_row, partial(translate, variable), slot.step, variable.dims)
                )
        if self.model.kind != "partition":
            return
        steps = {variable: slot.step for variable, slot in self._slots.items()}
        dims = (self.model.strategy_dim, *self.model.strata)
        for state, node in self._people.items():

            def now(index: Index, state: str = state, node: Node = node) -> Formula:
                levels = levels_of(self.model.strata, index)
                return cell(translate.direct(node, index), Label(state, levels, "state" if levels else "people"))

            later = ir.substitute(node, steps)
            if node not in steps and later not in translate.stand_ins and set(self.model.strata) <= set(node.dims):
                translate.stand_ins |= {node: now, later: partial(next_row, now, later, dims)}

    def _step(self, step: Node, index: Index) -> Formula:
        if isinstance(step, ir.Named) and step.span is None:
            return self.translate(step.args[0], index)
        return self.translate.direct(step, index)

    def _over_strata(self, node: Node, own: Index, dims: tuple[ir.Dim, ...]) -> list[Formula]:
        return [self.translate(node, at) for at in indices(dims, own)]

    def _arm(self, name: str, number: int) -> Arm:
        model, arm, own = self.model, Arm(name), {self.model.strategy_dim: number}
        for state, node in self._people.items():
            whole = total(self._over_strata(node, own, model.strata), "SUM")
            label = Label(state, (), "people", note=name if self._tree else "")
            arm.people.append(whole if whole.detail == label else cell(whole, label))
        arm.flags = list(self._flags(own))
        self._hint_rewards(own)
        for result in self.plan.results:
            if result.key[0] == "parts":
                arm.accounts.append(
                    self._account(result.key[1], result.key[2], self._results[result.key], result.dims, own)
                )
        peaks = [name for peak in model.peaks for name in (peak.name, peak.day_name)]
        for key in [*(("outcomes", name) for name in peaks), ("capped",)]:
            if key in self._results:
                arm.finals[key[-1]] = self.translate(self._results[key], own)
        self._carry(arm, own)
        return arm

    def _account(self, outcome: str, place: str, node: Node, dims: tuple[ir.Dim, ...], own: Index) -> Account:
        slot = self._slots.get(node)
        opening = total(self._over_strata(slot.start if slot else node, own, dims), "SUM")
        if slot is None or slot.step is node:
            return Account(outcome, place, opening, ZERO)
        assert slot.step.args[0] is node
        earned = total(self._over_strata(slot.step.args[1], own, dims), "SUM")
        # Each weight multiplies the sum over the strata once.
        by_weight = formulas.coefficients(earned, self.timing.weights)
        title = f"{outcome}: {place or 'overall'}"
        moments = {weight: weight.label.title.split(" weight")[0] for weight in by_weight if weight is not ONE}
        for weight, moment in moments.items():
            self.translate.hint(by_weight[weight], Label(f"{title}, before the {moment} weight"))
        gain = total(amount * weight for weight, amount in by_weight.items())
        return Account(outcome, place, opening, ZERO if gain is ZERO else cell(gain, Label(title, (), "outcome")))

    def _carry(self, arm: Arm, own: Index) -> None:
        """Adds each column that the strategy reads, and those that they read in turn."""
        seen: set[Formula] = set()
        pending = arm.roots
        while pending:
            found = list(formulas.walk(pending, lambda each: each in seen or not each.varies))
            seen.update(found)
            pending = []
            for each in (part.detail if part.op == "ahead" else part for part in found):
                if isinstance(each, Formula) and each in self._columns and each not in arm.carried:
                    slot, at = self._columns[each]
                    index = {**at, **own}
                    arm.carried[each] = self.translate(slot.start, index), self._step(slot.step, index)
                    pending += arm.carried[each]
        for target, (_, step) in arm.carried.items():
            for term in formulas.walk([step], lambda each: each.op not in ("+", "SUM")):
                if term.op == "*" and (source := term.args[0]).op == "column" and source is not TIME:
                    title = f"share from {source.label.title} to {target.label.title}"
                    self.translate.hint(term.args[1], Label(title, source.label.levels))

    def _hint_rewards(self, own: Index) -> None:
        for outcome in self.model.outcomes:
            for reward in (each for each in outcome.rewards if each.value.reads <= {"input", "time"}):
                place = reward.place.name if reward.place else reward.kind
                title = f"{outcome.name} {'on entering' if reward.kind == 'enter' else 'in'} {place}"
                if reward.target:
                    title = f"{outcome.name} of {place} -> {reward.target.name}"
                unit = "per day" if reward.kind in ("stay", "overall") else ""
                for at in indices(reward.value.dims, own):
                    label = Label(title, levels_of(reward.value.dims, at), unit=unit, note=citation(reward.span))
                    self.translate.hint(self.translate(reward.value, at), label)

    def _flags(self, own: Index) -> Iterator[Flag]:
        model = self.model
        readings: dict[Node, Node] = {
            model.occupancy(state): ir.spread(self._people[state], model.strata) for state in model.states
        }
        workshop = LoweringContext(model, Detail())
        for name in workshop.running_totals:
            parts = [node for key, node in self._results.items() if key[:2] == ("parts", name)]
            readings[workshop.running_total(name)] = ir.spread(ir.total(parts), model.strata)
        stops = any(line.kind == "stop" for line in model.transitions)
        for check in self.plan.checks:
            if check.in_kernel and not (stops and "state" in check.value.reads):
                yield self._flag(check, ir.substitute(check.value, readings), own)
        if stops:
            # These read the states after the stopping rules, which only the plan's own flags have.
            steps = [slot.step for slot in self.plan.slots]
            flags = [node for node in ir.walk(steps) if node.op == "flag" and "carried" in node.reads]
            if terms := [self.translate(node, at) for node in flags for at in indices(node.dims, own)]:
                subject = "A rate, share or flow that reads a state"
                formula = cell(formulas.across("MAX", terms), Label(subject, (), "check"))
                yield Flag(subject, "it must be within its bounds", "", formula)

    def _flag(self, check: Check, value: Node, own: Index) -> Flag:
        subject, note, values = check.subject.replace("`", ""), citation(check.span), {}
        for at in indices(value.dims, own):
            formula = self.translate(value, at)
            values[formula] = None
            label = Label(subject.removeprefix("The "), levels_of(value.dims, at), unit=check.unit, note=note)
            self.translate.hint(formula, label)
        low, high = float(check.low.array), float(check.high.array)
        formula = operations.flag(list(values), low, high)
        formula = cell(formula, Label(subject, (), "check", note=note)) if formula.varies else formula
        return Flag(subject, check.rule.replace("`", ""), note, formula)


def require_room(columns: int, cells: int) -> None:
    if columns > COLUMNS:
        too_large(f"A trace needs at least {columns:,} columns, and Excel has {COLUMNS:,}")
    if cells > MOST_FORMULAS:
        too_large(f"It needs at least {cells:,} formulas, and the limit is {MOST_FORMULAS:,}")
