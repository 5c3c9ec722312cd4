from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import click

from ...analyses.verification import Finding, verify
from ...document.layout import paragraph
from .. import console, options
from ..destination import open_folder

_INDENT = " " * 9
_TALLIED = {"passed": "Passed", "failed": "Failed", "warning": "Warnings", "skipped": "Skipped"}


@click.command()
@options.spec
@options.shared()
@options.as_json
@click.option("--out", type=options.PATH, metavar="FOLDER", help="Write the findings here, as CSV.")
def command(spec: Path, as_json: bool, out: Path | None, **shared: Any) -> None:
    """Run the spec's `expect` lines and a checklist of black-box tests. Exits with 1 if any fails."""
    context = options.open_context(spec, **shared)
    folder = open_folder(out, context)
    findings = verify(context)
    counts = Counter(finding.status for finding in findings)
    if as_json:
        console.show_json({"format": 1, "checks": [finding._asdict() for finding in findings]})
    else:
        lines = [f"{each.status:<9}{each.name}\n{paragraph(_INDENT + each.detail, _INDENT)}" for each in findings]
        tally = " ".join(f"{word}: {counts[status]}." for status, word in _TALLIED.items())
        console.show(paragraph(context.model.title), "\n".join(lines), tally)
    if folder:
        folder.rows("verification", Finding._fields, findings)
        console.note_written(folder.save())
    if counts["failed"]:
        raise SystemExit(1)
