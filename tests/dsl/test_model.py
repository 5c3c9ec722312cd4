"""The walk over a model's expressions."""

from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

from hemlang.dsl.ir import Node
from hemlang.dsl.reader import read_model

SPECS = Path(__file__).parents[2] / "specs"
OUTSIDE_A_RUN = ("parameters", "definitions", "expectations", "observations", "budget", "statements")
SPEC = """
model "Walk" { cycle = 1 year; horizon = 5 years }
states Well, Sick, Dead
initial { Well: 1 }
chance Outcome { Sick: 0.7; Dead: rest }
transitions {
  Well -> Outcome: prob 0.1
  Sick -> Dead: prob if state_time < 2 years then 0.2 else 0.1
}
cost care { Sick: 100 per year }
"""


def nodes_in(value):
    if isinstance(value, Node):
        yield value
    elif isinstance(value, tuple):
        for each in value:
            yield from nodes_in(each)
    elif is_dataclass(value):
        for each in fields(value):
            if each.name not in OUTSIDE_A_RUN:
                yield from nodes_in(getattr(value, each.name))


@pytest.mark.parametrize("name", ["oncology", "surgery", "relapse", "vaccination", "remdesivir"])
def test_no_field_that_holds_a_node_is_passed_over(name):
    model = read_model(SPECS / f"{name}.hem")
    assert sorted(id(each.node) for each in model.expressions()) == sorted(map(id, nodes_in(model)))


def test_each_expression_has_its_role_place_and_line(tmp_path):
    (tmp_path / "walk.hem").write_text(SPEC)
    model = read_model(tmp_path / "walk.hem")
    assert [(each.role, each.place and each.place.name, each.span.line) for each in model.expressions()] == [
        ("initial", None, 4),
        ("branch", "Outcome", 5),
        ("transition", "Well", 7),
        ("transition", "Sick", 8),
        ("reward", "Sick", 10),
    ]
    assert [each.outcome.name for each in model.expressions("reward")] == ["care"]
    assert model.clocked_states == ("Sick",)
