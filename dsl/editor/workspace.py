"""The specs that an editor has open, and which spec each file belongs to."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ..diagnostics import Diagnostic
from ..limits import SPEC_BYTES
from ..references import files_of, paths_in
from ..source import Source, Span
from ..syntax.includes import beside
from ..text import FileError, read_text
from .outline import Outline

SpecCheck = Callable[[Path, Mapping[Path, str]], tuple[object, Sequence[Diagnostic]]]

_MODEL_LINE = re.compile(r'^\s*model\s*["“„]', re.MULTILINE)
_MOST_NEIGHBOURS = 100


def absolute(path: Path | str) -> Path:
    return Path(os.path.abspath(path))


class Workspace:
    """The files that an editor has open, with their latest diagnostics.

    Paths are absolute. `check` takes a spec and the texts that are not saved.
    """

    def __init__(self, check: SpecCheck) -> None:
        self._check = check
        self.texts: dict[Path, str] = {}
        self._outlines: dict[Path, Outline] = {}
        self._current: set[Path] = set()

    def edit(self, path: Path, text: str | None) -> None:
        """Records a file's text in the editor. None closes the file."""
        if text is None:
            self.texts.pop(path, None)
            self._outlines.pop(path, None)
        else:
            # A byte-order mark becomes a space, so that columns stay as the editor counts them.
            self.texts[path] = re.sub(r"\A\ufeff", " ", re.sub(r"\r\n?", "\n", text))
        self.invalidate()

    def invalidate(self) -> None:
        self._current.clear()

    def source(self, path: Path) -> Source:
        with suppress(FileError):
            return Source(str(path), self.texts[path] if path in self.texts else read_text(path, SPEC_BYTES)[0])
        return Source(str(path), "")

    def outline(self, path: Path) -> Outline:
        if path not in self._current:
            self._outlines[path] = Outline(self.spec_of(path), dict(self.texts), self._outlines.get(path))
            self._current.add(path)
        return self._outlines[path]

    def spec_of(self, path: Path) -> Path:
        """The spec that a file is part of.

        A file without a `model` line belongs to a spec that includes it: an open one, or one beside or above it.
        """
        if _MODEL_LINE.search(self.source(path).text):
            return path
        neighbours = list(self.texts)
        for folder in (path.parent, path.parent.parent):
            with suppress(OSError):
                neighbours += sorted(islice(folder.glob("*.hem"), _MOST_NEIGHBOURS))
        specs = (each for each in neighbours if _MODEL_LINE.search(self.source(each).text))
        return next((spec for spec in specs if path in map(absolute, files_of(spec, self.texts))), path)

    def diagnostics(self) -> dict[Path, list[Diagnostic]]:
        """The diagnostics by file, for the open ones and those that they include. Each has a span."""
        found: dict[Path, list[Diagnostic]] = {path: [] for path in self.texts}
        for spec in dict.fromkeys(map(self.spec_of, self.texts)):
            for each in self._check(spec, self.texts)[1]:
                span = each.span or self.source(spec).span(0, 0)
                file = absolute(span.source.name)
                found.setdefault(file, []).append(replace(each, span=span))
                if file != spec and each.severity == "error":
                    message = f"In {file.name}, line {span.line}: {each.message}"
                    found.setdefault(spec, []).append(replace(each, span=self._include(spec, file), message=message))
        return {path: list(dict.fromkeys(listed)) for path, listed in found.items()}

    def _include(self, spec: Path, file: Path) -> Span:
        """The `include` that leads to the file."""
        source = self.source(spec)
        includes = [written for written, is_include in paths_in(source) if is_include]
        leading = (each.span for each in includes if file in map(absolute, files_of(beside(each), self.texts)))
        return next(leading, source.span(0, 0))
