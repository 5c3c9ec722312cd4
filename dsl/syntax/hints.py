"""Puts a syntax error into a modeller's words."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from lark import Token

from ..diagnostics import Reporter, suggest
from ..source import Source

STATEMENTS = (
    "model", "include", "dimension", "strata", "table", "param", "let", "correlate", "states", "memory", "initial",
    "chance", "transitions", "partition", "cost", "utility", "disability", "count", "peak", "perspective", "strategy",
    "scenario", "expect", "observe", "budget",
)  # fmt: skip
STATEMENT_START = re.compile(rf"^(?:{'|'.join(STATEMENTS)})[ \t]+[\w\"{{]", re.MULTILINE)

_SPELLINGS = {
    "NAME": "a name", "NUMBER": "a value", "STRING": "text in double quotes", "UNIT": "a unit of time",
    "KIND": "`rate`, `prob` or `flow`", "ROW": "a row that starts with `|`", "_SEP": "the end of the line",
    "_EQ": "`=`", "_COLON": "`:`", "_COMMA": "`,`", "_ARROW": "`->`", "_TILDE": "`~`", "_LBRACE": "`{`",
    "_RBRACE": "`}`", "_RPAR": "`)`", "_RSQB": "`]`", "_THEN": "`then`", "_ELSE": "`else`", "_TO": "`to`",
    "_WITHIN": "`within`", "_FROM": "`from`", "_LIKE": "`like`", "_IN": "`in`", "_AT": "`at`",
}  # fmt: skip
_CLOSING = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Stumble:
    """Where the parser stopped, in `text`: the source with earlier faulty lines blanked."""

    source: Source
    text: str
    position: int
    expected: frozenset[str]
    previous: Token | None
    open: tuple[Token, ...]

    @property
    def before(self) -> str:
        return self.text[self.text.rfind("\n", 0, self.position) + 1 : self.position]

    @property
    def after(self) -> str:
        return self.text[self.position :].split("\n", 1)[0]

    @property
    def found(self) -> str:
        word = re.match(r"\w+|->|.", self.after)
        return word[0] if word else ""

    @property
    def at_next_statement(self) -> bool:
        """Whether something was left unfinished, and the parser ran on into the next statement or the end."""
        if not self.text[self.position :].strip():
            return bool(self.open)
        return bool(self.open) and STATEMENT_START.match(self.text, self.position) is not None


# Habits from other tools: (text before the place, text from the place on, cause, fix).
_HABITS = (
    (r"", r"<-|:=", "A value is given with `=`.", "Write `param name = value`, or `let name = value`."),
    (r"", r"&", "`&` is not an operator here.", "Write `and`."),
    (r"", r"\|\|", "`||` is not an operator here.", "Write `or`."),
    (r"", r"!(?!=)", "`!` is not an operator here.", "Write `not`."),
    (r"<$", r">", "`<>` is not an operator here.", "Write `!=`."),
    (r"\*$", r"\*", "`**` is not an operator here.", "Write `^` for a power."),
    (r"", r"[$£€¥]", "Amounts are plain numbers.", 'Write `1200` or `1_200`, and set `currency = "USD"` in the model.'),
    (r"\d$", r",\d{3}\b", "A number cannot hold a comma.", "Write `1200` or `1_200`; for a fraction, `1.200`."),
    (r"\d$", r",\d", "A number cannot hold a comma.", "Write the fraction with a point, as `3.5`."),
    (r"", r"'", "Text stands in double quotes.", 'Write "like this".'),
    (r"", r'["“][^"”]*$', "This text has no closing quote.", 'End it with `"` on the same line.'),
)


def explain_stumble(stumble: Stumble, reporter: Reporter) -> None:
    if stumble.at_next_statement:
        opener = stumble.open[-1]
        span = stumble.source.span(opener.start_pos or 0, opener.end_pos or 0)
        reporter.add("E102", span, f"This `{opener}` is never closed.", f"Add `{_CLOSING[opener]}` where it ends.")
        return
    span = stumble.source.span(stumble.position, stumble.position + len(stumble.found))
    reporter.add("E101", span, *_cause_and_fix(stumble))


def _cause_and_fix(stumble: Stumble) -> tuple[str, str]:
    found, expected = stumble.found, stumble.expected
    for before, after, cause, fix in _HABITS:
        if re.search(before, stumble.before) and re.match(after, stumble.after):
            return cause, fix
    if found and not found[0].isalnum() and not (found.isascii() and found.isprintable()):
        name = unicodedata.name(found[0], "control character").lower()
        return f"The character `{found[0]}` (U+{ord(found[0]):04X}, {name}) cannot stand here.", "Type it again."
    if "_PARAM" in expected:
        if found in ("+", "-", "*", "/", "~", "else", "then", "and", "or", "{"):
            return f"A line cannot start with `{found}`.", f"Move `{found}` to the end of the line above."
        return f"No statement starts with `{found}`.", suggest(found, STATEMENTS)
    if "KIND" in expected:
        return "A transition must say what kind of number it has.", "Put `rate`, `prob` or `flow` after the colon."
    wanted = [spelling for terminal, spelling in _SPELLINGS.items() if terminal in expected]
    if "NUMBER" in expected and "_IF" in expected | {"_IF"} and "UNIT" not in expected:
        wanted = ["a value"]
    elif "STAR" in expected:
        wanted = ["an operator", *(word for word in wanted if word != "a unit of time")]
    choices = f"{', '.join(wanted[:-1])} or {wanted[-1]}" if len(wanted) > 1 else "".join(wanted)
    cause = f"`{found}` cannot stand here." if found else "The line ends too soon."
    return cause, f"Write {choices} here." if choices else "Compare the line with the language reference."
