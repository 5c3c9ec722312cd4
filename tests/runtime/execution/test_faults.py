"""An invalid value stops the run, and the message says where and why."""

import numpy as np
import pytest
from pytest import approx

from hemlang.runtime import SpecError, load

MARKOV = """
    model "Faults" {{ cycle = 1 year; horizon = 10 years; dynamics = markov }}
    dimension sex = female, male
    strata sex
    param risk ~ uniform(min = 0, max = 0.6)
    param boost = 1
    table life along age {{
      | age | rate |
      | 50  | 0.1  |
    }}
    states Well, Sick, Dead
    initial {{ Well: each(1) }}
    transitions {{ {lines} }}
    cost care {{ Sick : {cost} per year; enter Dead : risk * boost }}
    strategy usual
    strategy harmful {{ boost = by_how_much }}
    param by_how_much = 2
"""


def failure(write, lines, cost="1", draws=0):
    with pytest.raises(SpecError) as caught:
        load(write(MARKOV.format(lines=lines, cost=cost))).run(draws)
    assert [each.code for each in caught.value.diagnostics] == ["E701"]
    return str(caught.value)


def test_a_probability_that_is_wrong_in_a_few_draws(write):
    lines = "Well -> Sick : prob risk * boost * by sex [0.5, 1] * (time >= 3 years)"
    spec = write(MARKOV.format(lines=lines, cost="1"))
    risks = np.array(load(spec, set={"by_how_much": 1}).run(9000).draws()["param:risk"][::2])
    first = int(np.argmax(risks > 0.5))
    message = failure(write, lines, draws=9000)
    assert f"model.hem:12:15: error E701: The probability of Well -> Sick is {2 * risks[first]:.12g}," in message
    assert f"in {(risks > 0.5).sum():,} of 9,000 draws; the first is draw {first + 1}" in message
    assert "where: strategy harmful, sex = male, time 3 years" in message
    assert f"risk = {risks[first]:.6g}" in message
    assert "boost = 2" in message


@pytest.mark.parametrize(
    ("lines", "cost", "words"),
    [
        ("Well -> Sick : rate (risk - 1) per year", "1", "The rate of Well -> Sick is -0.0019"),
        ("Well -> Sick : prob 2 * risk; Well -> Dead : prob 2 * risk", "1", "leaving `Well` is 1.2,"),
        ("Well -> Sick : prob 20", "1", "as in `20%`"),
        ("Well -> Sick : prob 1.2 over 1 year", "1", "at least 0 and below 1"),
        ("Well -> Sick : rate life.rate(49 + time / 1 year) per year", "1", "a look-up of 49 in `life`"),
        ("Well -> Sick : prob 0.1", "1 / (4 - time / 1 year)", "a division by 0"),
        ("Well -> Sick : prob if log(-risk) > 0 then 0.1 else 0.2", "1", "the log of 0 or less"),
        ("Well -> Sick : prob 0.3 + 2 * Sick", "1", "Sick = 0.93"),
    ],
)
def test_each_kind_of_fault_is_put_into_words(write, lines, cost, words):
    assert words in failure(write, lines, cost)


def test_shares_must_sum_to_one_but_for_rounding(hem, write):
    tree = "states A, B, C\ninitial {{ N: 1 }}\nchance N {{ A: 0.1, B: 0.2, C: {} }}\ncount c {{ enter C }}"
    assert hem.base(write(tree.format("0.7 + 1e-16")))["base"]["c"] == approx(0.7)
    for command in ("check", "run"):
        assert "shares in `N` is 0.999, but it must be 1" in hem(command, write(tree.format("0.699")), status=1).stderr


def test_a_fault_in_the_branch_not_taken_is_no_fault(hem, write):
    looked_up = "(if time < 1 year then 0 else life.rate(49 + time / 1 year))"
    lines = f"Well[sex = male] -> Dead : rate {looked_up} per year / by sex [0, 1]"
    found = hem.base(write(MARKOV.format(lines=lines, cost="1")))
    assert found["usual"]["care"] == approx(0.3 * -np.expm1(-0.9))
