"""`hem analyse` on files that hold more than draws. All numbers are illustrative."""

import json
import re

import numpy as np
import pytest

RANDOM = np.random.default_rng(3)
USUAL = RANDOM.normal([[1000], [5]], [[100], [0.3]], (2, 60))
NEW = USUAL + RANDOM.normal([[2000], [0.1]], [[300], [0.1]], (2, 60))
THIRD = USUAL + RANDOM.normal([[900], [0.04]], [[200], [0.1]], (2, 60))
GROWTH = RANDOM.normal(1.4, 0.02, (2, 60))
TWO = {"usual": USUAL, "new": NEW}


@pytest.fixture
def analyse(hem, write):
    """The JSON, and the codes of the warnings."""

    def run(text, *options):
        result = hem("analyse", write(text, "draws.csv"), "--wtp", 30_000, "--json", *options)
        return json.loads(result.stdout), re.findall(r"warning (W4\d+)", result.stderr)

    return run


def wide(strategies, **more):
    columns = {}
    for name, (cost, qaly) in strategies.items():
        columns |= {f"cost_{name}": cost.round(), f"qaly_{name}": qaly.round(3)}
    columns |= more
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))])


def long(strategies):
    rows = (f"{i},{name},{c:.0f},{e:.3f}" for name, both in strategies.items() for i, (c, e) in enumerate(both.T, 1))
    return "\n".join(["draw,strategy,cost,qaly", *rows])


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (
            "sim,cost_usual,daly_usual,cost_new,daly_new,d_cost,d_daly;1,1000,5.0,3000,4.8,2000,-0.2;"
            "2,1200,4.5,3400,4.4,2200,-0.1;3,1100,4.8,2900,4.7,1800,-0.1;4,1300,4.7,3100,4.7,1800,0",
            "W405",
        ),
        *(
            (
                "sim,cost_usual,qaly_usual,cost_new,qaly_new;1,1000,5.0,3000,5.2;2,1200,4.5,3400,4.6;"
                f"3,1100,4.8,2900,4.9;4,1300,4.7,3100,4.7;{mean},1150,4.75,3100,4.85;{sd},129,0.21,216,0.26",
                "W403",
            )
            for mean, sd in (("Mean", "SD"), ("Moyenne", "Écart-type"), ("", ""), (5, 6))
        ),
    ],
)
def test_by_hand(analyse, text, code):
    found, codes = analyse(text.replace(";", "\n"))
    # The incremental net benefits are 4,000, 800, 1,200 and -1,800.
    assert (found["ranking"]["new"]["icer"], found["evpi"][0]) == pytest.approx((19_500, 450))
    assert codes == [code]


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    ("strategies", "real", "codes"),
    [
        (TWO | {"écart": USUAL - NEW}, 2, {"W405"}),
        (TWO | {"gain": (NEW - USUAL) * [[1], [-1]]}, 2, {"W405"}),
        ({"new vs usual": NEW - USUAL} | TWO, 2, {"W405"}),
        (TWO | {"third": THIRD, "x": NEW - USUAL, "y": THIRD - USUAL, "z": THIRD - NEW}, 3, {"W405"}),
        (TWO | {"d_usual": 0 * USUAL, "d_new": NEW - USUAL}, 2, {"W405"}),
        (TWO | {"average": (USUAL + NEW) / 2}, 2, {"W405"}),
        (TWO | {"usual_undisc": USUAL * GROWTH, "new_undisc": NEW * GROWTH}, 2, {"W405"}),
        (TWO | {"usual_0": USUAL * GROWTH, "new_0": NEW * GROWTH}, 4, {"W406"}),
        ({"x": USUAL - NEW} | TWO, 3, {"W406"}),
        (TWO | {"undiscounted": NEW * GROWTH}, 3, {"W406"}),
        (TWO | {"same": NEW}, 3, set()),
        (TWO | {"half": (USUAL + NEW) / 2}, 3, set()),
        (TWO | {"new_discounted": NEW * [[0.8], [1]]}, 3, set()),
        ({"no change": 0 * USUAL, "a": NEW - USUAL, "b": THIRD - USUAL, "ab": NEW + THIRD - 2 * USUAL}, 4, set()),
    ],
)
def test_strategies_worked_out_from_others(analyse, layout, strategies, real, codes):
    found, said = analyse(layout(strategies))
    assert (len(found["psa"]), set(said)) == (real, codes)
    if real == 2:
        assert found == analyse(layout(TWO))[0]


def test_the_discounted_version_is_used(analyse):
    found, _ = analyse(wide({"usual": USUAL * GROWTH, "new": NEW * GROWTH, "usual_disc": USUAL, "new_disc": NEW}))
    assert list(found["psa"]) == ["usual_disc", "new_disc"]


def test_a_strategy_can_be_kept(analyse):
    found, codes = analyse(wide(TWO | {"x": NEW - USUAL}), "--keep", "x")
    assert (list(found["psa"]), codes) == (["usual", "new", "x"], [])


def test_net_benefits_and_ratios_are_no_parameters(analyse):
    cost, qaly = NEW - USUAL
    derived = {"value": 20_000 * qaly - cost, "health": NEW[1] - NEW[0] / 500, "cost_per_qaly": cost / qaly}
    found, codes = analyse(wide(TWO, price=cost.round(), dQALY=qaly, d_cost=cost, **derived))
    assert (list(found["evppi"]), list(found["psa"]), codes) == (["price"], ["usual", "new"], ["W405"])


def test_summaries_in_the_long_layout(analyse):
    with_means = {name: np.c_[both, both.mean(1), both.std(1, ddof=1)] for name, both in TWO.items()}
    for text in (long(with_means), long(with_means).replace("\n61,", "\nMedia,").replace("\n62,", "\n,")):
        assert analyse(text) == (analyse(long(TWO))[0], ["W403"])


def test_an_unlabelled_base_case_is_kept_with_a_warning(analyse):
    centred = np.random.default_rng(1).normal([1000, 5, 3000, 5.1], [100, 0.3, 300, 0.3], (200, 4))
    rows = "\n".join(",".join(map(str, row)) for row in [[1000, 5, 3000, 5.1], *centred])
    found, codes = analyse("cost_a,qaly_a,cost_b,qaly_b\n" + rows)
    assert (found["draws"], codes) == (201, ["W404"])


@pytest.mark.parametrize(
    ("name", "scale", "codes"), [("total_cost", 1.2, ["W407"]), ("disc_cost", 0.8, ["W407"]), ("drug_cost", 0.5, [])]
)
def test_a_second_column_that_could_be_the_cost(analyse, name, scale, codes):
    text = wide(TWO, **{f"{name}_{each}": scale * both[0] for each, both in TWO.items()})
    assert analyse(text)[1] == codes
    assert analyse(text, "--cost", name)[1] == []
