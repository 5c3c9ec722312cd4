"""Costs, effects and parameters in files of their own, as SAVI, BCEA, dampack, heemod and hesim keep them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ....dsl.tables import Grid
from ....dsl.tables.names import column_form, level_form, listing, plain_words
from ....dsl.tables.numerals import read_cell
from ....dsl.text import quoted
from . import columns as names
from .advice import refuse_draws
from .keys import long_rows, require_numbered, texts
from .layouts import DrawTable, is_marked, long_column, other_columns
from .opening import DrawFile

_SEPARATORS = " _.:-()[]"


class _Part(NamedTuple):
    """A file's numbers, with the axes (column, draw). `draws` has their labels, if the file gives any."""

    grid: Grid
    columns: list[str]
    values: np.ndarray
    draws: list[str] | None
    measure: str = ""


def join_files(files: Sequence[DrawFile], costs: Sequence[str], effect: str | None) -> DrawTable:
    """The draws of two or three files. Strategies are matched by name, and rows by their draw or else their order."""
    found = DrawTable([], [], "")
    first, second = files[:2]
    _check_order(files)
    cost = _long(first, costs, "cost") if first.keys.strategy else _wide(first, found)
    gain = _long(second, [effect] if effect else [], "effect") if second.keys.strategy else _wide(second, found)
    parts = [cost, gain, *(_wide(each, found) for each in files[2:])]
    cost, gain, *parameters = _matched(parts)
    _refuse_shared_columns(cost, gain)
    if _forms(cost.columns) != _forms(gain.columns):
        cost, gain = _named(cost, costs, names.ANY_COSTS), _named(gain, [effect] if effect else [], names.ANY_EFFECTS)
    if _forms(cost.columns) != _forms(gain.columns) or len(set(_forms(cost.columns))) < len(cost.columns):
        problem = (
            f"the strategies are {listing(gain.columns)}, but in {cost.grid.source.place()} "
            f"they are {listing(cost.columns)}"
        )
        fix = "Give both files one column for each strategy, under the same name, or as `cost_NAME` and `effect_NAME`."
        refuse_draws(gain.grid, problem, fix, code="E826")
    for part, given, what in ((cost, costs, "cost"), (gain, [effect] if effect else [], "effect")):
        if given and not part.measure:
            problem = f"no column holds a strategy's {listing(given)}"
            refuse_draws(part.grid, problem, f"Leave out `--{what}`: the columns are {listing(part.columns)}.")
    order = [[column_form(each) for each in gain.columns].index(column_form(name)) for name in cost.columns]
    found.strategies, found.costs, found.effect = cost.columns, [cost.measure or "cost"], gain.measure or "effect"
    if found.effect in found.costs:
        refuse_draws(gain.grid, f"the columns hold {quoted(found.effect)} again", _ORDER, code="E826")
    found.measures = {found.costs[0]: cost.values, found.effect: gain.values[order]}
    found.increments = all(names.increment_of(each) for each in (found.costs[0], found.effect))
    for part in parameters:
        named = zip(part.columns, part.values, strict=True)
        found.parameters = {(name[len(names.PARAMETER) :] if is_marked(name) else name).strip(): x for name, x in named}
    return found


_ORDER = "Give the costs, then the effects, then any parameters."


def _forms(columns: Sequence[str]) -> list[str]:
    return sorted(map(column_form, columns))


def _holds(file: DrawFile) -> str | None:
    """What the headers, or else the file's name, say that it holds."""
    headers = " ".join(column for column in file.grid.columns if column not in file.keys.columns)
    for text in (headers, file.grid.source.path.stem):
        words = {word.rstrip("0123456789") for word in plain_words(text).split()}
        kinds = {"costs": names.ANY_COSTS, "effects": names.ANY_EFFECTS}
        # Alone, a letter is a measure. Among strategies' names it may be the third or the fifth.
        said = [kind for kind, own in kinds.items() if any(len(w) > 1 or len(words) == 1 for w in words & set(own))]
        if len(said) == 1 and (text is not headers or len(words) == 1 or file.keys.strategy or _all_say(file, words)):
            return said[0]
    return "parameters" if re.search(r"\b(?:param|inputs?\b)", plain_words(file.grid.source.path.stem)) else None


