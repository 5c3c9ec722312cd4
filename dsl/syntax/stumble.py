"""The place at which the parser stopped, and what the text around it shows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

from lark import Token

from ..source import Source, Span

STATEMENTS = (
    "model", "include", "dimension", "strata", "table", "param", "let", "correlate", "states", "memory", "initial",
    "chance", "transitions", "partition", "cost", "utility", "disability", "count", "peak", "perspective", "strategy",
    "scenario", "expect", "observe", "budget",
)  # fmt: skip
# Patterns are left as text: a sound spec needs none, and compiling them would slow every start.
# `cost per year` may well go on from the line above, since keywords can be names.
STATEMENT_START = (
    rf"(?:{'|'.join(STATEMENTS)})"
    r"""(?:[ \t]*\{|[ \t]+(?!(?:per|and|or|then|else|over|to|(?:hour|day|week|month|year|cycle)s?)\b[^\n={~]*$)[\w"])"""
)
# Brackets count only outside text, comments and the rows of a table.
PIECE = r'"[^"\n]*"|[“„][^"“”\n]*["“”]|#[^\n]*|(?<![^\n{])[ \t]*\|[^\n]*|\w+|->|\n|\S'
CLOSING = {"(": ")", "[": "]", "{": "}"}


def starts_statement(text: str, position: int) -> bool:
    return re.compile(STATEMENT_START, re.MULTILINE).match(text, position) is not None


@dataclass(frozen=True)
class ParseErrorContext:
    """`text` is the source with earlier faulty parts blanked. An item is a line of a block."""

    source: Source
    text: str
    position: int
    expected: frozenset[str]
    previous: Token | None
    open: tuple[Token, ...]
    statement_start: int
    item_start: int

    @property
    def line_start(self) -> int:
        return self.text.rfind("\n", 0, self.position) + 1

    @property
    def before(self) -> str:
        return self.text[self.line_start : self.position]

    @property
    def after(self) -> str:
        return self.text[self.position :].split("\n", 1)[0]

    @property
    def found(self) -> str:
        word = re.match(r'[\d_]+\.\d+|\w+|->|"[^"]*"|.', self.after)
        return word[0] if word else ""

    @property
    def span(self) -> Span:
        return self.source.span(self.position, self.position + len(self.found))

    @property
    def keyword(self) -> str:
        word = re.compile(r"\w+").match(self.text, self.statement_start)
        return word[0] if word else ""

    @property
    def in_block(self) -> bool:
        return bool(self.open) and self.open[0] == "{"

    @cached_property
    def next_statement(self) -> int | None:
        """Where the next statement starts, or the text ends, if the parser ran on into it."""
        if self.position == len(self.text):
            return self.position
        first = self.line_start + len(self.before) - len(self.before.lstrip())
        return first if first > self.statement_start and starts_statement(self.text, first) else None

    @cached_property
    def unclosed(self) -> Token | None:
        """The bracket whose missing partner explains the stumble."""
        if not self.open:
            return None
        opener, start = self.open[-1], self.open[-1].start_pos or 0
        ran_on = start < self.line_start or self.found == "}"
        suspect = self.next_statement is not None or (opener != "{" and ran_on)
        return opener if suspect and closing_of(self.text, start) is None else None


def closing_of(text: str, start: int) -> int | None:
    """The position of the bracket that closes the one at `start`."""
    opener, depth = text[start], 0
    for piece in re.compile(PIECE).finditer(text, start):
        depth += (piece[0] == opener) - (piece[0] == CLOSING[opener])
        if depth == 0:
            return piece.start()
        if piece[0] == "\n" and opener != "{" and starts_statement(text, piece.end()):
            break
    return None
