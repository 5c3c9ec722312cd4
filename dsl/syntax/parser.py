"""Parses a spec, setting each faulty line aside so that the rest is still checked."""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import lark
from lark import Lark, Token, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.lark import PostLex

from .. import cache
from ..diagnostics import Reporter
from ..limits import NESTING
from ..source import Source
from . import tree
from .builder import TooDeep, build
from .hints import STATEMENT_START, Stumble, explain_stumble

_MOST_ERRORS = 25
_OPENERS = {"_LPAR", "_LSQB", "_LBRACE"}
_CLOSERS = {"_RPAR", "_RSQB", "_RBRACE"}
_CONTINUES = {"PLUS", "MINUS", "STAR", "SLASH", "CARET", "COMPARE", "AND", "OR", "NOT", "_PER", "_COMMA", "_EQ"}
_CONTINUES |= {"_TILDE", "_COLON", "_ARROW", "_THEN", "_ELSE", "_LBRACE", "_SEP"}


class _LineJoiner(PostLex):
    """Drops the line ends at which a statement continues. Remembers where the current statement and line began."""

    always_accept = ("_SEP",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        self.open: list[Token] = []
        self.previous: Token | None = None
        self.statement_start = self.line_start = 0
        for token in stream:
            if token.type == "_SEP":
                bracketed = self.open and self.open[-1].type != "_LBRACE"
                if bracketed or self.previous is None or self.previous.type in _CONTINUES:
                    continue
            yield token
            end = token.end_pos or 0
            if token.type in _OPENERS:
                self.open.append(token)
            elif token.type in _CLOSERS:
                self.open.pop()
            if token.type == "_SEP" and not self.open:
                self.statement_start = self.line_start = end
            elif token.type in ("_SEP", "_LBRACE") and len(self.open) == 1:
                self.line_start = end
            self.previous = token


@functools.cache
def _parser() -> tuple[Lark, _LineJoiner]:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    # Building the parser's tables takes longer than checking a spec.
    key = cache.key_for("parser", grammar, lark.__version__, __name__)
    if stored := cache.fetch(key):
        parser = Lark.load(io.BytesIO(stored))
    else:
        parser = Lark(
            grammar, parser="lalr", start=["start", "option"], postlex=_LineJoiner(), propagate_positions=True
        )
        parser.save(saved := io.BytesIO())
        cache.store(key, saved.getvalue())
    assert isinstance(parser.options.postlex, _LineJoiner)
    return parser, parser.options.postlex


@dataclass
class Parsed:
    """`lost` holds the words on lines that were set aside: a name among them may have been defined there."""

    statements: list[tree.Statement] = field(default_factory=list)
    lost: set[str] = field(default_factory=set)
    complete: bool = True


def parse(source: Source, reporter: Reporter) -> Parsed:
    parser, joiner = _parser()
    result, text = Parsed(), source.text
    for _ in range(_MOST_ERRORS):
        try:
            result.statements = list(build(parser.parse(text, start="start"), source))
            return result
        except UnexpectedInput as error:
            stumble = _stumble(error, source, text, joiner)
            explain_stumble(stumble, reporter)
            start, end = _faulty_part(text, stumble, joiner)
        except TooDeep as deep:
            _report_depth(deep, reporter)
            break
        result.complete = False
        if not text[start:end].strip():
            break
        result.lost.update(re.findall(r"\w+", text[start:end]))
        text = text[:start] + re.sub(r"[^\n]", " ", text[start:end]) + text[end:]
    result.complete = False
    return result


def parse_option(text: str, reporter: Reporter, flag: str = "--set") -> tree.Assign | None:
    """Reads `NAME=EXPRESSION` from the command line."""
    parser, joiner = _parser()
    source = Source(flag, text)
    try:
        return build(parser.parse(text, start="option"), source)
    except UnexpectedInput as error:
        explain_stumble(_stumble(error, source, text, joiner), reporter)
    except TooDeep as deep:
        _report_depth(deep, reporter)
    return None


def _report_depth(deep: TooDeep, reporter: Reporter) -> None:
    message = f"This expression is more than {NESTING} operations deep."
    reporter.add("E901", deep.span, message, "Name its parts with `let`.")


def _stumble(error: UnexpectedInput, source: Source, text: str, joiner: _LineJoiner) -> Stumble:
    position, expected = len(text.rstrip()), set[str]()
    if isinstance(error, UnexpectedCharacters):
        position, expected = error.pos_in_stream or 0, set(error.allowed or ())
    elif isinstance(error, UnexpectedToken):
        expected = set(error.accepts or error.expected)
        if error.token.type != "$END":
            position = error.token.start_pos or 0
    return Stumble(source, text, position, frozenset(expected), joiner.previous, tuple(joiner.open))


def _faulty_part(text: str, stumble: Stumble, joiner: _LineJoiner) -> tuple[int, int]:
    """The faulty line of a block, or else the whole faulty statement."""
    position = stumble.position
    if stumble.at_next_statement:
        return joiner.statement_start, position
    line_end = _line_end(text, position)
    in_block = joiner.line_start > joiner.statement_start and bool(joiner.open)
    part = text[joiner.line_start : line_end]
    if in_block and part.strip() and part.count("{") == part.count("}"):
        return joiner.line_start, line_end
    following = STATEMENT_START.search(text, line_end)
    return joiner.statement_start, following.start() if following else len(text)


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end
