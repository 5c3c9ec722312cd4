"""Reads a table written between bars in a spec."""

import re
from collections.abc import Sequence
from pathlib import Path

from .grid import Grid
from .source import TableCell, TableRow, TableSource

_CELL = re.compile(r'\s*+(?:["“]([^"”]*)["”]\s*|(?!#)([^|"“]*))\|')
_RULER = re.compile(r"\|(?:\s*:?-+:?\s*[|+])+")


def read_inline(rows: Sequence[tuple[int, str]], path: Path) -> Grid:
    """Reads rows such as `| a | b |`, each given with its line number."""
    source = TableSource(path, "inline")
    found: list[TableRow] = []
    for number, text in rows:
        line = text.strip()
        ruler = _RULER.fullmatch(line.partition("#")[0].rstrip())
        # Below the first row of data, a lone dash is a missing value and must not vanish as a ruler.
        if not line or line.startswith("#") or (ruler and (len(found) == 1 or "--" in line)):
            continue
        row = TableRow(number, _cells(line, number, source))
        if not any(row.cells):
            continue
        source.check_size(len(found), len(row.cells))
        if found and len(row.cells) != len(found[0].cells):
            problem = f"the row has {len(row.cells)} cells, but the header has {len(found[0].cells)}"
            raise source.error("E406", problem, "Give each column one cell, with a `|` on both sides.", number)
        found.append(row)
    if len(found) < 2:
        fix = "Write a row of column names, such as `| age | rate |`, and the numbers below it."
        raise source.error("E406", "the table has no rows of numbers", fix, rows[0][0] if rows else None)
    return Grid(source, found[0], found[1:])


def _cells(line: str, number: int, source: TableSource) -> list[TableCell]:
    if not line.startswith("|"):
        raise source.error("E406", "the row does not start with `|`", "Start and end each row with `|`.", number)
    cells: list[TableCell] = []
    position = 1
    while cell := _CELL.match(line, position):
        cells.append((cell[1] or cell[2] or "").strip())
        position = cell.end()
    rest = line[position:].strip()
    if not rest or rest.startswith("#"):
        return cells
    if "|" in rest:
        fix = 'Put quotation marks around the whole cell, as in `| "75+" |`, or remove them.'
        raise source.error("E406", "a quotation mark is out of place", fix, number)
    raise source.error("E406", "the row does not end with `|`", "Add `|` after the last cell.", number)
