"""Fingerprints of the files behind a run."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .runner import Runner


def file_hashes(runner: Runner) -> dict[str, str]:
    """The SHA-256 of each file, by path: the spec, its includes, its data, and any posterior."""
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in runner.input_files}
