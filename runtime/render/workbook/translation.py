"""Turns one cell of a node of the graph into a formula."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path

from ....dsl import ir
from ....dsl.diagnostics import refuse
from ....dsl.ir import DRAW, Dim, Node, Rank
from ....dsl.ir.operations import EPSILON
from ....dsl.source import Span
from ....dsl.units import Unit
from ...document.workbook import DISCOUNT_SETTINGS
from . import formulas, operations
from .exponential import FormulaMatrix, FormulaVector, mean_occupancy
from .formulas import ONE, ZERO, Formula, Label, across, cell, choose, known, lift, make, scaled, split, tidy, total
from .inputs import InputCells
from .limits import MOST_PARTS, too_large

# A level for each dimension. It may hold more dimensions than a node has.
Index = Mapping[Dim, int]


def indices(dims: Iterable[Dim], start: Index | None = None) -> Iterator[Index]:
    """`start` with every combination of the other dimensions' levels. A clock varies fastest."""
    free = sorted((dim for dim in dims if dim != DRAW and dim not in (start or {})), key=lambda dim: not dim.declared)
    for levels in itertools.product(*(range(dim.size) for dim in free)):
        yield {**(start or {}), **dict(zip(free, levels, strict=True))}


def levels_of(dims: Iterable[Dim], index: Index) -> tuple[str, ...]:
    listed = list(dims)
    clocks = [f"clock {index[dim]}" for dim in listed if dim.rank == Rank.CLOCK]
    return (*(dim.levels[index[dim]] for dim in listed if dim.declared), *clocks)


def citation(span: Span) -> str:
    return f"{Path(span.source.name).name}, line {span.line}: {' '.join(span.whole_line.split())}"


def exactly(value: float) -> Fraction:
    """A length of time as a ratio, so that a twelfth of a year times 12 is a year."""
    near = Fraction(value).limit_denominator(10**7)
    return near if math.isclose(near, value, rel_tol=5e-16) else Fraction(value)


