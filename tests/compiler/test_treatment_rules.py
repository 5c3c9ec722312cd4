"""Stopping rules, periodic doses, wastage, look-ups and subgroups, against sums worked out here."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from hemlang.runtime.analyses.context import Context
from hemlang.runtime.execution.loading import Request

COURSE = """
    model "Course" {{ cycle = 1 week; horizon = 24 weeks; discount = 20%; {settings} }}
    param stop = 12 weeks
    param period = 3 weeks
    states On, Off, Dead
    initial {{ On: 1 }}
    transitions {{
      On, Off -> Dead : rate 0.02 per week
      On -> Off       : share 30% at time = stop
    }}
    cost drug      {{ On : 2000 every period }}
    cost spread    {{ On : 2000 per 3 weeks }}
    cost review    {{ On -> Off : 100 }}
    count doses    {{ On : 1 every period }}
    count stopped  {{ enter Off }}
    count deaths   {{ enter Dead }}
"""
# Weeks: a stop on a dose's day, between doses, at the start, and after the horizon.
STOPS, PERIODS = np.array([12, 7, 0, 30.0]), np.array([3, 4, 5, 1.0])


def discount(week):
    return 1.2 ** (-week * 7 / 365)


def on(week, stop, just_before=False):
    return np.exp(-0.02 * week) * np.where((week > stop) if just_before else (week >= stop), 0.7, 1)


def run_course(write, settings, stops=STOPS, periods=PERIODS):
    simulator = Context.open(Request(write(COURSE.format(settings=settings)))).executor.simulator()
    outcomes = simulator.run({"stop": stops, "period": periods}, "the test").outcomes
    return [{name: values[0, i] for name, values in outcomes.items()} for i in range(len(stops))]


def pulses(stop, period):
    """A stop comes before a dose at the same moment, and nothing is paid at the horizon."""
    weeks, stopped = np.arange(0, 24, period), 0.3 * math.exp(-0.02 * stop) * (stop < 24)
    return {
        "drug": 2000 * (on(weeks, stop) * discount(weeks)).sum(),
        "doses": on(weeks, stop).sum(),
        "stopped": stopped,
        "review": 100 * stopped * discount(stop),
        "deaths": 1 - math.exp(-0.02 * 24),
    }


EVEN = np.arange(24) % 2 == 0
DARTH = np.array([1 / 3, *np.where(EVEN[1:], 2 / 3, 1 / 3), 1 / 3])
WEIGHTS = {
    "start": (1, 0),
    "end": (0, 1),
    "trapezoid": (0.5, 0.5),
    "simpson": (np.where(EVEN, 1 / 3, 2 / 3), np.where(EVEN, 2 / 3, 1 / 3)),
    "darth": (DARTH[:-1], DARTH[1:]),
}


@pytest.mark.parametrize("counting", WEIGHTS)
def test_stops_and_doses_are_untouched_by_cycle_correction(write, counting):
    weeks, (first, last) = np.arange(24), WEIGHTS[counting]
    for found, stop, period in zip(run_course(write, f"counting = {counting}"), STOPS, PERIODS, strict=True):
        stay = first * on(weeks, stop) * discount(weeks) + last * on(weeks + 1, stop, True) * discount(weeks + 1)
        expected = pulses(stop, period) | {"spread": 2000 / 3 * stay.sum()}
        if counting == "darth":
            del expected["deaths"], found["deaths"]
        assert found == pytest.approx(expected, rel=1e-11)


def test_an_ode_stops_and_pays_at_the_exact_moment(write):
    stops, periods = np.append(STOPS, 7.3), np.append(PERIODS, 0.7)
    for found, stop, period in zip(run_course(write, "dynamics = ode", stops, periods), stops, periods, strict=True):
        stay = integrate.quad(lambda week, at=stop: on(week, at) * discount(week), 0, 24, points=[stop])[0]
        assert found == pytest.approx(pulses(stop, period) | {"spread": 2000 / 3 * stay}, rel=1e-5)


def test_moments_inside_a_cycle(write):
    """A stop waits for the next boundary; a cycle's doses are all paid at its start."""
    (found,) = run_course(write, "counting = trapezoid", np.array([6.5]), np.array([0.4]))
    assert found["stopped"] == pytest.approx(0.3 * math.exp(-0.02 * 7))
    assert found["doses"] == pytest.approx(on(np.arange(60) * 2 // 5, 7).sum())


def test_stops_and_doses_may_run_on_each_persons_own_clock(hem, write):
    spec = write("""
        model "Second line" { cycle = 1 week; horizon = 30 weeks }
        states Waiting, On, Off, Dead
        initial { Waiting: 1 }
        transitions {
          Waiting -> On : prob 20%
          On -> Dead    : prob 5%
          On -> Off     : share 40% at state_time = 4 weeks
          On -> Off     : share 100% at state_time = 9 weeks
        }
        count doses   { On : (if state_time == 0 then 2 else 1) every 3 weeks of state_time }
        count stopped { On -> Off }
    """)

    def reaching(clock):
        return sum(0.2 * 0.8 ** (week - 1) for week in range(1, 30 - clock)) * 0.95**clock

    assert hem.base(spec)["base"] == pytest.approx(
        {"doses": 2 * reaching(0) + reaching(3) + 0.6 * reaching(6), "stopped": 0.4 * reaching(4) + 0.6 * reaching(9)}
    )


def test_shares_that_stop_at_one_moment_cannot_pass_one(hem, write):
    spec = COURSE.format(settings="draws = 0").replace(
        "time = stop", "time = stop; On -> Dead : share 80% at time = stop"
    )
    assert "cannot be above 1" in " ".join(hem("check", write(spec), status=1).stderr.split())


def test_ceil_and_normal_cdf_give_vials(write):
    spec = write("""
        model "Vials" {}
        param x = 1
        states Treated
        initial { Treated: 1 }
        count up    { enter Treated : ceil(x) }
        count below { enter Treated : normal_cdf(x) }
    """)
    x = np.array([-30, -2.5, 0, 0.001, 0.1 * 3 / 0.1, 3.0001, 40])
    found = Context.open(Request(spec)).executor.simulator().run({"x": x}, "the test").outcomes
    assert list(found["up"][0]) == [-30, -2, 0, 1, 3, 4, 40]
    assert found["below"][0] == pytest.approx(stats.norm.cdf(x), rel=1e-9, abs=0)


@pytest.mark.parametrize("dynamics", ["markov", "ode"])
def test_a_linear_look_up_joins_its_rows_and_holds_the_last(hem, write, dynamics):
    spec = write(f"""
        model "Growth" {{ dynamics = {dynamics}; cycle = 1 month; horizon = 8 years; counting = start }}
        dimension sex = f, m
        strata sex
        table size[sex] along age linear {{
          | age | sex | kg |
          | 5   | m   | 20 |
          | 0   | f   | 3  |
          | 2   | f   | 12 |
          | 5   | f   | 11 |
          | 0   | m   | 4  |
          | 2   | m   | 13 |
        }}
        param first = 0
        states Alive
        initial {{ Alive: by sex [1, 10] }}
        transitions {{ Alive -> Alive : rate 0 }}
        count kg_years {{ Alive : size.kg(first + time / 1 year) per year }}
    """)
    ages = np.arange(97) / 12
    kg = np.interp(ages, [0, 2, 5], [3, 12, 11]) + 10 * np.interp(ages, [0, 2, 5], [4, 13, 20])
    expected = np.trapezoid(kg, ages) if dynamics == "ode" else kg[:-1].sum() / 12
    assert hem.base(spec)["base"]["kg_years"] == pytest.approx(expected, rel=1e-7)
    assert "size.kg" in hem("run", spec, "--set", "first=-1", status=1).stderr


def test_a_subgroup_has_the_results_of_a_model_of_it_alone(hem, write):
    spec = write("""
        model "Subgroups" { cycle = 1 year; horizon = 10 years; discount = 3%; draws = 50; wtp = 9000 }
        dimension sex = f, m
        dimension stage = early, late
        strata sex, stage
        param risk[stage] ~ gamma(mean = by stage [0.02, 0.2], cv = 20%) per year
        param people[stage] = by stage [30, 10]
        param hr = 1
        states Alive, Dead
        initial { Alive: people * by sex [1, 2] }
        transitions { Alive -> Dead : rate risk * hr }
        cost care { Alive : 2000 * (1 - hr) per year; enter Dead : 500 }
        utility qaly { Alive : by sex [0.8, 0.7] }
        strategy usual
        strategy novel { hr = 0.6 }
    """)
    levels = hem.json("run", spec, "--by", "stage")["by"]["levels"]
    for level, people in {"early": "[30, 0]", "late": "[0, 10]"}.items():
        alone, part = hem.json("run", spec, "--set", f"people = by stage {people}"), levels[level]
        assert part["ranking"]["novel"]["icer"] == pytest.approx(alone["ranking"]["novel"]["icer"], rel=1e-4)
        assert part["base"]["novel"]["outcomes"] == pytest.approx(alone["base"]["novel"]["outcomes"], rel=1e-5)
        assert part["psa"]["novel"]["inmb"][0] == pytest.approx(alone["psa"]["novel"]["inmb"][0], rel=1e-4)
    assert "`stage`" in hem("run", spec, "--by", "stages", status=2).stderr
