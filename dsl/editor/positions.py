"""Converts between offsets in a text and an editor's lines and columns."""

from __future__ import annotations

import re
from bisect import bisect_right

from lsprotocol import types

# The codec, and the bytes in one of the editor's columns.
_ENCODINGS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


class Positions:
    """The lines and columns of one text.

    Columns are UTF-16, in which 𝛽 takes two, unless the editor asked for another encoding.
    """

    def __init__(self, text: str, encoding: str | None) -> None:
        self._text = text
        self._codec, self._bytes = _ENCODINGS[encoding or "utf-16"]
        self._starts = [0, *(found.end() for found in re.finditer("\n", text))]

    def position(self, offset: int) -> types.Position:
        line = bisect_right(self._starts, offset) - 1
        before = self._text[self._starts[line] : offset]
        return types.Position(line, len(before.encode(self._codec, "replace")) // self._bytes)

    def range(self, start: int, end: int) -> types.Range:
        return types.Range(self.position(start), self.position(end))

    def offset(self, position: types.Position) -> int:
        if position.line >= len(self._starts):
            return len(self._text)
        start = self._starts[position.line]
        line = self._text[start : start + position.character].split("\n")[0].encode(self._codec, "replace")
        return start + len(line[: position.character * self._bytes].decode(self._codec, "ignore"))
