"""The ICER table and net benefit, and the sheet of workings behind them. None of it needs an array formula."""

from __future__ import annotations

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from ...analyses.ranking import ROUNDING, Rank, increment, rank
from .contents import Contents
from .input_sheets import status
from .notation import numeral
from .outcome_sheets import Totals
from .sheet import Entry, Sheet, digits_for, headings

# Each working has a key, a heading, and a formula in which `{key}` is the strategy's own cell and `{KEY}` the column.
_WORKINGS = {
    "name": ("Strategy", ""),
    "n": ("Number", ""),
    "cost": ("Cost", ""),
    "effect": ("Effect", ""),
    "c": ("Cost, ties made exact", "INDEX({COST},SUMPRODUCT(MAX((ABS({COST}-{cost})<={tie}*ABS({cost}))*{N})))"),
    "e": (
        "Effect, ties made exact",
        "INDEX({EFFECT},SUMPRODUCT(MAX((ABS({EFFECT}-{effect})<={tie}*ABS({effect}))*{N})))",
    ),
    "place": ("Place, from the cheapest", "1+SUMPRODUCT(({C}<{c})+({C}={c})*(({E}>{e})+({E}={e})*({N}<{n})))"),
    "open": ("Not dominated", "IF(SUMPRODUCT(({C}<={c})*({E}>={e})*(({C}<{c})+({E}>{e})))=0,1,0)"),
    "behind": (
        "Highest ICER over a cheaper strategy",
        "SUMPRODUCT(MAX({open}*{OPEN}*({E}<{e})*({c}-{C})/({e}-{E}+({E}={e}))))",
    ),
    "beyond": (
        "Most effect for the money in a dearer strategy",
        "SUMPRODUCT(MAX({open}*{OPEN}*({C}>{c})*({E}-{e})/({C}-{c}+({C}={c}))))",
    ),
    "efficient": ("Efficient", "IF({behind}*{beyond}>1+1E-09,0,{open})"),
    "first": ("First at its point of the frontier", "IF(SUMPRODUCT(({C}={c})*({E}={e})*({N}<{n}))=0,{efficient},0)"),
    "previous": ("Place of its comparator", "{efficient}*SUMPRODUCT(MAX({FIRST}*({E}<{e})*{PLACE}))"),
}
_NONE = "-"


def write_results(results: Sheet, workings: Sheet, contents: Contents, totals: Totals) -> None:
    cost, effect = (np.array([value for _, value in each]) for each in (totals.cost, totals.effect))
    ranks, valuation = rank(cost, effect), contents.context.valuation
    areas = _write_workings(workings, contents, totals, ranks)
    results.open(
        contents.model.title,
        f"The base case. Effect: {valuation.effect_label}."
        + f" Costs: {valuation.currency}." * bool(valuation.currency),
        widths=[22, 17, 17, 22, 18, 17, 17, 17],
    )
    results.page.hide_gridlines(2)
    status(results)
    digits = digits_for(cost, 6), digits_for(effect, 6)
    _write_icers(results, contents, ranks, areas, digits)
    _write_increments(results, contents, totals, ranks, digits)


def _write_workings(sheet: Sheet, contents: Contents, totals: Totals, ranks: list[Rank]) -> dict[str, str]:
    """Gives the reference to each column."""
    sheet.open(
        "Ranking",
        "The workings of the ICER table. A strategy is dominated if another costs no more and does no worse.",
        "It is extendedly dominated if its ICER over a cheaper strategy exceeds that of a dearer strategy over it.",
        widths=[20, 9, *[15] * (len(_WORKINGS) - 2)],
    )
    sheet.add(*headings(*(title for title, _ in _WORKINGS.values()), figures=range(1, len(_WORKINGS))), height=62)
    letters = {key: xl_col_to_name(position) for position, key in enumerate(_WORKINGS)}
    first, count = sheet.row, len(ranks)
    columns = {key.upper(): f"{letter}${first + 1}:{letter}${first + count}" for key, letter in letters.items()}
    rows = _working_values(contents.context.strategies, ranks)
    measured = ("cost", "effect", "c", "e", "behind", "beyond")
    digits = {key: digits_for((float(row[key]) for row in rows), 6) for key in measured}
    for number, values in enumerate(rows):
        own = {key: f"{letter}{sheet.row + 1}" for key, letter in letters.items()}
        texts = {key: text.format(**own, **columns, tie=numeral(ROUNDING)) for key, (_, text) in _WORKINGS.items()}
        texts |= {"cost": totals.cost[number][0], "effect": totals.effect[number][0]}
        sheet.add(*(Entry(values[key], formula=texts[key], digits=digits.get(key, "General")) for key in _WORKINGS))
    return {key: sheet.area(first, position, count) for position, key in enumerate(_WORKINGS)}


