"""`from_hazard`: a sum over cycles in a Markov model, and an integral in continuous time."""

import numpy as np
import pytest
from scipy import integrate

from hemlang.dsl import ir
from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.reader import read_model
from hemlang.runtime.analyses.context import Context, Request

LIFE = """
table life along age {
  | age | rate |
  | 60  | 0.02 |
  | 61  | 0.05 |
  | 63  | 0.3  |
}
"""


def life(age):
    return np.select([age < 61, age < 63], [0.02, 0.05], 0.3)


# Each rate, with its value per year at so many years, and the times at which that steps or bends.
RATES = {
    "0.1 per year * exp(time / 5 years)": (lambda t: 0.1 * np.exp(t / 5), []),
    "(if time < start then 0.4 else 0.1) per year": (lambda t: 0.4 if t < 1.234 else 0.1, [1.234]),
    "life.rate(60.3 + time / 1 year) per year": (lambda t: life(60.3 + t), [0.7, 2.7]),
    "0.7 * hazard(weibull(0.4, 3 years), time)": (lambda t: 0.7 * 0.4 / 3 * (t / 3) ** -0.6, []),
    "max(hazard(weibull(2, 3 years), time), 0.3 per year)": (lambda t: max(2 * t / 9, 0.3), [1.35]),
    "survival(from_hazard(time / 1 year per year), time) per year": (lambda t: np.exp(-t * t / 2), []),
}


def spec(write, lets, dynamics, body="transitions { Alive -> Dead : rate 0.1 per year }\nutility q { Alive : s }"):
    return write(f"""
        model "Curve" {{ dynamics = {dynamics}; cycle = 3 months; horizon = 5 years }}
        param start = 1.234 years
        states Alive, Dead
        initial {{ Alive: 1 }}
        {lets}
        {body}
        {LIFE}
    """)


def read(model, name, years):
    node = model.definitions[name].node
    return [ir.evaluate([node], {**model.base_variables, ir.TIME.key: np.array(365 * t)})[node].item() for t in years]


@pytest.mark.parametrize("rate", RATES)
def test_in_continuous_time_the_rate_is_integrated(write, rate):
    model = read_model(spec(write, f"let s = survival(from_hazard(rate = {rate}), time)", "ode"))
    (hazard, breaks), years = RATES[rate], [0, 0.01, 1, 1.3, 4.99, 5]
    exact = [integrate.quad(hazard, 0, t, points=[x for x in breaks if x < t])[0] if t else 0 for t in years]
    assert read(model, "s", years) == pytest.approx(np.exp(-np.array(exact)), rel=1e-6 if "max" in rate else 1e-8)


def test_a_markov_model_sums_the_rate_at_the_start_of_each_cycle_on_any_clock(write):
    lets = """
        let curve = from_hazard(rate = life.rate(60.3 + time / 1 year) per year)
        let s = survival(curve, time)
        let later = survival(curve, 3 * time + start)
        let h = hazard(curve, time + start) * 1 cycle
    """
    model, years = read_model(spec(write, lets, "markov")), np.arange(21) / 4
    ends = np.arange(100) / 4
    sums = np.append(0, np.cumsum(life(60.3 + ends[:-1]) / 4))
    assert read(model, "s", years) == pytest.approx(np.exp(-sums[:21]), rel=1e-12)
    assert read(model, "later", years) == pytest.approx(np.exp(-np.interp(3 * years + 1.234, ends, sums)), rel=1e-12)
    assert read(model, "h", years[:-1]) == pytest.approx(np.diff(np.interp(years + 1.234, ends, sums)), rel=1e-9)


@pytest.mark.parametrize("dynamics", ["markov", "ode"])
def test_a_kernel_follows_each_draw_inside_other_curves(write, dynamics):
    lets = """
        let own = from_hazard(rate = (if time < start then 0.4 else 0.1) per year)
        let curve = cure(20%, mixture(30%, own, join(exponential(0.5 per year), own, 1 year)))
    """
    clock = "state_time" if dynamics == "markov" else "time"
    body = f"transitions {{ Alive -> Dead : rate hazard(curve, {clock}) }}\ncount deaths {{ enter Dead }}"
    starts = np.array([0.3, 1.234, 4.1])
    simulator = Context.open(Request(spec(write, lets, dynamics, body))).executor.simulator()
    deaths = simulator.run({"start": starts}, "the test").outcomes["deaths"][0]
    steps = np.ceil(4 * starts) / 4 if dynamics == "markov" else starts
    first, whole = (0.1 * t + 0.3 * np.minimum(t, steps) for t in (1, 5))
    alive = 0.2 + 0.8 * (0.3 * np.exp(-whole) + 0.7 * np.exp(first - whole - 0.5))
    assert deaths == pytest.approx(1 - alive, abs=1e-12 if dynamics == "markov" else 3e-6)


@pytest.mark.parametrize(
    ("value", "dynamics", "cause"),
    [
        ("survival(from_hazard(Alive per year), time)", "ode", "E640.*a state"),
        ("survival(from_hazard(state_time / 1 year per year), time)", "markov", "E640.*`state_time`"),
        ("survival(from_hazard(time / 1 year per year), Alive years)", "ode", "E640.*clock"),
        ("survival(from_hazard((sin(time / 1 hour) > 0.3) per year), time)", "ode", "E640.*too often"),
        ("survival(from_hazard(0.1), time)", "ode", "E30"),
    ],
)
def test_what_has_no_meaning_is_refused(write, value, dynamics, cause):
    with pytest.raises(SpecError, match=cause):
        read_model(spec(write, f"let s = {value}", dynamics))
