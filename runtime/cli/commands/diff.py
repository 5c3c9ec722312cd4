from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...analyses.diff import compare_versions
from ...output.text.revision import revision_json, revision_sections, revision_table
from .. import console, options
from ..destination import open_folder


@click.command()
@click.argument("old", type=options.PATH)
@click.argument("new", type=options.PATH)
@options.shared("model", "draws", "seed", "valuation", "machine")
@options.as_json
@click.option("--out", type=options.PATH, metavar="FOLDER", help="Write the moves here, as CSV.")
def command(old: Path, new: Path, as_json: bool, out: Path | None, **shared: Any) -> None:
    """List what changed in inputs and structure, and how far each change moves incremental net benefit.

    It compares base cases, unless `--draws` asks for the means of a PSA.
    """
    shared["draws"] = shared["draws"] or 0
    before = options.open_context(old, **shared)
    after = options.open_context(new, **{**shared, "draws": before.executor.draws})
    folder = open_folder(out, before, after)
    revision = compare_versions(before, after)
    console.warn(revision.warnings)
    console.present(as_json, revision_json(revision), lambda: revision_sections(revision))
    if folder:
        folder.table("changes", revision_table(revision))
        console.note_written(folder.save())
