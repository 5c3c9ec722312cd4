"""Finds the files that a spec names. It reads words, not statements, so that it works on a spec with errors."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path

from .limits import SPEC_BYTES
from .source import Source
from .syntax import tree
from .syntax.includes import beside
from .text import FileError, read_text

# Comments and other text are matched too, so that nothing inside them is taken for a path.
_PATH = re.compile(r'#[^\n]*|(?:\b(include|from|rows\s*\()\s*)?["“„]([^"“”\n]*)["“”]')


def paths_in(source: Source) -> list[tuple[tree.Text, bool]]:
    """Each path as written, and whether it is an `include`."""
    return [
        (tree.Text(source.span(found.start(2), found.end(2)), found[2]), found[1] == "include")
        for found in _PATH.finditer(source.text)
        if found[1]
    ]


def files_of(spec: Path, unsaved: Mapping[Path, str] | None = None) -> list[Path]:
    """The spec, its includes and its data, each once, whether or not they exist."""
    found = {os.path.abspath(spec): spec}
    waiting = [spec]
    while waiting:
        path = waiting.pop()
        text = (unsaved or {}).get(Path(os.path.abspath(path)))
        try:
            source = Source(str(path), read_text(path, SPEC_BYTES)[0] if text is None else text)
        except FileError:
            continue
        for written, is_include in paths_in(source):
            named = beside(written)
            if os.path.abspath(named) not in found:
                found[os.path.abspath(named)] = named
                if is_include:
                    waiting.append(named)
    return list(found.values())
