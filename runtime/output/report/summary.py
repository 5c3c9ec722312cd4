"""The opening of the report: the decision, what it rests on, and the warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ....dsl.diagnostics import listing
from ...analysis.information.population import cohort_of
from ...analysis.inputs import short
from ..numbers import duration
from . import wording
from .blocks import Block, Cell, Fold, Live, Notice, Prose, grid, strategy_cell
from .dossier import Dossier
from .sensitivity import switches

_OPEN_WARNINGS, _MOST_WARNINGS = 5, 200


def decision(dossier: Dossier) -> Iterator[Block]:
    if dossier.no_decision:
        yield Prose(" ".join(filter(None, [dossier.no_decision, _totals(dossier)])))
    else:
        yield from (Live(key, dossier.verdict.texts[key]) for key in ("headline", "comparison", "certainty"))
        yield from [Prose(dossier.no_trade_off)] * bool(dossier.no_trade_off)
    yield Prose(" ".join(filter(None, [_scope(dossier), _robustness(dossier), _checks(dossier)])))
    findings = [] if isinstance(dossier.findings, Notice) else dossier.findings
    if failed := [f"{each.name}: {dossier.local(each.detail)}" for each in findings if each.status == "failed"]:
        yield Notice("Verification failed. Do not rely on these results until that is explained.", failed)
    if not dossier.no_trade_off:
        yield from _net_benefit(dossier)
    yield from _warnings(dossier)


def _totals(dossier: Dossier) -> str:
    appraisal, valuation, parts = dossier.appraisal, dossier.valuation, []
    if valuation.costs:
        parts.append(f"its cost is {wording.money(valuation, appraisal.cost_summary.mean[0])}")
    if valuation.effect:
        parts.append(f"{valuation.effect} totals {wording.in_words(appraisal.summaries[valuation.effect].mean[0])}")
    return f"{'On average' if appraisal.psa else 'In the base case'}, {' and '.join(parts)}." if parts else ""


def _scope(dossier: Dossier) -> str:
    model, request, cohort = dossier.model, dossier.runner.request, cohort_of(dossier.runner)
    people = (
        "the whole population modelled" if not cohort else "one person" if cohort == 1 else f"{short(cohort)} people"
    )
    text = f"Amounts are for {people}"
    text += f" over {duration(model.settings.horizon, model.settings, 3)}" * (model.kind != "tree")
    text += f", from the perspective `{dossier.valuation.perspective}`" * bool(dossier.valuation.perspective)
    text += f", in the scenario `{request.scenario}`" * bool(request.scenario)
    return text + f", with {listing(request.changes)}" * bool(request.changes) + "."


def _robustness(dossier: Dossier) -> str:
    if dossier.no_decision:
        return ""
    parts, (varied, _), ranged = [], dossier.scenarios, dossier.oneway
    if varied:
        first, *others = (case.appraisal.best[0] for case in varied.cases)
        parts.append(_share(sum(best != first for best in others), len(others), "in", "scenario"))
    if not isinstance(ranged, Notice) and ranged.bars:
        turning = {bar.label for bar, _, _ in switches(ranged)}
        parts.append(_share(len(turning), len(ranged.bars), "at an end of", "input range"))
    at = wording.at_threshold(dossier.valuation, dossier.valuation.wtp[0])
    return f"The choice{at} changes {', and '.join(parts)}." if parts else ""


def _share(some: int, count: int, preposition: str, noun: str) -> str:
    return f"{preposition} {some or 'none'} of {wording.counted(count, noun)}"


def _checks(dossier: Dossier) -> str:
    if isinstance(dossier.findings, Notice):
        return ""
    tally = Counter(each.status for each in dossier.findings)
    words = {"passed": "passed", "warning": "gave a warning", "failed": "failed", "skipped": "did not apply"}
    parts = [f"{tally[status]} {word}" for status, word in words.items() if tally[status] or status == "failed"]
    return f"Of {wording.counted(len(dossier.findings), 'verification check')}, {', '.join(parts)}."


def _net_benefit(dossier: Dossier) -> list[Block]:
    names, texts = dossier.appraisal.strategies, dossier.verdict.texts
    columns = {"nmb": "NMB", "inmb": f"NMB minus {names[0]}"}
    note = "Net monetary benefit (NMB) is the effect times the threshold, minus the cost."
    if not dossier.no_draws:
        columns |= {"interval": "95% interval", "error": "Monte Carlo error"}
        columns |= {"p_best": "Probability best", "p_beats": f"Probability above {names[0]}"}
        note += " It is the mean of the draws; the interval and the error are those of the difference."

    def live(key: str, style: str = "") -> Cell:
        return Cell(texts[key], style, live=key)

    rows = [
        [strategy_cell(names, index), live(f"best-{index}", "best"), *(live(f"{key}-{index}") for key in columns)]
        for index in range(len(names))
    ]
    return grid(live("benefit"), ["Strategy", "", *columns.values()], "tt" + "n" * len(columns), rows, note)


def _warnings(dossier: Dossier) -> Iterator[Block]:
    if dossier.missing:
        yield Notice("This report is incomplete.", [each.title for each in dossier.missing.values()])
    told = list(dict.fromkeys((each.severity, *dossier.told(each)) for each in dossier.warnings))
    notices = [Notice(f"{severity.capitalize()}: {first}", rest) for severity, first, *rest in told]
    yield from notices[:_OPEN_WARNINGS]
    if rest := notices[_OPEN_WARNINGS:]:
        cut = f", of which the first {_MOST_WARNINGS} are shown" * (len(rest) > _MOST_WARNINGS)
        yield Fold(f"{wording.counted(len(rest), 'more warning')}{cut}", rest[:_MOST_WARNINGS])
