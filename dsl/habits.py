"""What a modeller who comes from Excel, R or TreeAge probably meant. The advice itself is in `habits.toml`."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

_PLACE = "‸"


@functools.cache
def _known() -> dict[str, Any]:
    import tomllib

    return tomllib.loads(Path(__file__).with_name("habits.toml").read_text(encoding="utf-8"))


def advice(kind: str, name: str) -> str | None:
    """What to write in place of another tool's name for a function, value, setting and so on."""
    plain = name.casefold().replace("_", "").replace("-", "")
    # A "state or chance node" is looked for as a state.
    known = _known().get(kind.partition(" or ")[0], {})
    return next((fix for names, fix in known.items() if {name, plain} & set(names.split())), None)


def of_syntax(before: str, after: str, statement: str, facts: Collection[str]) -> tuple[str, str] | None:
    """The cause and the fix, from the text on each side of a syntax error."""
    line = before.replace(_PLACE, "?") + _PLACE + after.replace(_PLACE, "?")
    for habit in _known()["syntax"]:
        fits = statement in habit.get("in", statement).split(" ") and all(x in facts for x in habit.get("if", ()))
        fits = fits and ("line end" in facts) == ("line end" in habit.get("if", ()))
        if fits and (found := re.search(habit["at"], line)):
            return found.expand(habit["cause"]), found.expand(habit["fix"])
    return None


def inside_block(word: str, block: str) -> tuple[str, str]:
    """The cause and the fix for a statement written inside another's braces."""
    cause = f"`{word}` cannot stand inside `{block}`."
    if block not in ("strategy", "scenario"):
        return cause, "Move it outside the braces."
    if word in ("param", "let"):
        return cause, f"Leave `{word}` out here, and declare the name outside the braces with its usual value."
    return cause, f"Move it outside the braces. A {block} changes only values: give the part that differs a `param`."
