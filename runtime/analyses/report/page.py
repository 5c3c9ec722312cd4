"""Puts the sections together in one page that needs nothing from outside."""

from __future__ import annotations

import base64
import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup, escape

from ....dsl.diagnostics import printable
from ...document.numbers import plain
from ...document.style import colour
from ..context import Context
from . import equations, methods, record, results, sensitivity, summary
from .blocks import Block
from .dossier import ReportContext
from .verdict import Verdict, slider_stops

# In the order of CHEERS 2022, after the decision.
_SECTIONS: dict[str, tuple[str, Callable[[ReportContext], Iterator[Block]]]] = {
    "setting": ("Setting and conventions", methods.setting),
    "structure": ("Structure", methods.structure),
    "inputs": ("Inputs", methods.inputs),
    "equations": ("Equations", equations.equations),
    "trace": ("Trace", results.cohort_trace),
    "results": ("Costs and outcomes", results.outcomes),
    "icers": ("Incremental cost-effectiveness", results.icers),
    "plane": ("Cost-effectiveness plane", results.plane),
    "acceptability": ("Acceptability", results.acceptability),
    "tornado": ("One-way sensitivity", sensitivity.tornado),
    "scenarios": ("Scenarios", sensitivity.scenarios),
    "information": ("Value of information", sensitivity.information),
    "verification": ("Verification", record.verification),
    "provenance": ("Provenance", record.provenance),
}


class Section(NamedTuple):
    key: str
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Report:
    html: str
    dossier: ReportContext


def build_report(context: Context) -> Report:
    """Raises `SpecError` only if the base case or the PSA cannot be run."""
    dossier, sections = ReportContext.of(context), []
    with context.executor.progress("Report", len(_SECTIONS)) as advance:
        for key, (title, write) in _SECTIONS.items():
            sections.append(Section(key, title, list(write(dossier))))
            advance(1)
    script = _asset("report.js")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_printable
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "code": _with_code, "colour": colour}
    html = environment.from_string(_asset("report.html")).render(
        title=context.model.title,
        # The opening is written last, since it tells of what the sections found.
        decision=list(summary.decision(dossier)),
        sections=sections,
        slider=None if dossier.no_trade_off else _slider(dossier),
        style=Markup(_asset("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return Report(html, dossier)


def _slider(dossier: ReportContext) -> dict[str, Any]:
    """Every figure is worked out here, by the code behind `hem run`; the script only swaps texts."""
    stops, marks, own = slider_stops(dossier.appraisal), dossier.gallery.marks, dossier.valuation.wtp
    return {
        "wtp": stops,
        "start": stops.index(own[0]),
        "presets": [(stops.index(wtp), plain(wtp)) for wtp in dict.fromkeys(own)],
        "keys": list(dossier.verdict.texts),
        "texts": [list(map(printable, Verdict(dossier.model, dossier.appraisal, wtp).texts.values())) for wtp in stops],
        "marks": {name: [path(wtp) for wtp in stops] for name, path in marks.items()},
    }


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _printable(value: Any) -> Any:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))
