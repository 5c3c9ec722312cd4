"""What each error, warning and note means. The words are in `explanations.toml`."""

from __future__ import annotations

import functools
import tomllib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Explanation:
    """`example` and `mend` are code. A fault that cannot be shown in a few lines has `when` and `remedy`, in words."""

    code: str
    title: str
    meaning: str
    example: str = ""
    mend: str = ""
    when: str = ""
    remedy: str = ""


@functools.cache
def explanations() -> dict[str, Explanation]:
    entries = tomllib.loads(Path(__file__).with_name("explanations.toml").read_text(encoding="utf-8"))
    codes = sorted(entries, key=lambda code: ("EWN".index(code[0]), code))
    return {code: Explanation(code, **entries[code]) for code in codes}
