"""The file or folder that a command writes."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...dsl.model import Model
from ..render.folder import Folder

if TYPE_CHECKING:
    from ..analyses.context import Context


def destination(spec: Path, out: Path | None, *endings: str) -> Path:
    """`out`, or else the spec's name with the first ending."""
    if out is None:
        out = Path(spec.stem + endings[0])
        # A file of this name may well be the user's own.
        if out.exists():
            raise click.UsageError(f"{out} is already there. To replace it, write `--out {out}`.")
    if out.suffix.lower() not in endings:
        raise click.UsageError(f"`--out` must name a file that ends in {' or '.join(f'`{each}`' for each in endings)}.")
    return out


def folder_at(out: Path, inputs: Iterable[Path]) -> Folder:
    """Whatever has not been saved when the command ends is discarded."""
    return click.get_current_context().with_resource(Folder(out, inputs))


def open_folder(out: Path | None, *contexts: Context) -> Folder | None:
    return folder_at(out, [path for context in contexts for path in context.loaded.input_files]) if out else None


def files_read(model: Model) -> list[Path]:
    """Those that no output may replace, for a command that has no context."""
    return [*(Path(source.name) for source in model.sources), *model.data_files]
