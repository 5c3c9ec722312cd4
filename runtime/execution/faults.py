"""Finds which check a draw failed, and puts that into words. It needs NumPy alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ...compiler import Plan
from ...compiler.plan import Check
from ...dsl import ir
from ...dsl.diagnostics import Diagnostic
from ...dsl.durations import duration
from ...dsl.ir import DRAW, Dim, Node, Rank
from ...dsl.library.curves import CURVES, guarded_argument
from ...dsl.model import Model
from ...dsl.priors import cell_labels
from ...dsl.source import Span
from ...dsl.syntax import tree
from ...dsl.syntax.names import subtrees
from .sampling import Inputs, base_inputs

# Here the axis of the draws runs over moments in time, for a single draw.
_MOMENTS = ir.variable("time", "", [DRAW])
_NUMBERS_AT_ONCE = 4_000_000
# `hem check` must be quick, so in a huge model it looks at the first cycles only. A run finds the rest.
_NUMBERS_IN_CHECK = 50_000_000
_MOST_VALUES = 8
_NO_NUMBER: dict[ir.Op, str] = {
    "divide": "a division by 0",
    "log": "the log of 0 or less",
    "log1p": "the log of 0 or less",
    "sqrt": "the square root of a negative number",
    "power": "a power that does not exist",
    "nonnegative": "a negative duration, ratio or rate where none can be",
    "positive": "a spline's knots that are not in rising order",
    "probability": "a probability outside 0 to 1",
    "eigenvalue": "the eigenvalue of a matrix with a negative entry",
    "integral": "a `from_hazard` curve that is read several times further ahead than in the base case",
    "allocate": "a negative priority",
}
_RANGES: dict[ir.Op, str] = {
    "positive": "be above 0",
    "nonnegative": "not be negative",
    "probability": "lie between 0 and 1",
}

CellIndex = dict[Dim, int]


@dataclass(frozen=True)
class _Failure:
    """A check that failed in one cell at one time, with the value of every node behind it."""

    check: Check
    root: Node
    cell: CellIndex
    time: float
    values: dict[Node, np.ndarray]

    def at(self, node: Node, cell: CellIndex | None = None) -> np.ndarray:
        """The node's value in the cell, with any axes that the cell does not fix."""
        cell, array = self.cell if cell is None else cell, self.values[node]
        return array[
            tuple(
                min(cell[dim], size - 1) if dim in cell else slice(None)
                for dim, size in zip(node.dims, array.shape, strict=True)
            )
        ]


