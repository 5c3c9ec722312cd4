"""Checks the lines of `transitions`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from .. import ir
from ..model import Place, Selection, Transition, people_in
from ..syntax import tree
from . import data, errors, lint
from .places import BY_STRATUM, CHANGING, CLOCKED, TIME_INVARIANT, model_value, note_period, require_dims
from .scope import Scope
from .settings import SettingsChecker
from .structure import destination, is_rest, place, require_head_count, require_stated_dynamics
from .unit_rules import quote
from .values import CYCLE, NumericValue


def clock_of(scope: Scope, name: tree.Name | None) -> ir.Node:
    if name is None or name.text == "time":
        return ir.TIME
    if name.text != "state_time":
        scope.unknown(name, "clock", ("time", "state_time"))
    return model_value(scope, name, 1, "A clock", (), CLOCKED).node


def overlap(first: Selection, second: Selection) -> bool:
    return all(dict(second).get(dim, level) == level for dim, level in first)


class TransitionsChecker:
    """Checks each transition against the model's dynamics, and gives one `Transition` for each source."""

    def __init__(self, scope: Scope, settings: SettingsChecker) -> None:
        self.scope, self.settings, self.report = scope, settings, scope.report

    def check(self) -> list[Transition]:
        edges = [edge for block in self.scope.statements(tree.Transitions) for edge in block.edges]
        lines = [line for lines in self.report.check_each(self._edge, edges) for line in lines]
        by_source: dict[str, list[Transition]] = defaultdict(list)
        for line in lines:
            if line.source:
                by_source[line.source.name].append(line)
        for state, own in by_source.items():
            self._check_together(state, own)
        return lines

    def _source(self, written: tree.Place) -> Place | None:
        if written.name.text == "new" and not written.picks:
            return None
        if isinstance(self.scope.declared.get(written.name.text), tree.Chance):
            message = f"`{written.name.text}` is a chance node, which people pass through at once."
            self.report.fail("E205", written.name.span, message, "Give its ways out in its own `chance` block.")
        if written.name.text == "new":
            self.report.fail("E603", written.span, "`new` has no strata.", "Put the selection on the destination.")
        return place(self.scope, written, tree.States)

    def _edge(self, edge: tree.Transition) -> list[Transition]:
        sources: list[Place | None] = []
        target = template = None
        # Each part is checked even if another has failed.
        with self.report.recovering():
            sources = self.report.check_all(self._source, edge.sources)
        with self.report.recovering():
            target = destination(self.scope, edge.target, may_advance=None not in sources)
        with self.report.recovering():
            template = self._value(edge, target or Place("", (), edge.span))
        if not sources or target is None or template is None:
            return []
        line, value = template
        if edge.kind != "flow" and (None in sources or edge.pooled):
            who = "Sources joined by `+` share" if edge.pooled else "Arrivals from `new` need"
            self.report.fail("E603", edge.span, f"{who} a number of people per time.", "Write `flow 100 per year`.")
        if edge.pooled:
            return self._pooled(edge, sources, line, value)
        if edge.kind == "flow":
            for source in sources:
                require_head_count(self.scope, value, edge.value, dict((source or target).selection))
            if len(sources) > 1 and not value.is_zero:
                together = " + ".join(source.span.text for source in edge.sources)
                message = "Each of these sources gives the whole flow."
                self.report.add("W108", edge.span, message, f"To share one flow among them, write `{together} -> …`.")
        lines = [replace(line, source=source) for source in sources]
        return [line for line in lines if self._is_allowed(line, edge)]

    def _value(self, edge: tree.Transition, target: Place) -> tuple[Transition, NumericValue]:
        scope, expr, strata, text = self.scope, edge.value, BY_STRATUM, quote(edge.value, False)
        if edge.over and (edge.kind != "prob" or is_rest(expr)):
            fix = f"Write `prob {text} over {edge.over.span.text}`, or `{edge.kind} … per year`."
            self.report.fail("E603", edge.over.span, "`over` goes only with a probability.", fix)
        if edge.kind == "prob" and is_rest(expr):
            return Transition(None, target, "rest", ir.ONE, edge.span), NumericValue(ir.ONE)
        if is_rest(expr):
            self.report.fail(
                "E603", expr.span, "`rest` is a share of the people left, so it goes with `prob`.", "Write `prob rest`."
            )
        if edge.kind == "rate":
            fix = (
                f"If this is a probability, write `prob {text} over 1 year`; if a rate, `rate {quote(expr)} per year`."
            )
            value = model_value(scope, expr, -1, "A rate", strata, CLOCKED, {0: fix})
            return Transition(None, target, "rate", value.node, edge.span), value
        if edge.kind == "flow":
            value = model_value(scope, expr, -1, "A flow", strata, CHANGING)
            return Transition(None, target, "flow", value.node, edge.span), value
        if edge.at:
            clock = clock_of(scope, edge.clock)
            value = model_value(scope, expr, 0, "A share that moves", strata, {"time"})
            at = model_value(scope, edge.at, 1, "The time of a move", strata, TIME_INVARIANT)
            lint.moment_inside_cycle(scope, clock, at.node, edge.at.span)
            return Transition(None, target, "stop", value.node, edge.span, clock=clock, at=at.node), value
        fix = f"If this is a rate, write `rate {text}`."
        if isinstance(expr, tree.Per):
            period = f"{expr.count.span.text} {expr.unit}s" if expr.count else f"1 {expr.unit}"
            amount = quote(expr.amount, False)
            fix = f"If this is a probability, write `prob {amount} over {period}`; if a rate, `rate {text}`."
        value = model_value(scope, expr, 0, "A probability", strata, CLOCKED, {-1: fix})
        if edge.over:
            over = model_value(scope, edge.over, 1, "The period of a probability", strata, CLOCKED)
            note_period(scope, over, edge.over, value)
            return Transition(None, target, "rate", value.node, edge.span, over=over.node), value
        if CYCLE not in value.uses and not value.node.is_zero and self.settings.cycle_was_changed:
            message = "The cycle has been changed, but this probability is for one cycle of the original length."
            self.report.fail("E607", expr.span, message, f"Give its period, as in `prob {text} over 1 year`.")
        if CYCLE not in value.uses and not value.node.is_zero:
            scope.sites.cycle_probabilities.append(edge.span)
        return Transition(None, target, "prob", value.node, edge.span), value

    def _pooled(
        self, edge: tree.Transition, sources: Sequence[Place | None], line: Transition, value: NumericValue
    ) -> list[Transition]:
        """One flow, taken from several sources in proportion to the people in them."""
        scope, strata = self.scope, data.strata(self.scope)
        places = [source for source in sources if source]
        selected = dict(places[0].selection) if places else {}
        alike = all(dict(each.selection).keys() == selected.keys() for each in places)
        repeated = len({(each.name, each.selection) for each in places}) < len(sources)
        if not alike or repeated:
            message = "Sources joined by `+` must be different states or strata, selected by the same dimensions."
            self.report.fail("E603", edge.span, message, "Name each once, with selections alike.")
        require_head_count(scope, value, edge.value, selected)
        differing = [dim for dim in selected if len({dict(each.selection)[dim] for each in places}) > 1]
        require_dims(scope, value, edge.value, [dim for dim in strata if dim not in differing], "A shared flow")
        people = []
        for source in places:
            node = people_in("state", source.name, scope.strategy_dim, strata)
            for dim, level in source.selection:
                node = ir.select(node, dim, level)
            people.append(node)
        pool = ir.total(people)
        return [
            replace(line, source=source, value=value.node * ir.call("ratio", part, pool))
            for source, part in zip(places, people, strict=True)
        ]

    def _is_allowed(self, line: Transition, edge: tree.Transition) -> bool:
        """Refuses what the dynamics cannot do. Where nothing is per cycle, `A -> A : prob rest` is just dropped."""
        scope = self.scope
        is_ode = scope.setting("dynamics") == "ode"
        parts = [line.value, line.over or ir.ZERO, line.clock or ir.ZERO]
        reads = {kind for part in parts for kind in part.reads}
        require_stated_dynamics(scope, reads, edge.value)
        if not is_ode and scope.setting("conversion") != "exact":
            return True
        setting = "`dynamics = ode`" if is_ode else "`conversion = exact`"
        if line.kind == "rest" and line.source and line.source.name == line.target.name and not line.target.selection:
            return False
        if line.kind in ("prob", "rest"):
            fix = f"Give its period, as in `prob {quote(edge.value, False)} over 1 year`."
            fix = fix if line.kind == "prob" else "Give the mean stay, as in `rate 1 / 5 days`."
            self.report.fail("E604", edge.value.span, f"A probability per cycle has no meaning under {setting}.", fix)
        if "state_time" in reads:
            self.report.reject(errors.clock_with_several_moves(setting, edge.span))
        return True

    def _check_together(self, state: str, lines: Sequence[Transition]) -> None:
        rates, probabilities = ([line for line in lines if line.kind == kind] for kind in ("rate", "prob"))
        if rates and probabilities:
            message = f"`{state}` has both rates and probabilities per cycle, which compete in different ways."
            fix = "Give the probability its period, as in `prob 0.2 over 1 year`."
            marks = (rates[0].span, "a rate"), (probabilities[0].span, "a probability per cycle")
            self.report.add("E603", probabilities[0].span, message, fix, *marks)
        earlier: dict[tuple[ir.Dim, ...], set[Selection]] = defaultdict(set)
        for line in lines:
            if line.kind == "rest" and line.source:
                selection = line.source.selection
                dims = tuple(dim for dim, _ in selection)
                others = [each for key, group in earlier.items() if key != dims for each in group]
                if selection in earlier[dims] or any(overlap(selection, each) for each in others):
                    self.report.record(errors.second_rest("E603", state, line.span, "Keep one."))
                earlier[dims].add(selection)
