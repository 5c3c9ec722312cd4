"""What each error, warning and note means. The words are in the TOML files beside this one.

An `example` holds the lines of a spec that matter, perhaps a command after `$`, and perhaps files, each after
`# file: NAME`. Its `mend` holds the parts that change. The tests run both. Where a fault needs a long run or another
machine, `when` and `remedy` tell of one instead.
"""

from __future__ import annotations

import functools
import tomllib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Explanation:
    """What `hem explain` says of one code.

    `example` and `mend` are code. A fault that cannot be shown in a few lines has `when` and `remedy`, in words.
    """

    code: str
    title: str
    meaning: str
    example: str = ""
    mend: str = ""
    when: str = ""
    remedy: str = ""


@functools.cache
def explanations() -> dict[str, Explanation]:
    files = (tomllib.loads(path.read_text(encoding="utf-8")) for path in Path(__file__).parent.glob("*.toml"))
    entries = {code: entry for file in files for code, entry in file.items()}
    codes = sorted(entries, key=lambda code: ("EWN".index(code[0]), code))
    return {code: Explanation(code, **entries[code]) for code in codes}
