"""Labelled tables of results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from . import numbers
from .layout import lay_out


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
    """Tables with the same columns, one below another, with a first column that says which each row is from."""
    rows = [(label, *row) for label, table in tables.items() for row in table.rows]
    return Table((column, *next(iter(tables.values())).columns), rows)


@dataclass(frozen=True)
class Lines:
    """A CSV file too long to hold, as finished lines. They must hold only numbers and names."""

    columns: Sequence[str]
    lines: Iterable[str]
