"""What the name of a column or strategy says of it, in a file of draws."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ....dsl.tables.names import column_form, plain_words

PARAMETER, OUTCOME = "param:", "outcome:"
STRATEGIES = ("strategy", "arm", "intervention", "treatment", "policy")
COSTS = ("cost", "costs", "total_cost", "total_costs")
EFFECTS = ("effect", "effects", "effectiveness", "qaly", "qalys", "daly", "dalys", "total_qalys", "total_dalys")

# The names below count only where a file has none of those above, since parameters may bear them too.
OTHER_STRATEGIES = ("strategy_name", "strategy_names", "strategies", "strategy_id")
OTHER_DRAWS = ("index", "nsamp", "psa", *(f"{word}_id" for word in ("draw", "sim", "simulation", "sample", "run")))
COUNTERS = (*OTHER_DRAWS, "x", "...1", "Unnamed: 0")  # the last three: row names that were read and written again
ANY_COSTS, ANY_EFFECTS = (*COSTS, "c"), (*EFFECTS, "eff", "effs", "e")
GROUPS = ("dr", "grp_id", "grp_name", "category")  # hesim's discount rate, subgroup and category of cost
PARTS = ("state_id", "patient_id")  # hesim's rows that add up to a result
HEEMOD = {"strategy": ".strategy_names", "cost": ".cost", "effect": ".effect"}
COMPARATOR, INTERVENTION = "comparator", "intervention"

_TURNED = {"averted", "avoided", "prevented", "saved", "gained", "free"}
_BAD = {"daly", "yll", "yld", "death", "case", "infection", "admission", "lost", "loss", "losse", "disutility"}
_GOOD = {"effectivenes", "qaly", "qale", "ly", "lyg", "utility", "life"}
_INCREMENTS = {"inc", "incr", "incremental", "delta", "diff", "difference", "δ"}
_DERIVED = {"icer", "nmb", "inmb", "nhb", "inhb", "inb", "nb"}
_CONTRASTS = {*_INCREMENTS, "increment", "increments", "differences", "dif", "vs", "versus", "minus"}
_AGGREGATES = {"mean", "average", "avg", "sum", "all", "overall", "pooled"}
_UNDISCOUNTED = re.compile(r"\b(?:(?:un|no|non|not|without|zero) ?dis[ck]\w*|undis|non actualise\w*)\b")
_DISCOUNTED = re.compile(r"\b(?:disc|discounted|diskontiert|actualise\w*|pv|npv)\b")
_GAP = r"[\s_.:-]+"
_MARK, _MEASURE = r"incremental|incr?|delta|difference|diff|[δ∆]", r"costs?|effectiveness|effects?|eff|[qd]alys?"
_INCREMENT = re.compile(
    rf"(?:(?:{_MARK}|[di])[\s_.:-]*(?P<after>{_MEASURE}|[ce])|(?P<before>{_MEASURE}){_GAP}(?:{_MARK}))"
    rf"(?:{_GAP}(?:gained|averted))?(?:\s*\([$£€¥₹]\)|{_GAP}(?P<strategy>.+))?",
    re.IGNORECASE,
)


def named(columns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that answer to the first name, or else to any."""
    forms = [column_form(name) for name in names]
    found = [column for column in columns if column_form(column) in forms]
    return [column for column in found if column_form(column) == forms[0]] or found


