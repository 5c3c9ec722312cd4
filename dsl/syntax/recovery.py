"""Finds how much text to set aside after a syntax error, so that one fault gives one message.

Text is changed only in ways that keep its length, so that every position stays true.
"""

from __future__ import annotations

import difflib
import re
from itertools import pairwise

from .stumble import CLOSING, PIECE, STATEMENTS, ParseErrorContext, closing_of, starts_statement

_CONTINUES = {*"+-−*/^<>=~:,", "->", "then", "else", "and", "or", "not", "per"}
_BELONGS_ABOVE = r"(?:[-−+*^~{]|/(?![/*])|(?:else|then|and|or|per|over|range)\b(?![ \t]*[=<~]))"


def blank(text: str, start: int, end: int) -> str:
    return text[:start] + " " * (end - start) + text[end:]


def next_word(text: str, position: int) -> int:
    """Skips separators, comments and the spaces that the grammar knows."""
    gap = re.compile(r"(?:[ \t\r\f\u00a0\u2007\u2009\u202f\n;]++|#[^\n]*+)*+").match(text, position)
    return gap.end() if gap else position


def stray_line(stumble: ParseErrorContext) -> int | None:
    """Where a line starts that was meant to go on from the one above."""
    text, position, previous = stumble.text, stumble.position, stumble.previous
    if stumble.after == "":
        position = next_word(text, position)
    elif stumble.before.strip() or previous is None or previous.type != "_SEP":
        return None
    return position if previous and re.compile(_BELONGS_ABOVE).match(text, position) else None


def join_lines(stumble: ParseErrorContext) -> str | None:
    """The text from this statement on, with a stray line joined to the one above, if that is what it lacks."""
    position = stray_line(stumble)
    if position is None:
        return None
    separator = (stumble.previous.start_pos or 0) if stumble.after and stumble.previous else stumble.position
    line = stumble.text.rfind("\n", 0, separator) + 1
    comments = [p.start() for p in re.compile(PIECE).finditer(stumble.text, line, separator) if p[0].startswith("#")]
    return blank(blank(stumble.text, min([separator, *comments]), position), 0, stumble.statement_start)


def faulty_part(stumble: ParseErrorContext) -> tuple[int, int]:
    """The faulty item of a block, or else the whole faulty statement. It is never empty."""
    text, start, opener = stumble.text, stumble.statement_start, stumble.unclosed
    closed = stumble.in_block and closing_of(text, stumble.open[0].start_pos or 0) is not None
    if stumble.next_statement is not None and not closed:
        return start, stumble.next_statement
    if stumble.in_block and not (stumble.found == "}" and "}" in stumble.after[1:]):
        item = stumble.item_start
        ran_on = opener and (opener.start_pos or 0) < stumble.line_start and stumble.line_start > item
        end = stumble.line_start if ran_on else _end(text, item, stumble.position, in_block=True)
        # A stray `{` takes the block's own `}`, so that nothing is left to stand on.
        if text[item:end].strip() and (closed or "{" not in text[item:end]):
            return item, end
    end = _end(text, start, stumble.position, in_block=False)
    # Without its opening brace, a block's lines would each be taken for a statement.
    if "_LBRACE" in stumble.expected or stumble.keyword not in STATEMENTS:
        indented = re.compile(r"(?:\s*\n[ \t]+[^\n]*)*(?:\s*\n\})?").match(text, end)
        if indented and not starts_statement(text, next_word(text, end)):
            end = indented.end()
    return start, max(end, start + 1)


def _end(text: str, start: int, position: int, in_block: bool) -> int:
    """The end of the item or statement that starts at `start` and reaches at least to `position`."""
    depth, last, resume, balanced = 0, "", position, True
    for piece in re.compile(PIECE).finditer(text, start):
        word, at = piece[0], piece.start()
        if at >= resume:
            if word == "}" and in_block and depth <= 0:
                return at
            if word == "\n" and starts_statement(text, piece.end()) and not in_block:
                return at
            if word == ";" and depth <= 0 and (at > position or in_block):
                return piece.end()
            if word == "\n" and depth <= 0 and not _goes_on(text, at, last, in_block):
                return at
            if word == "\n" and depth <= 0:
                resume = next_word(text, at)
        if word in CLOSING:
            # A bracket that is never closed must not swallow the lines below. One look ahead tells.
            balanced = balanced and (depth > 0 or closing_of(text, at) is not None)
            depth += balanced or (word == "{" and not in_block)
        elif word in CLOSING.values():
            depth = max(0, depth - 1)
        if word[0] not in "#\n":
            last = word
    return len(text)


def _goes_on(text: str, line_end: int, last: str, in_block: bool) -> bool:
    following = next_word(text, line_end)
    if in_block and re.compile(r"[^\n(#]*(?:->|:|=)").match(text, following):
        return False
    return last in _CONTINUES or re.compile(_BELONGS_ABOVE).match(text, following) is not None


def keyword_meant(statement: str) -> str:
    """The statement's keyword, even if misspelt."""
    word = re.match(r"\s*(\w{0,30})", statement)
    close = difflib.get_close_matches(word[1].lower() if word else "", STATEMENTS, n=1, cutoff=0.7)
    return close[0] if close else ""


def names_defined(statement: str) -> set[str]:
    """The names that a faulty statement may have been meant to define."""
    is_list = keyword_meant(statement) in ("model", "states") or "horizon" in statement.partition("{")[2]
    head = statement if is_list else re.split(r"[=~{\n]|<-", statement)[0]
    words = re.findall(r"\w+", head)
    if len(words) == 1 and words[0] in STATEMENTS:
        words = re.findall(r"\w+", statement)[:2]
    if keyword_meant(statement) == "include" or words[:1] in (["source"], ["import"]):
        return {"*"}
    # A name such as `Progression-free` is likely to be written whole elsewhere.
    return {*words, *("_".join(pair) for pair in pairwise(words))}
