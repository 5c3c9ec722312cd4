"""Tells from its name what a column of draws holds."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....dsl.tables.names import column_form

PARAMETER, OUTCOME = "param:", "outcome:"
DRAWS = ("draw", "sim", "simulation", "iteration", "iter", "sample", "replicate", "run")
STRATEGIES = ("strategy", "arm", "intervention", "treatment", "policy")
COSTS = ("cost", "costs", "total_cost", "total_costs")
EFFECTS = ("effect", "effects", "effectiveness", "qaly", "qalys", "daly", "dalys", "total_qalys", "total_dalys")

_TURNED = {"averted", "avoided", "prevented", "saved", "gained", "free"}
_BAD = {"daly", "yll", "yld", "death", "case", "infection", "admission", "lost", "loss", "losse", "disutility"}
_GOOD = {"effectivenes", "qaly", "qale", "ly", "lyg", "utility", "life"}
_INCREMENTS = {"inc", "incr", "incremental", "delta", "diff", "difference", "δ"}
_DERIVED = {"icer", "nmb", "inmb", "nhb", "inhb", "inb", "nb"}
_GAP = r"[\s_.:-]+"


def named(columns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that answer to the first name, or else to any."""
    forms = [column_form(name) for name in names]
    found = [column for column in columns if column_form(column) in forms]
    return [column for column in found if column_form(column) == forms[0]] or found


def less_is_better(measure: str) -> bool | None:
    """None if the name does not tell."""
    words = set(re.findall(r"[^\W_]+", measure.casefold()))
    singular = {word.removesuffix("s") for word in words}
    if singular == {"effect"}:
        return False
    return False if words & _TURNED else True if singular & _BAD else False if singular & _GOOD else None


def is_increment(name: str) -> bool:
    """Whether the `inc` of `inc_cost` marks a difference, which must not be taken for a strategy."""
    return column_form(name) in _INCREMENTS


def is_derived(column: str) -> bool:
    words = set(re.findall(r"[^\W_]+", column.casefold()))
    is_difference = words & _INCREMENTS and words & {*COSTS, *EFFECTS}
    return not column.casefold().startswith((PARAMETER, OUTCOME)) and bool(is_difference or words & _DERIVED)


def remainder(column: str, part: str) -> str | None:
    """What `cost_usual`, `usual.cost` or `Cost (usual)` holds beside `part`, which may be either of the two."""
    if column.casefold().startswith(PARAMETER):
        return None
    word = _GAP.join(map(re.escape, re.split(_GAP, part)))
    forms = (rf"{word}\s*[(\[](.+)[)\]]", rf"(.+?)\s*[(\[]{word}[)\]]", rf"{word}{_GAP}(.+)", rf"(.+?){_GAP}{word}")
    found = (re.fullmatch(form, column.removeprefix(OUTCOME), re.IGNORECASE) for form in forms)
    return next((match[1].strip() for match in found if match), None)
