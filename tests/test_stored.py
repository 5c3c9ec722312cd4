"""What hem 0.1.0 stored still opens. That release made every file in `stored` but the specs."""

import json
import math
import runpy
import shutil
from pathlib import Path

import jax
import pytest
from pytest import approx

RUN = ("run", "fit.hem", "--posterior", "posterior.csv", "--draws", 20)


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("stored"), tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")
    return json.loads(Path("results.json").read_text(encoding="utf-8"))


def assert_holds(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (approx(old, rel=1e-9) if isinstance(old, float) else old)


def test_a_posterior_gives_the_same_json(hem, stored):
    result = hem(*RUN, "--json")
    assert_holds(json.loads(result.stdout), stored)
    assert "W332" not in result.stderr


def test_draws_are_analysed_as_they_were_run(hem, stored):
    assert_holds(hem.json("analyse", "draws.csv"), {key: stored[key] for key in ("psa", "ranking", "evpi")})


def test_an_unfinished_run_is_resumed(hem, stored):
    result = hem(*RUN, "--out", ".", "--resume", "--json")
    assert "20 of 20 draws were already done" in result.stderr
    assert_holds(json.loads(result.stdout), stored)


def test_a_saved_ode_kernel_runs():
    with jax.enable_x64(True):
        kernel = runpy.run_path("tier_kernel.txt")
        outcomes = kernel["simulate"](kernel["BASE"], kernel["DATA"])["outcomes"]
    expected = {"alarm": 2 - math.log(2), "most": 0.25, "most_day": 365 * math.log(2)}
    assert {name: values.item() for name, values in outcomes.items()} == approx(expected, rel=1e-5)


def test_names_that_became_words_give_the_same_results(hem):
    result = hem.json("run", "words.hem", "--scenario", "switch", "--set", "perspective=5")
    assert_holds(result, json.loads(Path("words.json").read_text(encoding="utf-8")))
