"""`hem analyse`."""

import csv
import json
import random
import shutil

import openpyxl
import pytest

from hemlang.runtime.analyses.analyse.columns import less_is_better

SPEC = """
    model "Illustrative" { wtp = [100, 300]; currency = "EUR"; seed = 7; draws = 400 }
    dimension site = north, south
    param harm[site] ~ gamma(mean = 1, cv = 40%)
    param price ~ gamma(mean = 200, cv = 30%)
    param p ~ beta(alpha = 5, beta = 5)
    param treated = 0
    states Ill
    initial { Ill: 1 }
    cost drug { enter Ill : treated * price }
    cost travel { enter Ill : treated * 1000 }
    perspective payer = drug
    disability burden { enter Ill : (sum(harm over site) * (1 - treated * p)) years }
    count visits { enter Ill : 3 - treated }
    strategy usual
    strategy novel { treated = 1 }
    strategy half { treated = 0.4 }
"""
QUESTIONS = ["--params", "harm[north],p", "--study", "binomial(p)", "--sizes", "30", "--population", 9, "--cohort", 1]


@pytest.fixture(scope="module")
def run(hem, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "model.hem").write_text(SPEC)
    hem("run", folder / "model.hem", "--out", folder)
    return folder


def rows_of(run):
    with open(run / "draws.csv", newline="") as file:
        return list(csv.DictReader(file))


def save(path, rows, columns=None, **dialect):
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns or list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_it_gives_the_figures_of_run_and_voi_whatever_the_order(hem, run, tmp_path):
    rows = rows_of(run)
    random.Random(1).shuffle(rows)
    shutil.copy(run / "results.json", tmp_path)
    ran, valued = json.loads((run / "results.json").read_text()), hem.json("voi", run / "model.hem", *QUESTIONS)
    for path in (run, save(tmp_path / "draws.csv", rows, list(reversed(rows[0])))):
        found = hem.json("analyse", path, *QUESTIONS)
        for key in ("draws", "seed", "effect", "currency", "wtp", "psa", "ranking", "best", "evpi"):
            assert found[key] == ran[key], key
        for key in ("evppi", "evppi_error", "population", "study"):
            assert found[key] == valued[key], key


def test_a_disability_keeps_its_sign_without_the_results(hem, run, tmp_path):
    shutil.copy(run / "draws.csv", tmp_path)
    ran = json.loads((run / "results.json").read_text())
    for options in ([], ["--effect", "burden"]):
        assert hem.json("analyse", tmp_path / "draws.csv", "--wtp", 100, "--wtp", 300, *options)["psa"] == ran["psa"]


def test_another_outcome_as_the_effect(hem, run):
    assert "`--better less`" in hem("analyse", run, "--effect", "visits", status=2).stderr
    found = hem.json("analyse", run, "--effect", "visits", "--better", "less", "--reference", "half")
    assert found["psa"] == hem.json("run", run / "model.hem", "--effect", "visits", "--reference", "half")["psa"]


@pytest.mark.parametrize("form", ["{measure}_{name}", "{name}.{measure}", "{measure} ({name})"])
def test_wide_tables(hem, run, tmp_path, form):
    wide = {}
    for row in rows_of(run):
        own = wide.setdefault(row["draw"], {"Sim": row["draw"], "price": row["param:price"], "remark": "fine"})
        for measure, column in {"Cost": "cost", "DALYs": "outcome:burden", "visits": "outcome:visits"}.items():
            own[form.format(measure=measure, name=row["strategy"])] = row[column].replace(".", ",")
        own |= {"inc_cost": row["cost"], "inc_dalys": "1", "ICER": "NA"}
    path = save(tmp_path / "wide.csv", list(wide.values())[::-1], delimiter=";")
    found, expected = hem.json("analyse", path, "--wtp", 100, "--wtp", 300), hem.json("analyse", run)
    assert found["ranking"] == expected["ranking"] and found["evpi"] == expected["evpi"]
    assert found["evppi"] == {"price": expected["evppi"]["price"]}


def test_a_workbook_by_hand(hem, tmp_path):
    book = openpyxl.Workbook()
    table = [(1, "old", 0, 0, 1), (1, "=new", 60, 40, 3), (2, "=new", 100, 200, 2), (2, "old", 0, 0, 1)]
    for row in [("Simulator output",), (), ("Run", "Arm", "Drugs", "Beds", "QALYs"), *table]:
        book.active.append(row)
    for row in book.active.iter_rows(min_col=2, max_col=2):
        row[0].data_type = "s"
    book.save(tmp_path / "draws.xlsx")
    options = ["--cost", "drugs", "--cost", "beds", "--wtp", 200, "--out", tmp_path / "out"]
    found = hem.json("analyse", tmp_path / "draws.xlsx", *options)
    # The incremental net benefits are 300 and -100.
    assert found["evpi"] == [50] and found["psa"]["=new"]["p_best"] == [0.5]
    assert found["ranking"]["=new"]["icer"] == pytest.approx(200 / 1.5)
    assert "\n'=new," in (tmp_path / "out" / "ranking.csv").read_text()


LONG = "draw,strategy,cost,effect,param:x\n1,a,1,1,5\n1,b,2,2,5\n2,a,1,1,6\n"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LONG, 'draw "2" has no row for "b"'),
        (LONG + "2,b,1,1,6\n1,a,1,1,5\n", "row 6, the draw and strategy of row 2 come again"),
        (LONG + "2,b,1,1,7\n", 'row 5, column "param:x", the parameter is not as in row 4'),
        (LONG + "2,b,NA,1,6\n", 'row 5, column "cost"'),
        (LONG + "2,b,1,1,6\n,a,7,7,7\n", "mean, base case or other summary"),
        ("strategy,cost,effect\na,1,1\nb,2,2\n", "which draw"),
        ("draw,strategy,cost,qaly,daly\n1,a,1,1,1\n", "Choose one with `--effect`"),
        ("draw,strategy,price,qaly\n1,a,1,1\n", "`--cost`"),
        ("draw,strategy,cost,qaly\n1,a,1,1\n1,b,1,2\n", "only one draw"),
        ("cost_a,qaly_a,cost_b,qaly_bb\n1,1,1,1\n2,2,2,2\n", 'no "cost" of a strategy "bb"'),
        ("cost_a;qaly_a\n1,200;1\n1,300;1\n", "`--decimal point`"),
        ("x,y\n1,2\n", "cost_NAME"),
        ("", "there is no table"),
    ],
)
def test_faulty_files(hem, write, text, said):
    assert said in hem("analyse", write(text, "draws.csv"), status=1).stderr


@pytest.mark.parametrize(
    ("name", "less"),
    [("Effects", False), ("QALYs lost", True), ("deaths_averted", False), ("YLL", True), ("side_effects", None)],
)
def test_the_sign_of_an_effect_by_its_name(name, less):
    assert less_is_better(name) is less


def test_a_population_needs_the_size_of_the_cohort(hem, run):
    assert "--cohort" in hem("analyse", run, "--population", 100, status=2).stderr


@pytest.mark.parametrize("results", ["[]", "{", '{"psa": {"x": {"outcomes": {}}}, "wtp": [1]}'])
def test_results_of_something_else_are_ignored(hem, write, results):
    write(results, "results.json")
    assert hem.json("analyse", write(LONG + "2,b,1,1,6\n", "draws.csv"))["wtp"] == [50_000]
