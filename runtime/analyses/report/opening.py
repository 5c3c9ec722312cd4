"""The opening of the report: the decision, what it rests on, and the warnings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....dsl.diagnostics import listing
from ....dsl.durations import duration
from ....dsl.model import Model
from ...document.blocks import Block, Column, Headline, Notice, Prose, ResultTable
from ...document.numbers import Scale, percent, short
from .. import wording
from ..appraisal import Appraisal
from ..convergence import Z
from ..decision import NetBenefit, in_health
from ..decision_tables import pairwise_benefit_table, pairwise_table, shortfall_table
from ..ranking import ROUNDING, increment
from ..reporting import ReportContext
from ..tables import net_benefit_table
from ..voi.population import cohort_of

_MOST_SENTENCES = 5


def opening(report: ReportContext) -> Iterator[Block]:
    """It is written last, since it tells of what the sections found."""
    appraisal = report.appraisal

    def verdict(wtp: float) -> Verdict:
        return Verdict(report.model, report.appraisal, report.benefit_at(wtp))

    if report.no_decision:
        yield Prose(f"{report.no_decision} {_totals(report)}".strip())
    else:
        if appraisal.pairs:
            yield report.live("headline", lambda wtp: Headline(verdict(wtp).intervention()))
            yield Prose(verdict(report.valuation.wtp[0]).each_comparator())
            yield pairwise_table(appraisal)
            if not report.no_trade_off:
                yield report.live("pairwise", lambda wtp: pairwise_benefit_table(appraisal, wtp))
            yield report.live("overall", lambda wtp: Prose(verdict(wtp).headline()))
        else:
            yield report.live("headline", lambda wtp: Headline(verdict(wtp).headline()))
        if not appraisal.pairs:
            yield report.live("comparison", lambda wtp: Prose(verdict(wtp).comparison()))
        yield report.live("certainty", lambda wtp: Prose(verdict(wtp).certainty()))
        if report.no_trade_off:
            yield Prose(report.no_trade_off)
        elif len(appraisal.weights) > 1:
            yield report.live("weighted", lambda wtp: Prose(verdict(wtp).with_weight()))
    yield Prose(f"{_scope(report)} {_robustness(report)}".strip())
    yield from report.remarks
    if not report.no_trade_off:
        yield report.live("benefit", lambda wtp: _net_benefit(report, wtp))
    if appraisal.shortfall:
        yield shortfall_table(appraisal.shortfall)
    if len(appraisal.weights) > 1 and not report.no_trade_off:
        yield report.live("weighted-benefit", lambda wtp: _net_benefit(report, wtp, weighted=True))
    if report.missing:
        yield Notice("This report is incomplete.", [each.title for each in report.missing.values()])
    yield from report.warn(report.run_warnings)


def _totals(report: ReportContext) -> str:
    appraisal, valuation, parts = report.appraisal, report.valuation, []
    if valuation.costs:
        parts.append(f"its cost is {wording.money(valuation, appraisal.cost_summary.mean[0])}")
    if valuation.effect:
        total = appraisal.effect_summary.mean[0] * (-1 if valuation.averted else 1)
        parts.append(f"{valuation.effect} totals {wording.in_words(total)}")
    return f"{'On average' if appraisal.psa else 'In the base case'}, {' and '.join(parts)}." if parts else ""


def _scope(report: ReportContext) -> str:
    model, request, cohort = report.model, report.context.request, cohort_of(report.context)
    people = (
        "the whole population modelled" if not cohort else "one person" if cohort == 1 else f"{short(cohort)} people"
    )
    text = f"Amounts are for {people}"
    if model.has_time:
        text += f" over {duration(model.settings.horizon, model.settings, 3)}"
    if report.valuation.perspective:
        text += f", from the perspective `{report.valuation.perspective}`"
    if request.scenario:
        text += f", in the scenario `{request.scenario}`"
    if request.changes:
        text += f", with {listing(request.changes)}"
    return f"{text}."


def _robustness(report: ReportContext) -> str:
    if report.no_decision:
        return ""
    valuation, appraisal, sentences = report.valuation, report.appraisal, []
    best, at = appraisal.best[0], "" if report.no_trade_off else wording.at_threshold(valuation, valuation.wtp[0])
    if report.holds:
        sentences.append(f"The choice of `{best}`{at} holds {', and '.join(report.holds)}.")
    at_base = Appraisal(appraisal.strategies, valuation, appraisal.base, None).best[0]
    if at_base != best:
        sentences.append(f"The base case{at} favours `{at_base}`, where the draws favour `{best}`.")
    return " ".join(sentences)


def _net_benefit(report: ReportContext, wtp: float, weighted: bool = False) -> ResultTable:
    names = report.appraisal.strategies
    benefit = report.appraisal.weighted_benefit(wtp) if weighted else report.benefit_at(wtp)
    titles = {"strategy": "Strategy", "nmb": "NMB", "inmb": f"NMB minus {names[0]}"}
    note = "Net monetary benefit (NMB) is the effect times the threshold, minus the cost."
    if not report.no_draws:
        titles |= {"interval": "95% interval", "error": "Monte Carlo error"}
        titles |= {"p_best": "Probability best", "p_beats": f"Probability of beating {names[0]}"}
        note += " It is the mean of the draws; the interval and the error are those of the difference."
    strategies, *figures = net_benefit_table(report.appraisal, benefit).retitled(**titles).columns
    flags = ["best" if index == benefit.acceptability.best else "" for index in range(len(names))]
    at, scale = wording.at_threshold(report.valuation, wtp), Scale.fitting(benefit.inmb.mean)
    health = [in_health(each, wtp) for each in benefit.inmb.mean]
    columns = [strategies, Column("", flags, "flag", key="best"), *figures]
    columns.append(Column(f"NHB minus {names[0]}", health, "number", scale=scale.size, key="inhb"))
    note += " Net health benefit (NHB) is NMB over the threshold."
    if weighted:
        at += f", with the effect weighted by {report.appraisal.weights[-1]:g}"
    return ResultTable(f"Net monetary benefit{at}{scale.words}", columns, note)


@dataclass(frozen=True)
class Verdict:
    """The decision at one threshold, in sentences."""

    model: Model
    appraisal: Appraisal
    benefit: NetBenefit

    @property
    def wtp(self) -> float:
        return self.benefit.acceptability.wtp

    @cached_property
    def names(self) -> list[str]:
        return [f"`{name}`" for name in self.appraisal.strategies]

    @property
    def best(self) -> int:
        return self.benefit.acceptability.best

    @cached_property
    def runner_up(self) -> int:
        means = self.benefit.inmb.mean
        return max((index for index in range(len(means)) if index != self.best), key=lambda index: means[index])

    @cached_property
    def lead(self) -> np.ndarray:
        """The net benefit of the best strategy minus that of the next, in each draw."""
        cost, effect = self.appraisal.cost, self.appraisal.effect
        return self.wtp * (effect[self.best] - effect[self.runner_up]) - (cost[self.best] - cost[self.runner_up])

    @property
    def is_tied(self) -> bool:
        size = abs(self.appraisal.cost_summary.mean[0]) + self.wtp * abs(self.appraisal.effect_summary.mean[0])
        return bool(self.lead.mean() <= ROUNDING * size)

    def headline(self) -> str:
        valuation, count = self.appraisal.valuation, len(self.appraisal.strategies)
        best, second = (wording.strategy_title(self.model, index) for index in (self.best, self.runner_up))
        expected = "expected " if self.appraisal.psa else ""
        if not (valuation.effect and valuation.costs):
            measure = f"best {expected}result for {valuation.effect}" if valuation.effect else f"lowest {expected}cost"
            who = f"Both {best} and {second} have" if self.is_tied else f"Of the {count} strategies, {best} has"
            return f"{who} the {measure}."
        at = f"At {wording.threshold(valuation, self.wtp)}"
        if self.is_tied:
            return f"{at}, {best} and {second} tie for the highest {expected}net benefit."
        return f"{at}, {best} is the {'more' if count == 2 else 'most'} cost-effective of the {count} strategies."

    def intervention(self) -> str:
        """The headline of an appraisal with an intervention."""
        appraisal, valuation = self.appraisal, self.appraisal.valuation
        title = wording.strategy_title(self.model, appraisal.strategies.index(valuation.intervention or ""))
        if not valuation.effect:
            return f"{title} is {self._standing('cheaper than', 1)}."
        if not valuation.costs:
            return f"For {valuation.effect}, {title} is {self._standing('better than', 1)}."
        plain, weighted = (self._standing("cost-effective against", each) for each in (1, appraisal.weights[-1]))
        text = f"At {wording.threshold(valuation, self.wtp)}, {title} is {plain}."
        if weighted != plain:
            text += f" With the severity weight of {appraisal.weights[-1]:g}, it is {weighted}."
        return text

    def _standing(self, relation: str, weight: float) -> str:
        def names(wins: bool, word: str) -> str:
            found = [each.comparator for each in self.appraisal.pairs if (each.inmb(self.wtp, weight) > 0) == wins]
            return listing(found, word).replace("`", "") if found else ""

        beaten, others = names(True, "and"), names(False, "or")
        if beaten and others:
            return f"{relation} {beaten}, but not {others}"
        return f"{relation} {beaten}" if beaten else f"not {relation} {others}"

    def each_comparator(self) -> str:
        own = self.appraisal.strategies.index(self.appraisal.valuation.intervention or "")
        others = [index for index in range(len(self.names)) if index != own]
        return " ".join(self._against(own, index) for index in others[:_MOST_SENTENCES])

    def with_weight(self) -> str:
        chances = self.appraisal.weighted_benefit(self.wtp).acceptability
        still = "is still" if chances.best == self.best else "becomes"
        text = f"That is without the severity weight of {self.appraisal.weights[-1]:g}. With it, "
        text += f"{self.names[chances.best]} {still} the best"
        if self.appraisal.draws > 1:
            text += f" on average, and is the best in {wording.chance(chances.p_best[chances.best])} of the draws"
        return f"{text}."

    def comparison(self) -> str:
        """The best against the reference, and then against the next best, whose ICER is the one that decides."""
        best, second, cost = self.best, self.runner_up, self.appraisal.cost_summary.mean
        pairs = [(best, 0)] if best else []
        if second:
            pairs.append((second, best) if not best or cost[second] > cost[best] else (best, second))
        names = self.names
        sentences = [self._against(*pair) for pair in pairs]
        if len(names) > 2 and not self.is_tied:
            sentences.insert(-1, f"The next best is {names[self.runner_up]}.")
        return " ".join(sentences)

    def _against(self, of: int, over: int) -> str:
        appraisal, valuation = self.appraisal, self.appraisal.valuation
        step = increment(appraisal.cost_summary.mean, appraisal.effect_summary.mean, of, over)
        amount = wording.money(valuation, abs(step.cost))
        cost = "costs the same" if not step.cost else f"costs {amount} more" if step.cost > 0 else f"saves {amount}"
        effect = wording.effect_change(valuation, step.effect) if step.effect else "has the same effect"
        parts = [part for part, counts in ((cost, valuation.costs), (effect, valuation.effect)) if counts]
        text = f"Compared with {self.names[over]}, {self.names[of]} {' and '.join(parts)}"
        if step.is_trade_off:
            ratio = wording.money(valuation, step.cost / step.effect)
            unit = wording.effect_unit(valuation)
            return f"{text}: {ratio} per {unit}." if step.cost > 0 else f"{text}: {ratio} saved per {unit} forgone."
        return f"{text}."

    def certainty(self) -> str:
        appraisal, chances = self.appraisal, self.benefit.acceptability
        if appraisal.draws < 2:
            return "This result takes no account of uncertainty in the inputs."
        names, likeliest = self.names, int(chances.p_best.argmax())
        text = f"Across {appraisal.draws:,} draws of the uncertain inputs, {names[self.best]} is the best in "
        text += wording.chance(chances.p_best[self.best])
        if (share := chances.p_best[likeliest]) > chances.p_best[self.best]:
            text += f"; {names[likeliest]} is the best more often ({percent(share)}), but not on average"
        text += "."
        if not self.is_tied and self.lead.mean() < Z * self.lead.std(ddof=1) / math.sqrt(appraisal.draws):
            text += f" The lead of {names[self.best]} over {names[self.runner_up]} is within Monte Carlo error,"
            text += " so more draws could reverse it."
        if chances.evpi and appraisal.valuation.costs:
            worth = wording.money(appraisal.valuation, chances.evpi)
            text += f" Removing all uncertainty in the inputs would be worth {worth}."
        return text
