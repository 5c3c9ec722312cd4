"""Short marks of what a spec and its data say.

They are stored in posterior files, so they rest on the text alone, and not on how a release happens to parse it.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Iterator

from ...dsl.model import Model
from ...dsl.syntax import tree

_TOKEN = re.compile(
    r"""(?P<text>"[^"\n]*")
    | (?P<layout>\#.*|\|[-:|\ \t]*-[-:|\ \t]*\|[\ \t]*$|,(?=(?:\s|\#.*\n)*[)\]])|;)
    | (?P<number>(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][-+]?\d+)?)
    | \w+ | \S""",
    re.VERBOSE | re.MULTILINE,
)


def spec_fingerprint(model: Model) -> str:
    """Comments, layout, the order of statements and their division into files make no difference."""
    statements = [each.span for each in model.statements if not isinstance(each, tree.Include)]
    return _digest(" ".join(_words(span.source.text[span.start : span.end])).encode() for span in statements)


def data_fingerprint(model: Model) -> str:
    """Line endings make no difference, since version control changes them."""
    files = dict.fromkeys(path.resolve() for path in model.data_files)
    return _digest(path.read_bytes().replace(b"\r\n", b"\n").strip() for path in files)


def _words(text: str) -> Iterator[str]:
    depth = 0
    for token in _TOKEN.finditer(text):
        word = token[0]
        depth += (word in ("(", "[")) - (word in (")", "]"))
        # Outside brackets, a comma may stand for a line end.
        if not token["layout"] and (word != "," or depth):
            yield repr(float(word.replace("_", ""))) if token["number"] else word


def _digest(parts: Iterable[bytes]) -> str:
    hashes = sorted(hashlib.sha256(part).digest() for part in parts)
    # The letter keeps a spreadsheet from taking it for a number.
    return "h" + hashlib.sha256(b"".join(hashes)).hexdigest()[:12]
