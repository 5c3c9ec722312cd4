"""What differs between the results of two runs, as text for the terminal."""

from __future__ import annotations

import math
from dataclasses import replace

from ....dsl.diagnostics import listing
from ...analyses.appraisal import Appraisal
from ...analyses.ranking import ROUNDING
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, decimals_for, number, plain

# A result's name and its strategy.
Key = tuple[str, str]


def changes(before: Appraisal, now: Appraisal) -> str:
    tables = [_table("the base case", replace(before, psa=None), replace(now, psa=None))]
    if before.psa and now.psa:
        tables.append(_table("the PSA means", before, now))
    remarks = "\n".join(map(paragraph, _remarks(before, now)))
    return "\n\n".join(filter(None, [*tables, remarks])) or "No result changed."


def _table(basis: str, before: Appraisal, now: Appraisal) -> str:
    old, new = _figures(before), _figures(now)
    in_both = {"", *set(before.strategies) & set(now.strategies)}
    rows = [
        [*key, *_cells(old.get(key), new.get(key))]
        for key in new | old
        if key[1] in in_both and not _same(old.get(key), new.get(key))
    ]
    headers = ["result", "strategy", "before", "now", "now minus before"]
    return section(f"What changed in {basis}", lay_out(headers, rows, keys=2)) if rows else ""


def _figures(appraisal: Appraisal) -> dict[Key, float]:
    names = appraisal.strategies
    columns = {name: summary.mean for name, summary in appraisal.summaries.items()}
    if len(appraisal.valuation.costs) > 1:
        columns["total cost"] = appraisal.cost_summary.mean
    figures = {(result, name): float(each[i]) for result, each in columns.items() for i, name in enumerate(names)}
    for rank in sorted(appraisal.ranking, key=lambda each: each.index):
        step = rank.against_reference
        if step.cost * step.effect > 0:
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
    return [number(old, decimals), number(new, decimals), "+" * (new > old) + gap]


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
