"""The changes between two versions of a spec, as text, JSON and a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...analyses.diff import Change, Revision
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import decimals_for, number, plain
from ...document.table import Table

_MOST_LINES = 8


def _title(change: Change) -> str:
    return f"{change.kind} {change.name}".strip()


def _lines(sign: str, lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LINES:,} more lines"] if len(lines) > _MOST_LINES else []
    return [paragraph(f"  {sign} {line}", " " * 6) for line in (*lines[:_MOST_LINES], *more)]


def _listed(change: Change) -> str:
    remark = [f"  {change.remark}"] if change.remark else []
    return section(f"{_title(change)}: {change.how}", *_lines("-", change.removed), *_lines("+", change.added), *remark)


def _steps(revision: Revision) -> list[tuple[str, dict[str, float]]]:
    moves = [(_title(change), change.moves) for change in revision.changes if change.moves]
    return [("old", revision.before), *moves, ("together, and the rest", revision.remainder), ("new", revision.after)]


def revision_sections(revision: Revision) -> list[str]:
    if not revision.changes:
        return ["No statement has changed, apart from order, layout and comments."]
    groups = {"INPUTS": True, "STRUCTURE AND THE REST": False}
    sections = [
        section(title, *listed)
        for title, is_input in groups.items()
        if (listed := [_listed(change) for change in revision.changes if change.is_input == is_input])
    ]
    if revision.before:
        steps = _steps(revision)
        decimals = decimals_for(value for _, values in steps for value in values.values())

        def cell(step: int, value: float) -> str:
            text = number(value, decimals)
            return f"+{text}" if 0 < step < len(steps) - 1 and value > 0 and text.strip("0.") else text

        rows = [[name, *(cell(step, x) for x in values.values())] for step, (name, values) in enumerate(steps)]
        what = f"Net benefit minus {revision.reference}" if revision.reference else "Net benefit"
        basis = f"the mean of {revision.draws:,} draws" if revision.draws else "the base case"
        title = f"{what} at {plain(revision.wtp)}, from {basis}, and its move with each change alone"
        sections.append(section(title, lay_out(["", *revision.before], rows)))
    was, now = revision.best
    return [
        *sections,
        paragraph(
            f"The best strategy is still {was}." if was == now else f"The best strategy changes from {was} to {now}."
        ),
    ]


def revision_json(revision: Revision) -> dict[str, Any]:
    changes = [
        {
            "kind": each.kind,
            "name": each.name,
            "how": each.how,
            "removed": each.removed,
            "added": each.added,
            "inmb_move": each.moves,
        }
        for each in revision.changes
    ]
    return {
        "format": 1,
        "wtp": revision.wtp,
        "draws": revision.draws,
        "reference": revision.reference,
        "changes": changes,
        "inmb": {"old": revision.before, "new": revision.after, "remainder": revision.remainder},
        "best": dict(zip(("old", "new"), revision.best, strict=True)),
    }


def revision_table(revision: Revision) -> Table:
    return Table(
        ("step", "strategy", "inmb"), [(step, *pair) for step, values in _steps(revision) for pair in values.items()]
    )
