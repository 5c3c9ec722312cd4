"""The options that say how files of draws are read, and the tables that are left to read once those are applied."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ....dsl.diagnostics import Diagnostic
from ....dsl.tables import Grid, read_file
from ....dsl.tables.numerals import read_cell
from ....dsl.tables.summaries import DRAWS, without_summaries
from ....dsl.usage import refuse_combination, refuse_value
from ..interface import option
from .columns import (
    OTHER_DRAWS,
    OTHER_STRATEGIES,
    STRATEGIES,
    all_named,
)
from .keys import Keys, find_keys, one_row_each, rows_where, texts


@dataclass(frozen=True)
class DrawFileOptions:
    """What the user says of the file. None, or nothing, leaves it to the names of the columns."""

    costs: tuple[str, ...] = option(
        "--cost", "The column of costs; repeat it to add several.", metavar="COLUMN", repeatable=True
    )
    effect: str | None = option("--effect", "The column of effects.", metavar="COLUMN")
    strategy: str | None = option("--strategy", "The column of strategies.", metavar="COLUMN")
    draw: str | None = option("--draw", "The column that numbers the draws.", metavar="COLUMN")
    where: tuple[str, ...] = option(
        "--where",
        "Use only these rows. Begin with `cost:` or `effect:` to choose in one of separate files.",
        metavar="COLUMN=VALUE",
        repeatable=True,
    )
    increments: bool = option(
        "--increments", "The numbers are differences from a comparator that the file leaves out.", kind="flag"
    )
    better: str | None = option("--better", "Whether more of the effect is better, or less.", kind=("more", "less"))
    keep: tuple[str, ...] = option(
        "--keep", "A real strategy that looks like a difference or copy.", metavar="STRATEGY", repeatable=True
    )
    currency: str | None = option("--currency", "A label for amounts of money.", metavar="LABEL")
    sheet: str | None = option("--sheet", "The sheet of a workbook.", metavar="NAME")
    decimal: str | None = option("--decimal", "The decimal mark, where it is in doubt.", kind=("point", "comma"))


class DrawFile(NamedTuple):
    """A table of draws, less its summaries, and its keys."""

    grid: Grid
    keys: Keys


def open_files(paths: Sequence[Path], options: DrawFileOptions, warnings: list[Diagnostic]) -> list[DrawFile]:
    """Each file's table, with the chosen rows and without summaries."""
    expected = [name for name in (options.draw, options.strategy) if name]
    # One of several files has strategies or parameters for headers, and one of those may be named `cost`.
    expected += ["draw", "strategy", "cost", "effect"] if len(paths) == 1 else []
    grids = [read_file(path, keys=expected, sheet=options.sheet, decimal=options.decimal) for path in paths]
    filtered: list[list[str]] = [[] for _ in grids]
    for choice in options.where:
        if not (found := re.fullmatch(r"(?:(cost|effect)s?:)?([^=]+)=(.+)", choice)):
            refuse_value(f"`--where {choice}` cannot be read.", "Write a column and its value: `--where dr=0.03`.")
        column = found[2].strip()
        if found[1] and len(grids) == 1:
            refuse_combination(f"`{found[1]}:` chooses among separate files.", "Leave it out of `--where`.")
        among = [int(found[1] == "effect")] if found[1] else range(len(grids))
        for k in [k for k in among if grids[k].has(column)] or among:
            filtered[k].append(grids[k].headers[grids[k].index(column)])
            grids[k] = rows_where(grids[k], column, found[3].strip())
    files = []
    for grid, columns in zip(grids, filtered, strict=True):
        draw, strategy = (
            name if name and (grid.has(name) or not any(each.has(name) for each in grids)) else None
            for name in (options.draw, options.strategy)
        )
        if len(files) == 2 or (len(grids) > 1 and not strategy and not _has_labels(grid)):
            keys = find_keys(grid, draw, None, columns, is_wide=True)
        else:
            keys = find_keys(grid, draw, strategy, columns)
        grid, keys = one_row_each(grid, keys)
        grid, summaries = without_summaries(grid, keys.draw, keys.strategy)
        warnings += [Diagnostic(code, message, None, fix) for code, message, fix in summaries]
        files.append(DrawFile(grid, keys))
    return files


def _has_labels(grid: Grid) -> bool:
    """Whether one of several files is long. In a wide one, `Treatment` is a strategy, with a number for each draw."""
    columns = all_named(grid.columns, (*STRATEGIES, *OTHER_STRATEGIES))
    cells = [grid.cells_at(grid.index(column)) for column in columns]
    is_repeated = any(
        len(set(texts(grid, each))) < len(grid.rows) for each in all_named(grid.columns, (*DRAWS, *OTHER_DRAWS))
    )
    return any(is_repeated or not read_cell(each[0]) for each in cells) or bool(all_named(columns, OTHER_STRATEGIES))