def all_named(columns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that answer to any of the names, in the order of the names."""
    return [column for name in names for column in columns if column_form(column) == column_form(name)]


def increment_of(column: str) -> tuple[str, str] | None:
    """For `inc_cost`, `ΔQALY (new)` or `ie`: "cost" or "effect", and the strategy if the name has one."""
    if found := _INCREMENT.fullmatch(column):
        what = "cost" if (found["after"] or found["before"])[0] in "cC" else "effect"
        return what, (found["strategy"] or "").strip(" ()[]")
    return ("effect", "") if re.fullmatch(r"(?:qaly|daly)s?_(?:gained|averted)", column_form(column)) else None


def less_is_better(measure: str) -> bool | None:
    """Whether less of a measure is better; None if its name does not tell."""
    words = set(re.findall(r"[^\W_]+", measure.casefold()))
    singular = {word.removesuffix("s") for word in words}
    if singular in ({"effect"}, {"eff"}, {"e"}):
        return False
    if increment_of(measure) and not words & _TURNED:
        # "Incremental DALYs" is said both of DALYs added and of DALYs averted.
        return None if "daly" in measure.casefold() or singular & _BAD else False
    return False if words & _TURNED else True if singular & _BAD else False if singular & _GOOD else None


def is_increment(name: str) -> bool:
    """Whether the `inc` of `inc_cost` marks a difference, which must not be taken for a strategy."""
    return column_form(name) in _INCREMENTS


def marks_difference(strategy: str, strategies: Sequence[str]) -> bool:
    """Whether a name such as `d`, `delta_new` or `new - usual` suggests a difference; only its numbers can prove it."""
    words, others = plain_words(strategy), {plain_words(each) for each in strategies if each != strategy}
    # A `d` that follows `c` is just the fourth strategy.
    marks = _CONTRASTS if "c" in others else {*_CONTRASTS, "d"}
    sides = {plain_words(side) for side in re.split(r"[-−–]", strategy)}
    return not marks.isdisjoint(words.split()) or words.startswith("δ") or (len(sides) == 2 and sides <= others)


def is_aggregate(strategy: str) -> bool:
    return plain_words(strategy) in _AGGREGATES


def discounting(name: str) -> tuple[str, bool | None]:
    """The name without any word on discounting, and whether that word says discounted."""
    words = plain_words(name)
    for pattern, discounted in ((_UNDISCOUNTED, False), (_DISCOUNTED, True)):
        if pattern.search(words):
            return " ".join(pattern.sub("", words).split()), discounted
    return words, None


def names_result(column: str, measures: Sequence[str]) -> bool:
    """Whether a name such as `dCost`, `ΔE` or `qaly_gain` is that of a result rather than a parameter."""
    words = plain_words(column)
    stems = {plain_words(name).removesuffix("s") for name in (*measures, "cost", "effect", "qaly", "daly")}
    marked = not {*_CONTRASTS, "d"}.isdisjoint(words.split()) or re.fullmatch(r"(?:[diδ]|inc|delta) ?[ceq]", words)
    return bool(marked) or any(re.search(rf"^(?:[diδ]|inc\w*|delta|diff){re.escape(stem)}", words) for stem in stems)


def could_be(what: str, measure: str, is_part: bool) -> bool:
    """Whether an outcome's name fits the cost or the effect. `is_part` if it never exceeds the one that was chosen."""
    stem, discounted = discounting(measure)
    usual = COSTS if what == "cost" else EFFECTS
    if measure.startswith(OUTCOME) or set(stem.split()).isdisjoint(usual):
        return False
    return discounted is not None or column_form(stem) in usual or not is_part


def is_derived(column: str) -> bool:
    words = set(re.findall(r"[^\W_]+", column.casefold()))
    is_difference = words & _INCREMENTS and words & {*COSTS, *EFFECTS}
    return not column.casefold().startswith((PARAMETER, OUTCOME)) and bool(is_difference or words & _DERIVED)


def remainder(column: str, part: str, glued: bool = False) -> str | None:
    """What `cost_usual`, `usual.cost` or `Cost (usual)` holds beside `part`, which may be either of the two.

    With `glued`, a number may follow without a gap, as in `costs1`.
    """
    if column.casefold().startswith(PARAMETER):
        return None
    word = _GAP.join(map(re.escape, re.split(_GAP, part)))
    forms = (rf"{word}\s*[(\[](.+)[)\]]", rf"(.+?)\s*[(\[]{word}[)\]]", rf"{word}{_GAP}(.+)", rf"(.+?){_GAP}{word}")
    if glued:
        forms = (*forms, rf"{word}([0-9]+)")
    found = (re.fullmatch(form, column.removeprefix(OUTCOME), re.IGNORECASE) for form in forms)
    return next((match[1].strip() for match in found if match), None)
