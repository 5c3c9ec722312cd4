"""The result of one check."""

from __future__ import annotations

from typing import Literal, NamedTuple

Status = Literal["passed", "failed", "warning", "skipped"]
# A status, and the figures behind it in a sentence.
Verdict = tuple[Status, str]


class Finding(NamedTuple):
    name: str
    status: Status
    detail: str
