"""Formulas, defined names and sheet names as a spreadsheet writes them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from xlsxwriter.utility import xl_col_to_name

from .formulas import Formula, known, split, tidy
from .limits import FORMULA_LENGTH, too_large

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_LEVELS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_LEVELS |= dict.fromkeys(("<", "<=", "=", ">=", ">"), _COMPARISON)
_LONGEST_NAME = 56
_LONGEST_SHEET_NAME = 31
# What Excel would take for a reference, in either notation, or for a truth value.
_NOT_A_NAME = re.compile(r"\d.*|[a-z]{1,3}\d+|(r|c|rc)(\d.*)?|true|false|_xl.*", re.IGNORECASE)
# Alphabets that every spreadsheet accepts in a name: Latin, Greek, Cyrillic, kana, Han and Hangul.
_NAME_PART = re.compile(r"[0-9A-Za-z_À-ÖØ-öø-ſΑ-ΡΣ-ωЀ-џぁ-ゖァ-ヺ一-龥가-힣]+")


class DefinedNames:
    """Hands out names that are valid and differ by more than case."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._tries: dict[str, int] = {}

    def _unique(self, wanted: str, longest: int) -> str:
        name = wanted[:longest]
        while name.upper() in self._taken:
            number = self._tries[wanted] = self._tries.get(wanted, 1) + 1
            name = f"{wanted[: longest - len(str(number)) - 1]}_{number}"
        self._taken.add(name.upper())
        return name

    def defined(self, title: str, *levels: str) -> str:
        """A long title gives way to the levels, which tell cells apart."""
        start, end = ("_".join(_NAME_PART.findall(text)) for text in (title.replace("->", "to"), " ".join(levels)))
        name = "_".join(filter(None, [start[: max(20, _LONGEST_NAME - len(end) - 1)], end])) or "value"
        return self._unique(f"v_{name}" if _NOT_A_NAME.fullmatch(name) else name, _LONGEST_NAME)

    def sheet(self, title: str) -> str:
        # Excel counts a character beyond the basic plane as two.
        return self._unique(re.sub(r"[^\w ]|[^\x00-\uffff]", "_", title), _LONGEST_SHEET_NAME)


def numeral(value: float) -> str:
    return repr(float(value)).removesuffix(".0").upper()


def _factor(factor: Fraction) -> str:
    """As lengths in days where it can be, so that a week in years reads `*7/365.25`."""
    up, down, weekly = (numeral(tidy(float(each))) for each in (factor, 1 / factor, 7 / factor))
    for text, number in sorted([(f"*{up}", up), (f"/{down}", down), (f"*7/{weekly}", weekly)], key=lambda x: len(x[0])):
        if len(number) < 9:
            return text
    return f"*{factor.numerator}/{factor.denominator}" if factor.denominator < 10**9 else f"*{up}"


class Notation:
    """Writes formulas as a spreadsheet reads them.

    `names` holds the references to time-invariant cells, and `columns` the positions of a trace's.

    A reference within the trace is written with `{0}` for the row and `{1}` for the next.
    """

    def __init__(self, names: Mapping[Formula, str], columns: Mapping[Formula, int] | None = None) -> None:
        self.names, self.columns = names, columns or {}

    def reference(self, formula: Formula) -> str:
        """The formula, or its cell if it has one."""
        return self._checked(self._part(formula)[0])

    def content(self, formula: Formula) -> str:
        """What stands in the formula's own cell."""
        return self.reference(formula.args[0]) if formula.op == "cell" else self._checked(self._written(formula)[0])

    def _checked(self, text: str) -> str:
        if len(text.format(999_999, 999_999)) >= FORMULA_LENGTH:
            too_large(f"A formula would be longer than Excel's {FORMULA_LENGTH:,} characters", "Use shorter names")
        return text

    def _part(self, formula: Formula) -> tuple[str, int]:
        if formula in self.names:
            return self.names[formula], _ATOM
        if formula in self.columns:
            return xl_col_to_name(self.columns[formula]) + "{0}", _ATOM
        return self._written(formula)

    def _at_least(self, level: int, formula: Formula) -> str:
        text, own = self._part(formula)
        return text if own >= level else f"({text})"

    def _written(self, formula: Formula) -> tuple[str, int]:
        op, args = formula.op, formula.args
        if isinstance(formula.detail, Formula):
            return xl_col_to_name(self.columns[formula.detail]) + "{1}", _ATOM
        if (value := known(formula)) is not None and (op == "number" or len(numeral(tidy(value))) < 10):
            return numeral(value if op == "number" else tidy(value)), _SUM if value < 0 else _ATOM
        if op == "scale":
            return self._at_least(_PRODUCT, args[0]) + _factor(split(formula)[1]), _PRODUCT
        if op == "neg":
            # Excel reads -x^2 as (-x)^2, so a minus sign never stands bare before a power, nor under one.
            text = self._at_least(_PRODUCT, args[0])
            return f"-({text})" if "^" in text and self._part(args[0])[1] in (_PRODUCT, _POWER) else f"-{text}", _SUM
        if op not in _LEVELS:
            listed = self._ranges(args) if op in ("SUM", "MIN", "MAX") else (self._part(arg)[0] for arg in args)
            return f"{op}({','.join(listed)})", _ATOM
        if len(args) == 1:
            return self._part(args[0])
        level = _LEVELS[op]
        # Excel also reads a^b^c from the left, so both sides of a power are bracketed.
        first = self._at_least(level + (op == "^"), args[0])
        return op.join([first, *(self._at_least(level + 1, arg) for arg in args[1:])]), level

    def _ranges(self, args: Sequence[Formula]) -> Iterator[str]:
        """The arguments, with neighbouring columns as one range."""
        runs: list[list[Formula]] = []
        for arg in args:
            place, last = self._place(arg), self._place(runs[-1][-1]) if runs else None
            if place and last and place == (last[0] + 1, last[1]):
                runs[-1].append(arg)
            else:
                runs.append([arg])
        for run in runs:
            yield ":".join(self._part(end)[0] for end in dict.fromkeys([run[0], run[-1]]))

    def _place(self, formula: Formula) -> tuple[int, bool] | None:
        target = formula.detail if isinstance(formula.detail, Formula) else formula
        return (self.columns[target], target is formula) if target in self.columns else None
