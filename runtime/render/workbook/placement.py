"""Chooses the formulas that get cells of their own, and the order in which those stand."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from typing import get_args

from .formulas import Formula, Label, LabelSection, split, walk

# Sizes count operations and references. A formula is no deeper than its size, and Excel allows 64 levels.
_LARGEST = 60
_LARGEST_SUM = 200
_WORTH_SHARING = 6
_WORTH_A_NAME = 2
_LEAVES = ("number", "range", "column", "ahead", "NA")

Cells = dict[Formula, Label]


def choose_cells(
    roots: Sequence[Formula],
    titles: Mapping[Formula, Label],
    hints: Mapping[Formula, Label],
    elsewhere: Callable[[Formula], int],
    forced: Container[Formula] = (),
) -> Cells:
    """A cell for each part that has a name, is used twice, or would make its formula too long.

    `titles` says what roots without a label are for. `elsewhere` gives the size of a part that another sheet holds, and
    0 for one of this sheet.
    """
    parts = list(walk(roots, lambda each: each.op == "ahead" or bool(elsewhere(each))))
    own = [part for part in parts if part.op not in _LEAVES and not elsewhere(part)]
    uses = Counter(arg for part in own for arg in part.args) + Counter(roots)
    sizes = {part: elsewhere(part) or 1 for part in parts}
    chosen: dict[Formula, Label | None] = {}
    for part in own:
        for arg in sorted(part.args, key=lambda each: -sizes[each]):
            limit = _LARGEST_SUM if len(part.args) > 8 else _LARGEST
            if sizes[arg] > 1 and not elsewhere(arg) and 1 + sum(sizes[each] for each in part.args) > limit:
                chosen[arg], sizes[arg] = hints.get(arg), 1
        sizes[part] = 1 + sum(sizes[arg] for arg in part.args)
        if part.op == "cell":
            chosen[part], sizes[part] = part.label, 1
        elif part in forced or (uses[part] > 1 and _is_worth_sharing(part, sizes[part], part in hints)):
            chosen[part], sizes[part] = hints.get(part), 1
    return _labelled(own, chosen, titles)


def _is_worth_sharing(part: Formula, size: int, has_name: bool) -> bool:
    return part.op not in ("<", "<=", "=", ">=", ">", "AND") and size > (_WORTH_A_NAME if has_name else _WORTH_SHARING)


def _labelled(
    parts: Sequence[Formula], chosen: Mapping[Formula, Label | None], titles: Mapping[Formula, Label]
) -> Cells:
    """A cell without a name is called after one that reads it."""
    owners = dict(titles)
    for part in reversed(parts):
        if owner := chosen.get(part) or owners.get(part):
            for arg in part.args:
                if owner.section != "check" or arg not in owners:
                    owners[arg] = owner
    counts: Counter[tuple[str, tuple[str, ...]]] = Counter()
    cells: Cells = {}
    for part in (each for each in parts if each in chosen):
        label = chosen[part]
        if label is None:
            owner = owners.get(part, Label("working"))
            counts[owner.title, owner.levels] += 1
            label = Label(f"{owner.title}, part {counts[owner.title, owner.levels]}", owner.levels)
        cells[part] = label
    return cells


def hoisted(roots: Sequence[Formula], hints: Mapping[Formula, Label]) -> dict[Formula, bool]:
    """The time-invariant formulas that the roots are or read, and whether each deserves a cell."""
    found = {}
    for part in walk(roots, lambda each: not each.varies):
        core = split(part)[0]
        if not part.varies and core.op not in _LEAVES:
            small = core not in hints and all(arg.op in (*_LEAVES, "cell") for arg in core.args) and len(core.args) < 3
            found[core] = core.op != "cell" and not small
    return found


def in_order(cells: Mapping[Formula, Label]) -> Cells:
    """By section, with the cells of one title together."""
    first: dict[str, int] = {}
    for label in cells.values():
        first.setdefault(label.title, len(first))
    sections = get_args(LabelSection)
    return dict(sorted(cells.items(), key=lambda pair: (sections.index(pair[1].section), first[pair[1].title])))
