"""How long computations report their progress, without knowing who is watching."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Advance = Callable[[float], None]
# Takes a description and the total amount of work, and gives the function to call as work is done.
Progress = Callable[[str, float], AbstractContextManager[Advance]]


def silent(description: str, total: float) -> AbstractContextManager[Advance]:
    return nullcontext(lambda done: None)