class Translator:
    """Gives the formula for a cell of a node. `variable` gives the formula for a variable that is not an input.

    `stand_ins` holds the nodes that another cell of the trace already has, and `hints` a label for a formula that may
    turn out to need a cell.
    """

    def __init__(self, inputs: InputCells, variable: Callable[[ir.Variable, Index], Formula]) -> None:
        self.inputs, self.model, self.variable = inputs, inputs.model, variable
        self.stand_ins: dict[Node, Callable[[Index], Formula]] = {}
        self.hints: dict[Formula, Label] = {}
        # These are labelled by their checks, and need no second cell under the compiler's name.
        self.checked: set[Node] = set()
        settings = self.model.settings
        year = exactly(settings.year_length)
        self.cycle = exactly(settings.cycle)
        lengths = {"year": year, "month": year / 12, "week": Fraction(7), "cycle": self.cycle, "hour": Fraction(1, 24)}
        text = " ".join(source.text for source in self.model.sources)
        usual_first = sorted(lengths, key=lambda word: -text.count(f"per {word}"))
        self.lengths = {word: lengths[word] for word in usual_first if lengths[word] != 1}
        self._done: dict[tuple[Node, tuple[int, ...]], Formula] = {}
        self._literals: dict[float, Formula] = {}
        self._dwelt: dict[tuple[Node, int, int], FormulaVector] = {}

    def __call__(self, node: Node, index: Index) -> Formula:
        stand_in = self.stand_ins.get(node)
        return stand_in(index) if stand_in else self.direct(node, index)

    def direct(self, node: Node, index: Index) -> Formula:
        key = node, tuple([index[dim] for dim in node.dims if dim.rank < Rank.DRAW])
        if key not in self._done:
            if len(self._done) > MOST_PARTS:
                too_large(f"Its formulas have over {MOST_PARTS:,} parts")
            self._done[key] = self._translate(node, index)
        return self._done[key]

    def hint(self, formula: Formula, label: Label) -> None:
        """A value per day is labelled in the unit that its cell will have."""
        core, factor = split(formula)
        units = {1 / length: f"per {word}" for word, length in reversed(self.lengths.items())}
        if factor == 1:
            self.hints.setdefault(core, label)
        elif label.unit == "per day" and factor in units:
            self.hints.setdefault(core, Label(label.title, label.levels, label.section, units[factor], label.note))

    def input(self, name: str, index: Index) -> Formula:
        parameter, title = self.model.parameters[name], self.inputs.titles.get(name, name)
        if title in DISCOUNT_SETTINGS:
            return self.discount_rate(title)
        label = Label(title, levels_of(parameter.dims, index), "input", str(parameter.unit))
        if name in self.inputs.follows:
            return cell(self(self.inputs.follows[name], index), label)
        return cell(float(self.inputs.base[name][tuple(index[dim] for dim in parameter.dims)]), label)

    def discount_rate(self, name: str) -> Formula:
        return cell(getattr(self.model.settings, name), Label(name, (), "input", "a year"))

    def _translate(self, node: Node, index: Index) -> Formula:
        args = node.args
        match node:
            case ir.Constant():
                return self._constant(node, index)
            case ir.Variable():
                return self.input(node.name, index) if node.kind == "input" else self.variable(node, index)
            case ir.Named():
                return self._named(node, index)
            case ir.Spread():
                return self(args[0], index)
            case ir.Select():
                return self(args[0], {**index, node.dim: node.index})
            case ir.Rename():
                return self(args[0], {**index, **{old: index[new] for old, new in node.pairs}})
            case ir.Node(op="eigenvalue" | "integral"):
                name = "`eigenvalue`" if node.op == "eigenvalue" else "The survival of a `from_hazard` curve"
                refuse("E843", f"{name} has no spreadsheet formula.", "Use `hem report` for this model.")
            case ir.Reduction():
                cells = [{**index, **at} for at in indices(node.over)]
                terms = [math.prod((self(arg, at) for arg in args), start=ONE) for at in cells]
                return across(node.op.upper(), terms) if node.is_a("min", "max") else total(terms, "SUM")
            case ir.Shift():
                level = index[node.dim]
                sources = [level - 1] if level > 0 else []
                if level == node.dim.size - 1:
                    sources.append(level)
                return total(self(args[0], {**index, node.dim: source}) for source in sources)
            case ir.Row():
                position = make("MATCH", make("+", self(args[1], index), lift(EPSILON)), self(args[0], index), ONE)
                self.hint(position, Label(f"row of {node.table}", levels_of(node.dims, index)))
                return position
            case ir.Item(args=(ir.Dwell() as whole,)):
                return self._dwelling(whole, node.index, index)
        match node.op:
            case "where" | "choose":
                condition = self(args[0], index)
                if (value := known(condition)) is not None:
                    return self(args[1] if value else args[2], index)
                return choose(condition, self(args[1], index), self(args[2], index))
            case "take":
                return self._take(node, index)
            case "allocate":
                cells = [{**index, **at} for at in indices(node.declared_dims)]
                wanted, priorities = ([self(arg, at) for at in cells] for arg in args[1:])
                return operations.allocate(self(args[0], index), wanted, priorities, cells.index(dict(index)))
            case "flag":
                return operations.flag([self(args[0], index)], float(args[1].array), float(args[2].array))
            case "multiply" if args[0] is ir.ZERO and args[1].op == "positive":
                # This product is there to turn an invalid argument into an error.
                return make("*", ZERO, self(args[1], index))
        if node.op not in operations.OPERATIONS:
            refuse("E843", f"The operation `{node.op}` has no spreadsheet formula.", "Use `hem report` for this model.")
        return operations.OPERATIONS[node.op](*[self(arg, index) for arg in args])

    def _literal(self, value: float) -> Formula:
        """A number, with the unit of time that it was probably written in held apart."""
        if value not in self._literals:
            factors = [each for length in self.lengths.values() for each in (length, 1 / length)]
            counts = [(tidy(value / float(factor)), factor) for factor in factors]
            fits = [each for each in counts if each[0] == 1]
            fits += [each for each in counts if len(repr(each[0])) < 10 and len(repr(value)) > 12]
            count, factor = fits[0] if fits else (value, formulas.UNSCALED)
            self._literals[value] = scaled(lift(count), factor) if math.isfinite(value) else operations.INVALID
        return self._literals[value]

    def _constant(self, node: ir.Constant, index: Index) -> Formula:
        value = node.array[tuple(index[dim] for dim in node.dims if dim.rank != Rank.ROW)]
        if node.dims and node.dims[-1].rank == Rank.ROW:
            return make(
                "range", detail=(Label(node.label, levels_of(node.dims, index), "table"), tuple(value.tolist()))
            )
        definition = self.model.definitions.get(node.label)
        if node.declared_dims and node.array.dtype != bool and value and (definition or "." in node.label):
            unit = definition.unit if definition and definition.node is node else Unit()
            label = Label(node.label, levels_of(node.dims, index), "table", str(unit))
            return scaled(cell(tidy(float(value) / unit.scale), label), exactly(unit.scale))
        return self._literal(float(value))

    def _take(self, node: Node, index: Index) -> Formula:
        position = self(node.args[1], index)
        # A position that the checker worked out counts from 0.
        return make("INDEX", self(node.args[0], index), position + 1 if node.args[1].is_constant else position)

    def _named(self, node: ir.Named, index: Index) -> Formula:
        name, span, inner = node.name, node.span, self(node.args[0], index)
        levels, definition = levels_of(node.dims, index), self.model.definitions.get(name)
        if definition and definition.node:
            core = split(inner)[0]
            is_input = core.op == "cell" and core.label.section == "input"
            if name in self.inputs.titles or (is_input and core.label.title.split(".")[-1] == name):
                return inner
            scale = exactly(definition.unit.scale)
            at_start = "time" in definition.node.reads and "time" not in node.reads
            label = Label(
                f"{name} at time 0" if at_start else name,
                levels,
                "spec",
                str(definition.unit),
                citation(span or definition.span),
            )
            bare = scaled(inner, 1 / scale)
            return scaled(cell(bare if (value := known(bare)) is None else tidy(value), label), scale)
        if known(inner) is not None or node.args[0] in self.checked:
            return inner
        label, scale = Label(name, levels, note=citation(span) if span else ""), formulas.UNSCALED
        if name.endswith(" exposure"):
            note = "(1 - exp(-R)) / R, where R is the sum of the rates out, per cycle"
            label, scale = Label(name, levels, unit="cycles", note=note), self.cycle
        return scaled(cell(scaled(inner, 1 / scale), label), scale)

    def _dwelling(self, whole: ir.Dwell, position: int, index: Index) -> Formula:
        """The days that people spend in one state during a cycle of the continuous process."""
        inside = whole.inside
        outer = {dim: index[dim] for dim in whole.dims if dim.rank < 0}

        def place(variable: ir.Variable, at: Index) -> Label:
            return Label(variable.name, levels_of(self.model.strata, at))

        key = whole, index[self.model.strategy_dim], next((index[d] for d in outer if d.rank == Rank.ORIGIN), 0)
        if key not in self._dwelt:
            cells = [(number, at) for number in range(len(inside)) for at in indices(self.model.strata, outer)]
            unknowns = {self(inside[number], at): place(inside[number], at) for number, at in cells}
            moves: FormulaMatrix = {label: {} for label in unknowns.values()}
            for number, at in cells:
                drift = self(whole.drifts[number], at)
                for source, rate in formulas.coefficients(drift, set(unknowns)).items():
                    if rate is not ZERO:
                        moves[unknowns[source]][place(inside[number], at)] = scaled(rate, self.cycle)
            start = {place(inside[number], at): self(whole.starts[number], at) for number, at in cells}
            self._dwelt[key] = mean_occupancy(start, moves)
        days = self._dwelt[key].get(own := place(inside[position], index), ZERO)
        self.hint(days, Label(f"mean in {own.title} over the cycle", own.levels))
        return scaled(days, self.cycle)
