"""The errors that more than one check can find, each with one constructor so that its wording cannot drift."""

from __future__ import annotations

from ..diagnostics import Diagnostic
from ..source import Span
from ..syntax import tree


def reserved_word(name: tree.Name, fix: str) -> Diagnostic:
    return Diagnostic("E203", f"`{name.text}` is a reserved word.", name.span, fix)


def backwards(code: str, message: str, span: Span) -> Diagnostic:
    """A range of values, levels or times whose ends are the wrong way round."""
    return Diagnostic(code, message, span, "Swap its two ends.")


def second_rest(code: str, place: str, span: Span, fix: str) -> Diagnostic:
    return Diagnostic(code, f"`{place}` has more than one `rest`.", span, fix)


def clock_with_several_moves(setting: str, span: Span) -> Diagnostic:
    """`state_time` under a setting, quoted as written, that lets people move more than once in a cycle."""
    message = f"{setting} allows several moves in a cycle, so it cannot keep `state_time`."
    return Diagnostic("E604", message, span, "Use `conversion = competing`.")


def time_in_tree(span: Span, fix: str) -> Diagnostic:
    return Diagnostic("E605", "No time passes in a decision tree.", span, fix)
