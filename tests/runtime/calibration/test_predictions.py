"""What `at`, `between` and totals read, against closed forms."""

import jax
import numpy as np
import pytest

from hemlang.runtime.analyses.context import Context
from hemlang.runtime.calibration.target import TargetDistribution
from hemlang.runtime.execution.loading import Request
from hemlang.runtime.execution.settings import jax_scope

DECAY = """
    model "Decay" {{ dynamics = {dynamics}; cycle = 1 year; horizon = 4 years; discount = 20%; counting = start }}
    dimension age = young, old
    dimension visit = late, first, inside
    strata age
    param r ~ gamma(mean = 0.2, sd = 0.1) per year
    let seen = by visit [3, 0, 1.5] years
    states Well, Dead
    initial {{ Well: by age [100, 10] }}
    transitions {{ Well -> Dead : rate r }}
    cost funerals {{ enter Dead : 1 + discount_costs; upfront : 7 }}
    strategy usual
    strategy unseen {{ r = -r }}
    strategy slow {{ r = r / 2 }}
    observe by visit [1, 1, 1] * by age [1, 1] ~ normal(mean = at(slow.Well, seen), sd = 1)
    observe by visit [1, 1, 1] ~ normal(mean = between(usual.funerals, seen, seen + 6 months), sd = 1)
"""
RATES = np.array([0.1, 0.5])


def target_of(spec):
    return TargetDistribution(Context.open(Request(spec)).executor)


def predictions(write, text, **values):
    target = target_of(write(text))
    return [arguments[0] for arguments in target.arguments(values)]


@pytest.mark.parametrize("dynamics", ["markov", "ode"])
def test_occupancy_and_periods(write, dynamics):
    def alive(years, rates):
        if dynamics == "ode":
            return np.exp(-np.outer(years, rates))
        return np.stack([np.interp(years, range(5), np.exp(-rate * np.arange(5))) for rate in rates], 1)

    seen = np.array([3, 0, 1.5])
    well, funerals = predictions(write, DECAY.format(dynamics=dynamics), r=RATES)
    np.testing.assert_allclose(
        well, np.concatenate([people * alive(seen, RATES / 2) for people in (100, 10)]), rtol=1e-5
    )
    wanted = 1.2 * 110 * (alive(seen, RATES) - alive(seen + 0.5, RATES)) + 7 * (seen == 0)[:, None]
    np.testing.assert_allclose(funerals, wanted, rtol=1e-4)


def test_the_traced_kernel_gives_each_strategys_derivatives(write):
    predictor = target_of(write(DECAY.format(dynamics="ode"))).predictor

    def totals(rate):
        return [each.sum() for each in predictor.trace({"r": rate[None]}).readings.values()]

    with jax_scope():
        well, funerals = jax.jit(jax.jacrev(totals))(0.3)
    seen = np.array([3, 0, 1.5])
    assert well == pytest.approx(-110 * (seen / 2 * np.exp(-0.15 * seen)).sum(), rel=1e-4)
    slopes = (seen + 0.5) * np.exp(-0.3 * (seen + 0.5)) - seen * np.exp(-0.3 * seen)
    assert funerals == pytest.approx(1.2 * 110 * slopes.sum(), rel=1e-4)


def test_a_partition(write):
    text = """
        model "Partition" { cycle = 1 year; horizon = 4 years; discount = 20% }
        param r ~ gamma(mean = 0.2, sd = 0.1) per year
        states Alive, Dead
        initial { Alive: 10 }
        partition { Alive: survival(exponential(r), time), Dead: rest }
        cost deaths { enter Dead : 1 }
        observe 1 ~ normal(mean = at(base.Alive, 2 years), sd = 1)
        observe 1 ~ normal(mean = base.deaths, sd = 1)
        observe 1 ~ normal(mean = between(base.deaths, 0, horizon), sd = 1)
    """
    alive, deaths, period = predictions(write, text, r=RATES)
    np.testing.assert_allclose(alive[0], 10 * np.exp(-2 * RATES))
    np.testing.assert_allclose([deaths[0], period[0]], [10 * -np.expm1(-4 * RATES)] * 2)


def test_a_draw_that_defeats_the_solver_spoils_no_other(write):
    text = """
        model "Stiff" { dynamics = ode; horizon = 10 days }
        param r ~ gamma(mean = 0.2, sd = 0.1) per day
        states A, B
        initial { A: 1 }
        transitions { A -> B : rate r; B -> A : rate r }
        count moves { A -> B }
        observe 1 ~ normal(mean = base.moves, sd = 1)
    """
    predicted = target_of(write(text)).predictor({"r": np.array([0.1, 1e7, -1, 0.5])})
    assert predicted.invalid.tolist() == [False, True, True, False]
    (moves,) = predicted.readings.values()
    np.testing.assert_allclose(moves[[0, 3]], 5 * RATES - np.expm1(-20 * RATES) / 4, rtol=1e-5)
