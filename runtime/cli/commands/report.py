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
    from ...analyses.report.page import build_report
    from ...render.html import as_html

    document, report = build_report(context)
    write_text(out, as_html(document), context.loaded.input_files)
    console.warn({str(each): each for each in report.warnings if each not in context.loaded.warnings}.values())
    for notice in report.missing.values():
        console.note("\n  ".join([notice.title, *notice.lines]))
    if report.failed:
        console.note(f"The page says that verification failed: {'; '.join(report.failed)}.")
    if as_json:
        own = {"file": str(out), "missing": list(report.missing), "failed": report.failed}
        console.show_json(report.evaluation.to_json() | own)
    console.note_written([out])
