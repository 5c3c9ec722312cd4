"""One-way, two-way, POSA and threshold analyses against closed forms."""

import csv
import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from hemlang.dsl.diagnostics import refuse
from hemlang.runtime.execution import cluster

# treat minus usual: QALYs = cured * 2, cost = price + fee + sum(share * extra) + 100 * y + 10 * bad + 5 * (u + z).
TREE = """
    model "Tree" { wtp = 1000; draws = 400 }
    dimension group = young, old
    param cured = 0.5 range 0.2 to 0.8
    param price ~ uniform(min = 100, max = 300)
    param level = 40 range 20 to 60
    param fee ~ gamma(mean = level, cv = 10%)
    param extra[group] = by group [10, 30] range 0 to 50
    param double = 2 * level range 0 to 100
    param good, fair, bad ~ dirichlet(50, 30, 20)
    param x, y ~ mvnormal(mean = [0, 1], cov = [[1, 0.1], [0.1, 0.04]])
    param w ~ lognormal(meanlog = 0, sdlog = 1)
    param z ~ normal(mean = 0, sd = 2)
    correlate w, z : 0.5
    param given[group] = 0
    param bend = 0
    param idle = 0
    states Well, Ill
    initial { Start: 1 }
    chance Start { Well: treated * cured, Ill: rest }
    let treated = mean(given over group)
    cost care { enter Start : treated * (price + fee + 100 * y + 10 * bad + 5 * z + 0 * (x + w + double)) }
    cost other { enter Start : sum(given * extra over group) + treated * 1000 * bend * (bend - 3) + idle / 1 day }
    utility qaly { enter Well : 2 years }
    strategy usual
    strategy treat { given = 1 }
"""
COST = 200 + 40 + 100 + 2 + 40
INMB = 1000 - COST
MARKOV = """
    model "Markov" { cycle = 1 year; horizon = 10 years; counting = start; discount = r; wtp = 100 }
    param r = 3% range 0 to 20%
    param price = 0
    param outlay = 0
    param benefit = 0
    param lasts = 20 years
    states Alive, Dead
    initial { Alive: 1 }
    transitions { Alive -> Dead : prob 0 }
    cost care { upfront : outlay; Alive : if time < lasts then price else 0 }
    utility qaly { Alive : benefit }
    strategy usual
    strategy treat { outlay = 400; benefit = 1; price = 3 per month }
"""


@pytest.fixture
def tree(write):
    return write(TREE)


def bars(document, strategy="treat"):
    return {bar["parameter"]: bar for bar in document["tornado"][strategy]["bars"]}


def ends(bar):
    return [bar[side]["inmb"][0] for side in ("low", "high")]


def values(bar):
    return np.array([bar[side]["value"] for side in ("low", "high")])


def threshold(hem, spec, *arguments):
    return hem.json("threshold", spec, *arguments)["thresholds"]["treat"]


def test_tornado_uses_ranges_and_then_intervals(hem, tree):
    document = hem.json("oneway", tree)
    found = bars(document)
    assert document["tornado"]["treat"]["base"]["inmb"] == [approx(INMB)]
    assert next(iter(found)) == "cured"
    assert ends(found["cured"]) == approx([400 - COST, 1600 - COST])
    assert [found["cured"][side]["icer"] for side in ("low", "high")] == approx([COST / 0.4, COST / 1.6])
    assert values(found["price"]) == approx([105, 295])
    assert values(found["fee"]) == approx(stats.gamma.ppf([0.025, 0.975], 100, scale=0.4))
    assert ends(found["extra[group=old]"]) == approx([INMB + 30, INMB - 20])
    assert document["skipped"] == ["bend", "given", "idle"]


def test_what_depends_on_a_parameter_follows_it(hem, tree):
    found = bars(hem.json("oneway", tree))
    assert ends(found["level"]) == approx([INMB + 20, INMB - 20])
    good = stats.beta.ppf([0.025, 0.975], 50, 50)
    assert ends(found["good"]) == approx(INMB + 2 - 10 * (1 - good) * 20 / 50)
    assert ends(found["x"]) == approx(INMB - 100 * 0.1 * stats.norm.ppf([0.025, 0.975]))
    # The base value of w is its mean, whose normal score is a half.
    scores = stats.norm.ppf([0.025, 0.975]) - 0.5
    assert ends(found["w"]) == approx(INMB - 5 * 2 * 2 * math.sin(math.pi / 12) * scores)
    alone = bars(hem.json("oneway", tree, "--alone", "--params", "x,w,good"))
    assert ends(alone["x"]) + ends(alone["w"]) == approx([INMB] * 4)
    assert ends(alone["good"]) == ends(found["good"])


