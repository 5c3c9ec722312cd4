"""A private, bounded store on disk for things that can be made again. Any trouble with it is just a miss."""

from __future__ import annotations

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

_MOST_BYTES = 200_000_000
_DIGEST = 32


def _folder() -> Path | None:
    chosen = os.environ.get("HEM_CACHE")
    if chosen == "off":
        return None
    if chosen:
        parent = Path(chosen)
    elif sys.platform == "win32":
        parent = Path(os.environ.get("LOCALAPPDATA") or Path.home())
    else:
        parent = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = parent / "hem-cache"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Entries are loaded as code, so nobody else may be able to write them.
    status = folder.stat()
    return folder if sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022) else None


def key_for(*parts: object) -> str:
    return hashlib.sha256(repr((sys.version, parts)).encode()).hexdigest()[:40]


def fetch(key: str) -> bytes | None:
    with suppress(OSError, RuntimeError):
        if folder := _folder():
            stored = (folder / key).read_bytes()
            if hashlib.sha256(key.encode() + stored[_DIGEST:]).digest() == stored[:_DIGEST]:
                with suppress(OSError):
                    (folder / key).touch()
                return stored[_DIGEST:]
    return None


def store(key: str, content: bytes) -> None:
    with suppress(OSError, RuntimeError):
        if folder := _folder():
            draft = folder / f"{key}.{os.urandom(6).hex()}"
            try:
                draft.write_bytes(hashlib.sha256(key.encode() + content).digest() + content)
                draft.replace(folder / key)
            finally:
                draft.unlink(missing_ok=True)
            _trim(folder)


def _trim(folder: Path) -> None:
    """Removes the entries that have gone unused for longest."""
    size = 0
    for status, path in sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda each: -each[0].st_mtime):
        size += status.st_size
        if size > _MOST_BYTES:
            path.unlink()
