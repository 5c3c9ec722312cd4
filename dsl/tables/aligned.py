"""Splits text whose columns are separated by spaces, as mortality databases and R write it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from .layout import TITLE_ROWS, is_marked_note
from .numerals import is_missing, read_cell
from .source import TableCell, TableRow

_WORDS = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_PHRASES = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: \S+)*)')
_RULER = re.compile(r"[-=_+ ]{5,}")


def read_aligned(lines: Iterable[str]) -> Iterator[TableRow]:
    """The rows that are not empty. A title or a note is one cell, however many words it has."""
    filled = ((n, text) for n, line in enumerate(lines, 1) if (text := line.strip()) and not _RULER.fullmatch(text))
    top = list(islice(filled, 2 * TITLE_ROWS))
    widths = Counter(size for _, line in top for size in {len(each) for each in _splits(line) if _is_data(each)})
    if not widths:
        return
    # Of two widths that fit as many rows, the smaller keeps the words of a label together.
    width = max(widths, key=lambda size: (widths[size], -size))
    # Once a cell holds a space, no space may be trusted to end one: `1 200` beside an empty cell would be two numbers.
    has_phrases = any(
        len(words) != width and _is_data(phrases, width) for words, phrases in (_splits(line) for _, line in top)
    )
    first = next(i for i, (_, line) in enumerate(top) if _is_data(_cells(line, width), width))
    # The header is the line above the numbers, unless its own cells are numbers, such as years.
    above = _cells(top[first - 1][1], width, width - 1) if first else []
    is_header = len(above) in (width, width - 1) or _is_data(above)
    for position, (number, line) in enumerate(chain(top, filled)):
        cells = above if position == first - 1 else _split(_PHRASES, line) if has_phrases else _cells(line, width)
        if position < first:
            is_row = position == first - 1 and is_header
        else:
            is_row = not is_marked_note(line) and (len(cells) == width or _is_data(cells))
        yield TableRow(number, cells if is_row else [line])


def _split(pattern: re.Pattern[str], line: str) -> list[TableCell]:
    return [(quoted or bare).strip() for quoted, bare in pattern.findall(line)]


def _splits(line: str) -> list[list[TableCell]]:
    return [_split(_WORDS, line), _split(_PHRASES, line)]


def _cells(line: str, *widths: int) -> list[TableCell]:
    """The line cut at every space or, if that fits better, only where there are two or more."""
    words: list[TableCell] = _split(_WORDS, line) if '"' in line else [*line.split()]
    if len(words) == widths[0]:
        return words
    phrases = _split(_PHRASES, line)
    return next((each for width in widths for each in (phrases, words) if len(each) == width), words)


def _is_data(cells: list[TableCell], width: int | None = None) -> bool:
    if len(cells) < 2 or width not in (None, len(cells)):
        return False
    numbers = [bool(read_cell(cell)) for cell in cells]
    return any(numbers[1:]) and 3 * (sum(numbers) + sum(map(is_missing, cells))) >= len(cells)