def test_cells_can_move_together(hem, tree):
    found = bars(hem.json("oneway", tree, "--together", "--params", "extra"))
    assert ends(found["extra"]) == approx([INMB + 40, INMB - 60])


def test_an_icer_that_changes_quadrant_is_withheld(hem, write):
    bar = bars(hem.json("oneway", write(TREE.replace("range 0 to 50", "range -900 to 50"))))["extra[group=old]"]
    assert (bar["low"]["quadrant"], bar["low"]["icer"], bar["high"]["icer"]) == ("dominant", None, None)


def test_an_invalid_end_is_reported_and_left_out(hem, write):
    spec = write(TREE.replace("0.2 to 0.8", "0.2 to 1.5"))
    bar = bars(hem.json("oneway", spec))["cured"]
    assert bar["high"]["inmb"] is None
    assert bar["low"]["inmb"] == [approx(400 - COST)]
    assert "W314" in hem("oneway", spec).stderr


def test_thresholds_in_the_base_case(hem, tree):
    def solve(*arguments):
        return threshold(hem, tree, *arguments, "--draws", 0)

    assert solve("price") == approx(200 + INMB)
    assert solve("price", "--wtp", 0) is None
    assert solve("cured", "--wtp", 500) == approx(COST / 1000)
    assert solve("extra", "--as", "factor") == approx(1 + INMB / 40)
    assert solve("extra", "--as", "value", "--range", 0, 1000) == approx((40 + INMB) / 2)
    assert solve("level", "--range", 1, 1000) == approx(40 + INMB)
    assert solve("z") == approx(INMB / 5)
    # With the other cell still at 1, net benefit is (1 + g) / 2 * (300 - 342) - 10 - 30 g.
    assert solve("treat.given[old]", "--range", -1, 1, "--wtp", 300) == approx(-31 / 51)


def test_threshold_on_psa_means(hem, tree):
    mean = hem.json("run", tree, "--set", "price=0")["psa"]["treat"]["inmb"][0]["mean"]
    assert threshold(hem, tree, "price") == approx(mean)


def test_no_crossing_and_several(hem, tree):
    details = hem.json("threshold", tree, "cured", "--draws", 0)["details"]["treat"][0]
    assert (details["value"], details["throughout"], details["beyond"]) == (None, "better", approx(COST / 2000))
    assert "no crossing" in hem("threshold", tree, "cured", "--draws", 0).stdout
    arguments = "threshold", tree, "bend", "--range", -2, 5, "--draws", 0
    details = hem.json(*arguments)["details"]["treat"][0]
    roots = sorted(np.roots([-1000, 3000, INMB]))
    assert [each["value"] for each in details["crossings"]] == approx(roots)
    assert (details["status"], details["value"]) == ("several", approx(roots[0]))
    assert "more than one" in hem(*arguments).stdout


def test_a_root_beside_invalid_values_is_found(hem, tree):
    found = threshold(hem, tree, "cured", "--range", 0, 100, "--wtp", COST / 1.98, "--draws", 0)
    assert found == approx(0.99)


def test_settings_units_and_jumps(hem, write):
    spec = write(MARKOV)
    years = np.arange(10)
    rate = threshold(hem, spec, "r")
    assert 64 * ((1 + rate) ** -years).sum() == approx(400, rel=1e-5)
    document = hem.json("threshold", spec, "treat.price")
    assert document["unit"] == "per month"
    assert document["thresholds"]["treat"] == approx((100 - 400 / (1.03**-years).sum()) / 12)
    crossing = hem.json("threshold", spec, "lasts", "--wtp", 60)["details"]["treat"][0]["crossings"]
    assert crossing == [{"value": approx(3), "better": "below", "jump": True}]


def test_an_invalid_setting_is_placed_in_the_spec(hem, write):
    spec = write(MARKOV)
    warning = hem("posa", spec, "r", "--range", 0, 2, "--steps", 2).stderr
    assert "W314" in warning and f"{spec.name}:" in warning and "--set" not in warning


