"""Takes the rows that are not draws, such as a mean or the base case, out of a table of draws.

A row goes if its label sets it apart from numbered draws, or its numbers are beyond doubt a statistic of the others.
A row that is only suspect stays, with a warning.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..text import quoted
from .grid import Grid
from .names import column_form, plain_words
from .numerals import is_missing, read_cell
from .source import cell_text
from .statistics import COLUMNS, find_statistics, looks_like_base_case

DRAWS = ("draw", "sim", "simulation", "iteration", "iter", "sample", "replicate", "run")
_ENDS = 30  # rows in which a column of remarks is searched for a summary's name
_SUMMARY = re.compile(
    r"(?:.+ )?(?:means?|averages?|avg|median|sd|se|std|stdev|st dev|standard (?:deviation|error)|variance|min|max"
    r"|minimum|maximum|percentiles?|quantile|quartile|ci|cri|lcl|ucl|total|sum|base ?case|deterministic"
    r"|point estimate)(?: .+)?"
)
_PERCENTILE = re.compile(r"%|^[pq] ?[0-9.,]+$|[0-9](?:th|st|nd|rd)\b|^[0-9]{1,2}[.,][0-9]*[1-9]$", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)([0-9]{1,18})(?:[.,]0+)?(\D*)")


class SummaryWarning(NamedTuple):
    """A warning's code, message and fix."""

    code: str
    message: str
    fix: str


def without_summaries(
    grid: Grid, draw: str | None = None, strategy: str | None = None
) -> tuple[Grid, list[SummaryWarning]]:
    """The table of draws less its rows of summaries, and warnings of what was left out or is suspect.

    With `strategy`, a draw has a row for each strategy. The outcome does not depend on which columns are used.
    """
    named = [grid.headers.index(name) for name in grid.columns if column_form(name) in DRAWS]
    key = grid.index(draw) if draw else named[0] if named else 0
    arm = grid.index(strategy) if strategy else None
    labels = [cell_text(cell) for cell in grid.cells_at(key)]
    gone, odd, is_count = _by_labels(labels, bool(draw or named))
    if arm is None:
        _by_remarks(grid, gone, odd)
    kept = np.array([row for row in range(len(labels)) if row not in gone], dtype=int)
    if not kept.size:
        return grid, []
    rest = grid.without(gone)
    draws = _rows_of_draws(rest, key, arm)
    values = _varying(rest, draws, {arm, *named, key if is_count or draw else None})
    draws = kept[draws]
    hints = set(np.flatnonzero(np.isin(draws[:, 0], list(odd))).tolist())
    matches = find_statistics(values, hints)
    for match in matches:
        for row in draws[match.row].tolist():
            said = f"the {match.statistic} of the draws" if match.statistic else "among the summaries"
            (gone if match.sure else odd)[row] = said
    body = np.setdiff1d(np.arange(len(draws)), [match.row for match in matches])
    for end in (0, -1) if body.size else ():
        if looks_like_base_case(values[body], end):
            odd |= dict.fromkeys(draws[body[end]].tolist(), "like a base case")
    odd = {row: why for row, why in odd.items() if row not in gone}
    findings = []
    if gone:
        message = f"In {grid.source.place()}, left out as a mean, base case or other summary: {_listing(grid, gone)}."
        fix = "Delete such rows from the file. If one is a draw, number it like the others and put it among them."
        findings.append(SummaryWarning("W403", message, fix))
    if odd:
        message = f"In {grid.source.place()}, used as draws, but perhaps a mean, base case or other summary: "
        fix = "Delete a row that is not a draw. If it is one, number it like the others and put it among them."
        findings.append(SummaryWarning("W404", f"{message}{_listing(grid, odd)}.", fix))
    return rest if len(gone) + len(kept) == len(labels) else grid.without(gone), findings


def _is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(plain_words(label)))