def _all_say(file: DrawFile, words: set[str]) -> bool:
    columns = [column for column in file.grid.columns if column not in file.keys.columns]
    measures = words & {*names.ANY_COSTS, *names.ANY_EFFECTS}
    return any(all(names.remainder(column, word, glued=True) for column in columns) for word in measures)


def _check_order(files: Sequence[DrawFile]) -> None:
    wanted = ["costs", "effects", "parameters"][: len(files)]
    held = list(map(_holds, files))
    # Both may have the word, as in `cost_utility_1.csv`. The same numbers given twice are refused later.
    if held[0] == held[1] and not any(file.keys.strategy for file in files):
        return
    for file, holds, role in zip(files[:2], held, wanted, strict=False):
        if holds not in (None, role):
            paths = {each: own.grid.source.path for each, own in zip(held, files, strict=True)}
            spare = [own.grid.source.path for each, own in zip(held, files, strict=True) if each is None]
            is_clear = len(spare) < 2 and len(paths) == len(files) and set(held) - {None} <= set(wanted)
            mended = [paths.get(each) or spare[0] for each in wanted] if is_clear else []
            problem = f"there seem to be {holds}, but the file is given as the {role}"
            refuse_draws(file.grid, problem, _ORDER, code="E826", files=mended)


def _long(file: DrawFile, given: Sequence[str], what: str) -> _Part:
    grid, keys = file
    assert keys.draw and keys.strategy
    require_numbered(grid, keys.draw)
    strategies, draws, rows = long_rows(grid, keys.draw, keys.strategy)
    columns = list(dict.fromkeys(long_column(grid, keys, name, what) for name in given or [None]))
    if unused := [column for column in grid.columns if column not in (*keys.columns, *columns)]:
        grid.note(f"In {grid.source.place()}, the {what} is {listing(columns)}. Left out: {listing(unused)}.")
    values = np.sum([grid.numbers(column)[rows] for column in columns], 0)
    return _Part(grid, strategies, values, draws, " + ".join(columns))


def _wide(file: DrawFile, found: DrawTable) -> _Part:
    grid, keys = file
    if keys.strategy:
        refuse_draws(grid, "there is a row for each strategy", "Give the parameters one row for each draw.")
    numbered = [[str(first + k) for k in range(len(grid.columns))] for first in (0, 1)]
    headers = [column for column in grid.columns if column not in keys.columns]
    if all(map(read_cell, headers)) and not any(headers == each[: len(headers)] for each in numbered):
        refuse_draws(grid, "the first row holds numbers, not names", "Put a row of names above the draws.")
    columns = headers if all(map(names.increment_of, headers)) else other_columns(grid, found, keys.columns)
    if not columns:
        refuse_draws(grid, "no column holds numbers", "Give a row for each draw, below a row of names.")
    unnamed = [k for k, header in enumerate(grid.headers) if k and not header and any(map(read_cell, grid.cells_at(k)))]
    if unnamed:
        refuse_draws(grid, f"column {unnamed[0] + 1} has numbers but no name", "Name it, or delete it.")
    require_numbered(grid, keys.draw)
    # R and pandas write the names of rows in a first column without a header.
    row_names = [] if grid.headers[0] or not any(grid.cells_at(0)) else grid.labels_at(0)
    draws = texts(grid, keys.draw) if keys.draw else row_names or None
    if draws and len(set(map(level_form, draws))) < len(draws):
        seen: dict[str, int] = {}
        again = next(row for row, label in enumerate(draws) if seen.setdefault(level_form(label), row) != row)
        raise grid.error("E824", f"draw {quoted(draws[again])} comes again", "Keep one row for each draw.", again)
    return _Part(grid, columns, np.array([grid.numbers(column) for column in columns]), draws)