def _working_values(names: tuple[str, ...], ranks: list[Rank]) -> list[dict[str, str | float]]:
    places = {each.index: place for place, each in enumerate(ranks, 1)}
    ordered = sorted(ranks, key=lambda each: each.index)
    cost, effect = np.array([(each.cost, each.effect) for each in ordered]).T
    rows: list[dict[str, str | float]] = []
    for each in ordered:
        is_open, efficient = each.status != "dominated", each.status == "efficient"
        gaps = [increment(cost, effect, each.index, k.index) for k in ordered if k.status != "dominated" and is_open]
        earlier = [increment(cost, effect, each.index, other).quadrant for other in range(each.index)]
        rows.append(
            {
                "name": names[each.index],
                "n": each.index + 1,
                **dict.fromkeys(("cost", "c"), each.cost),
                **dict.fromkeys(("effect", "e"), each.effect),
                "place": places[each.index],
                "open": int(is_open),
                "behind": max((gap.cost / gap.effect for gap in gaps if gap.effect > 0), default=0),
                "beyond": max((gap.effect / gap.cost for gap in gaps if gap.cost < 0), default=0),
                "efficient": int(efficient),
                "first": int(efficient and "identical" not in earlier),
                "previous": 0 if each.comparator is None else places[each.comparator],
            }
        )
    return rows


def _write_icers(
    sheet: Sheet, contents: Contents, ranks: list[Rank], areas: dict[str, str], digits: tuple[str, str]
) -> None:
    names = contents.context.strategies
    sheet.section("ICER table", "From the cheapest up. An increment is the strategy minus its comparator.")
    titles = "Strategy", "Cost", "Effect", "Status", "Comparator", "Extra cost", "Extra effect", "ICER"
    sheet.add(*headings(*titles, figures=[1, 2, 5, 6, 7]))
    icer_digits = digits_for(each.step.icer or 0 for each in ranks if each.step)
    for place, each in enumerate(ranks, 1):
        row, step = sheet.row + 1, each.step
        own = {key: f"INDEX({area},MATCH({place},{areas['place']},0))" for key, area in areas.items()}
        other = {key: f"INDEX({area},MATCH({own['previous']},{areas['place']},0))" for key, area in areas.items()}
        later = [
            (None if each.comparator is None else names[each.comparator], other["name"], "General"),
            (step and step.cost, f"B{row}-{other['cost']}", digits[0]),
            (step and step.effect, f"C{row}-{other['effect']}", digits[1]),
            (step and step.icer, f"F{row}/G{row}", icer_digits),
        ]
        verdict = f'IF({own["efficient"]}=1,"efficient",IF({own["open"]}=1,"extendedly dominated","dominated"))'
        sheet.add(
            Entry(names[each.index], "total", own["name"]),
            Entry(each.cost, "plain", own["cost"], digits[0]),
            Entry(each.effect, "plain", own["effect"], digits[1]),
            Entry(each.status, "part", verdict),
            *(
                Entry(_NONE if x is None else x, "right" if k else "plain", f'IF({own["previous"]}=0,"-",{text})', form)
                for k, (x, text, form) in enumerate(later)
            ),
        )


def _write_increments(
    sheet: Sheet, contents: Contents, totals: Totals, ranks: list[Rank], digits: tuple[str, str]
) -> None:
    names, ordered = contents.context.strategies, sorted(ranks, key=lambda each: each.index)
    sheet.section(f"Each strategy minus {names[0]}")
    sheet.add(*headings("Strategy", "Extra cost", "Extra effect", "Ratio", "Label", figures=[1, 2, 3]))
    for each, strategy in zip(ordered, contents.model.strategies, strict=True):
        row, gap = sheet.row + 1, each.against_reference
        cost, effect = (
            f"IF(ABS({own}-{first})<={numeral(ROUNDING)}*ABS({first}),0,{own}-{first})"
            for own, first in ((listed[each.index][0], listed[0][0]) for listed in (totals.cost, totals.effect))
        )
        ratio = _NONE if gap.icer is None else gap.icer
        sheet.add(
            Entry(strategy.name, "total"),
            Entry(gap.cost, "plain", cost, digits[0]),
            Entry(gap.effect, "plain", effect, digits[1]),
            Entry(
                ratio,
                "right",
                f'IF(C{row}=0,"-",B{row}/C{row})',
                digits_for(k.against_reference.icer or 0 for k in ranks),
            ),
            Entry(strategy.label, "aside"),
        )
    for threshold, wtp in zip(contents.thresholds, contents.context.valuation.wtp, strict=True):
        sheet.add()
        sheet.add(
            Entry("Net benefit at", "section"), Entry(wtp, "section", threshold, "#,##0.00" if wtp % 1 else "#,##0")
        )
        sheet.add(*headings("Strategy", "Net benefit", f"Minus {names[0]}", "Highest", figures=[1, 2]))
        benefits, first = [wtp * each.effect - each.cost for each in ordered], sheet.row + 1
        highest, form = f"MAX(B{first}:B{first + len(names) - 1})", digits_for(benefits, 6)
        for number, benefit in enumerate(benefits):
            row, is_best = sheet.row + 1, max(benefits) - benefit <= ROUNDING * abs(benefit)
            sheet.add(
                Entry(names[number], "total"),
                Entry(benefit, "plain", f"{threshold}*{totals.effect[number][0]}-{totals.cost[number][0]}", form),
                Entry(benefit - benefits[0], "plain", f"B{row}-B{first}", form),
                Entry(
                    "yes" if is_best else _NONE,
                    "part",
                    f'IF({highest}-B{row}<={numeral(ROUNDING)}*ABS(B{row}),"yes","-")',
                ),
            )
