"""Spreadsheet formulas as a graph of single numbers. Equal formulas are one object.

A conversion between units of time is held apart, as a "scale", so that the trip through days cancels and a yearly rate
in a yearly cycle reads as it was written.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal
from weakref import WeakValueDictionary

from .arithmetic import FUNCTIONS, compute

# A longer sum is split, to keep within Excel's limits on arguments and length.
WIDEST = 64
UNSCALED = Fraction(1)

LabelSection = Literal["input", "table", "clock", "people", "weight", "state", "spec", "working", "outcome", "check"]


@dataclass(frozen=True)
class Label:
    """What a cell is called. `levels` are those of its dimensions, and `note` says where it comes from."""

    title: str
    levels: tuple[str, ...] = ()
    section: LabelSection = "working"
    unit: str = ""
    note: str = ""


class Formula:
    """A spreadsheet formula, as a tree. `op` is an operator, a spreadsheet function, or one of these:

    - "number", and "range" for a column of a look-up table;
    - "cell", its argument under a label of its own;
    - "column", a value that the trace carries or is given;
    - "ahead", a column read one row down, where it equals the argument.

    A formula that `varies` has a value in each row of a trace.
    """

    __slots__ = ("__weakref__", "args", "detail", "op", "varies")

    def __init__(self, op: str, args: tuple[Formula, ...], detail: object) -> None:
        self.op, self.args, self.detail = op, args, detail
        self.varies: bool = op in ("column", "ahead") or any(arg.varies for arg in args)

    @property
    def label(self) -> Label:
        assert isinstance(self.detail, Label)
        return self.detail

    def __add__(self, other: FormulaOrNumber) -> Formula:
        return total([self, lift(other)])

    def __radd__(self, other: float) -> Formula:
        return total([lift(other), self])

    def __sub__(self, other: FormulaOrNumber) -> Formula:
        return _subtract(self, lift(other))

    def __rsub__(self, other: float) -> Formula:
        return _subtract(lift(other), self)

    def __mul__(self, other: FormulaOrNumber) -> Formula:
        return _multiply(self, lift(other))

    def __truediv__(self, other: FormulaOrNumber) -> Formula:
        return _divide(self, lift(other))

    def __neg__(self) -> Formula:
        core, factor = split(self)
        return scaled(core.args[0] if core.op == "neg" else folded("neg", core), factor)


FormulaOrNumber = Formula | float

_interned: WeakValueDictionary[Hashable, Formula] = WeakValueDictionary()


def make(op: str, *args: Formula, detail: Hashable = None) -> Formula:
    """The formula as it stands, without simplifying."""
    key = op, args, detail
    formula = _interned.get(key)
    if formula is None:
        formula = _interned[key] = Formula(op, args, detail)
    return formula


def lift(value: FormulaOrNumber) -> Formula:
    return value if isinstance(value, Formula) else make("number", detail=float(value) + 0.0)


ZERO, ONE = lift(0), lift(1)


def cell(formula: FormulaOrNumber, label: Label) -> Formula:
    return make("cell", lift(formula), detail=label)


def column(label: Label) -> Formula:
    return make("column", detail=label)


def ahead(of: Formula, equal_to: Formula) -> Formula:
    return make("ahead", equal_to, detail=of)


def split(formula: Formula) -> tuple[Formula, Fraction]:
    if isinstance(formula.detail, Fraction):
        return formula.args[0], formula.detail
    return formula, UNSCALED


def scaled(formula: Formula, factor: Fraction) -> Formula:
    if factor is UNSCALED or formula is ZERO:
        return formula
    core, own = split(formula)
    factor *= own
    return core if factor == 1 else make("scale", core, detail=factor)


def known(formula: Formula) -> float | None:
    """The value of a formula that reads no cell."""
    core, factor = split(formula)
    if not isinstance(core.detail, float):
        return None
    return core.detail if factor is UNSCALED else core.detail * factor.numerator / factor.denominator


def tidy(value: float) -> float:
    """Drops the last bits that a change of unit has disturbed."""
    short = float(f"{value:.12g}")
    return short if abs(short - value) <= 5e-16 * abs(value) else value


def folded(op: str, *operands: FormulaOrNumber) -> Formula:
    args = [lift(each) for each in operands]
    values = [value for arg in args if (value := known(arg)) is not None]
    if len(values) == len(args) and math.isfinite(result := compute(FUNCTIONS[op], values)):
        return lift(result)
    return make(op, *args)


def _alike(terms: Sequence[Formula]) -> tuple[list[Formula], Fraction]:
    """The terms without the scale that they share."""
    factors = {split(term)[1] for term in terms if known(term) is None} or {split(term)[1] for term in terms}
    factor = factors.pop()
    if factors or factor == 1:
        return list(terms), UNSCALED
    bare = [scaled(term, 1 / factor) for term in terms]
    bare = [term if (value := known(term)) is None else lift(tidy(value)) for term in bare]
    if any(_digits(new) > max(8, _digits(split(old)[0])) for new, old in zip(bare, terms, strict=True)):
        return list(terms), UNSCALED
    return bare, factor


def _digits(formula: Formula) -> int:
    return len(repr(formula.detail)) if formula.op == "number" else 0


def total(terms: Iterable[Formula], op: str = "+") -> Formula:
    """`op` may also be "SUM"."""
    listed = [term for term in terms if term is not ZERO]
    return across(op, listed) if listed else ZERO


def across(op: str, terms: Sequence[Formula]) -> Formula:
    """A sum, minimum or maximum."""
    if len(terms) == 1:
        return terms[0]
    if len(terms) > WIDEST:
        return across(op, [across(op, terms[start : start + WIDEST]) for start in range(0, len(terms), WIDEST)])
    bare, factor = _alike(terms)
    return scaled(folded(op, *bare), factor)


def _subtract(a: Formula, b: Formula) -> Formula:
    if a is ZERO or b is ZERO:
        return a if b is ZERO else -b
    if a is b:
        return ZERO
    bare, factor = _alike([a, b])
    return scaled(folded("-", *bare), factor)


def _multiply(a: Formula, b: Formula) -> Formula:
    if a is ZERO or b is ZERO:
        return ZERO
    (a, first), (b, second) = split(a), split(b)
    return scaled(scaled(b if a is ONE else a if b is ONE else folded("*", a, b), first), second)


def _divide(a: Formula, b: Formula) -> Formula:
    if a is ZERO and known(b):
        return ZERO
    (a, first), (b, second) = split(a), split(b)
    return scaled(a if b is ONE else folded("/", a, b), first / second)


def choose(condition: Formula, then: FormulaOrNumber, otherwise: FormulaOrNumber) -> Formula:
    """`condition` is a comparison, or a number that is true unless it is 0."""
    branches = [lift(then), lift(otherwise)]
    if (value := known(condition)) is not None:
        return branches[0] if value else branches[1]
    if condition.op == "IF" and condition.args[1:] == (ONE, ZERO):
        condition = condition.args[0]
    bare, factor = _alike(branches)
    return scaled(make("IF", condition, *bare), factor)


def walk(roots: Iterable[Formula], stop: Callable[[Formula], bool] = lambda formula: False) -> Iterator[Formula]:
    """Each formula once, after its arguments. One at which `stop` holds is given, but not its arguments."""
    seen: set[Formula] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        formula, ready = stack.pop()
        if ready:
            yield formula
        elif formula not in seen:
            seen.add(formula)
            stack.append((formula, True))
            if not stop(formula):
                stack += [(arg, False) for arg in reversed(formula.args)]


def coefficients(formula: Formula, unknowns: set[Formula]) -> dict[Formula, Formula]:
    """What each unknown is multiplied by, in a formula that is linear in them. The rest stands under `ONE`."""
    found: dict[Formula, dict[Formula, Formula]] = {}
    for part in walk([formula], lambda each: each in unknowns or not each.varies or each.op in ("cell", "ahead")):
        if part in unknowns:
            found[part] = {part: ONE}
        elif any(arg in found for arg in part.args):
            found[part] = _linear_step(part, [found.get(arg, {ONE: arg}) for arg in part.args])
    return found.get(formula, {ONE: formula})


def _linear_step(part: Formula, forms: list[dict[Formula, Formula]]) -> dict[Formula, Formula]:
    keys = dict.fromkeys(key for form in forms for key in form)
    match part.op:
        case "+" | "SUM":
            return {key: total((form.get(key, ZERO) for form in forms), part.op) for key in keys}
        case "-":
            return {key: forms[0].get(key, ZERO) - forms[1].get(key, ZERO) for key in keys}
        case "neg":
            return {key: -value for key, value in forms[0].items()}
        case "scale":
            return {key: scaled(value, split(part)[1]) for key, value in forms[0].items()}
    assert part.op == "*", part.op
    linear, factor = (forms[0], part.args[1]) if list(forms[1]) == [ONE] else (forms[1], part.args[0])
    return {key: value * factor for key, value in linear.items()}
