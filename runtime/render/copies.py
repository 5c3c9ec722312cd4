"""Saves a set of files without changing any that is already there."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ...dsl.diagnostics import refuse
from ..files import Drafts


def write_new(files: Mapping[Path, bytes], fix: str) -> list[Path]:
    """Gives the paths written: a file with the same contents is left out. One that differs stops them all."""
    new = [path for path, content in files.items() if not _holds(path, content)]
    for path in new:
        if os.path.lexists(path):
            refuse("E802", f"{path} already exists, with other contents.", fix)
    with Drafts(()) as drafts:
        for path in new:
            with drafts.draft(path) as draft:
                draft.write_bytes(files[path])
        return drafts.save()


def _holds(path: Path, content: bytes) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
    return False
