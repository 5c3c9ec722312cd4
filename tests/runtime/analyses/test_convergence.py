"""How many draws are enough."""

import csv

import numpy as np
import pytest

from hemlang.runtime.analyses import convergence

SPEC = """
    param gain ~ normal(mean = 100, sd = 200)
    param treated = 0
    states Well
    initial { Well: 1 }
    cost care { enter Well : -treated * gain }
    utility qaly { enter Well : 1 year }
    strategy usual
    strategy novel { treated = 1 }
    strategy same
"""


@pytest.mark.parametrize(("precision", "margin"), [("4", 4), ("3%", 3)])
@pytest.mark.parametrize("sampling", ["random", "latin_hypercube"])
def test_auto_stops_near_the_textbook_number(hem, write, precision, margin, sampling):
    options = ["run", write(SPEC), "--set", f"sampling={sampling}"]
    found = hem.json(*options, "--draws", "auto", "--precision", precision)
    assert 0.9 < found["draws"] / (1.96 * 200 / margin) ** 2 < 1.35
    novel = found["psa"]["novel"]
    assert 1.96 * novel["inmb_error"][0] <= margin * (novel["inmb"][0]["mean"] / 100 if "%" in precision else 1)
    assert found == hem.json(*options, "--draws", found["draws"])


def test_auto_says_when_it_gives_up(hem, write, monkeypatch):
    monkeypatch.setattr(convergence, "_MOST_DRAWS", 3000)
    result = hem("run", write(SPEC), "--draws", "auto", "--precision", "0.1%")
    assert "Stopped at 3,000 draws, short of ±0.1%" in result.stderr and "of novel" in result.stderr


def test_auto_takes_no_draws_of_a_certain_model(hem, write):
    assert hem.json("run", write(SPEC), "--draws", "auto", "--set", "gain=1")["draws"] == 0


@pytest.mark.parametrize("precision", ["0", "-1%", "nan", "tight"])
def test_impossible_precisions(hem, write, precision):
    assert "not an amount above 0" in hem("converge", write(SPEC), "--precision", precision, status=2).stderr


def test_running_means_are_those_of_shorter_runs(hem, write, tmp_path):
    found = hem.json("converge", write(SPEC), "--precision", 2, "--out", tmp_path / "out")
    novel, at = found["strategies"]["novel"], found["counts"].index(300)
    shorter = hem.json("run", write(SPEC), "--draws", 300)["psa"]["novel"]
    assert novel["running_mean"][0][at] == pytest.approx(shorter["inmb"][0]["mean"])
    assert novel["running_error"][0][at] == pytest.approx(shorter["inmb_error"][0])
    assert novel["error"][0] == pytest.approx(200 / np.sqrt(1000), rel=0.1)
    assert found["needed"] == pytest.approx((1.96 * 200 / 2) ** 2, rel=0.15)
    assert not found["enough"] and found["rivals"] == [[]]
    with open(tmp_path / "out" / "convergence.csv") as file:
        assert len(list(csv.DictReader(file))) == 2 * len(found["counts"])


def test_a_close_decision_is_named(hem, write):
    printed = hem("converge", write(SPEC.replace("mean = 100", "mean = 0"))).stdout
    assert "within Monte Carlo error" in printed
