"""Puts a syntax error into a modeller's words."""

from __future__ import annotations

import re
import unicodedata

from .. import habits
from ..diagnostics import Reporter, suggest
from ..units import UNITS
from .recovery import CLOSING, STATEMENTS, ParseErrorContext, stray_line

_SPELLINGS = {
    "NAME": "a name", "STRING": "text in double quotes", "UNIT": "a unit of time", "KIND": "`rate`, `prob` or `flow`",
    "ROW": "a row that starts with `|`", "_EQ": "`=`", "_COLON": "`:`", "_COMMA": "`,`", "_ARROW": "`->`",
    "_TILDE": "`~`", "_LBRACE": "`{`", "_RBRACE": "`}`", "_RPAR": "`)`", "_RSQB": "`]`", "_THEN": "`then`",
    "_ELSE": "`else`", "_TO": "`to`", "_WITHIN": "`within`", "_FROM": "`from`", "_LIKE": "`like`", "_IN": "`in`",
    "_AT": "`at`", "_STAGES": "`stages`", "_OFF": "`off`",
    "_LSQB": "`[`", "_SEP": "the end of the line",
}  # fmt: skip
_NEAR = 120


def explain_parse_error(context: ParseErrorContext, reporter: Reporter) -> None:
    source, previous = context.source, context.previous
    if opener := context.unclosed:
        span = source.span(opener.start_pos or 0, opener.end_pos or 0)
        ends = "where it ends" if opener != "{" else "after its last line"
        reporter.add("E102", span, f"This `{opener}` is never closed.", f"Add `{CLOSING[opener]}` {ends}.")
    elif (stray := stray_line(context)) is not None:
        word = re.split(r"\b(?<=\w)|(?<=\W)", context.text[stray : stray + 10])[0]
        fix = f"Move `{word}` to the end of the line above."
        if word in ("per", "over", "range"):
            fix = "Join this line to the one above."
        reporter.add("E101", source.span(stray, stray + len(word)), f"A line cannot start with `{word}`.", fix)
    elif (end := _unfinished_end(context)) is not None:
        found = habits.of_syntax(_line_before(context, end), _line_after(context, end), "", {"line end"})
        fix = f"Write the rest, or remove the last `{source.text[end - 1]}`, which carries it on to the next line."
        reporter.add("E101", source.span(end - 1, end), *(found or ("This line is not finished.", fix)))
    elif previous and context.next_statement is not None and context.in_block and context.keyword != "model":
        start = context.next_statement
        word = re.split(r"\W", source.text[start : start + 20])[0]
        reporter.add("E101", source.span(start, start + len(word)), *habits.inside_block(word, context.keyword))
    else:
        reporter.add("E101", context.span, *_cause_and_fix(context))


def _line_before(context: ParseErrorContext, position: int) -> str:
    return context.source.text[max(0, position - _NEAR) : position].rsplit("\n", 1)[-1]


def _line_after(context: ParseErrorContext, position: int) -> str:
    return context.source.text[position : position + _NEAR].split("\n", 1)[0]


def _unfinished_end(context: ParseErrorContext) -> int | None:
    """The end of a line that stops at an operator, so that the parser took what follows for more of it."""
    stop = context.next_statement if context.found != "}" or context.before.strip() else context.position
    if stop is None:
        return None
    lines = context.text[context.statement_start : stop].split("\n")
    while lines and not lines[-1].split("#")[0].strip():
        lines.pop()
    code = re.sub(r'^((?:[^"#]|"[^"]*")*)#.*', r"\1", lines[-1]).rstrip() if lines else ""
    if not code.endswith((*"+-−*/^<>=~:,",)):
        return None
    return context.statement_start + sum(len(line) + 1 for line in lines[:-1]) + len(code)


def _cause_and_fix(context: ParseErrorContext) -> tuple[str, str]:
    found, expected, position = context.found, context.expected, context.position
    facts = {*expected, *(["start"] if "_PARAM" in expected else []), *(f"in {each}" for each in context.open[-1:])}
    if habit := habits.of_syntax(
        _line_before(context, position), _line_after(context, position), context.keyword, facts
    ):
        return habit
    if found and not found[0].isalnum() and not (found[0].isascii() and found[0].isprintable()):
        name = unicodedata.name(found[0], "control character").lower()
        return (
            f"The character `{found[0]}` (U+{ord(found[0]):04X}, {name}) cannot stand here.",
            "Delete it, or retype it.",
        )
    shown = found if len(found) <= 40 else f"{found[:40]}…"
    if "_PARAM" in expected:
        otherwise = "Start with a word such as `param`, `let`, `states`, `transitions` or `cost`, or `#` for a comment."
        return f"No statement starts with `{shown}`.", habits.advice("statement", found) or suggest(
            found, STATEMENTS, otherwise
        )
    if "UNIT" in expected and found.isalpha():
        plural = "s" if found.lower().endswith("s") else ""
        if fix := habits.advice("unit", found) or suggest(found, [unit + plural for unit in UNITS], ""):
            return f"`{shown}` is not a unit of time.", fix
    wanted = [word for terminal, word in _SPELLINGS.items() if terminal in expected]
    # A selection may follow almost any name, and is seldom what is missing.
    wanted = [word for word in wanted if word != "`[`"] or wanted
    if "NUMBER" in expected:
        wanted = ["a unit of time, such as `year`," if "UNIT" in expected else "a value"]
    elif "STAR" in expected:
        wanted = ["an operator", *(word for word in wanted if word not in (_SPELLINGS["UNIT"], _SPELLINGS["STRING"]))]
    choices = f"{', '.join(wanted[:-1])} or {wanted[-1]}" if len(wanted) > 1 else "".join(wanted)
    fix = f"Write {choices} here." if choices else "Remove it."
    if example := habits.advice("example", context.keyword):
        fix += f" For example: `{example}`."
    return f"`{shown}` cannot stand here." if found else "The line ends too soon.", fix
