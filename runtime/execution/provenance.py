"""Fingerprints of the files behind a run."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .loading import LoadedModel


def file_hashes(loaded: LoadedModel) -> dict[str, str]:
    """The SHA-256 of each file, by path: the spec, its includes, its data, and any posterior."""
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in loaded.input_files}
