"""The long and wide layouts of a table of draws, each read into arrays by strategy and draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from ....dsl.tables import Grid
from ....dsl.tables.names import column_form, listing
from ....dsl.tables.numerals import read_cell
from ....dsl.tables.source import TableRow
from ....dsl.text import quoted
from . import columns as names
from .advice import refuse_draws
from .columns import OUTCOME, PARAMETER
from .keys import Keys, likely_keys, long_rows, only, require_numbered, wide_order

_BOTH_LAYOUTS = (
    "Give the columns `draw`, `strategy`, `cost` and `effect`; or a row for each draw, with `cost_NAME` and "
    "`effect_NAME` for each strategy; or separate files, as `hem analyse COSTS EFFECTS`. "
    "`--cost` and `--effect` name other columns."
)
_BY_NAME = "named as a difference, net benefit or ratio"


@dataclass
class DrawTable:
    """A file's draws. `measures` have the axes (strategy, draw), and include the `costs` and the `effect`.

    `left_out` says what each column is that follows from the results. A cost or effect that lacks its partner is in
    `unpaired`, and `faults` has the problem and the fix for it, should it not prove to be such a column.
    With `increments`, the measures are differences from a comparator.
    """

    strategies: list[str]
    costs: list[str]
    effect: str
    measures: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    unpaired: dict[str, np.ndarray] = field(default_factory=dict)
    faults: dict[str, tuple[str, str]] = field(default_factory=dict)
    increments: bool = False


def arrange_draws(grid: Grid, keys: Keys, costs: Sequence[str], effect: str | None, decimal: str | None) -> DrawTable:
    """The table's draws. What is assumed goes in `grid.notes`.

    `costs` and `effect` name columns, or their common part in a wide table.
    """
    require_numbered(grid, keys.draw)
    if keys.strategy:
        return _long(grid, keys, costs, effect, decimal)
    return _without_strategies(grid, keys, costs, effect) or _wide(grid, keys, costs, effect)


def long_column(grid: Grid, keys: Keys, name: str | None, what: str) -> str:
    """The column of a long table that holds the "cost" or the "effect". `name` is the user's choice."""
    if name:
        return grid.headers[grid.index(OUTCOME + name if grid.has(OUTCOME + name) else name)]
    if keys.strategy == names.HEEMOD["strategy"] and names.HEEMOD[what] in grid.columns:
        return names.HEEMOD[what]
    usual, short = (names.COSTS, names.ANY_COSTS) if what == "cost" else (names.EFFECTS, names.ANY_EFFECTS)
    increments = [column for column in grid.columns if names.increment_of(column) == (what, "")]
    if found := only(grid, usual, what) or only(grid, short[len(usual) :], what) or only(grid, increments, what):
        return found
    free = [each for each in grid.columns if each not in keys.columns and _is_numeric(grid, each)]
    fitting = [each for each in free if (names.less_is_better(each) is None) == (what == "cost")]
    fitting = [each for each in free if what in each.casefold()] or fitting
    fix = f"Name its column with `--{what}`. The columns are {listing(grid.columns)}."
    refuse_draws(grid, f"no column is named `{what}`", fix, f"--{what}", next(iter(fitting or free), "COLUMN"))


def _is_numeric(grid: Grid, column: str) -> bool:
    return any(map(read_cell, grid.cells_at(grid.index(column))[:50]))


def other_columns(grid: Grid, found: DrawTable, used: Sequence[str | None]) -> list[str]:
    """The remaining columns of numbers. One that is marked, or begins with numbers, must be numbers throughout."""
    left = [column for column in grid.columns if column not in used]
    found.left_out |= {column: _BY_NAME for column in left if names.is_derived(column)}
    left = [column for column in left if column not in found.left_out]
    kept = [each for each in left if each.casefold().startswith((PARAMETER, OUTCOME)) or _is_numeric(grid, each)]
    if skipped := [column for column in left if column not in kept]:
        grid.note(f"Left out, since they hold no numbers: {listing(skipped)}.")
    return kept


def is_marked(column: str) -> bool:
    return column.casefold().startswith(PARAMETER)


