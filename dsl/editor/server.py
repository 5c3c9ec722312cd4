"""The language server: the protocol's messages, in terms of the workspace."""

from __future__ import annotations

import asyncio
import os
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from ..diagnostics import Diagnostic, SpecError
from ..formatting import format_source
from ..references import paths_in
from ..source import Source, Span
from ..syntax.includes import beside
from .colours import colours
from .cursor import candidates, entry_at, word_at
from .entries import HelpEntry
from .positions import Positions
from .workspace import SpecCheck, Workspace, absolute

# Checking waits for a pause in the typing.
_PAUSE = 0.15

_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}
_ICONS = {
    types.CompletionItemKind.Keyword: ("keyword",),
    types.CompletionItemKind.Unit: ("unit",),
    types.CompletionItemKind.Function: ("function", "survival curve", "distribution", "likelihood"),
    types.CompletionItemKind.Property: ("setting", "argument", "column"),
    types.CompletionItemKind.EnumMember: ("level", "choice"),
    types.CompletionItemKind.Class: ("state", "chance node", "decision node"),
}
_TOKEN_TYPES = {"unit": "type", "setting": "property", "constant": "enumMember"} | {
    kind: kind for kind in ("comment", "string", "keyword", "function", "number", "operator")
}


class _Server(LanguageServer):
    """The handlers of the Language Server Protocol."""

    def __init__(self, check: SpecCheck) -> None:
        super().__init__("hem", version("hemlang"), text_document_sync_kind=types.TextDocumentSyncKind.Full)
        self.specs = Workspace(check)
        # An editor knows a file only by the address as it spelled it.
        self._uris: dict[Path, str] = {}
        self._published: set[Path] = set()
        self._waiting: asyncio.TimerHandle | None = None

    def path(self, params: Any) -> Path:
        uri = params.text_document.uri
        path = absolute((uri.startswith("file:") and to_fs_path(uri)) or re.sub(r"\W", "-", uri))
        self._uris[path] = uri
        return path

    def uri(self, path: Path) -> str:
        return self._uris.get(path) or path.as_uri()

    def positions(self, source: Source) -> Positions:
        return Positions(source.text, self.workspace.position_encoding)

    def location(self, span: Span) -> types.Location:
        where = self.positions(span.source).range(span.start, span.end)
        return types.Location(self.uri(absolute(span.source.name)), where)

    def word(self, params: Any) -> Span:
        source = self.specs.source(self.path(params))
        return source.span(*word_at(source.text, self.positions(source).offset(params.position)))

    def check_soon(self) -> None:
        self.specs.invalidate()
        if self._waiting:
            self._waiting.cancel()
        self._waiting = asyncio.get_running_loop().call_later(_PAUSE, self._publish)

    def _publish(self) -> None:
        found = self.specs.diagnostics()
        for path in self._published | set(found):
            listed = [self._diagnostic(each) for each in found.get(path, ())]
            self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(self.uri(path), listed))
        self._published = set(found)
        # Each outline is made now, to fall back on once the text has an error.
        for path in self.specs.texts:
            self.specs.outline(path)

    def _diagnostic(self, found: Diagnostic) -> types.Diagnostic:
        assert found.span
        related = [types.DiagnosticRelatedInformation(self.location(span), text) for span, text in found.marks if text]
        return types.Diagnostic(
            self.location(found.span).range,
            "\n".join(filter(None, [found.message, *found.details, found.fix])),
            severity=_SEVERITIES[found.severity],
            code=found.code,
            source="hem",
            related_information=related or None,
        )


def _opened(ls: _Server, params: types.DidOpenTextDocumentParams) -> None:
    ls.specs.edit(ls.path(params), params.text_document.text)
    ls.specs.outline(ls.path(params))
    ls.check_soon()


def _changed(ls: _Server, params: types.DidChangeTextDocumentParams) -> None:
    ls.specs.edit(ls.path(params), ls.workspace.get_text_document(params.text_document.uri).source)
    ls.check_soon()


def _closed(ls: _Server, params: types.DidCloseTextDocumentParams) -> None:
    ls.specs.edit(ls.path(params), None)
    ls.check_soon()


def _saved(ls: _Server, params: Any) -> None:
    ls.check_soon()


def _hover(ls: _Server, params: types.HoverParams) -> types.Hover | None:
    word = ls.word(params)
    entry = entry_at(ls.specs.outline(ls.path(params)), word)
    if entry is None or not (entry.span or entry.note or entry.code):
        return None
    facts = entry.facts()
    lines = ["An error in the spec hides its value."] if facts is None else facts
    return types.Hover(_describe(entry, lines), ls.location(word).range)


