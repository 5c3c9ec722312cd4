"""Bands, such as `18-24` or `100 and over`, as the keys of a look-up."""

import math
import re
from typing import NamedTuple

from .names import level_form

PER_YEAR = {"year": 1.0, "month": 12.0, "week": 365.25 / 7, "day": 365.25}
_UNIT = re.compile(
    r"(?<![a-z])(?:(?P<year>years?|yrs?|y|ans?|jahre?n?|años?|anni|jaar)|(?P<month>months?|mos?)"
    r"|(?P<week>weeks?|wks?)|(?P<day>days?))(?![a-z])\.?(?: old| of age)?"
)
_NUMBER = r"([0-9]{1,9}(?:\.[0-9]{1,2})?)"
_UNDER = re.compile(rf"(?:<=?|≤|under|less than|below|up to|lt|unter|moins de) ?{_NUMBER}|{_NUMBER} (?:and|or) under")
_OVER = re.compile(
    rf"(?:>=?|≥|over|above|ge) ?{_NUMBER}"
    rf"|{_NUMBER} ?(?:\+|-|plus|(?:and|or|&) (?:over|older|above|more|up)|et plus|ou plus|und (?:mehr|älter)|y más)"
)
_RANGE = re.compile(rf"{_NUMBER}(?: ?(?:-|to|bis|à|a) ?(?:<|under|unter)? ?{_NUMBER})?")
_INTERVAL = re.compile(rf"[\[(]{_NUMBER}, ?(?:{_NUMBER}|inf)[\])]")


class Band(NamedTuple):
    """A band's bounds as written, and its unit if it names one."""

    lower: float
    upper: float
    unit: str | None


def read_band(label: str) -> Band | None:
    if len(label) > 60:
        return None
    text = level_form(label).replace("_", " ")
    units = {found.lastgroup for found in _UNIT.finditer(text)}
    if len(units) > 1:
        return None
    unit = units.pop() if units else None
    text = re.sub(r"^age[ds]? ?", "", " ".join(_UNIT.sub(" ", text).split()))
    if found := _UNDER.fullmatch(text):
        return Band(0, float(found[1] or found[2]), unit)
    if found := _OVER.fullmatch(text):
        return Band(float(found[1] or found[2]), math.inf, unit)
    if found := _INTERVAL.fullmatch(text):
        return Band(float(found[1]), float(found[2] or math.inf), unit)
    if year := re.fullmatch(r"((?:19|20)[0-9]{2})[-/]((?:19|20)?[0-9]{2})", text):
        # A financial year, such as 2019/20.
        lower = int(year[1])
        if int(year[2]) in (lower + 1, (lower + 1) % 100):
            return Band(lower, lower + 1, unit)
    if found := _RANGE.fullmatch(text):
        lower, upper = float(found[1]), float(found[2] or found[1])
        return Band(lower, upper, unit) if upper >= lower else None
    return None
