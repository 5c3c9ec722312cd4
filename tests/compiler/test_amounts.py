"""`leave`, `finally`, `everyone` and schedules, against closed forms."""

import numpy as np
import pytest

from hemlang.dsl.reader import read_model
from hemlang.runtime import load

LINES = """
dimension dose = full, half
strata dose
states On, Off, Gone
initial { On[dose = full]: 1 }
chance Review { Off: 75%, Gone: rest }
transitions {
  On -> Review : rate 0.4 per year
  Off -> Gone : rate 0.1 per year
}
count doses { On : 1 every 6 months from 1 year until 3 years }
count scans { everyone : 1 at time = 18 months; On : 1 at time = 0 }
count stopped { leave On }
count lost { leave On + Off }
count gone { enter Gone }
cost rebate discount_at whole_years { finally everyone[dose = full] : so_far(doses) * time / 1 year }
utility later { finally On : 10 years * On }
"""


@pytest.mark.parametrize("method", ["dynamics = ode; tolerance = 1e-9", "dynamics = markov; conversion = exact"])
def test_each_line_in_both_dynamics(write, method):
    path = write(f'model "Illustrative" {{ cycle = 6 months; horizon = 3.5 years; discount = 10%; {method} }}{LINES}')
    accrued = load(path).trace().accrued
    found = {
        name: sum(np.asarray(x)[0].reshape(8, -1).sum(1) for x in parts.values()) for name, parts in accrued.items()
    }
    on, off = np.exp(-1.4), np.exp(-0.35) - np.exp(-1.4)
    doses, factor = np.exp(-0.4 * np.array([1, 1.5, 2, 2.5])).sum(), 1.1**-3.5
    wanted = {"doses": doses, "scans": 2, "stopped": 1 - on, "lost": 1 - on - off, "gone": 1 - on - off}
    wanted |= {"rebate": doses * 3.5 * factor, "later": 10 * on * on * factor}
    assert {name: path[-1] for name, path in found.items()} == pytest.approx(wanted, rel=1e-7)
    assert not found["later"][:-1].any()


def test_the_clock_of_a_state_and_a_change_of_stratum(hem, write):
    spec = """
    model "Illustrative" { cycle = 1 year; horizon = 6 years }
    dimension dose = full, half
    strata dose
    states Before, On, Off
    initial { Before[dose = full]: 1 }
    memory On = 4 years
    transitions { Before -> On : prob 1; On -> Off : prob 0.5; On[dose = full] -> On[dose = half] : prob 0.25 }
    count doses { On : 1 every 1 year of state_time from 1 year until 3 years }
    count scans { On : 1 at state_time = 2.5 years }
    count cut { leave On[dose = full] }
    count years { leave On : state_time / 1 year; finally On : state_time / 1 year }
    """
    years = sum(k * 0.5 ** (k + 1) for k in range(5)) + 4 * 0.5**5
    wanted = {"doses": 0.75, "scans": 0.25, "cut": 1 - 0.25**5, "years": years}
    assert hem.base(write(spec))["base"] == pytest.approx(wanted)
    assert "must be before `memory`" in hem("check", write(spec.replace("2.5 years", "4 years")), status=1).output


PARTITION = """
model "Illustrative" { cycle = 1 year; horizon = 5 years }
states A, B, C, Dead
initial { A: 1 }
partition { A : rate 1 per year; B : rate 0.5 per year; C : rate 0.1 per year; Dead : rest }
"""


def test_a_partition_is_left_as_its_curves_fall(hem, write):
    found = hem.base(write(f"{PARTITION}count left {{ leave B + A }}\ncount kept {{ finally A, B }}"))["base"]
    assert found == pytest.approx({"left": 1 - np.exp(-2.5), "kept": np.exp(-2.5)})


@pytest.mark.parametrize("group", ["B", "A + C", "A, B", "A + B + C + Dead"])
def test_only_the_first_states_of_a_partition_can_be_left(hem, write, group):
    assert "`leave A + B`" in hem("check", write(f"{PARTITION}count left {{ leave {group} }}"), status=1).output


def test_a_state_named_everyone_keeps_its_meaning(write):
    spec = PARTITION.replace(" B", " everyone") + "cost care { everyone : 1 per year }"
    assert [each.place.name for each in read_model(write(spec)).outcomes[0].rewards] == ["everyone"]


def test_a_payment_at_the_horizon_points_to_finally(hem, write):
    assert "`finally`" in hem("check", write(PARTITION + "cost care { A : 1 at time = 5 years }")).output
