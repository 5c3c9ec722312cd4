"""Numbers as they are written in tables: a cell's value under each decimal mark, and how finely it was rounded.

The rounding says how near a sum must come, and how easily it could do so by chance.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from .source import TableCell

_CURRENCY = (
    r"(?:(?:US|AU|CA|NZ|HK|[ACSR])?\$|[£€¥₹₩₪₺₽฿₫₦₱]|kr\.?|zł|Kč"
    r"|USD|EUR|GBP|CHF|CAD|AUD|NZD|SGD|JPY|CNY|INR|SEK|NOK|DKK|PLN|ZAR|BRL)"
)
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<late_sign>[-+]?)"
    r"(?P<digits>[0-9.,](?:[0-9.,'_ ]*[0-9.,])?)(?:[eE](?P<exponent>[-+]?[0-9]{1,4}))?"
    rf" ?(?:(?P<percent>%)|(?P<after>{_CURRENCY}))?"
)
_BRACKETED = re.compile(rf"({_CURRENCY} ?)?\((.+)\)")
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_GROUPS = r"[0-9]+(?:_[0-9]+)*"
_IN_SPEC = re.compile(rf"[-+]? ?(?:{_GROUPS}(?:\.(?:{_GROUPS})?)?|\.{_GROUPS})(?:[eE][-+]?[0-9]{{1,4}})? ?%?")
# Listed one by one, since Unicode normalisation would also turn 5² into 52.
_LOOK_ALIKES = str.maketrans(
    "−–’\u00a0\u202f\u2009０１２３４５６７８９．，－％", "--'   0123456789.,-%", "\u200b\u200e\u200f\ufeff"
)
_LONGEST = 400
_MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "nr", ".", "..", "-", "–", "—"}


def _shape(mark: str, separator: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?P<gap>[{separator}' ])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if separator == "," else ""
    return re.compile(rf"(?P<whole>{_GROUPS}|{thousands}{lakhs})?(?:[{mark}](?P<fraction>{_GROUPS})?)?")


_POINT, _COMMA = _shape(".", ","), _shape(",", ".")


class ParsedNumber(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma (None where impossible), and its % or currency."""

    point: float | None
    comma: float | None
    symbol: str = ""


def read_cell(cell: TableCell) -> ParsedNumber | None:
    """The ways to read a cell from a file; None if it is no number."""
    if not isinstance(cell, str):
        return ParsedNumber(cell, cell) if math.isfinite(cell) else None
    if plain := _PLAIN.fullmatch(cell):
        if not plain[1]:
            return ParsedNumber(float(cell), float(cell))
        if len(plain[1]) != 4:
            return ParsedNumber(float(cell), None)
    if len(cell) > _LONGEST:
        return None
    text = cell.translate(_LOOK_ALIKES).strip()
    bracketed = _BRACKETED.fullmatch(text)
    found = _DRESSED.fullmatch(f"-{bracketed[1] or ''}{bracketed[2]}" if bracketed else text)
    if not found or (found["sign"] and found["late_sign"]) or (found["before"] and found["percent"]):
        return None
    currency = found["before"] or found["after"]
    # Brackets make an amount of money negative; around a bare number they are as likely to mark a standard error.
    if bracketed and not currency:
        return None
    point, comma = _value(found, _POINT), _value(found, _COMMA)
    return None if point is None and comma is None else ParsedNumber(point, comma, currency or found["percent"] or "")


def read_spec_cell(cell: TableCell) -> ParsedNumber | None:
    """A cell of an inline table, where numbers are written as in the rest of the language."""
    reading = read_cell(cell)
    if reading is None or not _IN_SPEC.fullmatch(str(cell).translate(_LOOK_ALIKES)):
        return None
    return reading._replace(comma=reading.point)


def is_missing(cell: TableCell) -> bool:
    """Whether the cell is empty or holds a usual mark for no value, a spreadsheet's errors included."""
    return isinstance(cell, str) and (cell.casefold() in _MISSING or is_error(cell))


def is_gap_mark(cell: TableCell) -> bool:
    """Whether the cell says that there is no value, as against a formula that failed."""
    return isinstance(cell, str) and (cell.casefold() in _MISSING or cell in ("#N/A", "...", "…", ":"))


def is_error(text: str) -> bool:
    return text.startswith("#") and re.fullmatch(r"#(?:N/A|NV|[^\W\d][\w/]+[!?])", text) is not None


def _value(found: re.Match[str], shape: re.Pattern[str]) -> float | None:
    parts = shape.fullmatch(found["digits"])
    if not parts or not (parts["whole"] or parts["fraction"]):
        return None
    whole = re.sub(r"\D", "", parts["whole"] or "0")
    if found["exponent"] and parts["gap"]:
        return None
    # Shifting the exponent, not dividing, makes 5.3% the very same float as 0.053.
    exponent = int(found["exponent"] or 0) - (2 if found["percent"] else 0)
    value = float(f"{found['sign']}{found['late_sign']}{whole}.{parts['fraction'] or 0}e{exponent}")
    return value if math.isfinite(value) else None


_FINEST = 12  # significant digits; the rest is the noise of arithmetic


def last_place(values: np.ndarray) -> np.ndarray:
    """The value of each number's last decimal place: 0.01 for 4.75, and 1 for any whole number."""
    size = np.abs(values)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = size[..., None] * 10.0 ** np.arange(2 * _FINEST)
        is_whole = (np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled) & (scaled < 10.0**_FINEST)
    return np.where(is_whole.any(-1), 10.0 ** -is_whole.argmax(-1), size * 10.0**-_FINEST)


def column_place(values: np.ndarray) -> float:
    """The last decimal place that any of the numbers uses, judged from at most 1,000 of them."""
    return float(last_place(values.ravel()[:1000]).min())


def common_step(values: np.ndarray) -> float:
    """The greatest number of which all are multiples: 50 for 100, 250 and 300."""
    values = values.ravel()[:1000]
    place = column_place(values)
    if not np.abs(values).max() < 1e15 * place:
        return place
    return place * max(int(np.gcd.reduce(np.rint(values / place).astype(np.int64))), 1)