def test_two_values_of_one_strategy_vary_together(hem, tree):
    ranges = "--range-a", 0, 1, "--range-b", 0, 1, "--steps", 2
    inmb = hem.json("twoway", tree, "treat.given[young]", "treat.given[old]", *ranges)["inmb"]["treat"][0]
    half = (INMB + 40) / 2
    assert inmb == [approx([0, half - 30]), approx([half - 10, INMB])]


def test_posa_is_the_psa_with_the_parameter_set(hem, tree):
    steps = hem.json("posa", tree, "level", "--steps", 3)["steps"]
    assert [step["value"] for step in steps] == [20, 40, 60]
    run = hem.json("run", tree, "--set", "level=60")["psa"]["treat"]
    assert steps[2]["strategies"]["treat"]["cost"] == approx(run["cost"])
    assert steps[2]["strategies"]["treat"]["inmb"][0] == approx(run["inmb"][0])


def test_posa_draws_from_the_conditional_distribution(hem, tree):
    fixed = [f"--set={name}=0" for name in ("price", "fee")]
    step = hem.json("posa", tree, "x", "--range", 0, 2, "--steps", 2, "--draws", 20_000, *fixed)["steps"][1]
    cost = step["strategies"]["treat"]["cost"]
    assert cost["mean"] == approx(100 * 1.2 + 2 + 40, abs=0.5)
    assert cost["sd"] == approx(math.sqrt(100**2 * 0.03 + 10**2 + 100 * stats.beta.var(20, 80)), rel=0.02)


def test_a_posterior_gives_the_base_value_and_the_interval(hem, tree, write):
    posterior = write("price\n" + "\n".join(map(str, range(100, 201))), "posterior.csv")
    document = hem.json("oneway", tree, "--posterior", posterior)
    assert values(bars(document)["price"]) == approx([102.5, 197.5])
    assert ends(bars(document)["level"]) == approx([INMB + 70, INMB + 30])
    assert "W313" in hem("oneway", tree, "--posterior", posterior).stderr


def test_twoway_map(hem, tree):
    document = hem.json("twoway", tree, "cured", "price", "--range-b", 0, 2000, "--steps", 7)
    cured, price = np.meshgrid(document["a"]["values"], document["b"]["values"], indexing="ij")
    inmb = 2000 * cured - price - (COST - 200)
    assert np.array(document["inmb"]["treat"][0]) == approx(inmb)
    assert document["best"][0] == np.where(inmb > 0, "treat", "usual").tolist()


def test_two_shares_leave_the_rest_to_the_third(hem, tree):
    document = hem.json("twoway", tree, "good", "fair", "--range-a", 0.2, 0.8, "--range-b", 0.1, 0.5, "--steps", 2)
    assert document["inmb"]["treat"][0] == [approx([INMB - 5, INMB - 1]), [approx(INMB + 1), None]]


def test_order_changes_nothing(hem, write):
    lines = TREE.strip("\n").splitlines()
    first, second = write(TREE), write("\n".join(reversed(lines)), "reversed.hem")
    calls = ["oneway", "--params", "good,w,x"], ["threshold", "price"], ["posa", "good"], ["twoway", "cured", "price"]
    for command, *arguments in calls:
        documents = [hem.json(command, spec, *arguments, "--reference", "usual") for spec in (first, second)]
        assert rounded(documents[0]) == rounded(documents[1])


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [rounded(each) for each in value]
    return round(value, 7) if isinstance(value, float) else value


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["posa", "given", "--range", 0, 1], "W311"),
        (["posa", "double"], "W312"),
        (["posa", "price", "--set", "price = price / 2"], "W312"),
        (["posa", "cured", "--range", 0.5, 1.5], "W314"),
    ],
)
def test_what_could_mislead_is_said(hem, tree, arguments, code):
    assert code in hem(arguments[0], tree, *arguments[1:], "--steps", 2).stderr


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["threshold", "prise"], 2, "Did you mean `price`"),
        (["threshold", "treated"], 2, "is a `let`"),
        (["threshold", "horizon"], 2, "is a setting"),
        (["threshold", "extra"], 2, "--as factor"),
        (["threshold", "extra[group = odl]"], 2, "no level `odl`"),
        (["threshold", "extra[young, old]"], 2, "twice"),
        (["threshold", "price", "--range", 3, 1], 2, "low end"),
        (["threshold", "idle"], 1, "bare 0"),
        (["posa", "bend"], 2, "--range LOW HIGH"),
        (["posa", "cured", "--range", 2, 3], 1, "invalid at every value"),
        (["twoway", "extra[old]", "extra", "--as-b", "value"], 2, "overlap"),
        (["oneway", "--spread", 20], 2, "20%"),
        (["oneway", "--top", 0], 2, "from 1 to 100"),
        (["oneway", "--strategy", "usual"], 2, "is the reference"),
        (["posa", "price", "--steps", 1], 2, "from 2 to 1,000"),
        (["posa", "price", "--strategy", "trate"], 2, "no strategy `trate`"),
        (["twoway", "cured", "price", "--range-b", 2, 2], 2, "`--range-b` cannot"),
    ],
)
def test_mistakes(hem, tree, arguments, status, words):
    assert words in hem(arguments[0], tree, *arguments[1:], status=status).stderr


