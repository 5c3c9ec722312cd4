"""Which outcomes can be added into one effect. The `effect` setting and `--effect` share the rule."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .diagnostics import listing

HEALTH = ("utility", "disability")
EFFECT_KINDS = "utility, disability, count or peak"


def why_not_added(names: Sequence[str], kinds: Mapping[str, str]) -> tuple[str, str] | None:
    """The reason and the fix, if these outcomes have no sum. `kinds` holds the kind of each."""
    for name in names:
        if names.count(name) > 1:
            return f"`{name}` is given twice, and would count double.", "Name each outcome once."
        if kinds[name] == "peak" and len(names) > 1:
            return f"The peak `{name}` cannot be added to anything.", "Write one `peak` of the sum."
    counts = [name for name in names if kinds[name] == "count"]
    if counts and (years := [name for name in names if name not in counts]):
        message = f"A count, {listing(counts)}, cannot be added to years of health, {listing(years)}."
        return message, "Give each event its worth in years, in a `utility` or `disability`, and add that."
    return None
