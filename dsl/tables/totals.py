"""Finds the levels of a dimension that are totals of other levels, from their numbers, places and names.

Numbers alone never make a total certain: 300 may follow 100 and 200, and two drugs together cost their sum.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .grid import Grid
from .names import level_form, plain_words
from .numerals import column_place, common_step

_TOTAL = (
    r"(?:grand |sub ?|sous |al+ )?tota+l[est]?|sum|summ[ae]|(?:ins)?gesamt|zusammen|zwischensumme|ensemble|i ?alt"
    r"|yhteensa|razem|ogołem|celkem|osszesen|toplam|всего|итого|合計|合计|総数|总计"
)
_GROUPS = r"ages?|age (?:group|band)s?|sexes|genders|persons?|people|population|patients|regions|areas|groups|causes"
_SURE = re.compile(
    rf"{_TOTAL}|(?:all|both|total(?: all)?) (?:{_GROUPS})(?: combined| total)?|.+ (?:sub ?)?total|sub ?total .+"
    r"|tous (?:les )?ages|todas las edades|ambos (?:los )?sexos|alle (?:altersgruppen|leeftijden)|btsx"
)
# These are as often real levels: both eyes, ALL the leukaemia, total hip replacement.
_LIKELY = re.compile(rf"(?:{_TOTAL}|alle?|both|persons|people|overall|combined|everyone|tous|todos|ambos)(?: .+)?")
_SEX = re.compile(r"[mf]|(?:fe)?males?|(?:wo)?m[ae]n|boys|girls")
_DEMOGRAPHIC = re.compile(r"(?:.+ )?(?:age|sex|gender)(?: .+)?")
_YEARS = r"(?:_?(?:years?|yrs?|y))?"
_BAND = re.compile(
    rf"(?:aged?_?)?(?:(?:<|under)_?(?P<under>\d+)|(?P<low>\d+)(?:_?(?:-|to|_)_?(?P<high>\d+))?{_YEARS}"
    rf"(?P<open>_?\+|_?plus|_(?:and|or)_(?:over|older))?){_YEARS}"
)
_LONGEST_SEARCH = 2000  # levels among which subtotals are looked for by their numbers alone


class Total(NamedTuple):
    """A level that seems to be the total of others.

    `parts` are the levels that add up to it: none if only its name is suspect. `sure` needs name and numbers.
    """

    level: int
    parts: tuple[int, ...]
    sure: bool


def is_named_as_total(label: str) -> bool:
    words = plain_words(label)
    return bool(_SURE.fullmatch(words) or _LIKELY.fullmatch(words))


def sums_by_level(grid: Grid, dimension: str, levels: Sequence[str]) -> list[np.ndarray]:
    """Each column of numbers, summed over the rows of each level."""
    key = grid.index(dimension)
    positions = {level_form(level): position for position, level in enumerate(levels)}
    labels = grid.labels_at(key)
    codes = {label: positions[level_form(label)] for label in set(labels)}
    rows = np.array([codes[label] for label in labels])
    columns = (grid.numbers_if_any(index) for index in range(len(grid.headers)) if index != key)
    return [np.bincount(rows, values) for values in columns if values is not None]


def find_totals(dimension: str, levels: Sequence[str], columns: Sequence[np.ndarray]) -> list[Total]:
    """The levels that seem to be totals. Each of `columns` has the levels as its first axis."""
    if len(levels) < 2:
        return []
    shaped = (column.reshape(len(levels), -1) for column in columns)
    amounts = [each for each in shaped if each.min() >= 0 and each.max() < 1e100 and np.ptp(each, axis=0).any()]
    words = [plain_words(level) for level in levels]
    covered = _covered_bands(levels)
    by_people = _DEMOGRAPHIC.fullmatch(plain_words(dimension)) or sum(bool(_SEX.fullmatch(w)) for w in words) > 1
    named = {i for i, word in enumerate(words) if _SURE.fullmatch(word)} | covered.keys()
    likely = {i for i, word in enumerate(words) if _LIKELY.fullmatch(word)}
    found: dict[int, Total] = {}
    # Subtotals are set aside as they are found, so that the next round sees the total above them.
    for _ in range(5):
        left = [i for i in range(len(levels)) if i not in found]
        before = len(found)
        for level, parts, tries in _candidates(left, amounts, named, likely, covered):
            if level in found or len(parts) < 2 or not found.keys().isdisjoint(parts):
                continue
            chances = [chance for each in amounts if (chance := _chance(each[level], each[parts])) is not None]
            if not chances:
                continue
            chance = tries * math.comb(len(amounts), len(chances)) * math.prod(chances)
            is_whole = len(parts) == len(left) - 1
            limit = 0.005 if not is_whole else 0.2 if len(parts) > 2 else 0.05
            if level in named or level in likely or (chance <= limit and not _are_shares(amounts, left)):
                found[level] = Total(level, tuple(parts), level in named or (level in likely and bool(by_people)))
        if len(found) == before:
            break
    suspects = named | likely if by_people else named
    found |= {level: Total(level, (), False) for level in suspects - found.keys()}
    return sorted(found.values())


def _candidates(
    left: list[int], amounts: list[np.ndarray], named: set[int], likely: set[int], covered: dict[int, list[int]]
) -> Iterator[tuple[int, list[int], int]]:
    """A level, the levels that may add up to it, and among how many such guesses this is one."""
    for level in sorted(covered.keys() & set(left)):
        yield level, [i for i in covered[level] if i not in covered], 1
    sums = [each[left].sum(1) for each in amounts]
    hinted = named | likely
    for level in [i for i in left if i in hinted][:50]:
        yield level, [i for i in left if i != level and i not in named], 1
    for position in dict.fromkeys(int(each.argmax()) for each in sums):
        yield left[position], left[:position] + left[position + 1 :], 1 if position in (0, len(left) - 1) else len(left)
    for each in sums if len(left) <= _LONGEST_SEARCH else ():
        for position, start, stop in _runs(each):
            if stop - start < len(left) - 1:
                yield left[position], left[start:stop], 2 * len(left) * (stop - start)


def _runs(values: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Each position whose value is within 1% of the sum of a run of rows just above or below it, and that run."""
    running, positions = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values))
    for edge, sign in ((positions, -1), (positions + 1, 1)):
        wanted = running[edge] + sign * values
        above = np.searchsorted(running, wanted).clip(1, len(values))
        other = above - (wanted - running[above - 1] < running[above] - wanted)
        for at in np.flatnonzero((np.abs(running[other] - wanted) <= values / 100) & (sign * (other - edge) > 1)):
            yield int(at), int(min(edge[at], other[at])), int(max(edge[at], other[at]))


