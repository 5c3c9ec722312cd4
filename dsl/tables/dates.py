"""Dates as files write them."""

import datetime
import re
from typing import NamedTuple

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(r"[ t]([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:\.0+)?)?(?:z| utc|\+00:?00)?$")
_YEAR_FIRST = re.compile(r"([0-9]{4})([-/.])([0-9]{1,2})\2([0-9]{1,2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})")
_DAY, _NAME, _YEAR = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?", r"[0-9]{4}|[0-9]{2}"
_NAMED = (
    re.compile(rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?(?P<year>{_YEAR})"),
    re.compile(rf"{_NAME}[- ]{_DAY},?[- ](?P<year>{_YEAR})"),
    re.compile(rf"{_NAME}[- ](?P<year>[0-9]{{4}})(?P<day>)"),
)


class ParsedDate(NamedTuple):
    """A date's day number, with any time as a fraction, under each order (None where impossible)."""

    day_first: float | None
    month_first: float | None
    has_short_year: bool = False


def read_date(label: str, near: int = 2000) -> ParsedDate | None:
    """The ways to read a date. A year of two digits is the one nearest to `near`; a month or week is its first day."""
    if len(label) > 40:
        return None
    text, fraction = " ".join(label.casefold().split()), 0.0
    if time := _TIME.search(text):
        text, fraction = text[: time.start()], int(time[1]) / 24 + int(time[2]) / 1440 + int(time[3] or 0) / 86400

    def number(year: str, month: str | int, day: str | int) -> float | None:
        full = int(year) if len(year) == 4 else near - 50 + (int(year) - near + 50) % 100
        try:
            return datetime.date(full, int(month), int(day)).toordinal() + fraction
        except ValueError:
            return None

    if found := _YEAR_LAST.fullmatch(text):
        orders = number(found[4], found[3], found[1]), number(found[4], found[1], found[3])
        return ParsedDate(*orders, len(found[4]) == 2) if any(orders) else None
    value, is_short = None, False
    if found := _YEAR_FIRST.fullmatch(text):
        value = number(found[1], found[3], found[4])
    elif found := re.fullmatch(r"([0-9]{4})-([0-9]{2})", text):
        value = number(found[1], found[2], 1)
    elif found := re.fullmatch(r"([0-9]{4})-?w([0-9]{2})", text):
        try:
            value = datetime.date.fromisocalendar(int(found[1]), int(found[2]), 1).toordinal()
        except ValueError:
            return None
    elif found := next(filter(None, (form.fullmatch(text) for form in _NAMED)), None):
        month = next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(found["month"])), 0)
        value, is_short = number(found["year"], month, found["day"] or 1), len(found["year"]) == 2
    return ParsedDate(value, value, is_short) if value else None
