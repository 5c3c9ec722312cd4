"""Prints a spec's lines, and refuses the result unless it says the same as the original."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import groupby
from pathlib import Path

from rich.cells import cell_len

from ..diagnostics import Reporter, SpecError, refuse
from ..source import Source
from ..syntax import tree
from ..syntax.parser import parse
from ..tables import read_inline
from ..text import FileError
from .alignment import align, align_rows, within_reach
from .lines import CLOSERS, OPENERS, Line, Word, read_lines
from .spacing import space

_INDENT = 2
# A bracket's contents hang below their first line, unless that starts further right than this.
_FURTHEST_HANG = 72


def format_source(source: Source) -> str:
    """The spec laid out, with plain line ends. Raises `SpecError` for an error of syntax, and for no other."""
    reporter = Reporter()
    statements = parse(source, reporter).statements
    if reporter.errors:
        raise SpecError(*reporter.errors)
    text = lay_out(source.text)
    again = parse(Source(source.name, text), reporter).statements
    same = list(map(_meaning, again)) == list(map(_meaning, statements))
    if reporter.errors or not same or _comments(text) != _comments(source.text):
        message = f"Laying out {source.name} would change what it says, so it is left as it is."
        refuse("E851", message, "This is a fault in hem, not in the spec. Please report it, with the spec.")
    return text


def lay_out(text: str) -> str:
    lines = read_lines(text)
    for line in lines:
        space(line)
    align(lines)
    _align_tables(lines)
    code = _code(lines)
    _add_comments(lines, code)
    return "".join(f"\n{code[line]}\n" if line.after_blank else f"{code[line]}\n" for line in lines)


def _align_tables(lines: Sequence[Line]) -> None:
    tables: dict[Word | None, list[Line]] = defaultdict(list)
    for line in lines:
        if line.words and line.words[0].type == "ROW":
            tables[line.words[0].within].append(line)
    for rows in tables.values():
        for line, (text, comment) in zip(rows, align_rows([line.words[0].text for line in rows]), strict=True):
            line.words[0].text, line.comment = text, comment


def _code(lines: Sequence[Line]) -> dict[Line, str]:
    """Each line, indented, without its comment."""
    # For each bracket: the indent of its own line, and that of the lines inside it.
    outside: dict[Word | None, int] = {None: 0}
    inside: dict[Word | None, int] = {None: 0}
    indents: dict[Word | None, int] = {}
    code = {}
    for line in filter(lambda line: line.words, lines):
        first = line.words[0]
        in_brackets = first.within is not None and first.within.type != "_LBRACE"
        indents[first] = inside[first.within] + (_INDENT if line.continues and not in_brackets else 0)
        column = indent = outside[first.within] if first.type in CLOSERS else indents[first]
        for word in line.words:
            column += word.gap + cell_len(word.text)
            if word.type in OPENERS:
                hangs = word.type != "_LBRACE" and word is not line.words[-1] and column <= _FURTHEST_HANG
                outside[word], inside[word] = indent, column if hangs else indent + _INDENT
        code[line] = " " * indent + "".join(" " * word.gap + word.text for word in line.words)
    return code | {line: " " * indents.get(line.precedes, 0) for line in lines if not line.words}


def _add_comments(lines: Sequence[Line], code: dict[Line, str]) -> None:
    paragraphs: list[list[Line]] = []
    for line in lines:
        if line.after_blank or not paragraphs:
            paragraphs.append([])
        paragraphs[-1].append(line)
    for paragraph in paragraphs:
        for trailing, neighbours in groupby(paragraph, lambda line: bool(line.words and line.comment)):
            for group, column in within_reach(list(neighbours), lambda line: cell_len(code[line])):
                for line in group:
                    gap = column + 2 - cell_len(code[line]) if trailing else 0
                    code[line] += " " * gap + line.comment


def _meaning(statement: tree.Statement) -> Hashable:
    """What a spec says, apart from its layout.

    The syntax tree holds a table's rows as text, of which only the cells count.
    """
    if not isinstance(statement, tree.Table) or isinstance(statement.content, tree.File):
        return statement
    try:
        grid = read_inline([(number, row.text) for number, row in enumerate(statement.content, 1)], Path())
        cells: Hashable = grid.headers, tuple(tuple(row.cells) for row in grid.rows)
    except FileError as error:
        cells = error.message
    return statement.name, statement.dimensions, statement.keys, statement.linear, cells


def _comments(text: str) -> list[str]:
    lines = read_lines(text)
    _align_tables(lines)
    return [line.comment for line in lines if line.comment]
