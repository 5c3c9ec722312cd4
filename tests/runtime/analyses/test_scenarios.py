"""Scenarios side by side."""

import csv

from pytest import approx

SPEC = """
    model "Tree" { wtp = 1000; draws = 200 }
    param price ~ uniform(min = 400, max = 600)
    param cured = 0.6
    param treated = 0
    states Well, Ill
    initial { Start: 1 }
    chance Start { Well: treated * cured, Ill: rest }
    cost care { enter Start : treated * price }
    utility qaly { enter Well : 1 year }
    strategy usual
    strategy treat { treated = 1 }
    scenario weak "A weaker effect" { cured = 0.3 }
    scenario poor { wtp = 500; seed = 2 }
"""


def test_each_scenario_is_its_own_run(hem, write):
    spec = write(SPEC)
    document = hem.json("scenarios", spec)
    assert document["as_written"] == hem.json("run", spec)
    for name, entry in document["scenarios"].items():
        assert entry.items() >= hem.json("run", spec, "--scenario", name).items()
        assert entry["best"] == ["usual"]
    assert document["as_written"]["best"] == ["treat"]


def test_scenarios_share_their_draws(hem, write, tmp_path):
    hem("scenarios", write(SPEC), "--scenario", "weak", "--out", tmp_path / "out")
    with (tmp_path / "out" / "scenarios.csv").open() as file:
        plain, weak = (row for row in csv.DictReader(file) if row["strategy"] == "treat")
    assert float(plain["inmb_upper"]) - float(weak["inmb_upper"]) == approx(300)
    assert "best: usual" in (tmp_path / "out" / "scenarios.svg").read_text()


def test_what_spoils_the_comparison_is_said(hem, write):
    spec = write(SPEC)
    warnings = hem("scenarios", spec).stderr
    assert "other draws" in warnings
    assert "its own willingness to pay" in warnings
    assert "also sets `cured`" in hem("scenarios", spec, "--set", "cured=0.5").stderr


def test_a_fault_names_its_scenario(hem, write):
    spec = write(SPEC + "    scenario broken { cured = 2 }")
    assert "in scenario `broken`" in hem("scenarios", spec, status=1).stderr
    assert "Did you mean `weak`" in hem("scenarios", spec, "--scenario", "week", status=2).stderr
