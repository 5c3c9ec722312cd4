"""The ICER table and net benefit, and the sheet of workings behind them. None of it needs an array formula."""

from __future__ import annotations

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from .contents import Contents
from .input_sheets import status
from .notation import numeral
from .outcome_sheets import Totals
from .sheet import Sheet, SheetCell, digits_for, headings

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
    rule = contents.rule
    values = working_values(cost, effect, rule.tie)
    areas = _write_workings(workings, contents, totals, values)
    note = f"The base case. Effect: {rule.effect_label}."
    results.open(
        contents.model.title,
        f"{note} Costs: {rule.currency}." if rule.currency else note,
        widths=[22, 17, 17, 22, 18, 17, 17, 17],
    )
    results.page.hide_gridlines(2)
    status(results)
    digits = digits_for(cost, 6), digits_for(effect, 6)
    if rule.intervention and len(cost) > 1:
        _write_increments(results, contents, totals, digits, rule.intervention)
    _write_icers(results, contents, values, areas, digits)
    _write_increments(results, contents, totals, digits)
    for threshold, wtp in zip(contents.thresholds, rule.wtp, strict=True):
        _write_net_benefits(results, contents, totals, threshold, wtp)


def working_values(cost: np.ndarray, effect: np.ndarray, tie: float) -> dict[str, np.ndarray]:
    """What each formula of `_WORKINGS` gives, by strategy. A row of a matrix here is one strategy against all."""
    n = np.arange(1, len(cost) + 1)
    c, e = (x[((abs(x - x[:, None]) <= tie * abs(x[:, None])) * n).max(1) - 1] for x in (cost, effect))
    dearer, better, earlier = c - c[:, None], e - e[:, None], n < n[:, None]
    same = (dearer == 0) & (better == 0)
    place = 1 + ((dearer < 0) | ((dearer == 0) & (better > 0)) | (same & earlier)).sum(1)
    is_open = ~((dearer <= 0) & (better >= 0) & ~same).any(1)
    both_open = is_open & is_open[:, None]
    behind = np.where(both_open & (better < 0), dearer / (better + (better == 0)), 0).max(1)
    beyond = np.where(both_open & (dearer > 0), better / (dearer + (dearer == 0)), 0).max(1)
    efficient = is_open & (behind * beyond <= 1 + 1e-9)
    first = efficient & ~(same & earlier).any(1)
    return {
        "n": n,
        "cost": cost,
        "effect": effect,
        "c": c,
        "e": e,
        "place": place,
        "open": is_open.astype(int),
        "behind": behind,
        "beyond": beyond,
        "efficient": efficient.astype(int),
        "first": first.astype(int),
        "previous": efficient * (first * (better < 0) * place).max(1),
    }


def _write_workings(sheet: Sheet, contents: Contents, totals: Totals, values: dict[str, np.ndarray]) -> dict[str, str]:
    """Gives the reference to each column."""
    sheet.open(
        "Ranking",
        "The workings of the ICER table. A strategy is dominated if another costs no more and does no worse.",
        "It is extendedly dominated if its ICER over a cheaper strategy exceeds that of a dearer strategy over it.",
        widths=[20, 9, *[15] * (len(_WORKINGS) - 2)],
    )
    sheet.add(*headings(*(title for title, _ in _WORKINGS.values()), figures=range(1, len(_WORKINGS))), height=62)
    letters = {key: xl_col_to_name(position) for position, key in enumerate(_WORKINGS)}
    names = contents.model.strategy_dim.levels
    first, count, tie = sheet.row, len(names), numeral(contents.rule.tie)
    columns = {key.upper(): f"{letter}${first + 1}:{letter}${first + count}" for key, letter in letters.items()}
    digits = {key: digits_for(values[key], 6) for key in ("cost", "effect", "c", "e", "behind", "beyond")}
    for number, name in enumerate(names):
        own = {key: f"{letter}{sheet.row + 1}" for key, letter in letters.items()}
        texts = {key: text.format(**own, **columns, tie=tie) for key, (_, text) in _WORKINGS.items()}
        texts |= {"cost": totals.cost[number][0], "effect": totals.effect[number][0]}
        row = {"name": name} | {key: column[number].item() for key, column in values.items()}
        sheet.add(*(SheetCell(row[key], formula=texts[key], digits=digits.get(key, "General")) for key in _WORKINGS))
    return {key: sheet.area(first, position, count) for position, key in enumerate(_WORKINGS)}


