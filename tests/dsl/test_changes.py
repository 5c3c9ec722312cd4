"""Changes to some cells, new distributions, and the branches of decision nodes."""

import numpy as np
import pytest
from scipy import stats

from hemlang.dsl import ir
from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.overrides import ScaleValue
from hemlang.dsl.reader import read_model
from hemlang.runtime.analyses.diagram.network import state_diagram

PRICES = """
    dimension drug = a, b, c
    param price[drug] ~ gamma(mean = by drug [10, 20, 30], sd = 1) per year
    param fee = 5 per month range 1 per month to 9 per month
    param risk ~ beta(mean = 0.2, sd = 0.05)
    param later ~ uniform(min = 0.2, max = 0.8)
    let double = 2 * risk
    cost c { enter Here : (sum(price over drug) + fee) * double * later * 1 year }
"""


def value(model, name, variables=None):
    node = model.definitions[name].node
    return ir.evaluate([node], variables or model.base_variables)[node]


def test_the_other_cells_keep_their_draws(model_of, draw):
    changes = ["price[drug = b] = 7 per year"]
    before, after = draw(PRICES, 20), draw(PRICES, 20, changes=changes)
    used = 365 * value(model_of(PRICES, changes=changes), "price", {("input", "price"): after["price"]})
    assert used[1] == pytest.approx(7) and (after["price"][1] == 7).all()
    assert used[[0, 2]] == pytest.approx(before["price"][[0, 2]], rel=1e-14)


def test_a_cell_that_an_earlier_change_reads_keeps_its_draws(draw):
    changes = ["price[drug = a] = price[drug = b]", "price[drug = b] = 7 per year"]
    assert (draw(PRICES, 20, changes=changes)["price"] == draw(PRICES, 20)["price"]).all()


STRATEGIES = """
    strategy usual
    strategy x { price[drug = a] = 1 per year; price[drug = b] = price / 2 }
    strategy y { price[drug = c] = 3 per year }
    strategy both extends x, y
    strategy all { price[drug = a] = 0; price = price * 2 }
    strategy each for price in [4 per year] { price[drug = a] = price / 2 }
"""


def test_strategies_change_cells_and_inherit_them(spec_of):
    def prices(**options):
        return 365 * value(read_model(spec_of(PRICES + STRATEGIES), **options), "price")[..., 0]

    rows = [[10, 20, 30], [1, 10, 30], [10, 20, 3], [1, 10, 3], [0, 40, 60], [2, 4, 4]]
    assert prices() == pytest.approx(np.array(rows))
    assert prices(changes=["x.price[drug = a] = 9 per year"])[1] == pytest.approx([9, 10, 30])
    assert prices(overrides=[ScaleValue("price", 3, strategy="x")])[1] == pytest.approx([3, 30, 90])


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_a_new_distribution_leaves_the_other_draws(model_of, draw, method):
    changes = ["fee ~ gamma(mean = 2 * fee, cv = 10%)", "risk ~ uniform(min = 0, max = later)"]
    before, after = draw(PRICES, 2048, method), draw(PRICES, 2048, method, changes=changes)
    assert (after["price"] == before["price"]).all() and (after["later"] == before["later"]).all()
    assert stats.kstest(after["fee"], stats.gamma(100, scale=0.1).cdf).pvalue > 1e-4
    assert stats.kstest(after["risk"] / after["later"], "uniform").pvalue > 1e-4
    fee = model_of(PRICES, changes=changes).parameters["fee"]
    assert (str(fee.unit), fee.base, fee.range) == ("per month", pytest.approx(10), None)


def test_a_distribution_for_a_cell_a_let_or_a_strategy_is_a_parameter_of_its_own(model_of):
    changes = ["price[drug = a] ~ gamma(mean = 4, sd = 1) per year", "double ~ beta(alpha = 1, beta = 3)"]
    changes += ["y.later = 0.9 ~ beta(alpha = 9, beta = 3)"]
    model = model_of(PRICES + "strategy x\nstrategy y", changes=changes)
    assert all(model.parameters[name].prior for name in ("price_a", "double_drawn", "later_y"))
    assert 365 * value(model, "price")[:, 0] == pytest.approx([4, 20, 30])
    assert (value(model, "double")[0], *value(model, "later")[:, 0]) == pytest.approx((0.25, 0.5, 0.9))


