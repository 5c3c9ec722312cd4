from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...files import destination, require_writable, write_text
from .. import console, options


@click.command()
@options.spec
@click.option("--out", type=options.PATH, metavar="FILE", help="The page to write; by default the spec's name.")
@options.shared()
@options.as_json
def command(spec: Path, out: Path | None, as_json: bool, **shared: Any) -> None:
    """Write the decision, the model, its results and its checks as one web page, which works offline and prints."""
    context = options.open_context(spec, **shared)
    out = destination(spec, out, ".html", ".htm")
    require_writable(out, context.loaded.input_files)
    from ...analyses.report import build_report

    report = build_report(context)
    write_text(out, report.html, context.loaded.input_files)
    dossier = report.dossier
    console.warn({str(each): each for each in dossier.warnings if each not in context.loaded.warnings}.values())
    for notice in dossier.missing.values():
        console.note("\n  ".join([notice.title, *notice.lines]))
    findings = dossier.findings if isinstance(dossier.findings, list) else []
    failed = [each.name for each in findings if each.status == "failed"]
    if failed:
        console.note(f"The page says that verification failed: {'; '.join(failed)}.")
    if as_json:
        document = {"file": str(out), "missing": list(dossier.missing), "failed": failed}
        console.show_json(dossier.evaluation.to_json() | document)
    console.note_written([out])
