"""The section on verification."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ...document.blocks import (
    Block,
    Column,
    Notice,
    Prose,
    ResultTable,
)
from .. import wording
from ..interface import Section
from ..reporting import ReportContext
from ..verification import Finding, verify


def verification(report: ReportContext) -> Iterator[Block]:
    checks = report.attempt("Verification", lambda: verify(report.context, report.evaluation))
    if isinstance(checks, Notice):
        yield checks
        return
    report.remarks += _for_the_opening(report, checks)
    report.failed += [each.name for each in checks if each.status == "failed"]
    yield Prose(
        "These are the checks of `hem verify`. They test the calculation, and cannot say whether the model's structure "
        "and inputs are true to life."
    )
    columns = [
        Column("Result", [each.status for each in checks], "status"),
        Column("Check", [each.name for each in checks]),
        Column("Finding", [report.local(each.detail) for each in checks], "prose"),
    ]
    yield ResultTable("Checks", columns, foldable=False)


def _for_the_opening(report: ReportContext, checks: list[Finding]) -> Iterator[Block]:
    tally = Counter(each.status for each in checks)
    words = {"passed": "passed", "warning": "gave a warning", "failed": "failed", "skipped": "did not apply"}
    parts = [f"{tally[status]} {word}" for status, word in words.items() if tally[status] or status == "failed"]
    doubts = "; ".join(f"“{each.name}”" for each in checks if each.status == "warning")
    text = f"Of {wording.counted(len(checks), 'verification check')}, {', '.join(parts)}."
    yield Prose(f"{text} In doubt: {doubts}." if doubts else text)
    if failed := [f"{each.name}: {report.local(each.detail)}" for each in checks if each.status == "failed"]:
        yield Notice("Verification failed. Do not rely on these results until that is explained.", failed)


SECTIONS = (Section("verification", "Verification", 130, verification),)
