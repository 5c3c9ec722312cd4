"""The opening of the report: the decision, what it rests on, and the warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ....dsl.diagnostics import listing
from ....dsl.durations import duration
from ...document.numbers import short
from ..appraisal import Appraisal
from ..voi.population import cohort_of
from . import wording
from .blocks import Block, Cell, Live, Notice, Prose, grid, strategy_cell
from .dossier import ReportContext


def decision(dossier: ReportContext) -> Iterator[Block]:
    if dossier.no_decision:
        yield Prose(" ".join(filter(None, [dossier.no_decision, _totals(dossier)])))
    else:
        yield from (Live(key, dossier.verdict.texts[key]) for key in ("headline", "comparison", "certainty"))
        yield from [Prose(dossier.no_trade_off)] * bool(dossier.no_trade_off)
    yield Prose(f"{_scope(dossier)} {_robustness(dossier)}".strip())
    yield from _checks(dossier)
    if not dossier.no_trade_off:
        yield from _net_benefit(dossier)
    if dossier.missing:
        yield Notice("This report is incomplete.", [each.title for each in dossier.missing.values()])
    yield from dossier.warn(dossier.run_warnings)


def _totals(dossier: ReportContext) -> str:
    appraisal, valuation, parts = dossier.appraisal, dossier.valuation, []
    if valuation.costs:
        parts.append(f"its cost is {wording.money(valuation, appraisal.cost_summary.mean[0])}")
    if valuation.effect:
        parts.append(f"{valuation.effect} totals {wording.in_words(appraisal.summaries[valuation.effect].mean[0])}")
    return f"{'On average' if appraisal.psa else 'In the base case'}, {' and '.join(parts)}." if parts else ""


def _scope(dossier: ReportContext) -> str:
    model, request, cohort = dossier.model, dossier.context.request, cohort_of(dossier.context)
    people = (
        "the whole population modelled" if not cohort else "one person" if cohort == 1 else f"{short(cohort)} people"
    )
    text = f"Amounts are for {people}"
    text += f" over {duration(model.settings.horizon, model.settings, 3)}" * (model.has_time)
    text += f", from the perspective `{dossier.valuation.perspective}`" * bool(dossier.valuation.perspective)
    text += f", in the scenario `{request.scenario}`" * bool(request.scenario)
    return text + f", with {listing(request.changes)}" * bool(request.changes) + "."


def _robustness(dossier: ReportContext) -> str:
    if dossier.no_decision:
        return ""
    valuation, appraisal, (varied, _), ranged = dossier.valuation, dossier.appraisal, dossier.scenarios, dossier.oneway
    best, wtp, parts = appraisal.best[0], valuation.wtp[0], []
    if varied:
        others = [case.appraisal.best[0] for case in varied.cases if case.evaluation.context is not dossier.context]
        parts.append(f"in {others.count(best)} of {wording.counted(len(others), 'scenario')}")
    if not isinstance(ranged, Notice) and ranged.bars:
        ends = [[ranged.best(bar.cost[:, end], bar.effect[:, end], wtp) for end in (0, 1)] for bar in ranged.bars]
        invalid = sum(pair.count(None) for pair in ends)
        gaps = f" ({wording.counted(invalid, 'end')} could not be run)" * bool(invalid)
        parts.append(f"at both ends of {ends.count([best, best])} of {wording.counted(len(ends), 'input range')}{gaps}")
    at = "" if dossier.no_trade_off else wording.at_threshold(valuation, wtp)
    sentences = [f"The choice of `{best}`{at} holds {', and '.join(parts)}."] * bool(parts)
    at_base = Appraisal(appraisal.strategies, valuation, appraisal.base, None).best[0]
    if at_base != best:
        sentences.append(f"The base case{at} favours `{at_base}`, where the draws favour `{best}`.")
    return " ".join(sentences)


def _checks(dossier: ReportContext) -> Iterator[Block]:
    findings = dossier.findings
    if isinstance(findings, Notice):
        return
    tally = Counter(each.status for each in findings)
    words = {"passed": "passed", "warning": "gave a warning", "failed": "failed", "skipped": "did not apply"}
    parts = [f"{tally[status]} {word}" for status, word in words.items() if tally[status] or status == "failed"]
    doubts = "; ".join(f"“{each.name}”" for each in findings if each.status == "warning")
    text = f"Of {wording.counted(len(findings), 'verification check')}, {', '.join(parts)}."
    yield Prose(text + f" In doubt: {doubts}." * bool(doubts))
    if failed := [f"{each.name}: {dossier.local(each.detail)}" for each in findings if each.status == "failed"]:
        yield Notice("Verification failed. Do not rely on these results until that is explained.", failed)


def _net_benefit(dossier: ReportContext) -> list[Block]:
    names, texts = dossier.appraisal.strategies, dossier.verdict.texts
    columns = {"nmb": "NMB", "inmb": f"NMB minus {names[0]}"}
    note = "Net monetary benefit (NMB) is the effect times the threshold, minus the cost."
    if not dossier.no_draws:
        columns |= {"interval": "95% interval", "error": "Monte Carlo error"}
        columns |= {"p_best": "Probability best", "p_beats": f"Probability of beating {names[0]}"}
        note += " It is the mean of the draws; the interval and the error are those of the difference."

    def live(key: str, style: str = "") -> Cell:
        return Cell(texts[key], style, live=key)

    rows = [
        [strategy_cell(names, index), live(f"best-{index}", "best"), *(live(f"{key}-{index}") for key in columns)]
        for index in range(len(names))
    ]
    return grid(live("benefit"), ["Strategy", "", *columns.values()], "tt" + "n" * len(columns), rows, note)