def _matched(parts: Sequence[_Part]) -> list[_Part]:
    """The parts with their draws in one order."""
    labelled = [(part, [level_form(label) for label in part.draws]) for part in parts if part.draws]
    for part, labels in labelled[1:]:
        for (one, own), (other, its) in ((labelled[0], (part, labels)), ((part, labels), labelled[0])):
            if missing := set(own) - set(its):
                label = next(label for label in own if label in missing)
                problem = f"there is no draw {quoted(label)}, which {one.grid.source.place()} has"
                refuse_draws(other.grid, problem, "Write all the files from one run.", code="E826")
    for part in parts[1:]:
        if (count := part.values.shape[1]) != (wanted := parts[0].values.shape[1]):
            problem = f"there are {count:,} draws, but {parts[0].grid.source.place()} has {wanted:,}"
            refuse_draws(part.grid, problem, "Write all the files from one run, with a row for each draw.", code="E826")
    if len(labelled) == len(parts):
        orders = [sorted(range(len(own)), key=lambda k, own=own: (len(own[k]), own[k])) for _, own in labelled]
        return [part._replace(values=part.values[:, order]) for part, order in zip(parts, orders, strict=True)]
    bare = next(part for part in parts if not part.draws).grid
    for part, labels in labelled:
        if labels != sorted(labels, key=lambda label: (len(label), label)):
            problem = f"the draws are out of order, and {bare.source.place()} does not say which draw a row is of"
            refuse_draws(part.grid, problem, "Give every file the column `draw`.", code="E826")
    bare.note(f"Rows were matched by their order, since {bare.source.place()} does not number its draws.")
    return list(parts)


def _refuse_shared_columns(cost: _Part, gain: _Part) -> None:
    """Refuses a column that both files have, number for number: it is a label or a parameter, and no strategy."""
    same = [
        column
        for column, values in zip(cost.columns, cost.values, strict=True)
        if column in gain.columns
        and np.ptp(values) > 0
        and np.array_equal(np.sort(values), np.sort(gain.values[gain.columns.index(column)]))
    ]
    if same and not (cost.measure and gain.measure):
        problem = f"{listing(same)} holds the same numbers as in {cost.grid.source.place()}"
        if len(same) == len(cost.columns):
            refuse_draws(gain.grid, problem, _ORDER, code="E826")
        fix = "If it numbers the draws, say so. Parameters go in a third file."
        refuse_draws(gain.grid, problem, fix, "--draw", same[0], code="E826")


def _named(part: _Part, given: Sequence[str], usual: Sequence[str]) -> _Part:
    """A wide part with its headers split into the measure, which all share, and the strategies."""
    if part.measure:
        return part
    if len(part.columns) == 1 and (names.increment_of(only := part.columns[0]) or column_form(only) in usual):
        return part._replace(columns=[names.INTERVENTION], measure=only)
    if len(given) > 1:
        refuse_draws(part.grid, "each strategy has one column", "Give `--cost` once, or not at all.")
    for measure in given or [*sorted(usual, key=len, reverse=True), *_shared_ends(part.columns)]:
        strategies = [names.remainder(column, measure, glued=True) for column in part.columns]
        if all(strategies):
            # R calls the columns of a bare matrix V1 or X1.
            said = "" if measure in ("V", "X") else measure
            return part._replace(columns=[each for each in strategies if each], measure=said)
    return part


def _shared_start(labels: Sequence[str]) -> str:
    return "".join(each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*labels, strict=False)))


def _shared_ends(columns: Sequence[str]) -> list[str]:
    start, end = _shared_start(columns), _shared_start([each[::-1] for each in columns])[::-1]
    ends = re.sub(r"(?<=[\s_.:(-])[^\W_]+$|\d+$", "", start), re.sub(r"^[^\W_]+(?=[\s_.:(-])", "", end)
    return [each.strip(_SEPARATORS) for each in ends if each.strip(_SEPARATORS) and len(columns) > 1]
