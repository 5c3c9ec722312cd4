"""Reads a spec and the files that it includes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..diagnostics import Reporter
from ..limits import INCLUDE_DEPTH, SPEC_BYTES
from ..source import Source, Span
from ..text import FileError, read_text
from . import tree
from .parser import Parsed, parse


@dataclass
class SpecDocument(Parsed):
    """A spec with each `include` replaced by that file's statements."""

    sources: list[Source] = field(default_factory=list)


def beside(text: tree.Text) -> Path:
    """A path as written in a spec, which is relative to the file that holds it."""
    if "://" in text.text:
        return Path(text.text)
    return Path(text.span.source.name).parent / text.text.replace("\\", "/")


def read_document(path: Path, reporter: Reporter, unsaved: Mapping[Path, str]) -> SpecDocument:
    """A spec and its includes, parsed. `unsaved` gives an editor's text in place of what is on disk."""
    document = SpecDocument()
    texts = {os.path.abspath(name): text for name, text in unsaved.items()}
    seen: set[str] = set()

    def read(path: Path, span: Span | None, chain: tuple[str, ...]) -> Source:
        text = texts.get(os.path.abspath(path))
        if text is None:
            try:
                text, note = read_text(path, SPEC_BYTES)
            except FileError as error:
                reporter.fail(error.code, span, error.message, error.fix)
            if note:
                reporter.add("N401", span, note)
        if (real := os.path.realpath(path)) in chain:
            loop = " -> ".join(os.path.basename(each) for each in (*chain[chain.index(real) :], real))
            reporter.fail(
                "E103", span, f"These files include each other in a circle: {loop}.", "Remove this `include`."
            )
        if real not in seen and len(text) + sum(len(each.text) for each in document.sources) > SPEC_BYTES:
            message = f"With this file the spec is larger than the limit of {SPEC_BYTES / 1e6:g} MB."
            reporter.fail("E901", span, message, "Move long tables to CSV files.")
        if len(chain) > INCLUDE_DEPTH:
            reporter.fail("E901", span, f"Includes go more than {INCLUDE_DEPTH} deep.", "Include the files directly.")
        return Source(str(path), text)

    def add(path: Path, span: Span | None, chain: tuple[str, ...]) -> None:
        source = None
        with reporter.recovering():
            source = read(path, span, chain)
        if source is None:
            document.complete = False
            document.lost.add("*")
            return
        real = os.path.realpath(path)
        # Two files may include the same inputs; they count once.
        if real in seen:
            return
        seen.add(real)
        document.sources.append(source)
        parsed = parse(source, reporter)
        document.lost |= parsed.lost
        document.damaged |= parsed.damaged
        document.complete &= parsed.complete
        for statement in parsed.statements:
            if isinstance(statement, tree.Include):
                add(beside(statement.path), statement.path.span, (*chain, real))
            else:
                document.statements.append(statement)

    add(path, None, ())
    return document
