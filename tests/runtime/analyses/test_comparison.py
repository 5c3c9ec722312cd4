"""`hem compare`."""

import csv

import pytest

MARKOV = """
    model "Illustrative" { cycle = 1 year; horizon = 1 year; wtp = [100, 1000]; draws = 200; seed = 3 }
    param dying ~ gamma(mean = 0.5, cv = 10%) per year
    param price = 0
    states Alive, Dead
    initial { Alive: 1 }
    transitions { Alive -> Dead : rate dying }
    cost care { upfront : price }
    utility qaly { Alive : 1 }
    strategy usual
    strategy novel { dying = dying / 2; price = 50 }
"""
TREE = """
    model "Illustrative" { draws = 50; seed = 9 }
    param dying ~ gamma(shape = 100, scale = 0.005) per year
    param price = 0
    states Alive
    initial { Alive: 1 }
    cost care { upfront : price }
    utility qaly { enter Alive : exp(-dying * 1 year) years }
    strategy novel { dying = dying / 2; price = 50 }
    strategy usual
"""


def test_structures_that_are_the_same_model_differ_in_no_draw(hem, write):
    """The tree has another seed, another order of strategies, and its distribution written another way."""
    specs = write(MARKOV, "markov.hem"), write(TREE, "tree.hem")
    found = hem.json("compare", *specs, "--set", "counting=end")
    assert (found["draws"], found["seed"], found["wtp"]) == (200, 3, [100, 1000])
    assert found["decision_changes"] == [False, False] and found["agreement"] == {"tree": [1, 1]}
    for strategy in found["differences"]["tree"].values():
        for stat in (strategy["cost"], strategy["effect"], *strategy["inmb"]):
            assert list(stat.values()) == pytest.approx([0] * 5, abs=1e-9)
    assert hem("compare", *specs, "--set", "counting=end").stderr.count("W32") == 0


def test_varying_a_setting(hem, write, tmp_path):
    spec = write(MARKOV)
    found = hem.json("compare", spec, "--vary", "counting=start,end", "--out", tmp_path / "out")
    end = hem.json("run", spec, "--set", "counting=end")
    assert found["structures"]["counting=end"] == end
    # Counted at the start, everyone lives the whole year, and treatment only costs.
    assert found["best"] == {"counting=start": ["usual", "usual"], "counting=end": ["usual", "novel"]}
    assert found["decision_changes"] == [False, True]
    gap, novel = found["differences"]["counting=end"]["novel"], end["psa"]["novel"]
    assert gap["effect"]["mean"] == pytest.approx(novel["effect"]["mean"] - 1)
    assert gap["inmb"][1]["mean"] == pytest.approx(novel["inmb"][1]["mean"] + 50)
    assert gap["inmb"][1]["error"] == pytest.approx(novel["inmb_error"][1])
    assert found["loss"]["counting=end"] == pytest.approx([0, novel["inmb"][1]["mean"]])
    with open(tmp_path / "out" / "compare_differences.csv") as file:
        assert {(row["structure"], row["minus"]) for row in csv.DictReader(file)} == {
            ("counting=end", "counting=start")
        }


def test_the_base_case_alone(hem, write):
    printed = hem("compare", write(MARKOV), "--vary", "counting=start,end", "--draws", 0).stdout
    assert "counting=end minus counting=start" in printed and "The decision changes" in printed
    assert "MC error" not in printed


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("shape = 100", "shape = 90", "`dying` has another distribution in other than in tree"),
        ("0.005) per year", "0.005) per month", "`dying` has another distribution"),
        ("price = 0", "price = 1", "`price` has another value"),
        ("utility qaly", "disability daly", "The effect is qaly in tree, but daly averted in other"),
        ("seed = 9", 'currency = "GBP"', "The currency is not stated in tree, but GBP in other"),
        ("Alive: 1", "Alive: 1000", "The number of people is 1 in tree, but 1,000 in other"),
        ("seed = 9", "sampling = sobol", "The draws are not paired"),
        ("strategy usual", "strategy usual; strategy cure { dying = 0 }", "`cure` is the best of all"),
    ],
)
def test_what_else_differs_is_said(hem, write, old, new, said):
    assert said in hem("compare", write(TREE, "tree.hem"), write(TREE.replace(old, new), "other.hem")).stderr


def test_no_strategy_in_common(hem, write):
    other = write(TREE.replace("novel", "x").replace("usual", "y"), "other.hem")
    assert "E825" in hem("compare", write(TREE), other, status=1).stderr


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ([], "from 2 to 32"),
        (["--vary", "counting=end"], "two or more values"),
        (["--vary", "seed=1,2"], "cannot be varied"),
        (["--vary", "counting=start,ned"], "in counting=ned"),
        (["--vary", "counting=start,end", "--set", "counting=end"], "given twice"),
    ],
)
def test_wrong_calls(hem, write, options, said):
    assert said in hem("compare", write(MARKOV), *options, status=2).stderr
