"""Labelled tables of results, and their form as plain text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...dsl.diagnostics import printable
from . import numbers

WIDTH = 80
_GAP = "  "
_NUMERIC = re.compile(r"[-+]?([\d.,]|$)")


@dataclass(frozen=True, repr=False)
class Table:
    """Rows under named columns. `table["cost"]` is a column, and iterating gives each row as a dictionary."""

    columns: tuple[str, ...]
    rows: Sequence[Sequence[Any]]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self.rows)

    def __getitem__(self, name: str) -> list[Any]:
        if name not in self.columns:
            raise KeyError(f"no column {name!r}; the columns are {', '.join(self.columns)}")
        position = self.columns.index(name)
        return [row[position] for row in self.rows]

    def to_pandas(self) -> Any:
        """Needs pandas, which the `pandas` extra installs."""
        import pandas

        return pandas.DataFrame(list(self.rows), columns=list(self.columns))

    def __repr__(self) -> str:
        shown = self.rows[:60]
        cells = [[row[position] for row in shown] for position in range(len(self.columns))]
        texts = [
            [str(cell or "") for cell in each] if any(isinstance(cell, str) for cell in each) else numbers.column(each)
            for each in cells
        ]
        more = f"\nand {len(self.rows) - len(shown):,} more rows" if len(self.rows) > len(shown) else ""
        return lay_out(self.columns, list(zip(*texts, strict=True))) + more


def stacked(column: str, tables: Mapping[str, Table]) -> Table:
    """Tables one below another, with a first column that says which each row is from. Some may lack last columns."""
    columns = max((table.columns for table in tables.values()), key=len)
    rows = [(label, *row, *[None] * (len(columns) - len(row))) for label, table in tables.items() for row in table.rows]
    return Table((column, *columns), rows)


@dataclass(frozen=True)
class Lines:
    """A CSV file too long to hold, as finished lines. They must hold only numbers and names."""

    columns: Sequence[str]
    lines: Iterable[str]


def lay_out(headers: Sequence[str], rows: Sequence[Sequence[str]], keys: int = 1) -> str:
    """A table as text of 80 columns, with numbers set to the right.

    One that is too wide is continued below, with its first `keys` columns again, so that no number is ever cut.
    """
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


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
