"""A word that came after the first release is free to be a name in every position."""

import pytest

from hemlang.dsl import ir
from hemlang.dsl.formatting import format_source
from hemlang.dsl.reader import read_model

WORDS = [
    "leave", "everyone", "finally", "decision", "switch", "on", "off", "until", "after", "stages", "stage", "shortfall",
    "confidential", "where", "skip", "cells", "columns", "gaps", "dates", "sheet", "decimal", "perspective", "effect",
    "intervention", "reaches", "join", "mixture", "from_hazard", "eigenvalue", "icer", "p_best", "evpi", "middle",
]  # fmt: skip
# These share one namespace. OWN stands in each of the others.
ROLES = ("STATE", "NODE", "PARAM", "LET", "TABLE", "DIMENSION")
SPEC = """
model "Illustrative" { cycle = 1 year; horizon = (2 + PARAM) years }
dimension DIMENSION = OWN, other
strata DIMENSION
table TABLE[DIMENSION] {
  | DIMENSION | STATE |
  | OWN | 1 |
  | other | 2 |
}
param PARAM = 1 range 0 to 2 "A note"
let LET = PARAM * TABLE.STATE * by DIMENSION { OWN: 1, else: 2 }
states STATE, Dead
memory STATE = 2 years
initial { STATE[DIMENSION = OWN]: 1 }
chance NODE { STATE: 0.5, Dead: rest }
transitions {
  STATE -> NODE : rate LET / (9 years + state_time)
  STATE[DIMENSION = OWN] -> STATE[DIMENSION = other] : share 10% at time = 1 year
}
cost OWN {
  STATE : LET per year
  STATE[DIMENSION = OWN], Dead : LET every 1 year
  enter NODE : PARAM
  STATE -> NODE : LET
}
count stays { STATE : 1 per year; enter STATE }
peak most = sum(STATE over DIMENSION)
perspective OWN = OWN
strategy OWN
strategy novel extends OWN { LET = LET / 2 }
scenario OWN { LET = LET * 2; PARAM = 2; OWN.LET = 3 }
expect OWN.OWN = 1 within 100
observe 1 ~ normal(mean = sum(at(OWN.STATE, 1 year) over DIMENSION) + OWN.OWN, sd = PARAM)
budget { eligible : [1]; current OWN : 100%; proposed OWN : 50%; proposed novel : rest }
"""


def spec_with(names):
    text = SPEC.replace("OWN", names[len(ROLES)])
    for role, name in zip(ROLES, names, strict=False):
        text = text.replace(role, name)
    return text


def meaning(path, names):
    """The settings and every formula, without their names."""
    model = read_model(path, scenario=names[len(ROLES)])
    formulas = [
        (each.role, each.part, [node.array.tolist() if node.is_constant else node.op for node in ir.walk([each.node])])
        for each in model.expressions()
    ]
    format_source(model.sources[0])
    return model.settings, formulas, [each.code for each in model.warnings]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "model.hem"
    path.write_text(spec_with("abcdefg"), encoding="utf-8")
    return meaning(path, "abcdefg")


@pytest.mark.parametrize("first", range(len(WORDS)), ids=WORDS)
def test_a_word_means_what_any_other_name_would(write, plain, first):
    names = WORDS[first:] + WORDS[:first]
    assert meaning(write(spec_with(names)), names) == plain
