"""What a section of the report is made of. All of it is plain text, which the template escapes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from markupsafe import Markup

MOST_ROWS = 600
FOLDED_FROM = 25


@dataclass(frozen=True)
class Cell:
    """`live` names the text that the slider puts here. `strategy` is the position of one whose colour is shown.

    With the style "prose", text between backticks is set as code.
    """

    text: str
    style: str = ""
    live: str = ""
    strategy: int | None = None


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Prose:
    """Text between backticks is set as code."""

    text: str


@dataclass(frozen=True)
class Live:
    """A paragraph that follows the slider."""

    key: str
    text: str


@dataclass(frozen=True)
class Notice:
    """A warning, or the reason why an analysis is missing."""

    title: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Grid:
    """`kinds` has a letter for each column: "t" for text, "u" for units, "n" for numbers and "c" for code."""

    caption: str | Cell
    columns: Sequence[str]
    kinds: str
    rows: Sequence[Sequence[str | Cell]]
    note: str = ""
    left_out: int = 0


@dataclass(frozen=True)
class Picture:
    svg: Markup
    caption: str


@dataclass(frozen=True)
class Listing:
    lines: Sequence[str]


@dataclass(frozen=True)
class Fold:
    """Closed on the screen until it is asked for, and open on paper."""

    summary: str
    blocks: Sequence[Block]


Block = Heading | Prose | Live | Notice | Grid | Picture | Listing | Fold


def grid(
    caption: str | Cell,
    columns: Sequence[str],
    kinds: str,
    rows: Iterable[Sequence[str | Cell]],
    note: str = "",
    fold: bool = True,
) -> list[Block]:
    """Nothing if there are no rows. Empty columns are dropped, and a long table is folded, then cut."""
    listed = list(rows)
    if not listed:
        return []
    kept = [k for k in range(len(kinds)) if any(row[k] for row in listed)]
    table = Grid(
        caption,
        [columns[k] for k in kept] if columns else [],
        "".join(kinds[k] for k in kept),
        [[row[k] for k in kept] for row in listed[:MOST_ROWS]],
        note,
        max(0, len(listed) - MOST_ROWS),
    )
    if fold and len(listed) >= FOLDED_FROM and isinstance(caption, str):
        return [Fold(f"{caption} ({len(listed):,} rows)", [table])]
    return [table]


def strategy_cell(names: Sequence[str], index: int) -> Cell:
    return Cell(names[index], strategy=index)
