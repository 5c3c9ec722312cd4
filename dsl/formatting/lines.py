"""Cuts a valid spec into lines of the grammar's tokens. The author's line breaks and comments are kept."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from lark import Token

from ..syntax.parser import lark_parser

OPENERS = {"_LPAR", "_LSQB", "_LBRACE"}
CLOSERS = {"_RPAR", "_RSQB", "_RBRACE"}


@dataclass(eq=False)
class Word:
    """One token of the grammar, with its place in the layout.

    `within` is the bracket around the word, or the one that it closes. `gap` counts the spaces before it.
    """

    type: str
    text: str
    within: Word | None
    # The type of the first token of its statement.
    statement: str
    follows: Word | None = None
    gap: int = 0
    breaks: int = 0
    comments: list[tuple[int, str]] = field(default_factory=list)
    # For a brace: whether its entries stand on several lines.
    tall: bool = False


@dataclass(eq=False)
class Line:
    """One line of a spec. It may hold only a comment, and then takes its indent from the word that it `precedes`."""

    words: list[Word]
    after_blank: bool = False
    comment: str = ""
    precedes: Word | None = None

    @property
    def continues(self) -> bool:
        """Whether the line goes on with what the last one left unfinished."""
        first = self.words[0]
        if first.within and first.within.type != "_LBRACE":
            return True
        ended = {"_SEP", "_LBRACE", "_COMMA"} if first.within else {"_SEP"}
        return first.follows is not None and first.follows.type not in ended and first.type != "_RBRACE"


def read_lines(text: str) -> list[Line]:
    *words, end = _words(text)
    for word in words:
        if word.breaks and word.within:
            word.within.tall = True
    lines: list[Line] = []
    for word, following in zip([*words, end], [*words[1:], end, end], strict=False):
        for breaks, comment in word.comments:
            if breaks or not lines:
                lines.append(Line([], breaks > 1, comment, word))
            else:
                lines[-1].comment = comment
        if word is end or (word.type == "_SEP" and (following.breaks or following.type in ("_RBRACE", "END"))):
            continue
        brace = word.within if word.within and word.within.type == "_LBRACE" and word.within.tall else None
        if word.breaks or not lines or (brace and (word.type == "_RBRACE" or word.follows is brace)):
            lines.append(Line([], word.breaks > 1))
        lines[-1].words.append(word)
    for above, line in zip([None, *lines], lines, strict=False):
        opened = above is None or (above.words and above.words[-1].type in OPENERS)
        if opened or (line.words and line.words[0].type in CLOSERS):
            line.after_blank = False
    return lines


def _tokens(text: str) -> Iterator[Token]:
    # The lexer needs the parser's state to tell a keyword from a name.
    yield from lark_parser()[0].parse_interactive(text, start="start").iter_parse()
    yield Token("END", "", start_pos=len(text), end_pos=len(text))


def _words(text: str) -> Iterator[Word]:
    """The spec's tokens.

    Each with the line ends and comments since the last. A line end that ends a statement shows in `follows`.
    """
    open_brackets: list[Word] = []
    previous: Word | None = None
    position, statement = 0, ""
    for token in _tokens(text):
        if not open_brackets and (previous is None or previous.type == "_SEP"):
            statement = token.type
        word = Word(token.type, _plain(token), open_brackets[-1] if open_brackets else None, statement, previous)
        previous = word
        if token == "\n":
            continue
        for number, part in enumerate(text[position : token.start_pos].split("\n")):
            word.breaks += number > 0
            if "#" in part:
                word.comments.append((word.breaks, part[part.index("#") :].rstrip(" \t")))
                word.breaks = 0
        position = token.end_pos
        if word.type in OPENERS:
            open_brackets.append(word)
        elif word.type in CLOSERS:
            open_brackets.pop()
        yield word


def _plain(token: Token) -> str:
    """A token without the typography that comes with text pasted from a document."""
    if token.type == "STRING":
        return f'"{token[1:-1]}"'
    return token.replace("−", "-") if token.type in ("MINUS", "NUMBER") else token.rstrip()
