"""Models at the edges of the language, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

SURGES = """
    model "Surges" { dynamics = ode; horizon = 10 years }
    param centre = 1 year
    let x = (time - centre) / 5 days
    states A, B
    initial { A: 1000 }
    transitions { A -> B : rate 0.01 * exp(-x ^ 2) per day }
    count moved   { enter B }
    count product { overall : exp(-(x - 100) * (x - 100)) per day }
    count plateau { overall : (expit(10 * (x - 200)) - expit(10 * (x - 203))) per day }
    count spelt   { overall : (1 / (1 + exp(3 * (300 - x))) - 1 / (1 + exp(3 * (303 - x)))) per day }
    count probit  { overall : (normal_cdf(x - 400) - normal_cdf(x - 403)) per day }
"""

LOCKDOWN = """
    model "Lockdown" { dynamics = ode; horizon = 320 days }
    let open = if time > 30 days and time < 200 days then 0.2 else 1
    states S, I, R
    initial { S: 1e6, I: 1 }
    transitions {
      S -> I : rate open * 0.5 * I / 1e6 per day
      I -> R : rate 0.25 per day
    }
    count infections { S -> I }
"""


@pytest.mark.parametrize("centre", [365, 700, 1111])
def test_a_brief_smooth_surge_is_not_stepped_over(hem, write, centre):
    bell = 5 * math.sqrt(math.pi)
    expected = {"moved": -1000 * math.expm1(-0.01 * bell), "product": bell, "plateau": 15, "spelt": 15, "probit": 15}
    assert hem.base(write(SURGES), "--set", f"centre={centre} days")["base"] == approx(expected, rel=1e-5)


def test_an_epidemic_regrows_rightly_from_a_deep_trough(hem, write):
    def change(_, y, contact):
        susceptible, log_infected = y
        force = contact * susceptible / 1e6
        return [-force * np.exp(log_infected), force - 0.25]

    y = [1e6, 0]
    for days, contact in [(30, 0.5), (170, 0.1), (120, 0.5)]:
        y = solve_ivp(change, (0, days), y, args=(contact,), rtol=1e-11, atol=1e-11).y[:, -1]
    assert hem.base(write(LOCKDOWN))["base"]["infections"] == approx(1e6 - y[0], rel=1e-4)
