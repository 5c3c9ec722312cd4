"""What a name in `--params` or `--study` stands for: a parameter that is drawn, or a quantity derived from some."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....dsl import ir
from ....dsl.diagnostics import listing, refuse
from ....dsl.library import SETTINGS
from ....dsl.model import Definition, Model, Parameter
from ....dsl.syntax import tree
from ....dsl.syntax.names import names_in
from ...execution.sampling import Inputs, base_inputs, count_draws
from ..context import Context
from ..targets import Target, find_target


class Quantities:
    """A `let`, a parameter that is a formula, and one strategy's value of a name are all derived."""

    def __init__(self, context: Context) -> None:
        self.model = context.model
        self.drawn = {
            name: each for name, each in self.model.inputs.items() if each.prior or name in context.loaded.given
        }
        derived = {name: _as_parameter(each) for name, each in self.model.definitions.items()}
        self._searched = replace(self.model, parameters=derived | self.drawn)

    def find(self, text: str) -> Target:
        """Refuses what is not a number, or an array of them, in each draw."""
        if text in SETTINGS and text not in self.model.definitions:
            refuse("E801", f"`{text}` is a setting, which is the same in every draw.", self._advice())
        target = find_target(self._searched, text, by_strategy=True)
        if self.is_derived(target):
            self._node(target)
        return target

    def is_derived(self, target: Target) -> bool:
        return bool(target.strategy) or target.name not in self.drawn

    def draws(self, target: Target, inputs: Inputs) -> dict[str, np.ndarray]:
        """Of a derived quantity, by the label of each cell. Strategies that differ in it have cells of their own."""
        strategies, node = self.model.strategy_dim, self._node(target)
        variables = {("input", name): values for name, values in (base_inputs(self.model) | inputs).items()}
        dims = (strategies, *target.parameter.dims, ir.DRAW)
        values = ir.align(ir.evaluate([node], variables)[node] / target.parameter.unit.scale, node.dims, dims)
        values = np.broadcast_to(values, (len(values), *(dim.size for dim in dims[1:-1]), count_draws(inputs)))
        owners = strategies.levels if strategies in node.dims else (target.strategy,)
        distinct: dict[bytes, tuple[str, np.ndarray]] = {}
        for owner, own in zip(owners, values, strict=True):
            for cell, row in zip(replace(target, strategy=owner).cells(), target.pick(own), strict=True):
                if bad := np.count_nonzero(~np.isfinite(row)):
                    message = f"`{cell.label}` is not a number in {bad:,} of {len(row):,} draws."
                    refuse("E801", message, "Guard its formula with `if … then … else`.")
                distinct.setdefault(row.tobytes(), (cell.label, row))
        return dict(distinct.values())

    def _node(self, target: Target) -> ir.Node:
        node, strategies = self.model.definitions[target.name].node, self.model.strategy_dim
        if node is None or node.reads - {"input"}:
            what = "is a survival curve" if node is None else "changes during the run"
            message = f"`{target.name}` {what}, so it has no one value in a draw."
            used = _names_behind(self.model, target.name)
            if not (uncertain := [name for name in self.drawn if name in used]):
                refuse("E801", message, self._advice())
            fix = f"Name the uncertain parameters that it uses: `{','.join(uncertain)}`."
            refuse("E801", message, f"{fix} Or write a `let` for its value at one time.")
        return ir.select(node, strategies, strategies.levels.index(target.strategy)) if target.strategy else node

    def _advice(self) -> str:
        return f"Name an uncertain parameter: {listing(self.drawn, 'or', 6)}."


def _as_parameter(definition: Definition) -> Parameter:
    """So that its cells are named as a parameter's are."""
    dims = definition.node.declared_dims if definition.node else ()
    base = np.full([dim.size for dim in dims], np.nan)
    return Parameter(definition.name, "derived", dims, definition.unit, base, None, None, "", definition.span)


def _names_behind(model: Model, name: str) -> set[str]:
    """The name, and those that its formulas use at any remove. A curve has no node, so its text is read."""
    formulas = [(each.name.text, each.value) for each in model.statements if isinstance(each, tree.Let)]
    strategies = (each for each in model.statements if isinstance(each, tree.Strategy))
    formulas += [(assign.name.text, assign.value) for each in strategies for assign in each.overrides]
    found, waiting = set(), [name]
    while waiting:
        if (current := waiting.pop()) in found or current not in model.definitions:
            continue
        found.add(current)
        if node := model.definitions[current].node:
            found |= {each.name for each in ir.variables([node])}
        else:
            waiting += [used for owner, formula in formulas if owner == current for used in names_in(formula)]
    return found
