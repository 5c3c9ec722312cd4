"""Lines up the bars of a table that is written in a spec."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

from rich.cells import cell_len

from ..tables.inline import _CELL, _RULER


def align_rows(rows: Sequence[str]) -> list[tuple[str, str]]:
    """Each row, and the comment after it. A table with a malformed row is left for the checker to explain."""
    parts = [split for position, row in enumerate(rows) if (split := _split(row, position))]
    columns = zip_longest(*(cells for cells, is_ruler, _ in parts if not is_ruler), fillvalue="")
    widths = [max(1, *map(cell_len, column)) for column in columns]
    if len(parts) < len(rows) or not widths:
        return [(row, "") for row in rows]
    return [((_ruler if is_ruler else _row)(cells, widths), comment) for cells, is_ruler, comment in parts]


def _split(row: str, position: int) -> tuple[list[str], bool, str] | None:
    bare = row.partition("#")[0].rstrip()
    # Further down, a lone dash is a missing value.
    if _RULER.fullmatch(bare) and (position == 1 or "--" in bare):
        return [cell.strip() for cell in bare.replace("+", "|")[1:-1].split("|")], True, row[len(bare) :].strip()
    cells, end = [], 1
    while cell := _CELL.match(row, end):
        cells.append(cell[0][:-1].strip())
        end = cell.end()
    rest = row[end:].strip()
    return (cells, False, rest) if cells and rest[:1] in ("", "#") else None


def _row(cells: list[str], widths: list[int]) -> str:
    padded = [cell + " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=False)]
    return f"| {' | '.join(padded)} |"


def _ruler(cells: list[str], widths: list[int]) -> str:
    """Markdown's colons stay at its ends."""
    marks = cells + ["-"] * len(widths)
    return "|" + "".join(f"{mark[0]}{'-' * width}{mark[-1]}|" for mark, width in zip(marks, widths, strict=False))