def explain_fault(
    plan: Plan,
    inputs: Inputs,
    times: np.ndarray,
    among: str,
    history: Mapping[tuple[str, str], np.ndarray] | None = None,
    strategy: int | None = None,
) -> Diagnostic | None:
    """The first failed check for one draw's `inputs`. `among` says in which draws it fails.

    `history` holds the states and running totals, with the `times` as their last axis; without it, checks that read
    them are passed over.
    """
    checks = [check for check in plan.checks if history is not None or check.value.reads <= {"input", "time"}]
    roots = {check: ir.substitute(check.value, {ir.TIME: _MOMENTS}) for check in checks}
    flags = {check: ir.call("flag", root, check.low, check.high) for check, root in roots.items()}
    at_once = max(1, _NUMBERS_AT_ONCE // _numbers_in_a_moment(checks))
    for first in range(0, len(times), at_once):
        part = slice(first, first + at_once)
        variables = {("input", name): values for name, values in inputs.items()} | {("time", ""): times[part]}
        variables |= {key: values[..., part] for key, values in (history or {}).items()}
        values = ir.evaluate([*flags.values(), *(roots[check] for check in flags)], variables)
        failures = []
        for check, flag in flags.items():
            cells = [
                dict(zip(flag.dims, map(int, index), strict=True))
                for index in _earliest(plan.model, flag, values[flag], strategy)
            ]
            failures += [_Failure(check, roots[check], cell, times[part][cell.get(DRAW, 0)], values) for cell in cells]
        if failures:
            return _describe(plan.model, min(failures, key=lambda failure: failure.time), among)
        flags = {check: flag for check, flag in flags.items() if flag.reads - {"input"}}
    return None


def _numbers_in_a_moment(checks: Sequence[Check]) -> int:
    changing = (node for node in ir.walk(check.value for check in checks) if node.reads - {"input"})
    return 1 + sum(prod(dim.size or 1 for dim in node.dims) for node in changing)


def _earliest(model: Model, flag: Node, bad: np.ndarray, strategy: int | None) -> np.ndarray:
    """The index of the first cell that is flagged, if any is."""
    indices = np.argwhere(bad > 0)
    if strategy is not None and model.strategy_dim in flag.dims:
        indices = indices[indices[:, 0] == strategy]
    return indices[np.argsort(indices[:, -1], kind="stable")[:1]] if DRAW in flag.dims else indices[:1]


def _describe(model: Model, failure: _Failure, among: str) -> Diagnostic:
    check, cell = failure.check, failure.cell
    value = float(failure.at(failure.root))
    message, fix = f"{check.subject} is {f'{value:.12g} {check.unit}'.strip()}, but {check.rule}.", check.fix
    if 1 < value <= 100 and check.rule.endswith("between 0 and 1") and not _is_uncertain(model, failure.root):
        fix = f"If this is a percentage, write it with `%`, as in `{value:g}%`."
    span, root = check.span, failure.root
    if not np.isfinite(value):
        node, inner = _origin(failure)
        if isinstance(node, ir.Named) and guarded_argument(node):
            message, fix = _bad_argument(model, failure, node, inner)
            span, root, cell = node.span, node, cell | inner
        else:
            cause, fix = _why_no_number(failure, node, inner)
            message = f"{check.subject} is not a number, because of {cause}."
    place = [
        f"strategy {model.strategy_dim.levels[cell[model.strategy_dim]]}"
        if model.strategy_dim in cell
        else "every strategy"
    ]
    place += [f"{dim.name} = {dim.levels[cell[dim]]}" for dim in model.strata if dim in cell]
    place += [
        f"{dim.name} {duration(cell[dim] * model.settings.cycle, model.settings)}"
        for dim in cell
        if dim.rank == Rank.CLOCK and dim in root.dims
    ]
    if model.has_time:
        place.append(f"time {duration(failure.time, model.settings)}" if root.reads - {"input"} else "from the start")
    involved = list(dict(_involved(model, failure, root, cell)).items())[:_MOST_VALUES]
    details = [f"in {among}", f"where: {', '.join(place)}", *(f"{name} = {text}" for name, text in involved)]
    return Diagnostic("E701", message, span, fix, details=tuple(details))


def _is_uncertain(model: Model, node: Node) -> bool:
    parts = set(ir.walk([node]))
    return any(each.prior and each.variable in parts for each in model.inputs.values())


def _followed(failure: _Failure, node: Node, cell: CellIndex) -> tuple[tuple[Node, ...], CellIndex]:
    """The arguments that decide the node's value, and the cell in which they are read."""
    if node.is_a("where", "choose") and (condition := failure.at(node.args[0], cell)).ndim == 0:
        taken = node.args[1 if condition else 2]
        return ((taken,) if node.op == "where" else (node.args[0], taken)), cell
    if isinstance(node, ir.Select):
        return node.args, {**cell, node.dim: node.index}
    if isinstance(node, ir.Reduction):
        return node.args, {dim: index for dim, index in cell.items() if dim not in node.over}
    if isinstance(node, ir.Rename):
        kept = {dim: index for dim, index in cell.items() if dim not in dict(node.pairs)}
        return node.args, kept | {old: cell[new] for old, new in node.pairs if new in cell}
    return node.args, cell


def _name_of(node: Node) -> str:
    if isinstance(node, ir.Named | ir.Variable):
        return node.name
    return node.label if isinstance(node, ir.Constant) else ""


def _involved(model: Model, failure: _Failure, root: Node, start: CellIndex) -> Iterator[tuple[str, str]]:
    """The named values behind the fault, nearest first."""
    waiting, seen = [(root, start)], set()
    for node, cell in waiting:
        if node in seen:
            continue
        seen.add(node)
        name = _name_of(node)
        value = failure.at(node, cell)
        if value.ndim == 0 and (
            name in model.definitions or name in model.states or (node.is_constant and "." in name)
        ):
            unit = model.definitions[name].unit if name in model.definitions else None
            scale = unit.scale if unit and node.op != "variable" else 1
            yield name, f"{float(value) / scale:.6g} {unit or ''}".strip()
        arguments, inner = _followed(failure, node, cell)
        waiting += [(argument, inner) for argument in arguments]


def _origin(failure: _Failure) -> tuple[Node, CellIndex]:
    """The operation that first gave no number, or the curve's argument that was out of range."""
    outer = node = failure.root
    cell = failure.cell
    while True:
        arguments, cell = _followed(failure, node, cell)
        culprit = next((each for each in arguments if not np.isfinite(failure.at(each, cell)).all()), None)
        if culprit is None:
            break
        outer, node, free = node, culprit, [dim for dim in culprit.dims if dim not in cell]
        cell = cell | dict(zip(free, map(int, np.argwhere(~np.isfinite(failure.at(node, cell)))[0]), strict=True))
    # A guard forgives a tiny negative number, but its log does not.
    logged = [each for each in node.args if node.op == "log" and (failure.at(each, cell) < 0).all()]
    return next(filter(guarded_argument, [outer, *logged]), node), cell


def _bad_argument(model: Model, failure: _Failure, node: Node, cell: CellIndex) -> tuple[str, str]:
    (family, argument), guard = guarded_argument(node) or ("", ""), node.args[0]
    value, settings = float(failure.at(guard.args[0], cell)), model.settings
    shown = f"{value:.6g}"
    match next(form[argument] for form in CURVES[family].forms if argument in form):
        case 1 if value:
            shown = f"-{duration(-value, settings)}"
        case -1 | "hazard":
            shown = f"{value * settings.year_length:.6g} per year"
    if argument == "unit":
        fix = "Give the unit of time in which the curve was fitted, such as `1 month`."
    elif family in ("from_hazard", "join"):
        fix = "Check the values behind it, or keep it at 0 or more with `max(0, …)`."
    elif guard.op == "probability":
        fix = "Write a percentage with `%`, and a logit `x` as `1 / (1 + exp(-x))`. If it is uncertain, use `beta`."
    else:
        fix = "If this is its log, as in flexsurv's `coef()`, write `exp(…)`. Otherwise "
        fix += "give it a distribution above 0, such as `lognormal`." if _is_uncertain(model, node) else "check it."
    return f"The `{argument}` of `{family}` is {shown}, but it must {_RANGES[guard.op]}.", fix


def _why_no_number(failure: _Failure, node: Node, cell: CellIndex) -> tuple[str, str]:
    if isinstance(node, ir.Row):
        key, lowest = float(failure.at(node.args[1], cell)), node.args[0].array[0]
        return (
            f"a look-up of {key:.6g} in `{node.table}`, whose first key is {lowest:.6g}",
            "Add a row that starts low enough.",
        )
    return _NO_NUMBER.get(
        node.op, "a value that is too large"
    ), "Guard it with `if … then … else`, or keep the inputs in range."


def condition_in(model: Model, formula: Span) -> Span:
    """The comparison within a formula that is not of time alone, or the whole formula unless there is just one."""
    lets = (each.span for each in model.statements if isinstance(each, tree.Let) and each.span.holds(formula))
    formula = next(lets, formula)
    comparisons = [
        piece.span
        for piece in subtrees(model.statements)
        if isinstance(piece, tree.Binary)
        and piece.operator in ("<", "<=", ">", ">=", "==", "!=")
        and formula.holds(piece.span)
        and "time" not in (piece.left.span.text, piece.right.span.text)
    ]
    return comparisons[0] if len(comparisons) == 1 else formula


def listed_inputs(model: Model, inputs: Inputs, most: int = 24) -> tuple[str, ...]:
    """One draw's values, the uncertain ones first."""
    parameters = sorted(model.inputs.values(), key=lambda each: each.prior is None)
    lines = [
        f"{each.name}{label} = {value:.6g} {each.unit}".strip()
        for each in parameters
        for label, value in zip(cell_labels(each.dims), inputs[each.name].reshape(-1), strict=True)
    ]
    return (*lines[:most], *([f"and {len(lines) - most} more"] if len(lines) > most else []))


def base_case_fault(plan: Plan) -> Diagnostic | None:
    """The first check that the base case fails, among those that need no run of the model."""
    settings = plan.model.settings
    inputs = base_inputs(plan.model)
    moments = max(1, min(settings.cycles, _NUMBERS_IN_CHECK // _numbers_in_a_moment(plan.checks)))
    return explain_fault(plan, inputs, np.arange(moments) * settings.cycle, "the base case")
