"""A spec as Windows saves it, and with characters pasted from a document."""

import codecs

import pytest

SPEC = """\
# Coût par année
model "Thérapie" { cycle = 1 year; horizon = 5 years }
param décès = 0.2 range 0.1 to 0.3 "Étude à Zürich"
param gain ~ normal(mean = -1e-2, sd = 0.5)
table t along year {
  | year | loss |
  | 0    | -0.1 |
}
states Alive, Dead
initial { Alive: 1 }
transitions {
  Alive -> Dead : prob décès
}
utility qaly { Alive : 0.8 - gain + t.loss(time / 1 year) }
"""
SAME = {
    "utf-8 with a mark": codecs.BOM_UTF8 + SPEC.encode(),
    "utf-16": SPEC.encode("utf-16"),
    "utf-16, big end first": codecs.BOM_UTF16_BE + SPEC.encode("utf-16-be"),
    "windows code page": SPEC.encode("cp1252"),
    "crlf": SPEC.replace("\n", "\r\n").encode(),
    "cr": SPEC.replace("\n", "\r").encode(),
    "tabs": SPEC.replace("  ", "\t").replace(" = ", "\t=\t").encode(),
    "no final newline": SPEC.rstrip().encode(),
    "curly quotes": SPEC.replace(' "', " “").replace('"', "”").encode(),
    "unicode minus": SPEC.replace("-", "−").replace("−>", "->").encode(),
    "non-breaking spaces": SPEC.replace(" =", "\xa0=")
    .replace("5 years", "5\u202fyears")
    .replace("| 0", "|\xa00")
    .encode(),
    "accents as separate marks": SPEC.replace("prob décès", "prob de\u0301ce\u0300s").encode(),
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_of_the_file_changes_nothing(hem, write, tmp_path, form):
    clean, saved = write(SPEC), tmp_path / "saved.hem"
    saved.write_bytes(SAME[form])
    assert hem.json("inputs", saved) == hem.json("inputs", clean)
    assert hem.base(saved) == hem.base(clean)


@pytest.mark.parametrize(
    ("typed", "pasted", "shown"),
    [
        ("0.8 - gain", "0.8 – gain", "–"),
        ("0.8 - gain", "0.8 × gain", "×"),
        ("->", "→", "→"),
        ('"Thérapie"', "‘Thérapie’", "‘"),
        ("= 0.2", "= 0·2", "·"),
        ("= 0.2", "= \u200b0.2", "200B"),
        ("= 0.2", "= ½", "½"),
    ],
)
def test_a_character_that_cannot_stand_is_shown(hem, write, typed, pasted, shown):
    heading, line, marks, *_ = hem("check", write(SPEC.replace(typed, pasted)), status=1).stderr.splitlines()
    assert shown in heading or line[marks.index("^")] == shown
