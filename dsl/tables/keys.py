"""Reads the key column of a look-up: numbers, bands or dates."""

import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..text import FileError, quoted
from .bands import PER_YEAR, Band, read_band
from .dates import ParsedDate, read_date
from .grid import Grid
from .numerals import is_missing, read_cell
from .options import FileOptions, offering
from .source import TableCell, cell_text

_MOST_SKIPPED = 12  # labels; a column with more that are no keys is the wrong column


class KeyColumn(NamedTuple):
    """Each row's key. Dates are days from the model's start."""

    values: np.ndarray
    is_date: bool = False


def is_key(cell: TableCell) -> bool:
    """Whether the cell is a number, a band or a date."""
    return bool(read_cell(cell) or (isinstance(cell, str) and (read_band(cell) or read_date(cell))))


def read_keys(grid: Grid, index: int, start: datetime.date | None = None) -> KeyColumn:
    cells = grid.cells_at(index)
    labels = [cell_text(cell) for cell in dict.fromkeys(cells) if not read_cell(cell)]
    if not labels:
        return KeyColumn(grid.numbers_at(index))
    bands = {label: band for label in labels if (band := read_band(label))}
    dated = {label for label in labels if len(bands) < len(labels) and read_date(label)}
    is_dated = bool(dated) and 2 * len(dated) >= len(set(cells)) - 1 and len(dated) >= len(bands)
    known = dated if is_dated else {*bands, *(cell for cell in set(cells) if read_cell(cell))}
    if strays := [cell for cell in dict.fromkeys(cells) if cell not in known]:
        raise _no_key(grid, index, strays, is_dated)
    if is_dated:
        return KeyColumn(_days(grid, index, start), True)
    return KeyColumn(_lower_bounds(grid, index, bands))


def _no_key(grid: Grid, index: int, strays: list[TableCell], is_dated: bool) -> FileError:
    position, text = grid.cells_at(index).index(strays[0]), cell_text(strays[0])
    if is_missing(text):
        error = grid.no_number(position, index)
        if not text:
            error.fix = "Write the key in every row."
        return grid.skipping_row(error, position)
    if is_dated:
        problem, fix = f"{quoted(text)} is not a date", "Write dates as 2021-03-31."
    elif read_date(text):
        problem = f"{quoted(text)} is a date among numbers or bands"
        fix = "A spreadsheet may have turned a band such as 5-9 into a date. Download the file again."
    else:
        problem, fix = (
            f"{quoted(text)} is not a number, a band or a date",
            "Write keys as 60, 60-64, 85+ or 2021-03-31.",
        )
    error = grid.error("E403", problem, fix, position, index)
    if len(strays) > _MOST_SKIPPED or read_date(text):
        return error
    return offering(error, {"To leave such rows out": FileOptions(skip=tuple(filter(None, map(cell_text, strays))))})


def _lower_bounds(grid: Grid, index: int, bands: dict[str, Band]) -> np.ndarray:
    cells = grid.cells_at(index)
    units = {band.unit for band in bands.values()} | ({None} if any(cell not in bands for cell in cells) else set())
    if len(units) > 1 and not units <= {None, "year"}:
        other = next(label for label, band in bands.items() if band.unit not in (None, "year"))
        if "year" not in units:
            problem = f"{quoted(other)} has a unit that other keys lack"
            raise grid.error("E412", problem, "Write every key in one unit.", cells.index(other), index)
        grid.note(f"In {grid.source.place()}, bands such as {quoted(other)} were read in years, like the others.")
        bands = {
            label: Band(band.lower / PER_YEAR[band.unit or "year"], band.upper / PER_YEAR[band.unit or "year"], "year")
            for label, band in bands.items()
        }
    banded = {position for position, cell in enumerate(cells) if cell in bands}
    values = np.array([bands[cell].lower if isinstance(cell, str) and cell in bands else np.nan for cell in cells])
    values[np.isnan(values)] = grid.without(banded).numbers_at(index)
    spans = {cell_text(cell): (value, value) for cell, value in zip(cells, values.tolist(), strict=True)}
    spans |= {label: (band.lower, band.upper) for label, band in bands.items()}
    ordered = sorted(spans, key=lambda label: (spans[label][0], -spans[label][1]))
    wide = [(a, b) for a, b in pairwise(ordered) if spans[a][1] > spans[b][0] and spans[a] != spans[b]]
    if wide:
        problem = f"the band {quoted(wide[0][0])} overlaps {quoted(wide[0][1])}"
        error = grid.error("E412", problem, "Each key belongs in one band.", cells.index(wide[0][0]), index)
        raise offering(error, {"To leave out the wider bands": FileOptions(skip=tuple(a for a, _ in wide))})
    return values


def _days(grid: Grid, index: int, start: datetime.date | None) -> np.ndarray:
    cells = [cell_text(cell) for cell in grid.cells_at(index)]
    near = start.year if start else 2000
    dates = {label: date for label in dict.fromkeys(cells) if (date := read_date(label, near))}
    order = grid.options.dates or _order(grid, index, dates)
    for label, date in dates.items():
        if getattr(date, order) is None:
            problem = f"{quoted(label)} is not a date with the {order.replace('_', ' ')}"
            fix = "Correct the cell, or the word after `dates`." if grid.options.dates else "Write every date one way."
            raise grid.error("E413", problem, fix, cells.index(label), index)
    days = np.array([getattr(dates[label], order) for label in cells], dtype=float)
    if start is None:
        fix = f'Add `start_date = "{_iso(days.min())}"`, or your own date, to the `model` block.'
        raise grid.error("E207", "a date needs to know when the model starts", fix, 0, index)
    if short := next((label for label, date in dates.items() if date.has_short_year), None):
        grid.note(f"In {grid.source.place()}, {quoted(short)} was read as {_iso(getattr(dates[short], order))}.")
    return days - start.toordinal()


def _order(grid: Grid, index: int, dates: dict[str, ParsedDate]) -> str:
    """The order that the column proves, in these rows or in those that a filter left out."""
    others = (read_date(cell_text(cell)) for cell in grid.unfiltered_at(index))
    for evidence in (dates.values(), filter(None, others)):
        for date in evidence:
            if date.day_first is None or date.month_first is None:
                return "month_first" if date.day_first is None else "day_first"
    for label, date in dates.items():
        if date.day_first and date.month_first and date.day_first != date.month_first:
            problem = f"{quoted(label)} is ambiguous: {_iso(date.day_first)} or {_iso(date.month_first)}"
            error = grid.error("E413", problem, "Say which comes first.", grid.cells_at(index).index(label), index)
            choices = {"For the day": FileOptions(dates="day_first"), "For the month": FileOptions(dates="month_first")}
            raise offering(error, choices)
    return "day_first"


def _iso(day: float) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()
