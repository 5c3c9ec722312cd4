"""`hem budget`: the budget impact, by category and year."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ....dsl.diagnostics import Diagnostic
from ....dsl.usage import refuse_value
from ...document.blocks import Block, Column, Facts, Picture, Prose, ResultTable
from ...document.numbers import Scale, decimals_for
from ...document.table import Table
from ..interface import JSON_FORMAT, Analysis, Content, Job, Result, option
from ..tables import short_heading
from .impact import BudgetImpact, BudgetLine, budget_impact

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_YEARS = 10


@dataclass(frozen=True)
class BudgetOptions:
    years: int | None = option("--years", "Only the first so many years.", kind="integer", metavar="N")
    ignore_block: bool = option(
        "--ignore-block", "Compare the strategies, even if the spec has a `budget` block.", kind="flag"
    )

    def __post_init__(self) -> None:
        if self.years is not None and self.years < 1:
            refuse_value(f"`--years {self.years}` covers no year.", "Give a whole number from 1 up.")


@dataclass(frozen=True)
class BudgetResult(Result):
    """A budget impact, under the heading that says what it rests on."""

    heading: Facts
    impact: BudgetImpact

    @property
    def diagnostics(self) -> Sequence[Diagnostic]:
        return self.impact.warnings

    def to_json(self) -> dict[str, Any]:
        budget = self.impact

        def entry(line: BudgetLine, arm: int, year: int) -> dict[str, Any]:
            impact = {"base": float(line.base[arm, year] - line.base[0, year]), **line.impact.at(arm, year)}
            return {"base": float(line.base[arm, year]), **line.amount.at(arm, year), "impact": impact}

        def period(arm: int, year: int) -> dict[str, Any]:
            parts = {
                f"{kind}s": {line.name: entry(line, arm, year) for line in budget.lines if line.kind == kind}
                for kind in ("cost", "count")
            }
            return {"cost": entry(budget.total, arm, year), **parts}

        return {
            "format": JSON_FORMAT,
            "draws": budget.draws,
            "seed": budget.seed,
            "currency": budget.currency,
            "reference": budget.arms[0],
            "years": budget.years,
            "last_year_share": budget.last_share,
            "eligible": budget.eligible,
            "shares": budget.shares,
            "budget": {
                name: {"total": period(arm, -1), "by_year": [period(arm, year) for year in range(budget.years)]}
                for arm, name in enumerate(budget.arms)
            },
        }

    def document(self) -> Iterator[Block]:
        budget = self.impact
        money, arms = Scale.fitting(budget.total.amount.mean[:, -1]), range(len(budget.arms))
        yield self.heading
        yield from _entrants(budget)
        yield from (_categories(budget, arm, money) for arm in arms)
        if budget.years > 1:
            for arm in arms[1:] or arms:
                yield from _years(budget, arm, money)
        yield from map(Prose, budget.remarks)

    def files(self) -> Iterator[tuple[str, Content]]:
        yield "budget", self.to_json()
        yield "budget", _tidy_table(self.impact)
        yield "budget", Picture("The budget impact, by category.", self._figure)

    def _figure(self) -> Figure:
        from .figure import budget_figure

        return budget_figure(self.impact)


def _entrants(budget: BudgetImpact) -> Iterator[ResultTable]:
    if budget.eligible is None or budget.shares is None:
        return
    columns = [Column("year", budget.year_labels), Column("eligible", budget.eligible, "number")]
    for market, own in budget.shares.items():
        columns += [Column(f"{market} {name}", shares, "share") for name, shares in own.items()]
    yield ResultTable("People who enter at the start of each year, and their shares", columns)


def _scale(line: BudgetLine, money: Scale) -> Scale:
    return money if line.kind == "cost" else Scale(1.0, decimals_for(line.amount.mean[:, -1]))


def _amount_columns(
    budget: BudgetImpact, arm: int, title: str, rows: list[tuple[BudgetLine, int]], money: Scale
) -> Iterator[Column]:
    """An arm's amounts and impacts, with any intervals. Each row is a line in a year, and has that line's scale."""
    scales = [_scale(line, money) for line, _ in rows]
    measures = {title: [line.amount.at(arm, year) for line, year in rows]}
    if arm:
        measures["impact"] = [line.impact.at(arm, year) for line, year in rows]
    for name, summaries in measures.items():
        means = [each["mean"] for each in summaries]
        yield Column(name, means, "number", shown=[scale(mean) for scale, mean in zip(scales, means, strict=True)])
        if budget.draws:
            ends = [(each["lower"], each["upper"]) for each in summaries]
            shown = [scale.between(*pair) for scale, pair in zip(scales, ends, strict=True)]
            yield Column("95% interval", ends, "interval", shown=shown)


def _in_millions(caption: str, money: Scale) -> str:
    return f"{caption}; costs in millions" if money.words else caption


def _categories(budget: BudgetImpact, arm: int, money: Scale) -> ResultTable:
    costs, counts = ([line for line in budget.lines if line.kind == kind] for kind in ("cost", "count"))
    lines = [*(costs if len(costs) > 1 else []), budget.total, *counts]
    columns = [
        Column("outcome", [line.name or line.label for line in lines]),
        *_amount_columns(budget, arm, "amount", [(line, -1) for line in lines], money),
    ]
    name = budget.arms[arm]
    caption = f"{name}; the impact is {name} minus {budget.arms[0]}" if arm else name
    return ResultTable(_in_millions(caption, money), columns)


def _years(budget: BudgetImpact, arm: int, money: Scale) -> Iterator[ResultTable]:
    labels = dict(enumerate(budget.year_labels[:_MOST_YEARS])) | {-1: "all"}
    name, years = budget.arms[arm], Column("year", list(labels.values()))
    totals = _amount_columns(budget, arm, "cost", [(budget.total, year) for year in labels], money)
    more = f"`--json` and `--out` give all {budget.years} years." if budget.years > _MOST_YEARS else ""
    yield ResultTable(f"{name}, by year{money.words}", [years, *totals], more)
    if len(budget.lines) > 1:
        columns = [years]
        for line in budget.lines:
            means, scale = (line.impact if arm else line.amount).mean[arm, list(labels)].tolist(), _scale(line, money)
            columns.append(Column(str(line.name), means, "number", decimals=scale.decimals, scale=scale.size))
        subject = f"{name} minus {budget.arms[0]}" if arm else name
        yield ResultTable(_in_millions(f"{subject}, by year and outcome", money), columns)


def _tidy_table(budget: BudgetImpact) -> Table:
    """Every figure, a row each. The total cost has no `outcome`. An "impact" is the arm minus the first."""
    years = [*range(1, budget.years + 1), "all"]
    rows = [
        (name, year, line.kind if line.name else "total cost", line.name, measure, float(base), *spread)
        for arm, name in enumerate(budget.arms)
        for place, year in enumerate(years)
        for line in (budget.total, *budget.lines)
        for measure, base, summary in (
            ("amount", line.base[arm, place], line.amount),
            ("impact", line.base[arm, place] - line.base[0, place], line.impact),
        )
        for spread in [summary.at(arm, place).values() if budget.draws else [None] * 4]
    ]
    first = "market" if budget.shares else "strategy"
    return Table((first, "year", "kind", "outcome", "measure", "base", "mean", "sd", "lower", "upper"), rows)


def run(job: Job, options: BudgetOptions) -> BudgetResult:
    context = job.open()
    impact = budget_impact(context, options.years, use_block=not options.ignore_block)
    covered = impact.period if context.model.has_time or impact.shares else "the whole episode"
    period = "Period", f"{covered}, undiscounted"
    return BudgetResult(short_heading(context, "budget impact", bool(impact.draws), ("Effect", ""), period), impact)


ANALYSIS = Analysis(
    """Give undiscounted costs and counts by year: each strategy's minus the reference's.

    With a `budget` block, compare its proposed market with its current one.
    """,
    BudgetOptions,
    run,
    shared=("model", "sampling", "perspective", "reference", "machine"),
)