def _describe(entry: HelpEntry, facts: list[str]) -> types.MarkupContent:
    def literal(text: str) -> str:
        return re.sub(r"([\\`*\[\]<>&~$]|(?<!\w)_|_(?!\w))", r"\\\1", text)

    # Only the language's own summaries are Markdown.
    note = literal(entry.note) if entry.span else entry.note
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", entry.code))])
    parts = [
        f"**{literal(entry.name)}** ({entry.kind})" + (f": {note}" if note else ""),
        f"{fence}hem\n{entry.code}\n{fence}" if entry.code else "",
        "  \n".join(map(literal, facts)),
    ]
    return types.MarkupContent(types.MarkupKind.Markdown, "\n\n".join(filter(None, parts)))


def _definition(ls: _Server, params: types.DefinitionParams) -> types.Location | None:
    word = ls.word(params)
    for written, _ in paths_in(word.source):
        if written.span.start <= word.start <= written.span.end:
            return ls.location(Source(str(beside(written)), "").span(0, 0))
    entry = entry_at(ls.specs.outline(ls.path(params)), word)
    return ls.location(entry.span) if entry and entry.span else None


def _completion(ls: _Server, params: types.CompletionParams) -> list[types.CompletionItem]:
    word = ls.word(params)
    if word.text[:1].isdigit() or re.search(r"\b\d[\d_]*\.$", word.source.text[max(0, word.start - 40) : word.start]):
        return []
    found = candidates(ls.specs.outline(ls.path(params)), word.source.text, word.start)
    return [_item(entry, rank) for rank, entry in enumerate(found)]


def _item(entry: HelpEntry, rank: int) -> types.CompletionItem:
    plain = entry.name if entry.name.isidentifier() else f'"{entry.name}"'
    return types.CompletionItem(
        entry.name,
        kind=next((icon for icon, kinds in _ICONS.items() if entry.kind in kinds), types.CompletionItemKind.Variable),
        detail=entry.kind,
        documentation=_describe(entry, []) if entry.note or entry.code else None,
        sort_text=f"{rank:06}",
        insert_text=f"{plain} = " if entry.kind == "argument" else plain,
    )


def _formatting(ls: _Server, params: types.DocumentFormattingParams) -> list[types.TextEdit] | None:
    source = ls.specs.source(ls.path(params))
    try:
        tidy = format_source(source)
    except SpecError as error:
        message = f"Not formatted. {error.diagnostics[0].message}"
        ls.window_show_message(types.ShowMessageParams(types.MessageType.Warning, message))
        return None
    if tidy == source.text:
        return []
    if "\r\n" in ls.workspace.get_text_document(params.text_document.uri).source:
        tidy = tidy.replace("\n", "\r\n")
    return [types.TextEdit(ls.positions(source).range(0, len(source.text)), tidy)]


def _colours(ls: _Server, params: types.SemanticTokensParams) -> types.SemanticTokens:
    """The semantic tokens, for editors that read no TextMate grammar. Each is placed from the last one."""
    source = ls.specs.source(ls.path(params))
    positions, last, data = ls.positions(source), types.Position(0, 0), []
    for start, end, kind in colours(source.text):
        here = positions.position(start)
        column = here.character - (last.character if here.line == last.line else 0)
        length = positions.position(end).character - here.character
        data += [here.line - last.line, column, length, list(_TOKEN_TYPES).index(kind), 0]
        last = here
    return types.SemanticTokens(data)


def serve(check: SpecCheck) -> None:
    """Talks over standard input and output until the editor says to stop."""
    server = _Server(check)
    server.feature(types.TEXT_DOCUMENT_DID_OPEN)(_opened)
    server.feature(types.TEXT_DOCUMENT_DID_CHANGE)(_changed)
    server.feature(types.TEXT_DOCUMENT_DID_CLOSE)(_closed)
    server.feature(types.TEXT_DOCUMENT_DID_SAVE)(_saved)
    server.feature(types.WORKSPACE_DID_CHANGE_WATCHED_FILES)(_saved)
    server.feature(types.TEXT_DOCUMENT_HOVER)(_hover)
    server.feature(types.TEXT_DOCUMENT_DEFINITION)(_definition)
    server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["."]))(_completion)
    server.feature(types.TEXT_DOCUMENT_FORMATTING)(_formatting)
    legend = types.SemanticTokensLegend(list(_TOKEN_TYPES.values()), [])
    server.feature(types.TEXT_DOCUMENT_SEMANTIC_TOKENS_FULL, legend)(_colours)
    # pygls closes the stream that it is given.
    server.start_io(stdout=os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
