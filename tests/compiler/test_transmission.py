"""Flows, supplies and policy grids, in both engines, against hand calculations."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from hemlang.runtime import load

BOTH = pytest.mark.parametrize("dynamics", ["markov", "ode"])


def base(path, **changes):
    return {name: each["outcomes"] for name, each in load(path, set=changes).run(0).to_json()["base"].items()}


@BOTH
def test_supplies_are_shared_by_priority_and_run_out(write, dynamics):
    spec = write("""
        model "Supplies" { dynamics = ode; horizon = 10 days }
        dimension age = child, adult, senior, frail
        strata age
        param priority[age] = by age [0, 2, 1, 2]
        states S, V, A, B, C, D, E, F, G
        initial { S: each(1000), A: each(300), B: each(100), D: each(1e6), F: each(10) }
        transitions {
          S -> V     : flow allocate(50 per day, by age [9, 30, 20, 10] per day, priority)
          A + B -> C : flow each(8 per day)
          D -> E     : flow each(if sum(so_far(stocked) over age) < 120 then 10 per day else 0)
          F -> G     : flow each(1000 per day)
        }
        count children { enter V[age = child] }
        count adults   { enter V[age = adult] }
        count seniors  { enter V[age = senior] }
        count frail    { enter V[age = frail] }
        count from_a   { A -> C }
        count from_b   { B -> C }
        count stocked  { D -> E }
        count emptied  { F -> G }
    """)
    # An ODE takes at most a state's occupancy per day.
    emptied = 40 if dynamics == "markov" else 40 * -np.expm1(-10)
    expected = {"children": 0, "adults": 225, "seniors": 200, "frail": 75, "from_a": 240, "from_b": 80, "stocked": 120}
    assert base(spec, dynamics=dynamics)["base"] == approx({**expected, "emptied": emptied}, rel=1e-5)


def test_exact_conversion_is_the_matrix_exponential_however_fast(write):
    spec = write("""
        model "Fast" { cycle = 1 year; horizon = 3 years; conversion = exact; counting = end }
        states A, B, Dead
        initial { A: 1 }
        transitions { A -> B : rate 2 per day; B -> A : rate 5 per day; B -> Dead : rate 1 per year }
        count deaths  { enter Dead }
        count returns { B -> A }
    """)
    generator = np.array([[-730, 730, 0], [1825, -1826, 1], [0, 0, 0]])
    deaths = expm(3 * generator)[0, 2]
    assert base(spec)["base"] == approx({"deaths": deaths, "returns": 1825 * deaths}, rel=1e-8)


def test_policy_grids(write):
    spec = write("""
        param price = 10
        param reach = 1
        let extra = 0
        states Done
        initial { Done: reach }
        cost spent { enter Done : price + extra }
        strategy none
        strategy dear  { price = price * 2 }
        strategy gift  extends dear { extra = extra + 3 }
        strategy party extends dear { extra = extra + 40 }
        strategy all   extends gift, party
        strategy grid  extends gift for reach in [20%, 50%], price in [1, 2]
    """)
    spent = {name: outcomes["spent"] for name, outcomes in base(spec).items()}
    grid = {"grid_20_1": 0.8, "grid_20_2": 1, "grid_50_1": 2, "grid_50_2": 2.5}
    assert spent == approx({"none": 10, "dear": 20, "gift": 23, "party": 60, "all": 63, **grid})


def test_strategies_may_define_names_in_opposite_directions(write):
    spec = write("""
        let x = 1
        let y = 2
        states Done
        initial { Done: 1 }
        cost both { enter Done : 10 * x + y }
        strategy a { x = y }
        strategy b { y = x }
    """)
    assert base(spec) == {"a": {"both": 22}, "b": {"both": 11}}


def test_many_dimensions(write):
    names = "abcdefg"
    dimensions = "\n".join(f"dimension {name} = lo, hi" for name in names)
    weight = " * ".join(f"by {name} [1, 2]" for name in names)
    spec = write(f"""
        model "Wide" {{ cycle = 1 year; horizon = 3 years; counting = start }}
        {dimensions}
        strata {", ".join(names)}
        param p = 0.5
        states A, B
        initial {{ A: {weight} }}
        transitions {{ A -> B[a = next] : prob p * (if time < 9 years then 1 else 0) }}
        count moved {{ A -> B }}
        strategy usual
        strategy other {{ p = 0.1 }}
    """)
    assert [each["moved"] for each in base(spec).values()] == approx([3**6 * 0.875, 3**6 * 0.271])


def test_a_stretched_stay_is_named_with_its_remedies(hem, specs):
    spec = specs / "vaccination.hem"
    warned = hem("run", spec, "--draws", 0, "--set", "dynamics=markov").stderr
    assert "I: 5 days becomes 5.52 days (+10.3%)" in warned
    assert all(remedy in warned for remedy in ("shorter `cycle`", "conversion = exact", "dynamics = ode"))
    assert "W201" not in hem("run", specs / "sick_sicker.hem", "--draws", 0).stderr
