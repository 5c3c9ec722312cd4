"""Finds the `where` that leaves one row for each key, for errors and surveys to suggest."""

import re
from collections.abc import Sequence

from .grid import Grid
from .names import column_form
from .numerals import read_cell
from .source import TableCell, cell_text

_PERIOD = re.compile(r"(?:^|_)(?:year|period|time|date|age|sex|id|code|wave|cohort|arm|group)(?:_|$)")


def telling_apart(grid: Grid, keys: Sequence[int]) -> tuple[tuple[str, str | float], ...]:
    """Filters, each with its column's first value, after which no two rows agree in all the key columns."""
    rows = [row.cells for row in grid.rows if len(row.cells) >= len(grid.rows[0].cells) > max(keys, default=0)]
    filters: list[tuple[str, str | float]] = []

    def repeats(among: Sequence[Sequence[TableCell]], columns: Sequence[int]) -> int:
        return len(among) - len({tuple(cells[index] for index in columns) for cells in among})

    def is_label(index: int) -> bool:
        if not grid.headers[index] or index in keys or rows[0][index] == "":
            return False
        return not read_cell(rows[0][index]) or bool(_PERIOD.search(column_form(grid.headers[index])))

    candidates = [index for index in range(min(len(grid.headers), len(rows[0]) if rows else 0)) if is_label(index)]
    # Names come before the codes that stand for them.
    for index in sorted(candidates, key=lambda index: bool(read_cell(rows[0][index]))):
        if repeats(rows, [*keys, index]) < repeats(rows, keys):
            first = rows[0][index]
            rows = [cells for cells in rows if cells[index] == first]
            text, header = cell_text(first), grid.headers[index]
            name = column_form(header) if header.isidentifier() and header.isascii() else header
            filters.append((name, float(text) if re.fullmatch(r"[1-9][0-9]{0,8}", text) else text))
    return () if repeats(rows, keys) else tuple(filters)
