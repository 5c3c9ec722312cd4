"""The closing sections: verification and provenance."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from ...execution.provenance import file_hashes
from ..context import Context
from .blocks import Block, Cell, Fold, Listing, Notice, Prose, grid
from .dossier import ReportContext
from .wording import counted

_MOST_LINES = 3000


def verification(dossier: ReportContext) -> Iterator[Block]:
    findings = dossier.findings
    if isinstance(findings, Notice):
        yield findings
        return
    yield Prose(
        "These are the checks of `hem verify`. They test the calculation, and cannot say whether the model's structure "
        "and inputs are true to life."
    )
    rows = [(Cell(each.status, each.status), each.name, Cell(dossier.local(each.detail), "prose")) for each in findings]
    yield from grid("Checks", ["Result", "Check", "Finding"], "ttt", rows, fold=False)


def _from_spec(context: Context, path: str | Path) -> str:
    try:
        return Path(os.path.relpath(path, context.request.path.parent)).as_posix()
    except ValueError:
        # Windows has no path from one drive to another.
        return str(path)


def _command(context: Context) -> str:
    request = context.request
    options = [
        ("scenario", request.scenario),
        *(("set", change) for change in request.changes),
        ("posterior", request.posterior and _from_spec(context, request.posterior)),
        *(("wtp", repr(wtp).removesuffix(".0")) for wtp in request.wtp),
        ("effect", request.effect),
        ("perspective", request.perspective),
        ("reference", request.reference),
        ("draws", request.draws),
        ("seed", request.seed),
    ]
    words = [word for name, value in options if value is not None for word in (f"--{name}", str(value))]
    return shlex.join(["hem", "report", request.path.name, *words])


def provenance(dossier: ReportContext) -> Iterator[Block]:
    context = dossier.context
    libraries = ["jax", "numpy", "scipy", *["diffrax"] * (dossier.model.is_continuous)]
    facts = [
        ("Written by", f"hem {version('hemlang')}, with {', '.join(f'{name} {version(name)}' for name in libraries)}"),
        ("Draws", f"{dossier.appraisal.draws:,}"),
        ("Seed", str(context.executor.seed)),
        ("To repeat it", Cell(_command(context), "c")),
    ]
    yield from grid("The run", [], "tt", facts)
    files = [(_from_spec(context, path), digest) for path, digest in file_hashes(context.loaded).items()]
    yield from grid("The files", ["File", "SHA-256"], "tc", files, "Paths start from the spec's folder.")
    for source in dossier.model.sources:
        lines = source.text.expandtabs(4).removesuffix("\n").split("\n")
        cut = [Prose(f"Only the first {_MOST_LINES:,} lines are shown.")] * (len(lines) > _MOST_LINES)
        summary = f"The text of {_from_spec(context, source.name)} ({counted(len(lines), 'line')})"
        yield Fold(summary, [Listing(lines[:_MOST_LINES]), *cut])
