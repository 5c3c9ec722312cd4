"""`hem calibrate` and `--posterior`, as a user meets them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pandas
import pytest

from hemlang.runtime.analyses.context import Context
from hemlang.runtime.calibration import smc
from hemlang.runtime.execution.loading import Request

SPEC = """\
dimension age = young, old
dimension sex = f
param risk[age, sex] ~ beta(alpha = 2, beta = 8)
param stay ~ gamma(mean = 5, sd = 2) days
param later ~ normal(mean = 2 * stay, sd = 1 day)
param price = 1000
table seen[age] from "seen.csv"
table survey {
  | days |
  | 7 |
}
states Well, Sick
chance Start { Sick: mean(risk over age, sex), Well: rest }
initial { Start: 1 }
cost care { enter Sick : price * later / 1 day }
count ill { enter Sick }
observe seen.cases ~ binomial(n = 100, p = risk[sex = f]) "=SUM(A1) $x_1$"
observe survey.days days ~ normal(mean = stay, sd = 0.5 days)
scenario short { stay = 2 days }
"""
# A file as the first release wrote it. Every later release must read it, and find the spec unchanged.
FORMAT_1 = """\
"risk[age=young, sex=f]","risk[age=old, sex=f]",stay,hem.format,hem.converged,hem.spec,hem.data,hem.units,hem.changes
0.1,0.3,6.0,1,yes,h51790d526856,h72970432a527,stay days,none
0.2,0.5,8.0,1,yes,h51790d526856,h72970432a527,stay days,none
"""


@pytest.fixture
def spec(write):
    write("age,cases\nyoung,10\nold,40\n", "seen.csv")
    return write(SPEC)


@pytest.fixture
def opened(spec, write):
    def open_with(text=FORMAT_1, **request):
        return Context.open(Request(spec, **{"draws": 2, "posterior": write(text, "posterior.csv"), **request}))

    return open_with


def warned(context):
    return {each.code: each.message for each in context.loaded.warnings}


def test_from_data_to_a_psa(hem, spec, write):
    out = spec.with_name("posterior.csv")
    document = hem.json("calibrate", spec, "--out", out)
    table = pandas.read_csv(out)
    assert len(table) == 2000 and list(table.columns) == next(csv.reader(FORMAT_1.splitlines()))
    for name, summary in document["posterior"].items():
        assert summary["mean"] == pytest.approx(table[name].mean())
    assert "=SUM(A1) $x_1$" in spec.with_name("posterior_fit.svg").read_text(encoding="utf-8")
    assert pandas.read_csv(spec.with_name("posterior_fit.csv"))["observation"][0] == "'=SUM(A1) $x_1$"

    ill = table.iloc[:, :2].mean(axis=1)
    run = hem("run", spec, "--posterior", out, "--draws", 2000, "--effect", "ill", "--json")
    assert "W33" not in run.stderr
    results = json.loads(run.stdout)
    assert results["base"]["base"]["outcomes"]["ill"] == pytest.approx(ill.mean())
    assert results["psa"]["base"]["outcomes"]["ill"]["sd"] == pytest.approx(ill.std())

    reader = write(SPEC.replace("beta(alpha = 2, beta = 8)", 'rows("posterior.csv")'), "rows.hem")
    assert Context.open(Request(reader)).model.parameters["risk"].base[:, 0] == pytest.approx(table.iloc[:, :2].mean())


def test_draws_stay_joint_and_children_follow(opened):
    context = opened(draws=4000)
    drawn = context.executor.sampler().sample(0, 4000)
    assert drawn["stay"][:4].tolist() == [6, 8, 6, 8] and drawn["risk"][1, 0, :4].tolist() == [0.3, 0.5, 0.3, 0.5]
    assert drawn["later"][::2].mean() == pytest.approx(12, abs=0.1)
    assert context.loaded.base_values["stay"] == 7 and context.loaded.base_values["later"] == pytest.approx(14)
    assert list(warned(context)) == ["W333"]


def test_layout_is_no_change(opened, write):
    assert not warned(opened())
    first, *others = SPEC.replace("1000", "1_000.0  # each").replace("  | 7 |", "  |-----|\n  |  7  |").split("\n", 1)
    write(first, "part.hem")
    write(others[0].replace("sex), Well", "sex)\n  Well") + 'include "part.hem"')
    write("age,cases\r\nyoung,10\r\nold,40", "seen.csv")
    assert not warned(opened())


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("model.hem", "1000", "1001", "The spec has"),
        ("model.hem", "| 7 |", "| -7 |", "The spec has"),
        ("seen.csv", "40", "41", "The data has"),
    ],
)
def test_a_change_is_noticed(opened, spec, name, old, new, said):
    path = spec.with_name(name)
    path.write_text(path.read_text().replace(old, new))
    assert said in warned(opened())["W332"]


@pytest.mark.parametrize("request_", [{"changes": ("stay = 2 days",)}, {"scenario": "short"}])
def test_a_fixed_value_wins(opened, request_):
    context = opened(**request_)
    assert list(context.loaded.given) == ["risk"] and context.executor.sampler().sample(0, 2)["stay"].tolist() == [2]
    assert list(warned(context)) == ["W334"] and "`stay`" in warned(context)["W334"]


def test_other_warnings(opened):
    assert "uncalibrated" in warned(opened(posterior=None))["W331"]
    assert not warned(opened(changes=("price = 3",)))
    assert "W335" in warned(opened(FORMAT_1.replace("yes", "no")))
    changed = FORMAT_1.replace("none", "set price=3")
    assert "--set price=3" in warned(opened(changed))["W332"] and not warned(opened(changed, changes=("price = 3",)))
    foreign = opened("stay,lp\n4,1\n5,1\n")
    assert [each.code for each in foreign.loaded.warnings] == ["W332", "W336", "W336"] and foreign.loaded.base_values[
        "stay"
    ] == 4.5


@pytest.mark.parametrize("labelled", [True, False])
def test_summary_rows_of_another_programs_file_are_left_out(opened, labelled):
    draws = np.random.default_rng(1).uniform(0.2, 0.6, (40, 3))
    rows = [*enumerate(draws, 1), ("Mean", draws.mean(0)), ("SD", draws.std(0, ddof=1))]
    lines = [["draw", '"risk[age=young, sex=f]"', '"risk[age=old, sex=f]"', "stay"], *([a, *b] for a, b in rows)]
    context = opened("".join(",".join(map(str, line if labelled else line[1:])) + "\n" for line in lines))
    assert context.loaded.given["stay"].tolist() == draws[:, 2].tolist()
    assert "row 42" in warned(context)["W403"] and "row 43" in warned(context)["W403"]


def test_hems_own_rows_are_all_draws(opened):
    header, *_ = FORMAT_1.splitlines()
    draws = np.random.default_rng(1).uniform(0.2, 0.6, (40, 3))
    about = "1,yes,h51790d526856,h72970432a527,stay days,none"
    context = opened("\n".join([header, *(f"{a},{b},{c},{about}" for a, b, c in [*draws, draws.mean(0)])]))
    assert len(context.loaded.given["stay"]) == 41 and not warned(context)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (FORMAT_1.replace(",1,yes", ",2,yes"), "Upgrade hem"),
        (FORMAT_1.replace("stay days", "stay weeks"), "the unit `weeks`"),
        (FORMAT_1.replace("age=old", "age=older"), "no column `risk[age=old, sex=f]`"),
        (FORMAT_1.replace("0.5", "1.5"), "a beta distribution cannot take"),
        (FORMAT_1.replace("8.0", "NA"), "where a number is needed"),
        (FORMAT_1.replace("8.0,1,yes", "8.0,1,no"), "mixes two calibrations"),
        ("later\n1\n", "not of `stay`"),
        ("a,b\n1,2\n", "No column"),
        ("stay\n", "posterior.csv"),
    ],
)
def test_an_unusable_file_is_refused(hem, spec, write, text, said):
    assert said in hem("run", spec, "--posterior", write(text, "posterior.csv"), status=1).stderr


def test_a_posterior_is_attached_without_jax(opened, spec):
    opened()
    code = (
        "import sys; from pathlib import Path; from hemlang.runtime.analyses.context import Context;"
        "from hemlang.runtime.execution.loading import Request;"
        "assert Context.open(Request(Path('model.hem'), posterior=Path('posterior.csv'))).loaded.given;"
        "assert not {'jax', 'blackjax'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=spec.parent).returncode == 0


def test_failing_to_converge_is_said_plainly(hem, spec, monkeypatch):
    monkeypatch.setattr(smc, "_MOST_STAGES", 1)
    out = spec.with_name("posterior.csv")
    result = hem("calibrate", spec, "--out", out, "--no-pictures", status=1)
    assert "NOT CONVERGED" in result.stdout and "E834" in result.stderr
    assert "W335" in warned(Context.open(Request(spec, posterior=out)))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no observations"),
        ("param p = 0.5\nobserve 1 ~ poisson(mean = p)", "nothing to calibrate"),
        ("param p ~ normal(mean = 1, sd = 0)\nobserve 1 ~ poisson(mean = p)", "no spread"),
        ("param p ~ beta(alpha = 1, beta = 1)\nobserve 12 ~ binomial(n = 10, p = p)", "in one draw, n = 10"),
    ],
)
def test_nothing_to_do_is_explained(hem, write, text, said):
    spec = write("states A\ninitial { A: 1 }\ncount n { enter A }\n" + text)
    assert said in hem("calibrate", spec, status=1).stderr


def test_the_draws_never_replace_an_input(hem, spec):
    assert "one of the inputs" in hem("calibrate", spec, "--out", spec.with_name("seen.csv"), status=1).stderr
    assert "posterior.csv" in hem("calibrate", spec, "--out", spec.parent / "results", status=2).stderr


@pytest.mark.parametrize("option", ["--draws=1", "--draws=200001", "--effort=0", "--effort=65"])
def test_an_option_out_of_range_is_a_wrong_call(hem, spec, option):
    assert f"`{option.partition('=')[0]}` must be from" in hem("calibrate", spec, option, status=2).stderr