def _write_icers(
    sheet: Sheet, contents: Contents, values: dict[str, np.ndarray], areas: dict[str, str], digits: tuple[str, str]
) -> None:
    names, costs, effects = contents.model.strategy_dim.levels, values["cost"].tolist(), values["effect"].tolist()
    sheet.section("ICER table", "From the cheapest up. An increment is the strategy minus its comparator.")
    titles = "Strategy", "Cost", "Effect", "Status", "Comparator", "Extra cost", "Extra effect", "ICER"
    sheet.add(*headings(*titles, figures=[1, 2, 5, 6, 7]))
    order, steps = np.argsort(values["place"]).tolist(), {}
    for k in np.flatnonzero(values["previous"]).tolist():
        comparator = order[values["previous"][k] - 1]
        cost, effect = costs[k] - costs[comparator], effects[k] - effects[comparator]
        steps[k] = names[comparator], cost, effect, cost / effect
    forms = "General", *digits, digits_for(step[-1] for step in steps.values())
    for place, k in enumerate(order, 1):
        row = sheet.row + 1
        own = {key: f"INDEX({area},MATCH({place},{areas['place']},0))" for key, area in areas.items()}
        other = {key: f"INDEX({area},MATCH({own['previous']},{areas['place']},0))" for key, area in areas.items()}
        texts = other["name"], f"B{row}-{other['cost']}", f"C{row}-{other['effect']}", f"F{row}/G{row}"
        later = zip(steps.get(k, [_NONE] * 4), ("plain", "right", "right", "right"), texts, forms, strict=True)
        word = "efficient" if values["efficient"][k] else "extendedly dominated" if values["open"][k] else "dominated"
        verdict = f'IF({own["efficient"]}=1,"efficient",IF({own["open"]}=1,"extendedly dominated","dominated"))'
        sheet.add(
            SheetCell(names[k], "total", own["name"]),
            SheetCell(costs[k], "plain", own["cost"], digits[0]),
            SheetCell(effects[k], "plain", own["effect"], digits[1]),
            SheetCell(word, "part", verdict),
            *(SheetCell(x, style, f'IF({own["previous"]}=0,"-",{text})', form) for x, style, text, form in later),
        )


def _write_increments(
    sheet: Sheet, contents: Contents, totals: Totals, digits: tuple[str, str], intervention: str | None = None
) -> None:
    """Each strategy minus the reference, or an intervention minus each other strategy."""
    strategies, tie = contents.model.strategies, contents.rule.tie
    pairs = [(index, 0) for index in range(len(strategies))]
    if intervention:
        own = contents.model.strategy_dim.levels.index(intervention)
        pairs = [(own, index) for index in range(len(strategies)) if index != own]

    def increments(cells: list[tuple[str, float]], form: str) -> list[tuple[float, SheetCell]]:
        sides = [(*cells[of], *cells[over]) for of, over in pairs]
        gaps = [0.0 if abs(value - base) <= tie * abs(base) else value - base for _, value, _, base in sides]
        texts = [f"IF(ABS({one}-{other})<={numeral(tie)}*ABS({other}),0,{one}-{other})" for one, _, other, _ in sides]
        return [(gap, SheetCell(gap, "plain", text, form)) for gap, text in zip(gaps, texts, strict=True)]

    sheet.section(
        f"{intervention} minus each comparator" if intervention else f"Each strategy minus {strategies[0].name}"
    )
    sheet.add(
        *headings(
            "Comparator" if intervention else "Strategy",
            "Extra cost",
            "Extra effect",
            "Ratio",
            "Label",
            figures=[1, 2, 3],
        )
    )
    costs, effects = increments(totals.cost, digits[0]), increments(totals.effect, digits[1])
    ratios = [cost / effect + 0.0 if effect else None for (cost, _), (effect, _) in zip(costs, effects, strict=True)]
    form = digits_for(ratio or 0 for ratio in ratios)
    listed = [each for each in strategies if each.name != intervention]
    for strategy, (_, cost), (_, effect), ratio in zip(listed, costs, effects, ratios, strict=True):
        row = sheet.row + 1
        sheet.add(
            SheetCell(strategy.name, "total"),
            cost,
            effect,
            SheetCell(_NONE if ratio is None else ratio, "right", f'IF(C{row}=0,"-",B{row}/C{row})', form),
            SheetCell(strategy.label, "aside"),
        )


def _write_net_benefits(sheet: Sheet, contents: Contents, totals: Totals, threshold: str, wtp: float) -> None:
    names, tie = contents.model.strategy_dim.levels, contents.rule.tie
    sheet.add()
    sheet.add(
        SheetCell("Net benefit at", "section"), SheetCell(wtp, "section", threshold, "#,##0.00" if wtp % 1 else "#,##0")
    )
    sheet.add(*headings("Strategy", "Net benefit", f"Minus {names[0]}", "Highest", figures=[1, 2]))
    benefits = [wtp * effect - cost for (_, effect), (_, cost) in zip(totals.effect, totals.cost, strict=True)]
    first, form = sheet.row + 1, digits_for(benefits, 6)
    highest = f"MAX(B{first}:B{first + len(names) - 1})"
    for number, benefit in enumerate(benefits):
        row, is_best = sheet.row + 1, max(benefits) - benefit <= tie * abs(benefit)
        sheet.add(
            SheetCell(names[number], "total"),
            SheetCell(benefit, "plain", f"{threshold}*{totals.effect[number][0]}-{totals.cost[number][0]}", form),
            SheetCell(benefit - benefits[0], "plain", f"B{row}-B{first}", form),
            SheetCell(
                "yes" if is_best else _NONE, "part", f'IF({highest}-B{row}<={numeral(tie)}*ABS(B{row}),"yes","-")'
            ),
        )
