"""Runs the analyses that the report presents."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from ....dsl.diagnostics import Diagnostic, SpecError
from ....dsl.model import Model
from ..appraisal import Appraisal
from ..context import Context
from ..evaluation import Evaluation, evaluate
from ..misfits import misfits
from ..sensitivity.oneway import Oneway, oneway
from ..sensitivity.scenarios import Scenarios, scenarios
from ..valuation import Valuation
from ..verification import Finding, verify
from .blocks import Block, Fold, Notice
from .pictures import Gallery
from .verdict import Verdict
from .wording import counted

T = TypeVar("T")

_OPEN_WARNINGS, _MOST_WARNINGS = 5, 200


@dataclass
class ReportContext:
    """An analysis that cannot be done gives a `Notice` in place of its result, and is listed in `missing`.

    `warnings` gathers those that the page shows.
    """

    evaluation: Evaluation
    warnings: list[Diagnostic] = field(default_factory=list)
    missing: dict[str, Notice] = field(default_factory=dict)
    gallery: Gallery = field(default_factory=Gallery)

    @staticmethod
    def of(context: Context) -> ReportContext:
        if not context.loaded.is_uncertain:
            context = context.asked(draws=0)
        return ReportContext(evaluate(context))

    @cached_property
    def run_warnings(self) -> list[Diagnostic]:
        return [*self.context.loaded.warnings, *misfits(self.model), *self.evaluation.warnings]

    @property
    def context(self) -> Context:
        return self.evaluation.context

    @property
    def model(self) -> Model:
        return self.context.model

    @property
    def appraisal(self) -> Appraisal:
        return self.evaluation.appraisal

    @property
    def valuation(self) -> Valuation:
        return self.context.valuation

    @property
    def no_decision(self) -> str:
        """Why strategies cannot be ranked, if they cannot."""
        if len(self.model.strategies) < 2:
            return "The model has one strategy, so there is nothing to compare."
        return (
            "" if self.valuation.costs or self.valuation.effect else "The model has no cost and no effect to compare."
        )

    @property
    def no_trade_off(self) -> str:
        """Why the threshold does not matter, if it does not."""
        if self.no_decision or (self.valuation.costs and self.valuation.effect):
            return self.no_decision
        lacking = "cost" if self.valuation.effect else "measure of effect"
        return f"The model has no {lacking}, so costs are not weighed against effects."

    @property
    def no_draws(self) -> str:
        if self.appraisal.draws > 1:
            return ""
        return (
            "This needs a run with draws."
            if self.context.loaded.is_uncertain
            else "No input is uncertain, so there are no draws."
        )

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self.model, self.appraisal, self.valuation.wtp[0])

    @cached_property
    def oneway(self) -> Oneway | Notice:
        return self.attempt("The one-way analysis", lambda: oneway(self.context))

    @cached_property
    def scenarios(self) -> tuple[Scenarios | None, list[Notice]]:
        """Those that can be run, and why the others cannot."""
        try:
            parts: list[Scenarios | Notice] = [scenarios(self.context)] if self.model.scenarios else []
        except SpecError:
            parts = [
                self.attempt(f"Scenario `{name}`", lambda name=name: scenarios(self.context, [name]))
                for name in self.model.scenarios
            ]
        done = [each for each in parts if isinstance(each, Scenarios)]
        warnings = [warning for each in done for warning in each.warnings if warning not in self.run_warnings]
        cases = [*(each.cases[0] for each in done[:1]), *(case for each in done for case in each.cases[1:])]
        return Scenarios(cases, warnings) if done else None, [each for each in parts if isinstance(each, Notice)]

    @cached_property
    def findings(self) -> list[Finding] | Notice:
        return self.attempt("Verification", lambda: verify(self.context, self.evaluation))

    def attempt(self, what: str, analyse: Callable[[], T]) -> T | Notice:
        try:
            return analyse()
        except SpecError as error:
            lines = [line for each in error.diagnostics for line in self.told(each)]
            return self.missing.setdefault(what, Notice(f"{what} could not be done.", lines))

    def warn(self, warnings: list[Diagnostic]) -> list[Block]:
        self.warnings += warnings
        told = dict.fromkeys((each.severity, *self.told(each)) for each in warnings)
        notices = [Notice(f"{severity.capitalize()}: {first}", rest) for severity, first, *rest in told]
        rest = notices[_OPEN_WARNINGS:]
        cut = f", of which the first {_MOST_WARNINGS} are shown" * (len(rest) > _MOST_WARNINGS)
        fold = Fold(counted(len(rest), "more warning") + cut, rest[:_MOST_WARNINGS])
        return [*notices[:_OPEN_WARNINGS], *[fold] * bool(rest)]

    def told(self, diagnostic: Diagnostic) -> list[str]:
        place = f", {diagnostic.span.source.name} line {diagnostic.span.line}" if diagnostic.span else ""
        lines = [f"{diagnostic.message} ({diagnostic.code}{place})", *diagnostic.details, diagnostic.fix]
        return [self.local(line) for line in lines if line]

    def local(self, text: str) -> str:
        """Names files from the spec's folder, so that the page is the same wherever it is made."""
        folder = self.context.request.path.parent
        return text.replace(f"{folder}{os.sep}", "") if folder.name else text
