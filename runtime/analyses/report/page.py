"""Gathers every analysis's sections into one document."""

from __future__ import annotations

import pkgutil
from importlib import import_module
from pathlib import Path

from ...document.blocks import Chapter, Document, Slider
from .. import registry, wording
from ..context import Context
from ..evaluation import evaluate
from ..inputs.cells import misfits
from ..interface import Section
from ..reporting import ReportContext
from .opening import opening


def _sections() -> list[Section]:
    """Those of every registered analysis, and of this package's modules. Their order follows CHEERS 2022."""
    modules = [import_module(f".{each.name}", __package__) for each in pkgutil.iter_modules([Path(__file__).parent])]
    found = [section for module in modules for section in getattr(module, "SECTIONS", ())]
    found += [section for analysis in registry.analyses() for section in analysis.sections]
    return sorted({section.key: section for section in found}.values(), key=lambda section: section.position)


def build_report(context: Context) -> tuple[Document, ReportContext]:
    """Raises `SpecError` only if the base case or the PSA cannot be run."""
    if not context.loaded.is_uncertain:
        context = context.asked(draws=0)
    evaluation, valuation, sections, chapters = evaluate(context), context.valuation, _sections(), []
    report = ReportContext(evaluation, [*context.loaded.warnings, *misfits(context.model), *evaluation.warnings])
    with context.executor.progress("Report", len(sections)) as advance:
        for section in sections:
            chapters.append(Chapter(section.key, section.title, list(section.write(report))))
            advance(1)
    labels = [wording.threshold(valuation, wtp) for wtp in report.stops]
    document = Document(
        context.model.title,
        "Health-economic evaluation",
        Chapter("decision", "The decision", list(opening(report))),
        chapters,
        context.strategies,
        Slider(report.stops, labels, valuation.wtp) if report.stops else None,
    )
    return document, report