def _long(grid: Grid, keys: Keys, costs: Sequence[str], effect: str | None, decimal: str | None) -> DrawTable:
    assert keys.draw and keys.strategy
    strategies, _, rows = long_rows(grid, keys.draw, keys.strategy)
    cost_columns = list(dict.fromkeys(long_column(grid, keys, name, "cost") for name in costs or [None]))
    found = DrawTable(strategies, cost_columns, long_column(grid, keys, effect, "effect"))
    # Columns that the user names are taken as they stand.
    marked = [
        bool(names.increment_of(each))
        for each, given in ((cost_columns[0], costs), (found.effect, effect))
        if not given
    ]
    found.increments = any(marked)
    if found.increments and not (names.increment_of(cost_columns[0]) and names.increment_of(found.effect)):
        problem = f"only one of {listing([cost_columns[0], found.effect])} is named as a difference"
        fix = f"Name two totals or two differences with `--cost` and `--effect`, from {listing(grid.columns)}."
        refuse_draws(grid, problem, fix)
    found.measures = {column: grid.numbers(column)[rows] for column in (*found.costs, found.effect)}
    # Parameters are repeated for each strategy, and reading them once saves most of the time.
    once = Grid(
        grid.source, TableRow(grid.header_row, list(grid.headers)), [grid.rows[row] for row in rows[0]], decimal=decimal
    )
    any_marked = any(map(is_marked, grid.columns))
    for column in other_columns(grid, found, [*keys.columns, *found.measures]):
        texts = np.array(grid.cells_at(grid.index(column)), object)[rows]
        values = once.numbers(column)[None] if (texts == texts[0]).all() else grid.numbers(column)[rows]
        differs = np.argwhere(~np.isclose(values, values[0], rtol=1e-9, atol=0))
        if is_marked(column):
            if differs.size:
                problem = f"the parameter is not as in row {grid.rows[rows[0, differs[0, 1]]].number}, of the same draw"
                fix = "Run all strategies on the same draws. Give each strategy's own parameter a column."
                raise grid.error("E824", problem, fix, int(rows[tuple(differs[0])]), grid.index(column))
            found.parameters[column[len(PARAMETER) :].strip()] = values[0]
        elif differs.size or any_marked or column.startswith(OUTCOME):
            found.measures[column] = np.broadcast_to(values, rows.shape)
        else:
            found.parameters[column] = values[0]
    for note in once.notes:
        grid.note(note)
    return found


def _by_strategy(grid: Grid, measure: str, glued: bool) -> dict[str, tuple[str, str]]:
    """For each strategy that has a column of the measure: its name as spelled there, and that column."""
    found: dict[str, tuple[str, str]] = {}
    for column in grid.columns:
        if (strategy := names.remainder(column, measure, glued)) and not names.is_increment(strategy):
            if column_form(strategy) in found:
                both = listing([found[column_form(strategy)][1], column])
                refuse_draws(grid, f"two columns hold the same thing: {both}", "Delete or rename one.")
            found[column_form(strategy)] = strategy, column
    return found


def _unpaired(
    held: dict[str, dict[str, tuple[str, str]]], strategies: dict[str, tuple[str, str]]
) -> dict[str, tuple[str, str]]:
    """The problem and the fix for each column of a strategy that lacks another measure."""
    faults = {}
    for measure, each in held.items():
        for form in (form for form in strategies if form not in each):
            for own, (name, column) in ((own, held[own][form]) for own in held if form in held[own]):
                problem = f"there is {quoted(column)}, but no {quoted(measure)} of a strategy {quoted(name)}"
                fix = (
                    f"Add that column. If {quoted(column)} is a parameter, begin its name with `param:`. If it is a "
                    f"second version of a strategy's {quoted(own)}, such as the discounted one, keep only one version."
                )
                faults.setdefault(column, (problem, fix))
    return faults


def _without_strategies(grid: Grid, keys: Keys, costs: Sequence[str], effect: str | None) -> DrawTable | None:
    """A table with a row for each draw and no strategy's totals: increments, or one cost and one effect."""
    marked = {column: found for column in grid.columns if (found := names.increment_of(column))}
    rest = [column for column in grid.columns if column not in marked]

    def paired(usual_costs: Sequence[str], usual_effects: Sequence[str], glued: bool) -> set[str]:
        first, second = (
            {
                column_form(name)
                for column in rest
                for each in measures
                if (name := names.remainder(column, each, glued))
            }
            for measures in (costs or usual_costs, [effect] if effect else usual_effects)
        )
        return first & second

    # `c_drug` and `e_drug` beside increments are parameters, and no strategy.
    if paired(names.COSTS, names.EFFECTS, False) or len(paired(names.ANY_COSTS, names.ANY_EFFECTS, True)) > 1:
        return None
    # Either letter marks a difference, but together they are two strategies.
    if {"i", "d"} <= {column_form(names.remainder(column, "cost") or "") for column in marked}:
        return None
    if likely_keys(grid, keys.draw) and (keys.draw or not marked):
        return None
    held: dict[str, dict[str, list[str]]] = {"cost": {}, "effect": {}}
    for what, given in (("cost", costs), ("effect", [effect] if effect else [])):
        if given and all(map(grid.has, given)):
            held[what][""] = list(dict.fromkeys(grid.headers[grid.index(name)] for name in given))
        elif not given:
            for column, (_, strategy) in (each for each in marked.items() if each[1][0] == what):
                if earlier := held[what].get(strategy):
                    problem = f"the {what} could be any of {listing([*earlier, column])}"
                    refuse_draws(grid, problem, f"Choose one with `--{what}`.", f"--{what}", column)
                held[what][strategy] = [column]
            if not marked and (column := only(grid, names.ANY_COSTS if what == "cost" else names.ANY_EFFECTS, what)):
                held[what][""] = [column]
    strategies = [name for name in held["cost"] if name in held["effect"]]
    if not strategies:
        return None
    used = [column for each in held.values() for name in strategies for column in each[name]]
    if "" in strategies and len(strategies) > 1:
        problem = f"the cost could be any of {listing([held['cost'][name][0] for name in strategies])}"
        words = "--cost", held["cost"][""][0], "--effect", held["effect"][""][0]
        refuse_draws(grid, problem, "Choose one with `--cost`, and its `--effect`.", *words)
    lone = [each[name][0] for each in held.values() for name in each if name not in strategies]
    if lone and strategies != [""]:
        refuse_draws(grid, f"{listing(lone)} has no partner", "Give each strategy a cost and an effect.")
    order, first = wide_order(grid, keys.draw), strategies[0]
    cost, gain = held["cost"][first], held["effect"][first][0]
    if first:
        cost, gain = [names.remainder(cost[0], first) or cost[0]], names.remainder(gain, first) or gain
    found = DrawTable([name or names.INTERVENTION for name in strategies], cost, gain)
    for what, measures in (("cost", cost), ("effect", [gain])):
        for k, measure in enumerate(measures):
            found.measures[measure] = np.array([grid.numbers(held[what][name][k])[order] for name in strategies])
    found.increments = all(column in marked for column in used)
    _add_parameters(grid, found, other_columns(grid, found, [*keys.columns, *used]), order)
    return found