def _by_labels(labels: Sequence[str], names_draws: bool) -> tuple[dict[int, str], dict[int, str], bool]:
    """The rows to leave out and the suspect ones, each with its label; and whether the column counts the draws."""
    distinct = list(dict.fromkeys(labels))
    parts = {label: found for label in distinct if (found := _NUMBERED.fullmatch(label))}
    shapes = Counter((found[1], found[3]) for found in parts.values())
    usual = shapes.most_common(1)[0][0] if shapes else None
    numbers = {label: int(found[2]) for label, found in parts.items() if (found[1], found[3]) == usual}
    others = [label for label in distinct if label not in numbers]
    steps = np.diff(list(numbers.values()))
    # If all the other cells are numbers too, the column holds a quantity that only happens to be mostly whole.
    is_quantity = any(read_cell(label) and "%" not in label for label in others) and all(map(read_cell, others))
    is_count = len(numbers) > 1 and len(others) <= _ENDS and not is_quantity
    if not names_draws:
        is_count = is_count and len(numbers) > 2 and len(labels) - len(numbers) <= _ENDS
        is_count = is_count and 2 * np.count_nonzero(steps == 1) > len(steps)
    if not is_count:
        apart = {label for label in (*distinct[:_ENDS], *distinct[-_ENDS:]) if names_draws and _is_summary(label)}
        return {row: quoted(label) for row, label in enumerate(labels) if label in apart}, {}, False
    around = {label: distinct[max(at - 1, 0) : at + 2] for at, label in enumerate(distinct) if label not in numbers}
    apart = set()
    for label in others:
        before, after = numbers.get(around[label][0]), numbers.get(around[label][-1])
        fills_gap = before is not None and after == before + 2
        is_words = not is_missing(label) and not re.search(r"[0-9]", label)
        if _is_summary(label) or (not fills_gap and (is_words or _PERCENTILE.search(label))):
            apart.add(label)
    gone = {row: quoted(label) for row, label in enumerate(labels) if label in apart}
    odd = {row: quoted(label) if label else "no label" for row, label in enumerate(labels) if label in around}
    return gone, {row: label for row, label in odd.items() if row not in gone}, True


def _by_remarks(grid: Grid, gone: dict[int, str], odd: dict[int, str]) -> None:
    """Adds the rows at either end that some column of text names as summaries."""
    count = len(grid.rows)
    ends = sorted({*range(min(_ENDS, count)), *range(max(count - _ENDS, 0), count)})
    for index in range(len(grid.headers)):
        texts = {row: cells[index] for row in ends if index < len(cells := grid.rows[row].cells)}
        words = {text for text in texts.values() if isinstance(text, str) and text[:1].isalpha() and _is_summary(text)}
        if not words:
            continue
        cells = grid.cells_at(index)
        seen = Counter(cells)
        # Beside blanks or one repeated word, a label is a remark on its row. Among varied ones, SD may be a category.
        usual, times = seen.most_common(1)[0]
        if usual in words and times > 1:
            continue
        is_remark = times > 1 and all(each == 1 for cell, each in seen.items() if cell not in (usual, ""))
        for rows in (range(count), range(count - 1, -1, -1)):
            for row in rows[:_ENDS]:
                if cells[row] in words and seen[cells[row]] == 1:
                    (gone if is_remark and not read_cell(usual) else odd).setdefault(row, quoted(cell_text(cells[row])))
                elif row not in gone and seen[cells[row]] > 1:
                    break


def _rows_of_draws(grid: Grid, key: int, arm: int | None) -> np.ndarray:
    """The position of the row of each draw and strategy; of none, if some draw lacks a strategy."""
    if arm is None:
        return np.arange(len(grid.rows))[:, None]
    seen: Counter[object] = Counter()
    draws: dict[object, dict[object, int]] = {}
    for row, (label, strategy) in enumerate(zip(grid.cells_at(key), grid.cells_at(arm), strict=True)):
        seen[label, strategy] += 1
        draws.setdefault((label, seen[label, strategy]), {})[strategy] = row
    first = next(iter(draws.values()))
    if any(rows.keys() != first.keys() for rows in draws.values()):
        return np.zeros((0, 1), dtype=int)
    return np.array([[rows[strategy] for strategy in first] for rows in draws.values()])


def _varying(grid: Grid, draws: np.ndarray, skipped: set[int | None]) -> np.ndarray:
    """A row for each draw, from the first columns of numbers that vary."""
    columns: list[np.ndarray] = []
    for index in range(len(grid.headers)):
        if len(columns) >= COLUMNS or not draws.size:
            break
        if index not in skipped and (numbers := grid.numbers_if_any(index)) is not None:
            columns += [each for each in numbers[draws].T if np.abs(each).max() < 1e100 and np.ptp(each) > 0]
    return np.array(columns[:COLUMNS]).T if columns else np.zeros((len(draws), 0))


def _listing(grid: Grid, rows: dict[int, str]) -> str:
    shown = [f"row {grid.rows[row].number} ({rows[row]})" for row in sorted(rows)[:12]]
    return ", ".join(shown) + (f" and {len(rows) - 12:,} more" if len(rows) > 12 else "")
