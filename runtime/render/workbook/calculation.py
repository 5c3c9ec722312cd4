"""The formulas of each strategy: its states, what it earns, and the checks on its values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from ....compiler import Detail, Flows, lower_flows
from ....compiler.lower.tree import unfold_tree
from ....compiler.plan import Check, StateVariable
from ....dsl import ir
from ....dsl.ir import Node, Rank
from ....dsl.model import Model, people_in
from ...document.workbook import DISCOUNT_SETTINGS
from . import formulas, operations
from .formulas import ONE, ZERO, Formula, Label, ahead, cell, column, total
from .inputs import InputCells
from .limits import COLUMNS, MOST_FORMULAS, too_large
from .timing import TIME, Timing
from .translation import Index, Translator, citation, indices, levels_of


@dataclass(frozen=True)
class AccountFormulas:
    """What an outcome earns in one place, over all strata: at time 0, and then in each cycle."""

    outcome: str
    place: str
    opening: Formula
    gain: Formula


@dataclass(frozen=True)
class Flag:
    """One of the model's checks. `formula` is 1 where the check fails."""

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
    accounts: list[AccountFormulas] = field(default_factory=list)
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
    """The formulas of a whole model.

    `inputs` holds the cell of every input, whether a strategy reads it or not, with its parameter's name.
    """

    def __init__(self, inputs: InputCells) -> None:
        self.model: Model = inputs.model
        self.flows = Flows.of(self.model)
        self.plan = lower_flows(self.flows, Detail(split=True, path=True), for_spreadsheet=True)
        self._state_variables = {carried.variable: carried for carried in self.plan.state_variables}
        self._require_room()
        self._outputs = {output.key: output.node for output in self.plan.outputs}
        self._columns: dict[Formula, tuple[StateVariable, Index]] = {}
        self.translate = Translator(inputs, self._variable)
        self.translate.checked = {check.value for check in self.plan.checks if check.in_kernel}
        self.timing = Timing(self.plan, self.translate)
        self._people = {key[1]: node for key, node in self._outputs.items() if key[0] == "occupancy"}
        self._tree = None if self.model.has_time else unfold_tree(self.flows)
        if self._tree:
            self._people = self._tree.people
            self._outputs |= {("parts", *account): node for account, node in self._tree.earned.items()}
        self._link_rows()
        self.arms = [self._arm(name, number) for number, name in enumerate(self.model.strategy_dim.levels)]
        self.inputs = {self.translate.discount_rate(name): name for name in DISCOUNT_SETTINGS if self.model.has_time}
        for name in (name for name in self.model.definitions if name in self.model.inputs):
            self.inputs |= {self.translate.input(name, at): name for at in indices(self.model.parameters[name].dims)}

    def _require_room(self) -> None:
        model, width = self.model, 0
        for state in (each for each in ir.variables(self._state_variables) if each.name in model.states):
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
        self._columns.setdefault(found, (self._state_variables[node], index))
        return found

    def _link_rows(self) -> None:
        """What a cycle ends with is read from the next row, and not worked out twice."""
        translate = self.translate

        def next_row(read: Callable[[Index], Formula], step: Node, dims: tuple[ir.Dim, ...], index: Index) -> Formula:
            at = {dim: index[dim] if dim in step.dims else 0 for dim in dims if dim != ir.DRAW}
            at[self.model.strategy_dim] = index[self.model.strategy_dim]
            return ahead(read(at), self._step(step, at))

        for variable, carried in self._state_variables.items():
            if (
                carried.step.reads - {"input"}
                and carried.step.op != "variable"
                and set(carried.step.dims) <= set(variable.dims)
            ):
                translate.stand_ins.setdefault(
                    carried.step, partial(next_row, partial(translate, variable), carried.step, variable.dims)
                )
        if not self.flows.partition:
            return
        steps = {variable: carried.step for variable, carried in self._state_variables.items()}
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
        for output in self.plan.outputs:
            if output.key[0] == "parts":
                arm.accounts.append(
                    self._account(output.key[1], output.key[2], self._outputs[output.key], output.dims, own)
                )
        peaks = [name for peak in model.peaks for name in (peak.name, peak.day_name)]
        for key in [*(("outcomes", name) for name in peaks), ("capped",)]:
            if key in self._outputs:
                arm.finals[key[-1]] = self.translate(self._outputs[key], own)
        self._carry(arm, own)
        return arm

    def _account(self, outcome: str, place: str, node: Node, dims: tuple[ir.Dim, ...], own: Index) -> AccountFormulas:
        carried = self._state_variables.get(node)
        opening = total(self._over_strata(carried.start if carried else node, own, dims), "SUM")
        if carried is None or carried.step is node:
            return AccountFormulas(outcome, place, opening, ZERO)
        assert carried.step.args[0] is node
        earned = total(self._over_strata(carried.step.args[1], own, dims), "SUM")
        # Each weight multiplies the sum over the strata once.
        by_weight = formulas.coefficients(earned, self.timing.weights)
        title = f"{outcome}: {self.model.place_label(place) or 'overall'}"
        moments = {weight: weight.label.title.split(" weight")[0] for weight in by_weight if weight is not ONE}
        for weight, moment in moments.items():
            self.translate.hint(by_weight[weight], Label(f"{title}, before the {moment} weight"))
        gain = total(amount * weight for weight, amount in by_weight.items())
        return AccountFormulas(
            outcome, place, opening, ZERO if gain is ZERO else cell(gain, Label(title, (), "outcome"))
        )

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
                    carried, at = self._columns[each]
                    index = {**at, **own}
                    arm.carried[each] = self.translate(carried.start, index), self._step(carried.step, index)
                    pending += arm.carried[each]
        for target, (_, step) in arm.carried.items():
            for term in formulas.walk([step], lambda each: each.op not in ("+", "SUM")):
                if term.op == "*" and (source := term.args[0]).op == "column" and source is not TIME:
                    shown = self.model.place_label
                    title = f"share from {shown(source.label.title)} to {shown(target.label.title)}"
                    self.translate.hint(term.args[1], Label(title, source.label.levels))

    def _hint_rewards(self, own: Index) -> None:
        for payoff in self.flows.payoffs:
            value, shown = payoff.value.formula, self.model.place_label
            place = shown(payoff.place.name) if payoff.place else payoff.kind
            if value.reads - {"input", "time"}:
                continue
            words = {"enter": "on entering", "leave": "on leaving", "finally": "finally in"}.get(payoff.kind, "in")
            title = f"{payoff.outcome} {words} {place}"
            if payoff.kind == "move" and payoff.arcs:
                title = f"{payoff.outcome} of {place} -> {shown(next(iter(payoff.arcs)).target.name)}"
            unit = "per day" if payoff.kind in ("stay", "overall") else ""
            for at in indices(value.dims, own):
                label = Label(title, levels_of(value.dims, at), unit=unit, note=citation(payoff.span))
                self.translate.hint(self.translate(value, at), label)

    def _flags(self, own: Index) -> Iterator[Flag]:
        model = self.model
        readings: dict[Node, Node] = {
            model.occupancy(state): ir.spread(self._people[state], model.strata) for state in model.states
        }
        for name in self.flows.running_totals:
            parts = [node for key, node in self._outputs.items() if key[:2] == ("parts", name)]
            so_far = people_in("so_far", name, model.strategy_dim, model.strata)
            readings[so_far] = ir.spread(ir.total(parts), model.strata)
        stops = bool(model.switches) or any(exits.stops for exits in self.flows.exits.values())
        for check in self.plan.checks:
            if check.in_kernel and not (stops and "state" in check.value.reads):
                yield self._flag(check, ir.substitute(check.value, readings), own)
        if stops:
            # These read the states after the stopping rules, or the switches, which only the plan's own flags have.
            steps = [carried.step for carried in self.plan.state_variables]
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
