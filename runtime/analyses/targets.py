"""Names a parameter, or some of its cells: `price`, `uptake[cohort = ltc]`, `high.uptake`."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from ...dsl.diagnostics import refuse, suggest
from ...dsl.ir import Dim
from ...dsl.library import SETTINGS
from ...dsl.model import Model, Parameter, Selection
from ...dsl.usage import refuse_unknown, refuse_unsuited, refuse_value

_NAME = re.compile(r"\s*(?:param:)?(?:(\w+)\s*\.\s*)?(\w+)\s*(?:\[(.*)\])?\s*", re.DOTALL)
# A comma inside brackets or quotes separates nothing.
_ITEM = re.compile(r'(?:"[^"]*"|\[[^\]]*\]|[^,])+')
_FORMS = "Write `name`, or `name[dimension = level]` in quotes."


@dataclass(frozen=True)
class Target:
    """The cells of a parameter that `selection` leaves. With `strategy`, their value in that strategy alone."""

    parameter: Parameter
    selection: Selection = ()
    strategy: str | None = None

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def label(self) -> str:
        """As in the columns of CSV files, less their `param:`. `find_target` reads it back."""
        levels = ", ".join(f"{dim.name}={dim.levels[index]}" for dim, index in self.selection)
        name = f"{self.strategy}.{self.name}" if self.strategy else self.name
        return f"{name}[{levels}]" if levels else name

    @property
    def index(self) -> tuple[int | slice, ...]:
        chosen = dict(self.selection)
        return tuple(chosen.get(dim, slice(None)) for dim in self.parameter.dims)

    @property
    def mask(self) -> np.ndarray:
        """True in the selected cells, with the parameter's axes."""
        mask = np.zeros([dim.size for dim in self.parameter.dims], bool)
        mask[self.index] = True
        return mask

    def cells(self) -> list[Target]:
        """Each selected cell, in the order of a flattened array."""
        chosen = dict(self.selection)
        choices = [
            [(dim, index) for index in ([chosen[dim]] if dim in chosen else range(dim.size))]
            for dim in self.parameter.dims
        ]
        return [replace(self, selection=cell) for cell in itertools.product(*choices)]

    def pick(self, values: np.ndarray) -> np.ndarray:
        """From an array with the axes (*dims, draw), one with the axes (selected cell, draw)."""
        return values[self.index].reshape(-1, values.shape[-1])

    def overlaps(self, other: Target) -> bool:
        return (self.name, self.strategy) == (other.name, other.strategy) and bool((self.mask & other.mask).any())


def split_names(text: str) -> list[str]:
    """The items of a list with commas: `a, b[x = 1, y = 2]` holds two."""
    return [item.strip() for item in _ITEM.findall(text) if item.strip()]


def find_target(model: Model, text: str, *, by_strategy: bool = False) -> Target:
    """The target that `text` names. `by_strategy` allows `STRATEGY.name`.

    A level may stand without its dimension where that is unambiguous.
    """
    match = _NAME.fullmatch(text)
    if not match:
        refuse_value(f"`{text}` does not name a parameter.", _FORMS)
    strategy, name, picks = match.groups()
    if strategy and not by_strategy:
        refuse_unsuited(f"`{text}` is one strategy's value, which cannot be used here.", f"Write `{name}`.")
    if strategy and strategy not in model.strategy_dim.levels:
        refuse_unknown("strategy", strategy, model.strategy_dim.levels)
    parameter = _parameter(model, name)
    chosen: dict[Dim, int] = {}
    for pick in split_names(picks or ""):
        dim, index = _level(parameter, pick)
        if dim in chosen:
            refuse_value(f"`{text}` selects `{dim.name}` twice.", "Give one level of each dimension.")
        chosen[dim] = index
    return Target(parameter, tuple(sorted(chosen.items())), strategy)


def _parameter(model: Model, name: str) -> Parameter:
    if name in model.parameters:
        return model.parameters[name]
    if name in model.definitions:
        refuse_unsuited(
            f"`{name}` is a `let`, not a parameter.", "Name a parameter that it uses, or make it a `param`."
        )
    if name in SETTINGS:
        fix = f"Declare a `param`, and write `{name} = ` that parameter in the `model` block; or use a scenario."
        refuse_unsuited(f"`{name}` is a setting, not a parameter.", fix)
    refuse("E801", f"There is no parameter `{name}`.", suggest(name, model.parameters, "`hem inputs` lists them."))


def _level(parameter: Parameter, pick: str) -> tuple[Dim, int]:
    dims = {dim.name: dim for dim in parameter.dims}
    if not dims:
        refuse_unsuited(f"`{parameter.name}` has no dimensions.", f"Write just `{parameter.name}`.")
    named = re.fullmatch(r"(\w+)\s*=(.*)", pick, re.DOTALL)
    level = (named[2] if named else pick).strip().strip('"')
    if named and named[1] not in dims:
        refuse("E801", f"`{parameter.name}` has no dimension `{named[1]}`.", suggest(named[1], dims))
    searched = [dims[named[1]]] if named else parameter.dims
    found = [(dim, dim.levels.index(level)) for dim in searched if level in dim.levels]
    if not found:
        levels = [each for dim in searched for each in dim.levels]
        refuse("E801", f"`{named[1] if named else parameter.name}` has no level `{level}`.", suggest(level, levels))
    if len(found) > 1:
        refuse_value(f"`{level}` is a level of several dimensions.", f"Write `{found[0][0].name} = {level}`.")
    return found[0]