def _chance(total: np.ndarray, parts: np.ndarray) -> float | None:
    """About how often an unrelated level would be this near the sum of the parts; None if it is not their sum."""
    gaps = np.abs(parts.sum(0) - total)
    if (gaps > total / 100).any() or not ((parts > 0).sum(0) > 1).any():
        return None
    both = np.vstack([total, parts])
    window = common_step(both)
    if (gaps > 1e-12 * total).any():
        # Published counts are often rounded to tens, hundreds or thousands.
        place = max(column_place(both), 10.0 ** math.floor(math.log10(window) + 1e-9))
        if (gaps > 1.001 * place * len(both) / 2).any():
            return None
        window = place * len(both)
    return float(np.prod([min(window / each, 1) for each in np.unique(total[total > 0])[-5:]]))


def _are_shares(amounts: list[np.ndarray], levels: list[int]) -> bool:
    """Whether the numbers are shares of a whole. Of shares that add up to the whole, one may well be a half."""
    return any(np.allclose(each[levels].sum(0), whole, rtol=1e-6) for each in amounts for whole in (1, 100))


def _covered_bands(levels: Sequence[str]) -> dict[int, list[int]]:
    """Each band, such as `0-64` or `15+`, that spans two or more other levels, with those levels."""
    bands: dict[int, tuple[float, float]] = {}
    for position, level in enumerate(levels if len(levels) <= _LONGEST_SEARCH else ()):
        if band := _BAND.fullmatch(level_form(level)):
            if band["under"]:
                bands[position] = 0, float(band["under"]) - 1
            else:
                bands[position] = float(band["low"]), math.inf if band["open"] else float(band["high"] or band["low"])
    covered = {}
    for position, (low, high) in bands.items():
        if low < high:
            inside = [i for i, band in bands.items() if low <= band[0] <= band[1] <= high and i != position]
            # Thresholds such as `50+`, `60+` and `70+` nest, but none is made up of the others.
            if len(inside) > 1 and min(bands[i][0] for i in inside) == low < max(bands[i][0] for i in inside):
                covered[position] = inside
    return covered
