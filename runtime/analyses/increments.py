"""Where one strategy's difference from another comes from: by outcome, by state, in life-years and after a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...compiler import Detail
from ...dsl.durations import duration
from ...dsl.units import DAYS, UNITS
from ...dsl.usage import refuse_unsuited, refuse_value
from ..document.blocks import Block, Column, Prose, ResultTable
from ..document.table import Table
from .appraisal import Appraisal
from .breakdown import Breakdown
from .context import Context
from .valuation import Totals

_MOST_COMPARISONS = 12
# A difference this small, relative to the totals, is rounding error, and has no shares.
_NOISE = 1e-10
_TIME = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(UNITS)})s?\s*")


class Contrast(NamedTuple):
    """One strategy minus another, by name and by position."""

    strategy: str
    comparator: str
    own: int
    other: int

    @property
    def title(self) -> str:
        return f"{self.strategy} minus {self.comparator}"

    def difference(self, values: np.ndarray) -> float:
        """`values` has one number for each strategy."""
        own, other = float(values[self.own]), float(values[self.other])
        return own - other if abs(own - other) > _NOISE * max(abs(own), abs(other)) else 0.0


def comparisons(context: Context) -> list[Contrast]:
    """The intervention with each comparator, or else each strategy with the reference."""
    names, intervention = context.strategies, context.valuation.intervention
    if intervention in names:
        own = names.index(intervention)
        return [Contrast(names[own], name, own, index) for index, name in enumerate(names) if index != own]
    return [Contrast(name, names[0], index, 0) for index, name in enumerate(names) if index]


def basis(with_draws: bool) -> str:
    return "from PSA means" if with_draws else "in the base case"


def _shares_table(context: Context, caption: str, key: str, amounts: dict[str, np.ndarray]) -> Iterator[Block]:
    """Each part's increment, and its share of the sum of absolute increments, as NICE's submission template asks."""
    pairs = comparisons(context)
    if len(pairs) > _MOST_COMPARISONS:
        yield Prose(f"{caption}: there are too many strategies to show; `hem run --out` writes increments.csv.")
        return
    rows = []
    for pair in pairs:
        steps = {name: pair.difference(values) for name, values in amounts.items()}
        absolute = sum(map(abs, steps.values()))
        rows += [(pair.title, name, step, abs(step) / absolute) for name, step in steps.items() if step]
        rows.append((pair.title, "(total)", sum(steps.values()), None))
    columns = [
        Column("comparison", grouped=True),
        Column(key),
        Column("increment", kind="number"),
        Column("share", kind="share"),
    ]
    note = "Shares are of the increments added without their signs. Increments of 0 are left out."
    if rows:
        yield ResultTable(caption, ResultTable.of_rows(caption, columns, rows).columns, note, keys=2)


def category_blocks(context: Context, appraisal: Appraisal) -> Iterator[Block]:
    """The increment in each cost of the perspective, if it has several."""
    if len(costs := context.valuation.costs) > 1:
        amounts = {name: appraisal.summaries[name].mean for name in costs}
        caption = f"Extra cost by category, {basis(bool(appraisal.psa))}"
        yield from _shares_table(context, caption, "category", amounts)


def state_blocks(context: Context, parts: Breakdown) -> Iterator[Block]:
    """The increments in the cost and the effect at each place, in the base case."""
    valuation, model = context.valuation, context.model
    measures = [("cost", dict.fromkeys(valuation.costs, 1)), (valuation.effect_label, dict(valuation.effect_terms))]
    for title, signs in measures:
        amounts: dict[str, np.ndarray] = {}
        for name, place, values in parts.by_place():
            if name in signs:
                amounts[place] = amounts.get(place, 0) + signs[name] * values[0]
        labels = [model.place_label(place) or "(overall)" for place in amounts]
        if len(set(labels)) < len(labels):
            labels = [place or "(overall)" for place in amounts]
        if amounts:
            labelled = dict(zip(labels, amounts.values(), strict=True))
            yield from _shares_table(context, f"Extra {title} by state, in the base case", "state", labelled)


def increments_table(context: Context, parts: Breakdown) -> Table:
    """`increments.csv`: each outcome at each place. Signs are never turned."""
    places = list(parts.by_place())
    rows = [
        (
            pair.strategy,
            pair.comparator,
            name,
            place or "(overall)",
            pair.difference(base),
            pair.difference(mean) if parts.mean else None,
        )
        for pair in comparisons(context)
        for name, place, (base, mean) in places
    ]
    return Table(("strategy", "comparator", "outcome", "state", "base", "mean"), rows)


def read_after(context: Context, text: str) -> float:
    """The days that `--after` names."""
    model, settings = context.model, context.model.settings
    if not model.has_time:
        refuse_unsuited("No time passes in a decision tree, so nothing comes after a time.", "Leave out `--after`.")
    if len(model.strategies) < 2:
        refuse_unsuited("The model has one strategy, so there is no gain to divide.", "Leave out `--after`.")
    if context.valuation.effect in [peak.name for peak in model.peaks]:
        refuse_unsuited("A peak cannot be split by time.", "Choose another `--effect`.")
    if not (match := _TIME.fullmatch(text)):
        refuse_value(f"`--after` is a number and a unit of time, not `{text}`.", 'Write it as `--after "30 months"`.')
    lengths = DAYS | {"month": settings.year_length / 12, "year": settings.year_length, "cycle": settings.cycle}
    days = float(match[1]) * lengths[match[2]]
    if not 0 < days < settings.horizon * (1 - 1e-12):
        refuse_value(f"`--after` must be above 0 and before the horizon of {duration(settings.horizon, settings)}.")
    return days


@dataclass(frozen=True)
class LateGain:
    """The base case's totals, and the part of them that comes after `days`."""

    context: Context
    days: float
    whole: Totals
    late: Totals
    splits_cycle: bool

    def table(self) -> Table:
        """`after.csv`. There is no share of an increment of 0."""
        valuation, rows = self.context.valuation, []
        measures = [("effect", valuation.effect_of)] if valuation.effect else []
        measures += [("cost", valuation.cost_of)] if valuation.costs else []
        for pair in comparisons(self.context):
            for measure, of in measures:
                whole, late = pair.difference(of(self.whole)), pair.difference(of(self.late))
                rows.append((*pair[:2], measure, whole, whole - late, late, late / whole if whole else None))
        return Table(("strategy", "comparator", "measure", "increment", "before", "after", "share_after"), rows)

    def to_json(self) -> dict[str, Any]:
        return {"days": self.days, "rows": list(self.table())}

    def blocks(self) -> Iterator[Block]:
        time, table = duration(self.days, self.context.model.settings), self.table()
        for measure, title in (("effect", self.context.valuation.effect_label), ("cost", "cost")):
            rows = [(f"{own} minus {other}", *rest) for own, other, kind, *rest in table.rows if kind == measure]
            shares = [row[-1] for row in rows]
            columns = [Column("comparison"), *(Column(each, kind="number") for each in ("in all", "before", "after"))]
            shown = ["-" if share is None else f"{share:.1%}" for share in shares]
            columns.append(Column("share after", kind="share", shown=shown))
            notes = (
                ["The time falls within a cycle, whose amounts are split in proportion."] if self.splits_cycle else []
            )
            if any(share is not None and not 0 <= share <= 1 for share in shares):
                notes.append("A share is outside 0% to 100% where the two parts have opposite signs.")
            if rows:
                caption = f"Extra {title} before and after {time}, in the base case"
                yield ResultTable.of_rows(caption, columns, rows, " ".join(notes))


def late_gain(context: Context, days: float) -> LateGain:
    model, times = context.model, context.model.settings.cycle_ends
    if model.is_continuous:
        times = np.array([0, days, model.settings.horizon])
    simulator = context.executor.simulator_of(
        model, Detail(path=True), most_lanes=1, path_times=times.tolist() if model.is_continuous else ()
    )
    simulated = simulator.run(context.loaded.base_inputs(), "the base case")
    whole, late = {}, {}
    for outcome in model.outcomes:
        whole[outcome.name] = simulated.outcomes[outcome.name][:, 0]
        accrued = simulated.detail["path"]["outcomes"][outcome.name][..., 0]
        late[outcome.name] = whole[outcome.name] - [np.interp(days, times, each) for each in accrued.T]
    return LateGain(context, days, whole, late, bool(np.abs(times - days).min() > 1e-6))
