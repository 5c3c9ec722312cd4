"""The ODE engine against closed forms, SciPy, and the Markov engine."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from hemlang.runtime import SpecError, load

SIR = """
    model "SIR" {{ dynamics = ode; horizon = 2 years }}
    param contact = 0.5 per day ~ uniform(min = 0.35, max = 0.8) per day
    param stay = 4 days
    param people = 5e6
    param seeded = 1
    states S, I, R
    initial {{ S: people - seeded, I: seeded }}
    transitions {{
      S -> I : rate contact * I / people
      I -> R : rate 1 / stay
    }}
    count infections {{ S -> I }}
    {more}
"""

AGES = """
    model "Two ages" { dynamics = ode; horizon = 200 days; discount = 5%; start_date = "2021-01-01" }
    dimension age = young, old
    dimension other like age
    strata age
    table mixing[age, other] {
      | age   | other | contacts |
      | young | young | 9        |
      | young | old   | 2        |
      | old   | young | 4        |
      | old   | old   | 3        |
    }
    let people = by age [2000, 1000]
    let open = if time >= date("2021-02-01") and time < date("2021-03-01") then 0.4 else 1
    let force = 0.04 * open * sum(mixing.contacts * (I / people)[age = other] over other) per day
    states S, I, R
    initial { S: people - by age [5, 0], I: by age [5, 0] }
    transitions {
      new -> S[age = young] : flow 0.3 per day
      S -> I : rate force
      I -> R : rate 1 / 5 days
      S -> S[age = next] : rate 1 / 10 years
    }
    cost care { I : by age [10, 80] per day; enter I : 7; overall : 100 per week; upfront : 50 }
    count infections { S -> I }
    peak active = sum(I over age)
