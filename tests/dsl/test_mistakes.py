"""What a modeller sees after a mistake.

Each case in `mistakes/` is a title after `===`, a small bad spec and, after `---`, all that `hem check` says of it.
To add one, write all but the message, and run `HEM_SNAPSHOTS=write pytest tests/dsl/test_mistakes.py`.
"""

import os
import re
from pathlib import Path

import pytest

from hemlang.runtime.checking import check_thoroughly

FOLDER = Path(__file__).with_name("mistakes")
CASE = re.compile(r"^=== (.*)\n((?:.*\n)*?)---\n((?:(?!=== ).*\n)*)", re.MULTILINE)
BASE = """model "Base" { cycle = 1 year; horizon = 10 years }
states Well, Sick, Dead
initial { Well: 1 }
count deaths { enter Dead }
"""
CASES = [
    pytest.param(path, *case, id=f"{path.stem}: {case[0]}")
    for path in sorted(FOLDER.glob("*.txt"))
    for case in CASE.findall(path.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize(("path", "title", "spec", "snapshot"), CASES)
def test_message(path, title, spec, snapshot):
    _, found = check_thoroughly(Path("model.hem"), {Path("model.hem"): spec, Path("base.hem"): BASE})
    seen = "\n".join(map(str, found))
    if os.environ.get("HEM_SNAPSHOTS") == "write":
        case = f"=== {title}\n{spec}---\n"
        path.write_text(
            path.read_text(encoding="utf-8").replace(case + snapshot, f"{case}{seen}\n\n"), encoding="utf-8"
        )
    else:
        assert seen == snapshot.strip()
    assert found