def _add_parameters(grid: Grid, found: DrawTable, left: Sequence[str], order: np.ndarray) -> None:
    marked = [column for column in left if is_marked(column)]
    found.parameters = {
        (column[len(PARAMETER) :] if marked else column).strip(): grid.numbers(column)[order]
        for column in marked or left
    }


def _refuse_layout(grid: Grid, keys: Keys, problem: str) -> NoReturn:
    if words := likely_keys(grid, keys.draw):
        refuse_draws(grid, "no column is named `strategy`", "Name its column with `--strategy`.", *words)
    refuse_draws(grid, problem, f"{_BOTH_LAYOUTS} The columns are {listing(grid.columns)}.")


def _wide(grid: Grid, keys: Keys, costs: Sequence[str], effect: str | None) -> DrawTable:
    def columns_of(measure: str) -> dict[str, tuple[str, str]]:
        return _by_strategy(grid, measure, False) or _by_strategy(grid, measure, True)

    def usual(choices: Sequence[str], further: Sequence[str], what: str) -> str:
        found = [name for name in choices if _by_strategy(grid, name, False)]
        found = found or [name for name in further[:-1] if columns_of(name)] or [*filter(columns_of, further[-1:])]
        found = [name for name in found if not any(other.endswith(f"_{name}") for other in found)]
        if len(found) > 1:
            problem = f"the {what} could be any of {listing(found)}"
            refuse_draws(grid, problem, f"Choose one with `--{what}`.", f"--{what}", found[0])
        return found[0] if found else _refuse_layout(grid, keys, f"no column holds a strategy's {what}")

    costs = list(dict.fromkeys(costs)) or [usual(names.COSTS, names.ANY_COSTS, "cost")]
    effect = effect or usual(names.EFFECTS, names.ANY_EFFECTS, "effect")
    held = {measure: columns_of(measure) for measure in (*costs, effect)}
    strategies = {form: spelling for each in held.values() for form, spelling in each.items()} | held[costs[0]]
    for measure, each in held.items():
        if not each:
            _refuse_layout(grid, keys, f"no column holds a strategy's {quoted(measure)}")
    faults = _unpaired(held, strategies)
    strategies = {form: each for form, each in strategies.items() if all(form in own for own in held.values())}
    if not strategies:
        refuse_draws(grid, *next(iter(faults.values())))
    order = wide_order(grid, keys.draw)
    found = DrawTable([name for name, _ in strategies.values()], list(costs), effect)
    found.measures = {
        measure: np.array([grid.numbers(each[form][1])[order] for form in strategies]) for measure, each in held.items()
    }
    for column, fault in faults.items():
        if names.discounting(column)[1] is False:
            found.left_out[column] = "undiscounted"
        elif names.is_derived(column):
            found.left_out[column] = _BY_NAME
        elif (values := grid.numbers_if_any(grid.index(column))) is not None:
            found.unpaired[column], found.faults[column] = values[order], fault
        else:
            refuse_draws(grid, *fault)
    left = other_columns(
        grid, found, [*keys.columns, *(column for each in held.values() for _, column in each.values())]
    )
    # What every strategy has a column for is a further outcome, and to know it is not a piece of study.
    for measure in filter(None, [names.remainder(column, found.strategies[0]) for column in left]):
        each = _by_strategy(grid, measure, False)
        if strategies.keys() <= each.keys():
            found.measures[measure] = np.array([grid.numbers(each[form][1])[order] for form in strategies])
            left = [column for column in left if column not in [each[form][1] for form in strategies]]
    _add_parameters(grid, found, left, order)
    if further := [measure for measure in found.measures if measure not in held]:
        grid.note(f"Taken as outcomes, since every strategy has one: {listing(further)}.")
    return found
