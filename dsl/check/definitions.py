"""Parameters and lets, with their overrides applied."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from .. import ir
from ..diagnostics import Reported
from ..ir import Dim, Node
from ..library.curves import Curve
from ..model import Definition, Parameter, Prior
from ..syntax import tree
from ..syntax.changes import target_of
from ..syntax.names import mentions
from ..units import Unit
from . import data, errors, priors
from .expressions import Expressions
from .overrides import Chain, Overrides
from .places import TIME_INVARIANT, require_dims, require_reads
from .scope import Scope
from .unit_rules import common_power, require_power
from .values import Checked, CurveValue, NumericValue, StrategyContext

NOBODY: frozenset[int] = frozenset()


@dataclass(frozen=True)
class _BaseDefinition:
    """A name before any strategy: the kernel's input, if it has one, and the formulas that then apply in turn."""

    start: NumericValue | None
    formulas: tuple[tree.Expr, ...]


class Definitions:
    """Works out the value of each parameter and `let`, for a set of strategies, when it is first needed."""

    def __init__(self, scope: Scope, overrides: Overrides) -> None:
        self.scope, self.overrides = scope, overrides

    def value(self, name: str, among: frozenset[int]) -> Checked:
        def once(among: frozenset[int], work_out: Callable[[], Checked]) -> Checked:
            return self.scope.once(("value", name, among), name, self.scope.spans[name], work_out)

        plain = once(NOBODY, lambda: self._named(name, self._before_strategies(name, NOBODY)))
        if not among or (name not in self.scope.overridden and self.scope.overridden.isdisjoint(plain.uses)):
            return plain
        return once(among, lambda: self._named(name, self._in_strategies(name, among, plain)))

    def _named(self, name: str, checked: Checked) -> Checked:
        if isinstance(checked, CurveValue):
            # A curve that is named may be used twice by the next, and so on: each reading is worked out once.
            curve = checked.curve
            hazard = curve.hazard and cache(curve.hazard)
            return replace(
                checked, curve=Curve(cache(curve.log_survival), hazard, cache(curve.mean_hazard), curve.origin, name)
            )
        if checked.node.op == "variable":
            return checked
        return replace(checked, node=ir.named(name, checked.node, self.scope.spans[name]))

    def _dims(self, name: str) -> tuple[Dim, ...] | None:
        """The dimensions that a parameter declares."""
        statement = self.scope.declared[name]
        return (
            tuple(sorted(data.dimensions(self.scope, statement.dimensions)))
            if isinstance(statement, tree.Param)
            else None
        )

    def _step(
        self, name: str, expr: tree.Expr, among: frozenset[int], inherited: Callable[[], Checked] | None
    ) -> Checked:
        """One definition or override of a name."""
        checker, dims = Expressions(self.scope, StrategyContext(among, name, inherited)), self._dims(name)
        if dims is None:
            return checker.check(expr)
        value = checker.number(expr)
        listed = ", ".join(dim.name for dim in sorted({*dims, *value.node.declared_dims}))
        require_dims(self.scope, value, expr, dims, f"`{name}`", f"Declare it as `param {name}[{listed}]`.")
        return replace(value, node=ir.spread(value.node, dims), partial_dims=frozenset())

    def _apply(
        self, name: str, formulas: Sequence[tree.Expr], among: frozenset[int], start: Callable[[], Checked] | None
    ) -> Checked:
        # Inherited values are worked out only on demand: one that is replaced may not exist in these strategies.
        if not formulas:
            assert start
            return start()
        earlier = cache(lambda: self._apply(name, formulas[:-1], among, start)) if formulas[:-1] or start else None
        return self._step(name, formulas[-1], among, earlier)

    def _same_kind(self, name: str, original: Checked, override: Checked, expr: tree.Expr) -> Checked:
        """Checks an override against what it replaces, and gives it that unit if it is a bare 0."""
        written = tree.Name(self.scope.spans[name], name)
        if isinstance(original, NumericValue) and isinstance(override, NumericValue) and original.power is not None:
            require_power(self.scope, override, expr, original.power, f"Like the value it replaces, `{name}`")
        both = Expressions(self.scope, StrategyContext()).blend(
            lambda nodes: nodes[1], [(original, written), (override, expr)], expr
        )
        if isinstance(override, NumericValue) and isinstance(both, NumericValue):
            return replace(override, power=both.power, word=both.word)
        return override

    def _base_definition(self, name: str) -> _BaseDefinition:
        return self.scope.once(("recipe", name), name, self.scope.spans[name], lambda: self._work_out_recipe(name))

    def _before_strategies(self, name: str, among: frozenset[int]) -> Checked:
        base = self._base_definition(name)
        start = base.start
        return self._apply(name, base.formulas, among, (lambda: start) if start else None)

    def _in_strategies(self, name: str, among: frozenset[int], plain: Checked) -> Checked:
        scope = self.scope
        groups: dict[Chain, list[int]] = defaultdict(list)
        for index in sorted(among):
            groups[self.overrides.by_strategy[name][index] if name in scope.overridden else ()].append(index)
        written = tree.Name(scope.spans[name], name)

        def check(chain: Chain) -> tuple[Checked, tree.Expr]:
            group = frozenset(groups[chain])
            formulas = [assign.value for assign in chain]
            value = self._apply(name, formulas, group, lambda: self._before_strategies(name, group))
            if chain:
                self._same_kind(name, plain, value, formulas[-1])
            return value, formulas[-1] if chain else written

        def join(nodes: list[Node]) -> Node:
            ordered = sorted(zip(nodes, groups.values(), strict=True), key=lambda pair: not pair[0].is_constant)
            result = ordered[0][0]
            for node, indices in ordered[1:]:
                label = f"in {scope.strategy_dim.levels[indices[0]]}{' and others' if len(indices) > 1 else ''}"
                result = ir.where(ir.mask(scope.strategy_dim, indices, label), node, result)
            return result

        parts = scope.report.check_all(check, list(groups))
        merged = Expressions(scope, StrategyContext()).blend(join, parts, parts[-1][1])
        if isinstance(merged, CurveValue):
            return merged
        values = [part for part, _ in parts if isinstance(part, NumericValue) and not part.is_zero]
        partial_dims = frozenset(dim for dim in merged.node.declared_dims if any(value.lacks(dim) for value in values))
        return replace(merged, partial_dims=partial_dims)

    def _work_out_recipe(self, name: str) -> _BaseDefinition:
        scope, statement = self.scope, self.scope.declared[name]
        changes = self.overrides.general.get(name, ())
        if isinstance(statement, tree.Let):
            current = self._step(name, statement.value, NOBODY, None)
            for expr in (change.value for change in changes):
                current = self._same_kind(name, current, self._step(name, expr, NOBODY, lambda was=current: was), expr)
            return _BaseDefinition(None, (statement.value, *(change.value for change in changes)))
        assert isinstance(statement, tree.Param)
        parameter, value, formulas = self._declared(name, statement)
        for change in changes:
            expr = change.value
            if change.is_distribution:
                parameter, value, formulas = self._redeclared(statement, change, parameter, value)
                continue
            before = value
            changed = self._same_kind(name, value, self._step(name, expr, NOBODY, lambda was=value: was), expr)
            assert isinstance(changed, NumericValue)
            value = changed
            if not self._is_plain(value):
                parameter = self._after_cells(parameter, expr, before, formulas)
                formulas.append(expr)
                continue
            if parameter.prior and parameter.prior.family.name == "dirichlet":
                self._leaves_no_room(name, expr)
            unit = self._unit(value) if parameter.fits_any_unit else parameter.unit
            parameter = replace(parameter, role="input", unit=unit, prior=None, fits_any_unit=value.power is None)
            parameter = replace(parameter, fixed_cells=None)
            parameter, formulas = replace(parameter, base=self._in_unit(value, parameter)), []
        start = self._input(parameter, value.uses) if parameter.role == "input" else None
        scope.parameters[name] = parameter
        if formulas and parameter.variable not in ir.walk([value.node]):
            base = self._in_unit(value, parameter) if value.node.reads <= {"input"} else parameter.base * np.nan
            scope.parameters[name] = replace(parameter, role="derived", prior=None, base=base)
            # An earlier fixed value has been folded in, and is no longer the kernel's input.
            if start and not parameter.prior:
                start = replace(start, node=ir.constant(parameter.base * parameter.unit.scale, parameter.dims))
        return _BaseDefinition(start, tuple(formulas))

    def _leaves_no_room(self, name: str, expr: tree.Expr) -> None:
        message = f"`{name}` is one share of a Dirichlet, and the others do not move to make room."
        self.scope.report.add("W109", expr.span, message, "Set the other shares too, so that all sum to 1.")

    def _after_cells(
        self, parameter: Parameter, expr: tree.Expr, before: NumericValue, earlier: Sequence[tree.Expr]
    ) -> Parameter:
        """An uncertain parameter after a change, which notes any cells that are now fixed."""
        scope, prior = self.scope, parameter.prior
        by_span = {each.value.span: each for each in self.overrides.cells}
        if prior is None or (change := by_span.get(expr.span)) is None:
            return parameter
        levels = {data.dimension(scope, pick.dimension): pick.level for pick in change.picks}
        # A change to a whole row of a Dirichlet can keep its sum.
        if prior.family.name == "dirichlet" and (prior.along is None or prior.along in levels):
            self._leaves_no_room(target_of(change), expr)
        # An earlier change may still need the draws of these cells.
        if any(each.span not in by_span or mentions(by_span[each.span].value, parameter.name) for each in earlier):
            return parameter
        value = self._step(parameter.name, change.value, NOBODY, lambda: before)
        if prior.family.joint or not isinstance(value, NumericValue) or not self._is_plain(value):
            return parameter
        cells = np.zeros(parameter.base.shape, bool)
        chosen = {dim: data.level_index(scope, dim, level) for dim, level in levels.items()}
        cells[tuple(chosen.get(dim, slice(None)) for dim in parameter.dims)] = True
        base = np.where(cells, self._in_unit(value, parameter), parameter.base)
        fixed = parameter.fixed_cells
        return replace(parameter, base=base, fixed_cells=cells if fixed is None else cells | fixed)

    def _redeclared(
        self, statement: tree.Param, change: tree.Assign, old: Parameter, value: NumericValue
    ) -> tuple[Parameter, NumericValue, list[tree.Expr]]:
        """A parameter with a new distribution, in which its own name is its base value so far."""
        scope, name, expr = self.scope, old.name, change.value
        if old.prior and old.prior.family.name == "dirichlet" and not old.prior.along:
            self._leaves_no_room(name, expr)
        require_reads(scope, value, expr, TIME_INVARIANT, f"The value of `{name}` before this change")
        earlier = replace(value, node=ir.constant(scope.at_base(ir.spread(value.node, old.dims)), old.dims))
        statement = replace(statement, span=change.span, names=(change.name,), value=change.base, distribution=expr)
        scope.redeclared[name] = unranged = replace(statement, low=None, high=None)
        unit = None if old.fits_any_unit else old.unit
        parameter, value, _ = self._declared(name, unranged, earlier, unit)
        # It is drawn after the parameters that its new distribution uses.
        scope.parameters[name] = scope.parameters.pop(name)
        # A range that the base value has left says nothing of the new distribution.
        if old.range and ((old.range[0] <= parameter.base) & (parameter.base <= old.range[1])).all():
            scope.redeclared[name], parameter = statement, replace(parameter, range=old.range)
        return parameter, value, []

    def _is_plain(self, value: NumericValue) -> bool:
        return value.node.is_constant and not value.uses & self.scope.overridden

    def _unit(self, value: NumericValue) -> Unit:
        word, power = value.word or "day", value.power or Fraction(0)
        # An absurd power is an error where it is used; here it must only not overflow.
        word = word if abs(power) < 20 else "day"
        return Unit(word, power, self.scope.days(word) ** float(power) if power else 1.0)

    def _in_unit(self, value: NumericValue, parameter: Parameter) -> np.ndarray:
        array = self.scope.at_base(ir.spread(value.node, parameter.dims)) / parameter.unit.scale
        if parameter.unit.scale == 1:
            return np.asarray(array)
        # Undoes the rounding of the trip through days, so that 2000 per year is shown as 2000.
        distinct, positions = np.unique(array, return_inverse=True)
        return np.array([float(f"{x:.15g}") for x in distinct])[np.ravel(positions)].reshape(np.shape(array))

    def _input(self, parameter: Parameter, uses: frozenset[str]) -> NumericValue:
        unit = parameter.unit
        power = None if parameter.fits_any_unit else unit.power
        node = parameter.variable / (1 / unit.scale) if unit.scale < 1 else parameter.variable * unit.scale
        return NumericValue(node, power, unit.word if unit.power else None, uses=uses)

    def _declared(
        self, name: str, statement: tree.Param, earlier: NumericValue | None = None, unit: Unit | None = None
    ) -> tuple[Parameter, NumericValue, list[tree.Expr]]:
        """A parameter as its statement gives it, its value for overrides to use, and its formula if it is derived.

        A statement that replaces another has that one's base value as `earlier`, and keeps its `unit`.
        """
        inherited = (lambda: earlier) if earlier else None
        scope, span, dims = self.scope, self.scope.spans[name], self._dims(name) or ()
        position = [each.text for each in statement.names].index(name)
        written = self._explicit(statement, position)
        parts: list[tuple[NumericValue, tree.Expr]] = []
        prior: Prior | None = None
        if statement.distribution:
            fitted = priors.prior(scope, statement, StrategyContext(NOBODY, name, inherited))
            prior = fitted.prior
            parts.append((fitted.centre(position), statement.distribution))
        if written:
            explicit = self._step(name, written, NOBODY, inherited)
            assert isinstance(explicit, NumericValue)
            require_reads(
                scope, explicit, written, TIME_INVARIANT, "A parameter", "Use `let` for a value that changes."
            )
            parts.append((explicit, written))
        if not parts:
            fix = f"Write `param {name} = value`, or `param {name} ~ distribution(…)`."
            scope.report.fail("E206", span, f"`{name}` has no value.", fix)
        value, expr = parts[-1]
        ends = [(self._end(name, end, value), end) for end in (statement.low, statement.high) if end]
        power = common_power(scope, parts + ends, None, "given for one parameter")
        word = next((part.word for part, _ in parts + ends if part.word), None)
        value = replace(value, power=power, word=word, uses=frozenset().union(*(part.uses for part, _ in parts)))
        derived = prior is None and not self._is_plain(value)
        if unit:
            require_power(scope, value, expr, unit.power, f"Like the value it replaces, `{name}`")
        unit = unit or self._unit(value)
        prior = prior and priors.in_unit(scope, statement, prior, unit)
        parameter = Parameter(
            name,
            "derived" if derived else "input",
            dims,
            unit,
            np.zeros(()),
            None,
            prior,
            statement.note,
            span,
            power is None,
            statement.confidential,
        )
        parameter = replace(parameter, base=self._in_unit(value, parameter))
        if not derived and not np.isfinite(parameter.base).all():
            scope.report.fail(
                "E701", expr.span, f"The base value of `{name}` is not a number.", "Give it one, with `=`."
            )
        if ends:
            parameter = self._with_range(parameter, *ends)
        if prior:
            scope.parameters[name] = parameter
            value = self._input(parameter, value.uses)
        return parameter, value, [expr] if derived else []

    def _explicit(self, statement: tree.Param, position: int) -> tree.Expr | None:
        count, written = len(statement.names), statement.value
        if count == 1 or written is None:
            return written
        if not isinstance(written, tree.Vector) or len(written.items) != count:
            fix = f"Write a list of {count} values, as `[…, …]`, or declare each parameter on its own line."
            self.scope.report.fail("E206", written.span, f"There are {count} names for this one value.", fix)
        return written.items[position]

    def _end(self, name: str, expr: tree.Expr, base: NumericValue) -> NumericValue:
        end = self._step(name, expr, NOBODY, lambda: base)
        assert isinstance(end, NumericValue)
        require_reads(self.scope, end, expr, TIME_INVARIANT, "A range")
        self.scope.used |= end.uses
        return end

    def _with_range(self, parameter: Parameter, *ends: tuple[NumericValue, tree.Expr]) -> Parameter:
        low, high = (self._in_unit(value, parameter) for value, _ in ends)
        span = ends[0][1].span.source.span(ends[0][1].span.start, ends[1][1].span.end)
        if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
            self.scope.report.reject(errors.backwards("E206", "This range does not run from low to high.", span))
        slack = 1e-12 * np.abs(parameter.base)
        if ((parameter.base < low - slack) | (parameter.base > high + slack)).any():
            message = f"This range leaves out the base value of `{parameter.name}`."
            self.scope.report.add("W103", span, message, "Check both; a tornado's bar will not cross the base case.")
        return replace(parameter, range=(low, high))

    def finish(self, name: str) -> Definition:
        """The name's definition over all strategies. A bare 0 now takes the unit of its overrides."""
        scope, statement = self.scope, self.scope.declared[name]
        assert isinstance(statement, tree.Param | tree.Let)
        try:
            value = self.value(name, scope.everyone)
        except Reported:
            self._check_parts_alone(name, statement)
            raise
        if isinstance(value, CurveValue):
            return Definition(name, "let", None, Unit(), statement.note, scope.spans[name])
        parameter = scope.parameters.get(name)
        if parameter and parameter.fits_any_unit and value.power is not None:
            parameter = scope.parameters[name] = replace(parameter, unit=Unit("day", value.power), fits_any_unit=False)
        kind, unit = ("param", parameter.unit) if parameter else ("let", self._unit(value))
        return Definition(name, kind, value.node, unit, statement.note, scope.spans[name])

    def _check_parts_alone(self, name: str, statement: tree.Param | tree.Let) -> None:
        """Checks each part and override of a faulty definition, so that one fault hides no other."""

        def faulty() -> Checked:
            raise Reported

        assigns = {id(each): each for chain in self.overrides.by_strategy.get(name, ()) for each in chain}
        changes = (*self.overrides.general.get(name, ()), *assigns.values())
        parts = [each.value for each in changes if not each.is_distribution]
        if isinstance(statement, tree.Param):
            parts += [each for each in (statement.low, statement.high) if each]
            parts += [statement.value] if statement.value and len(statement.names) == 1 else []
        self.scope.report.check_each(lambda expr: self._step(name, expr, NOBODY, faulty), parts)
