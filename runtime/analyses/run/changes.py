"""What differs between the results of two runs."""

from __future__ import annotations

import math
from dataclasses import replace

from ....dsl.diagnostics import listing
from ...document.blocks import Block, Column, Listing, Prose, ResultTable
from ...document.numbers import MISSING, decimals_for, number, plain
from ..appraisal import Appraisal
from ..ranking import ROUNDING

# A result's name and its strategy.
_ResultKey = tuple[str, str]


def changes(before: Appraisal, now: Appraisal) -> list[Block]:
    tables = [_table("the base case", replace(before, psa=None), replace(now, psa=None))]
    if before.psa and now.psa:
        tables.append(_table("the PSA means", before, now))
    blocks: list[Block] = [table for table in tables if len(table)]
    if remarks := _remarks(before, now):
        blocks.append(Listing(remarks, hanging=0))
    return blocks or [Prose("No result changed.")]


def _table(basis: str, before: Appraisal, now: Appraisal) -> ResultTable:
    old, new = _figures(before), _figures(now)
    in_both = {"", *set(before.strategies) & set(now.strategies)}
    keys = [key for key in new | old if key[1] in in_both and not _same(old.get(key), new.get(key))]
    texts = [_cells(old.get(key), new.get(key)) for key in keys]
    values = {
        "before": [old.get(key) for key in keys],
        "now": [new.get(key) for key in keys],
        "now minus before": [new[key] - old[key] if key in old and key in new else None for key in keys],
    }
    columns = [Column("result", [key[0] for key in keys]), Column("strategy", [key[1] for key in keys], "strategy")]
    for position, (title, own) in enumerate(values.items()):
        columns.append(Column(title, own, "number", shown=[row[position] for row in texts]))
    return ResultTable(f"What changed in {basis}", columns, keys=2)


def _figures(appraisal: Appraisal) -> dict[_ResultKey, float]:
    names = appraisal.strategies
    columns = {name: summary.mean for name, summary in appraisal.summaries.items()}
    if len(appraisal.valuation.costs) > 1:
        columns["total cost"] = appraisal.cost_summary.mean
    figures = {(result, name): float(each[i]) for result, each in columns.items() for i, name in enumerate(names)}
    for rank in sorted(appraisal.ranking, key=lambda each: each.index):
        step = rank.against_reference
        if step.is_trade_off:
            figures[f"ICER vs {names[0]}", names[rank.index]] = step.cost / step.effect
    if appraisal.psa and len(names) > 1:
        for chances in (each.acceptability for each in appraisal.benefits):
            at = plain(chances.wtp)
            figures |= {(f"% best at {at}", name): 100 * float(chances.p_best[i]) for i, name in enumerate(names)}
            figures[f"EVPI at {at}", ""] = chances.evpi
    return figures


def _same(old: float | None, new: float | None) -> bool:
    return old is not None and new is not None and math.isclose(old, new, rel_tol=ROUNDING)


def _cells(old: float | None, new: float | None) -> list[str]:
    decimals = decimals_for([old, new])
    if old is None or new is None:
        return [number(old, decimals), number(new, decimals), MISSING]
    # A small change gets the decimals that show it.
    decimals = max(decimals, min(9, decimals_for([new - old], 2)))
    gap = number(new - old, decimals if abs(new - old) >= 1e-9 else None)
    return [number(old, decimals), number(new, decimals), f"+{gap}" if new > old else gap]


def _remarks(before: Appraisal, now: Appraisal) -> list[str]:
    remarks = []
    if before.draws != now.draws:
        remarks.append(f"The PSA had {before.draws:,} draws, and now has {now.draws:,}.")
    if before.valuation.effect_label != now.valuation.effect_label:
        remarks.append(f"The effect was {before.valuation.effect_label}, and is now {now.valuation.effect_label}.")
    for word, these, others in (("Added", now, before), ("Removed", before, now)):
        if names := [name for name in these.strategies if name not in others.strategies]:
            remarks.append(f"{word}: {listing(names)}.")
    statuses = {before.strategies[each.index]: each.status for each in before.ranking}
    for rank in now.ranking:
        name = now.strategies[rank.index]
        if statuses.get(name, rank.status) != rank.status:
            remarks.append(f"{name} was {statuses[name]}, and is now {rank.status}.")
    best = dict(zip(before.valuation.wtp, before.best, strict=True))
    for wtp, name in zip(now.valuation.wtp, now.best, strict=True):
        if best.get(wtp) != name and len(now.strategies) > 1:
            was = f"was {best[wtp]}, and " if wtp in best else ""
            remarks.append(f"The highest net benefit at {plain(wtp)} {was}is now {name}.")
    return remarks
