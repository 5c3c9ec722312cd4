"""Text for a terminal of 80 columns. A table that is too wide is continued below, so that no number is ever cut."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

from ...dsl.diagnostics import printable

WIDTH = 80
_GAP = "  "
_MARGIN = 11
_NUMERIC = re.compile(r"[-+]?([\d.,]|$)")


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def section(title: str, *parts: str) -> str:
    return "\n".join([paragraph(title), *filter(None, parts)])


def labelled(lines: Iterable[tuple[str, str]], indent: str = "") -> list[str]:
    """The lines of a heading, each with its label in the margin."""
    return [paragraph(f"{indent}{label:<{_MARGIN}}{text}", indent + " " * _MARGIN) for label, text in lines]


def lay_out(headers: Sequence[str], rows: Sequence[Sequence[str]], keys: int = 1) -> str:
    """Columns of numbers are set to the right. The first `keys` columns are repeated in each continuation."""
    columns = []
    for position, header in enumerate(headers):
        cells = [printable(row[position]) for row in rows]
        right = position >= keys and all(_NUMERIC.match(cell) for cell in cells)
        width = max(map(_width, [header, *cells]))
        lines = [printable(header), "-" * width, *cells]
        padding = [" " * (width - _width(line)) for line in lines]
        columns.append([pad + line if right else line + pad for line, pad in zip(lines, padding, strict=True)])
    blocks = [columns[:keys]]
    for column in columns[keys:]:
        if len(blocks[-1]) > keys and sum(len(each[1]) + len(_GAP) for each in blocks[-1]) + len(column[1]) > WIDTH:
            blocks.append(columns[:keys])
        blocks[-1].append(column)
    return "\n\n".join("\n".join(_GAP.join(cells).rstrip() for cells in zip(*block, strict=True)) for block in blocks)
