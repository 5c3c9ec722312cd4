"""The Pygments lexer, which Pygments finds through the package's entry point."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from .colours import colours

_TOKENS = {
    "comment": Comment.Single,
    "string": String,
    "keyword": Keyword,
    "function": Name.Builtin,
    "unit": Keyword.Type,
    "setting": Name.Attribute,
    "constant": Name.Constant,
    "number": Number,
    "operator": Operator,
}
_PLAIN = re.compile(r"(\s+)|(\w+)|(.)")


class HemLexer(Lexer):
    """Colours a spec by the same rules as the editors."""

    name = "hem"
    aliases = ("hem",)
    filenames = ("*.hem",)

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        position = 0
        for start, end, kind in [*colours(text), (len(text), len(text), "")]:
            for plain in _PLAIN.finditer(text, position, start):
                yield plain.start(), Whitespace if plain[1] else Name if plain[2] else Punctuation, plain[0]
            if kind:
                yield start, _TOKENS[kind], text[start:end]
            position = end
