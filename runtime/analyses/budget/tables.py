"""A budget impact as text and as a table."""

from __future__ import annotations

from collections.abc import Callable

from ...document.layout import lay_out, paragraph, section
from ...document.numbers import Scale, column, decimals_for, percent
from ...document.table import Table
from .impact import BudgetImpact, Line

_MOST_YEARS = 10


def year_labels(result: BudgetImpact) -> list[str]:
    labels = [str(year) for year in range(1, result.years + 1)]
    return labels if result.last_share == 1 else [*labels[:-1], f"{labels[-1]} (part)"]


def period(result: BudgetImpact) -> str:
    length = result.years - 1 + result.last_share
    return f"{length:.4g} year{'s' * (length != 1)}"


def budget_text(result: BudgetImpact) -> list[str]:
    money = Scale.fitting(result.total.amount.mean[:, -1])
    arms = range(len(result.arms))
    return [
        _entrants(result),
        *(_categories(result, arm, money) for arm in arms),
        *(_years(result, arm, money) for arm in (arms[1:] or arms) if result.years > 1),
        "\n".join(map(paragraph, result.remarks)),
    ]


def _entrants(result: BudgetImpact) -> str:
    if result.eligible is None or result.shares is None:
        return ""
    columns = {"eligible": column(result.eligible)} | {
        f"{market} {name}": list(map(percent, shares))
        for market, own in result.shares.items()
        for name, shares in own.items()
    }
    rows = list(zip(year_labels(result), *columns.values(), strict=True))
    return section("People who enter at the start of each year, and their shares", lay_out(["year", *columns], rows))


def _cells(result: BudgetImpact, line: Line, arm: int, year: int, scale: Scale) -> list[str]:
    return [
        text
        for summary in (line.amount, line.impact)[: 1 + bool(arm)]
        for text in [scale(summary.mean[arm, year]), scale.between(summary.lower[arm, year], summary.upper[arm, year])][
            : 1 + bool(result.draws)
        ]
    ]


def _headers(result: BudgetImpact, arm: int, first: str) -> list[str]:
    return [
        text for name in (first, "impact")[: 1 + bool(arm)] for text in [name, "95% interval"][: 1 + bool(result.draws)]
    ]


def _scale(line: Line, money: Scale) -> Scale:
    return money if line.kind == "cost" else Scale(1.0, decimals_for(line.amount.mean[:, -1]))


def _categories(result: BudgetImpact, arm: int, money: Scale) -> str:
    costs, counts = ([line for line in result.lines if line.kind == kind] for kind in ("cost", "count"))
    lines = [*(costs if len(costs) > 1 else []), result.total, *counts]
    rows = [[line.name or line.label, *_cells(result, line, arm, -1, _scale(line, money))] for line in lines]
    name, reference = result.arms[arm], result.arms[0]
    title = name + f"; the impact is {name} minus {reference}" * bool(arm) + "; costs in millions" * bool(money.words)
    return section(title, lay_out(["outcome", *_headers(result, arm, "amount")], rows))


def _years(result: BudgetImpact, arm: int, money: Scale) -> str:
    labels = dict(enumerate(year_labels(result)[:_MOST_YEARS])) | {-1: "all"}

    def table(headers: list[str], cells: Callable[[int], list[str]]) -> str:
        return lay_out(["year", *headers], [[label, *cells(year)] for year, label in labels.items()])

    name, reference = result.arms[arm], result.arms[0]
    totals = table(_headers(result, arm, "cost"), lambda year: _cells(result, result.total, arm, year, money))
    more = f"`--json` and `--out` give all {result.years} years." if result.years > _MOST_YEARS else ""
    parts = [section(f"{name}, by year{money.words}", totals, more)]
    if len(result.lines) > 1:
        means = table(
            [str(line.name) for line in result.lines],
            lambda year: [_scale(x, money)((x.impact if arm else x.amount).mean[arm, year]) for x in result.lines],
        )
        title = name + f" minus {reference}" * bool(arm) + ", by year and outcome"
        parts.append(section(title + "; costs in millions" * bool(money.words), means))
    return "\n\n".join(parts)


def budget_table(result: BudgetImpact) -> Table:
    """The total cost has no `outcome`. An "impact" is the arm minus the first."""
    years = [*range(1, result.years + 1), "all"]
    rows = [
        (name, year, line.kind if line.name else "total cost", line.name, measure, float(base), *spread)
        for arm, name in enumerate(result.arms)
        for place, year in enumerate(years)
        for line in (result.total, *result.lines)
        for measure, base, summary in (
            ("amount", line.base[arm, place], line.amount),
            ("impact", line.base[arm, place] - line.base[0, place], line.impact),
        )
        for spread in [summary.at(arm, place).values() if result.draws else [None] * 4]
    ]
    first = "market" if result.shares else "strategy"
    return Table((first, "year", "kind", "outcome", "measure", "base", "mean", "sd", "lower", "upper"), rows)
