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


def folder_at(out: Path, inputs: Iterable[Path]) -> Folder:
    """Whatever has not been saved when the command ends is discarded."""
    return click.get_current_context().with_resource(Folder(out, inputs))


def open_folder(out: Path | None, *contexts: Context) -> Folder | None:
    return folder_at(out, [path for context in contexts for path in context.loaded.input_files]) if out else None


def files_read(model: Model) -> list[Path]:
    """Those that no output may replace, for a command that has no context."""
    return [*(Path(source.name) for source in model.sources), *model.data_files]
