"""A subgroup's results, in total and for each person: its JSON, its rows and its tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..document.blocks import Block, Prose
from ..document.numbers import number, plain
from ..document.table import Table, stacked
from . import tables
from .appraisal import Appraisal
from .decision_tables import cost_table, pairwise_table


@dataclass(frozen=True)
class Subgroup:
    """Those at one level of each of some dimensions.

    `size` is the people who start in it, in the base case, and `share` their part of all who start; both are None if
    the strategies differ in that. `totals` are its part of the whole population's. Without `per_person`, `why_not`
    gives the reason.
    """

    levels: Mapping[str, str]
    size: float | None
    share: float | None
    totals: Appraisal
    per_person: Appraisal | None
    why_not: str = ""

    @property
    def name(self) -> str:
        return ", ".join(self.levels.values())

    def to_json(self, seed: int | None) -> dict[str, Any]:
        per_person = self.per_person.to_json(seed) if self.per_person else None
        own = {"where": dict(self.levels), "size": self.size, "share": self.share, "per_person": per_person}
        return self.totals.to_json(seed) | own

    def table(self) -> Table:
        ranking, own = tables.ranking_table(self.totals), self.per_person
        rows = []
        for row, rank in zip(ranking.rows, self.totals.ranking, strict=True):
            means = [float(x.mean[rank.index]) for x in (own.cost_summary, own.effect_summary)] if own else [None] * 2
            rows.append((*row, self.size, self.share, *means))
        return Table((*ranking.columns, *_ADDED), rows)

    def blocks(self) -> Iterator[Block]:
        title = ", ".join(f"{dimension} = {level}" for dimension, level in self.levels.items())
        appraisal, size = self.per_person or self.totals, ""
        if self.size is not None and self.share is not None:
            size = f"Size at the start: {number(self.size)}, or {self.share:.1%} of all. "
        if self.per_person:
            note = f"{size}Costs and effects are for each person in the subgroup."
        else:
            note = f"{size}Costs and effects are its part of the total, and not for each person: {self.why_not}."
        only_costs = appraisal.valuation.effect is None and len(appraisal.strategies) > 1
        first = cost_table(appraisal) if only_costs else tables.short_icer_table(appraisal)
        yield replace(first, caption=f"{title}: {first.caption}", note=note)
        if only_costs or len(appraisal.strategies) < 2:
            return
        yield pairwise_table(appraisal) if appraisal.pairs else tables.against_reference(appraisal)
        yield Prose(f"Highest net benefit: {_at_thresholds(appraisal, appraisal.best)}.")
        if appraisal.shortfall:
            best = _at_thresholds(appraisal, appraisal.best_weighted)
            yield Prose(f"With its own severity weight of {appraisal.shortfall.weight:g}: {best}.")


_ADDED = ("size", "share", "cost_per_person", "effect_per_person")


def _at_thresholds(appraisal: Appraisal, names: Sequence[str]) -> str:
    return ", ".join(f"{name} at {plain(wtp)}" for name, wtp in zip(names, appraisal.valuation.wtp, strict=True))


def subgroups_json(groups: Sequence[Subgroup], seed: int | None) -> dict[str, Any]:
    dimensions, levels = list(groups[0].levels), {each.name: each.to_json(seed) for each in groups}
    return {"dimension": ", ".join(dimensions), "dimensions": dimensions, "levels": levels}


def subgroups_table(groups: Sequence[Subgroup]) -> Table:
    """`subgroups.csv`. Only a subgroup with a shortfall has a weighted ICER."""
    own = {each.name: each.table() for each in groups}
    columns = max((table.columns for table in own.values()), key=len)
    return stacked("level", {k: Table(columns, [list(map(row.get, columns)) for row in x]) for k, x in own.items()})
