"""Turns what the user named into one number that an analysis can step."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ....dsl import ir
from ....dsl.diagnostics import SpecError, refuse
from ....dsl.model import Model
from ....dsl.units import Unit
from ..context import Context
from ..rereading import unused_name
from ..targets import Target
from .joint import Move, is_share
from .ranges import ends_of
from .rewriting import own_expression, reread, within

How = Literal["value", "factor"] | None
Span = tuple[float, float]


class Choice(NamedTuple):
    """What the user asked to vary. None leaves a choice to the spec."""

    target: Target
    span: Span | None = None
    how: How = None


@dataclass(frozen=True)
class SweepParameter:
    """`driven` is the kernel's input behind `target`. `base` is None where the target has no one base value."""

    target: Target
    driven: Target
    factor: bool
    unit: str
    base: float | None

    @property
    def label(self) -> str:
        return f"factor on {self.target.label}" if self.factor else self.target.label

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def at(self, value: float) -> Move:
        return Move(self.driven, value, self.factor and is_direct(self.target))

    def within(self, model: Model) -> SweepParameter:
        """The same lever, in a later reading of the spec."""
        return replace(self, driven=replace(self.driven, parameter=model.parameters[self.driven.name]))

    def to_json(self) -> dict[str, object]:
        how = "factor" if self.factor else "value"
        return {"parameter": self.target.label, "as": how, "unit": self.unit, "base_value": self.base}


def is_direct(target: Target) -> bool:
    """Whether the kernel already takes it as an argument, in a known unit."""
    return not (target.strategy or target.parameter.role == "derived" or target.parameter.fits_any_unit)


def values_by_strategy(context: Context, target: Target, inputs: dict[str, np.ndarray]) -> np.ndarray:
    """The value at time 1 with one person everywhere, in days, with the axes (strategy, selected cell)."""
    model, node = context.model, context.model.definitions[target.name].node
    assert node
    variables = {n.detail: np.ones([dim.size or 1 for dim in n.dims]) for n in ir.walk([node]) if n.op == "variable"}
    value = ir.evaluate([node], variables | {("input", name): x for name, x in inputs.items()})[node]
    if set(node.declared_dims) - set(target.parameter.dims):
        return np.full((len(model.strategies), 1), np.nan)
    axes = (model.strategy_dim, *target.parameter.dims, ir.DRAW)
    whole = np.broadcast_to(ir.align(value, node.dims, axes), [dim.size or 1 for dim in axes])
    return np.stack([target.pick(each)[:, 0] for each in whole])


def _unit(context: Context, target: Target) -> Unit:
    """A parameter that starts from 0 takes its unit from the way in which the strategy writes it."""
    unit, settings = target.parameter.unit, context.model.settings
    words = set(re.findall(r"\b(week|month|year)s?\b", own_expression(context, target) or ""))
    unit_unsaid = unit.power and unit.word == "day" and not (target.parameter.base.any() or target.parameter.range)
    if not (target.strategy and unit_unsaid and len(words) == 1):
        return unit
    word = words.pop()
    days = {"week": 7.0, "month": settings.year_length / 12, "year": settings.year_length}[word]
    return Unit(word, unit.power, days ** float(unit.power))


def base_cells(context: Context, target: Target) -> np.ndarray:
    """The base value of each selected cell; NaN where it changes during a run."""
    inputs, node = context.loaded.base_inputs(), context.model.definitions[target.name].node
    if target.name in inputs and not target.strategy:
        return target.pick(inputs[target.name])[:, 0]
    if not target.strategy and not context.loaded.base_values:
        return target.pick(target.parameter.base[..., None])[:, 0]
    cells = values_by_strategy(context, target, inputs)[
        context.strategies.index(target.strategy or context.strategies[0])
    ]
    steady = node is not None and node.reads <= {"input"}
    return np.array([float(f"{x:.15g}") if steady else np.nan for x in cells / _unit(context, target).scale])


def require_comparison(context: Context) -> None:
    if len(context.strategies) < 2:
        refuse("E812", "The spec has only one strategy, so there is no decision.", "Add a second `strategy`.")


def make_lever(
    context: Context, target: Target, how: How = None, option: str = "--as", onto: Context | None = None
) -> tuple[Context, SweepParameter]:
    """Also gives the context, or `onto`, which has gained a parameter if the kernel had none for the target."""
    cells, factor, prior = base_cells(context, target), how == "factor", target.parameter.prior
    if prior and prior.along and is_share(target) and target.mask.all() and is_direct(target):
        refuse("E801", f"The cells of `{target.name}` sum to 1.", f'Name one, as "{target.cells()[0].label}".')
    shared = bool((cells == cells[0]).all())
    if how is None and not shared and np.isfinite(cells).all():
        refuse(
            "E801",
            f"`{target.label}` has {len(cells)} cells, from {cells.min():,.6g} to {cells.max():,.6g}.",
            f'Name one, as "{target.cells()[0].label}"; or multiply all with `{option} factor`; '
            f"or give all the same value with `{option} value`.",
        )
    if factor and not cells.any() and not prior:
        refuse("E801", f"`{target.label}` is 0, so a factor changes nothing.", f"Leave out `{option} factor`.")
    unit = Unit() if factor else _unit(context, target)
    lever = SweepParameter(target, target, factor, str(unit), 1.0 if factor else float(cells[0]) if shared else None)
    context = onto or context
    if is_direct(target):
        return context, lever
    name = unused_name(context.model, f"varied_{target.name}")
    own = own_expression(context, target)
    if own is None and (factor or target.selection):
        refuse("E801", f"`{target.strategy}` is one of a family, and its `{target.name}` can only be given one value.")
    changed = within(target, f"({own}) * {name}" if factor else name, f"({own})")
    start = float(np.nan_to_num(cells[0])) if lever.base is None else lever.base
    # A bare 0 would fit any unit, and so escape the check.
    declared = f"param {name} = {unit.write(repr(start))} range {unit.write('-1e300')} to {unit.write('1e300')}"
    try:
        context = reread(context, [f"{replace(target, selection=()).label} = {changed}"], declared)
    except SpecError as error:
        if target.parameter.fits_any_unit:
            fix = f"Give it its unit, as in `param {target.name} = 0 per year` or `0 days`."
            refuse("E811", f"`{target.name}` is a bare 0, so other values have no unit.", fix, target.parameter.span)
        refuse("E811", f"`{target.label}` cannot be varied. {error.diagnostics[0].message}", "Use scenarios.")
    return context, replace(lever, driven=Target(context.model.parameters[name]))


def declared_span(context: Context, lever: SweepParameter) -> tuple[Span, str] | None:
    """The ends that the spec gives for all of the lever's cells, and their source."""
    target = lever.target
    ends = None if lever.factor else ends_of(context, target.parameter)
    if ends is None or (target.strategy and ends.source != "range"):
        return None
    return (float(ends.low[target.mask].min()), float(ends.high[target.mask].max())), ends.source


def steps_of(
    context: Context, lever: SweepParameter, span: Span | None, steps: int, option: str = "--range"
) -> np.ndarray:
    if span is None:
        declared = declared_span(context, lever)
        if declared is None or declared[0][0] == declared[0][1]:
            unit = f", in {lever.unit.replace('per', 'amounts per')}" if lever.unit else ""
            refuse("E801", f"The spec gives no range for `{lever.label}`.", f"Add `{option} LOW HIGH`{unit}.")
        span = declared[0]
    return np.array([float(f"{value:.15g}") for value in np.linspace(*span, steps)])