@pytest.mark.parametrize(
    ("arguments", "picture", "column"),
    [
        (["oneway"], "tornado_icer_treat", "inmb"),
        (["twoway", "cured", "extra[old]", "--steps", 3], "twoway", "param:extra[group=old]"),
        (["posa", "price"], "posa_nmb", "upper"),
        (["threshold", "price"], "threshold", "value"),
    ],
)
def test_out_writes_a_table_and_a_picture(hem, tree, tmp_path, arguments, picture, column):
    printed = hem(arguments[0], tree, *arguments[1:], "--out", tmp_path / "out").stdout
    assert max(map(len, printed.splitlines())) <= 80
    assert "treat" in (tmp_path / "out" / f"{picture}.svg").read_text()
    with (tmp_path / "out" / f"{arguments[0]}.csv").open() as file:
        assert all(math.isfinite(float(row[column])) for row in csv.DictReader(file))


def test_break_even_prices_of_remdesivir(hem, specs):
    found = hem.json("threshold", specs / "remdesivir.hem", "price", "--wtp", 0, "--draws", 0)["thresholds"]
    base = hem.base(specs / "remdesivir.hem")
    for name, published in {"moderate": 4752, "ltc_high": 2962, "high": 2266}.items():
        courses = base[name]["drug"] / 3250.5
        assert found[name] == approx((base["reference"]["hospital"] - base[name]["hospital"]) / courses)
        assert 0.94 < found[name] / published < 0.97


def test_a_column_is_not_taken_for_the_parameter_of_its_name(hem, write):
    write("level,fee\n40,7\n", "fees.csv")
    spec = write("""
        model "Columns" { wtp = 1000; draws = 20 }
        table fees from "fees.csv"
        param level = 40 range 20 to 60
        param visit = fees.level ~ gamma(mean = 40, cv = 10%)
        param fee = 2 * level range 0 to 100
        states Well
        initial { Well: 1 }
        cost care { enter Well : fee + visit }
        strategy usual
        strategy listed { fee = fees.fee }
        strategy doubled { fee = 2 * fee }
    """)
    assert "Varying `fee` does not change `listed`, where" in hem("posa", spec, "fee", "--steps", 2).stderr
    assert "follows" not in hem("oneway", spec, "--params", "level").stdout


def test_a_failed_solve_spoils_only_its_own_point(hem, write):
    spec = write("""
        model "Stiff" { dynamics = ode; horizon = 5 years; discount = 0; wtp = 1 }
        param swap = 1 per day range 1 per day to 200000 per day
        param price = 10 range 5 to 20
        states A, B
        initial { A: 1 }
        transitions { A -> B : rate swap; B -> A : rate swap }
        cost care { upfront : bought * price }
        utility qaly { A : 1 }
        param bought = 0
        strategy usual
        strategy treat { bought = 1 }
    """)
    result = hem("oneway", spec, "--json")
    found = bars(json.loads(result.stdout))
    assert "W314" in result.stderr and "could not get past" in " ".join(result.stderr.split())
    assert ends(found["price"]) == approx([-5, -20])
    assert found["swap"]["low"]["inmb"] == approx([-10])


@pytest.mark.parametrize(
    "arguments",
    [["oneway"], ["twoway", "price", "cured"], ["posa", "price"], ["threshold", "price"], ["scenarios"], ["budget"]],
    ids=lambda arguments: arguments[0],
)
def test_the_work_goes_to_the_cluster_and_its_loss_is_no_invalid_value(hem, tree, monkeypatch, arguments):
    def lost(address):
        refuse("E805", f"The cluster at {address} could not finish the work.")

    monkeypatch.setattr(cluster, "connect", lost)
    assert "error E805" in hem(arguments[0], tree, *arguments[1:], "--cluster", "local", status=1).stderr
