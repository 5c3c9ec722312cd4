"""The section on the model's structure."""

from __future__ import annotations

from collections.abc import Iterator

from ...document.blocks import (
    Block,
    Notice,
    Picture,
)
from ..diagram.figure import diagram_figure
from ..interface import Section
from ..reporting import ReportContext


def structure(report: ReportContext) -> Iterator[Block]:
    caption = "The states, and the ways between them." if report.model.has_time else "The decision tree."
    # It is drawn at once, since drawing may be refused.
    figure = report.attempt("The diagram", lambda: diagram_figure(report.model))
    yield figure if isinstance(figure, Notice) else Picture(caption, lambda: figure)


SECTIONS = (Section("structure", "Structure", 20, structure),)