def test_a_change_that_a_strategy_undoes_in_that_cell_draws_a_warning(model_of):
    text = PRICES + "strategy usual\nstrategy x { price[drug = a] = 1 per year }"
    for level, warns in [("a", True), ("b", False)]:
        found = model_of(text, changes=[f"price[drug = {level}] = 0"]).warnings
        assert ("W107" in [each.code for each in found]) == warns


def test_a_new_distribution_keeps_its_correlations(draw):
    drawn = draw(PRICES + "correlate risk, later : 0.7", 4000, changes=["risk ~ uniform(min = 0, max = 0.1)"])
    assert drawn["risk"].max() < 0.1
    assert stats.spearmanr(drawn["risk"], drawn["later"]).statistic == pytest.approx(0.7, abs=0.03)


def test_one_cell_of_a_dirichlet_draws_a_warning_and_a_whole_row_none(model_of):
    text = "dimension a = x, y\ndimension b like a\nparam P[a, b] ~ dirichlet(1 over b)"
    for change, warns in [("P[a = x, b = y] = 0.3", True), ("P[a = x] = by b [0.3, 0.7]", False)]:
        assert ("W109" in [each.code for each in model_of(text, changes=[change]).warnings]) == warns


@pytest.mark.parametrize(
    ("text", "change", "cause"),
    [
        ("", "price[drug = d] = 0", "no level `d`"),
        ("", "fee[drug = a] = 0", "does not vary by `drug`"),
        ("", "price[drug = a] = 70", "E30"),
        ("", "fee ~ gamma(mean = 5, sd = 1)", "Like the value it replaces"),
        ("", "horizon ~ gamma(mean = 5, sd = 1)", "E644"),
        ("strategy s { risk ~ beta(alpha = 1, beta = 1) }", "fee = 0", "E644"),
        ("strategy s { price[drug = a] = 0; price[drug = a] = 0 }", "fee = 0", "E202"),
        (STRATEGIES + "strategy z { price[drug = a] = 0 }\nstrategy w extends x, z", "fee = 0", "disagree about"),
    ],
)
def test_mistakes(model_of, text, change, cause):
    with pytest.raises(SpecError, match=cause):
        model_of(PRICES + text, changes=[change])


TREE = """
    dimension arm = old, novel
    strata arm
    states Treated, Waiting
    initial { Test[arm = old]: 1 }
    chance Test { IfPositive: 30%, Waiting: rest }
    decision IfPositive { Treated[arm = old], Treated[arm = novel], Waiting }
    cost care { enter Treated : by arm [1000, 3000]; enter Waiting : 10; IfPositive -> Waiting : 100 }
    strategy usual
    strategy go for IfPositive in [Treated[arm = novel], Waiting]
    scenario cautious { IfPositive = Waiting }
"""


def test_a_strategy_or_a_scenario_picks_the_branch(hem, write):
    spec = write(TREE)
    costs = {name: each["care"] for name, each in hem.base(spec).items()}
    assert costs == pytest.approx({"usual": 307, "go_Treated_arm_novel": 907, "go_Waiting": 40})
    assert not read_model(spec).warnings
    model = read_model(spec, scenario="cautious")
    assert [each.value.array.tolist() for each in model.chances[-1].branches] == [0, [0, 1, 0], [1, 0, 1]]
    diagram = state_diagram(model)
    assert diagram.boxes["IfPositive"].kind == "decision"
    assert ("", "in usual, go_Waiting") in [line for arrow in diagram.arrows for line in arrow.lines]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("IfPositive = Waitng", "Waiting"),
        ("IfPositive = Treated", "no branch"),
        ("IfPositive = 50%", "one of its branches"),
        ("IfPositive[arm = old] = Waiting", "has no cells"),
        ("Test = Waiting", "chance node"),
    ],
)
def test_wrong_choices(write, change, cause):
    with pytest.raises(SpecError, match=cause):
        read_model(write(TREE), changes=[change])