"""


def base(path, **changes):
    return load(path, set=changes).run(0).to_json()["base"]["base"]["outcomes"]


def final_size(r0, people, seeded):
    susceptible = people - seeded
    return brentq(
        lambda z: z - susceptible * -math.expm1(-r0 * (z + seeded) / people), people * 1e-3, people, rtol=1e-14
    )


@pytest.mark.parametrize(("people", "seeded"), [(5e6, 1), (1, 1e-7)])
def test_final_size_of_an_epidemic(write, people, seeded):
    found = base(write(SIR.format(more="")), people=people, seeded=seeded)
    assert found["infections"] == approx(final_size(2, people, seeded), rel=2e-6)


def test_every_draw_of_a_batch_has_its_own_final_size(write):
    draws = load(write(SIR.format(more=""))).run(70).draws()
    expected = [final_size(4 * contact, 5e6, 1) for contact in draws["param:contact"]]
    assert draws["outcome:infections"] == approx(expected, rel=1e-5)


def test_the_stiff_solver_copes_where_the_standard_one_gives_up(write):
    spec = write("""
        model "Stiff" { dynamics = ode; horizon = 5 years }
        param swap ~ uniform(min = 1e5, max = 2e5) per day
        states A, B, Dead
        initial { A: 1 }
        transitions { A -> B : rate swap; B -> A : rate swap; B -> Dead : rate 0.4 per year }
        count deaths { enter Dead }
    """)
    with pytest.raises(SpecError, match=r"(?s)E702.*the base case.*solver = stiff.*swap = 150000 per day"):
        base(spec)
    assert base(spec, solver="stiff")["deaths"] == approx(1 - math.exp(-1), rel=1e-5)


def test_a_failed_solve_names_its_draw(write):
    spec = write("""
        model "Growth" { dynamics = ode; horizon = 10 days }
        param growth ~ uniform(min = 0.01, max = 0.11) per day
        states A
        initial { A: 1 }
        transitions { new -> A : flow growth * A ^ 2 }
        count births { enter A }
    """)
    # The population becomes infinite at 1 / growth.
    growth = load(spec, set={"horizon": "1 day"}).run(40).draws()["param:growth"]
    first = next(index for index, value in enumerate(growth) if value > 0.1)
    with pytest.raises(SpecError, match=rf"(?s)draw {first + 1}\b.*growth = {growth[first]:.6g} per day"):
        load(spec).run(40)


def solve_two_ages():
    mixing, people = np.array([[9, 2], [4, 3]]), np.array([2000, 1000])

    def rates(t, y, opening):
        s, i = y[:2], y[2:4]
        infections = 0.04 * opening * mixing @ (i / people) * s
        ageing = s[0] / 3650 * np.array([-1, 1])
        cost = (i @ [10, 80] + 7 * infections.sum() + 100 / 7) * 1.05 ** (-t / 365)
        return [*([0.3, 0] - infections + ageing), *(infections - i / 5), cost, infections.sum()]

    def turns(*moment):
        return sum(rates(*moment)[2:4])

    y, summits = np.array([1995, 1000, 5, 0, 50 + 35, 0.0]), []
    for start, end, opening in [(0, 31, 1), (31, 59, 0.4), (59, 200, 1)]:
        path = solve_ivp(rates, (start, end), y, "DOP853", events=turns, args=(opening,), rtol=1e-12, atol=1e-12)
        y = path.y[:, -1]
        summits += [(sum(x[2:4]), day) for x, day in zip([*path.y_events[0], y], [*path.t_events[0], end], strict=True)]
    return {"care": y[4], "infections": y[5], "active": max(summits)[0], "active_day": max(summits)[1]}


@pytest.mark.parametrize(("tolerance", "agreement"), [(1e-6, 1e-5), (1e-10, 5e-9)])
def test_an_age_structured_model_matches_scipy(write, tolerance, agreement):
    assert base(write(AGES), tolerance=tolerance) == approx(solve_two_ages(), rel=agreement)


def test_markov_converges_to_the_ode_as_its_cycle_shrinks(write):
    spec, exact = write(AGES), solve_two_ages()["care"]
    errors = [abs(base(spec, dynamics="markov", cycle=f"{hours} hours")["care"] - exact) for hours in (6, 3, 1.5)]
    assert [errors[0] / errors[1], errors[1] / errors[2]] == approx([2, 2], rel=0.1)
    assert errors[2] < 0.03 * exact


def test_no_jump_in_time_is_stepped_over(write):
    """Nothing moves in this model, so only the search for jumps can find these short spells."""
    found = base(
        write("""
        model "Spells" { dynamics = ode; horizon = 10 years }
        param opens = 1234.5 days
        table spike along day {
          | day  | level |
          | 0    | 0     |
          | 2000 | 3     |
          | 2001 | 0     |
        }
        table ramp along day linear {
          | day  | level |
          | 0    | 0     |
          | 3000 | 0     |
          | 3001 | 4     |
          | 3002 | 0     |
        }
        states A
        initial { A: 1 }
        transitions { A -> A : prob rest }
        count campaign  { A : if time >= opens and time < opens + 1 day then 1 per day else 0 }
        count yearly    { A : if mod(time, 1 year) < 2 days then 1 per day else 0 }
        count looked_up { A : spike.level(time / 1 day) per day }
        count ramped    { A : ramp.level(time / 1 day) per day }
        count in_years  { A : floor(time / 1 year) per year }
        count tent      { A : max(0, 1 - abs(time / 1 day - 700.25)) per day }
        """)
    )
    expected = {"campaign": 1, "yearly": 20, "looked_up": 3, "ramped": 4, "in_years": 45, "tent": 1}
    assert found == approx(expected, rel=1e-6)


def test_jumps_of_curved_functions_and_of_states_are_found(write):
    found = base(
        write("""
        model "Curved" { dynamics = ode; horizon = 2 years }
        states A, B
        initial { A: 1 }
        transitions { A -> B : rate 1 per year }
        count summer { overall : if cos(2 * pi * time / 1 year + 1) > cos(pi / 365) then 1 per day else 0 }
        cost alarm   { overall : if B > 0.5 then 2e6 per day else 0 }
        """)
    )
    assert found == approx({"summer": 2, "alarm": 2e6 * 365 * (2 - math.log(2))}, rel=2e-6)


def test_a_jump_may_differ_in_each_draw(write):
    spec = write("""
        model "Uncertain start" { dynamics = ode; horizon = 1 year }
        param opens ~ uniform(min = 10, max = 300) days
        states A, B
        initial { A: 1 }
        transitions { A -> B : rate if time >= opens and time < opens + 1 day then 0.5 per day else 0 }
        count days_in_b { B : 1 per day }
    """)
    draws = load(spec).run(40).draws()
    moved = -math.expm1(-0.5)
    expected = [1 - moved / 0.5 + moved * (364 - opens) for opens in draws["param:opens"]]
    assert draws["outcome:days_in_b"] == approx(expected, rel=1e-6)


def test_a_rate_that_turns_negative_is_reported_with_its_time(write):
    spec = write(SIR.format(more="").replace("contact * I / people", "contact * I / people * (1 - time / 30 days)"))
    with pytest.raises(SpecError, match=r"(?s)E701: The rate of S -> I is -.*time 3\d"):
        base(spec, seeded=1000)


@pytest.mark.parametrize("solver", ["standard", "stiff"])
def test_a_spec_may_have_only_a_peak(write, solver):
    spec = write("""
        model "Peak" { dynamics = ode; horizon = 6 days; cycle = 6 hours }
        states A, B, C
        initial { A: 1 }
        transitions { A -> B : rate 1 per day; B -> C : rate 0.5 per day }
        peak most = B
    """)
    assert base(spec, solver=solver) == approx({"most": 0.5, "most_day": 2 * math.log(2)}, rel=1e-4)


def test_a_draws_result_does_not_depend_on_the_others(write):
    study = load(write(SIR.format(more="")))
    assert study.run(3).draws()["outcome:infections"] == study.run(70).draws()["outcome:infections"][:3]
