"""The regression behind EVPPI, against closed forms and a generalised additive model."""

import itertools
import math

import numpy as np
import pytest
from benchmarks.evppi_accuracy import SHAPES, evppi
from scipy import interpolate, stats

from hemlang.runtime.analyses.voi import regression
from hemlang.runtime.analyses.voi.evppi import information_value
from hemlang.runtime.analyses.voi.regression import Basis, conditional_mean

STEPS = ["step at the median", "step in a tail", "step in a tail, little noise", "two steps", "step in one of two"]


def normal_value(mean, sd):
    """The value of learning a normal incremental net benefit."""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def regress(cells, gain):
    """The estimate and its standard error, before any bound is put on it."""
    gain = -gain if gain.mean() > 0 else gain
    return information_value(conditional_mean(Basis(cells), gain)[None], gain[None])


def gam(x, gain):
    """With one parameter, a GAM is a cubic smoothing spline whose penalty is chosen by generalised cross-validation."""
    # SciPy's search for the penalty fails on points that nearly coincide, so the spline is drawn over the ranks.
    ranks = stats.rankdata(x) / 100
    order = np.argsort(x)
    return interpolate.make_smoothing_spline(ranks[order], gain[order])(ranks)


@pytest.mark.parametrize("name", ["line", "parabola"])
def test_a_smooth_effect_has_the_value_that_a_gam_gives(name):
    x, gain = SHAPES[name].draw(np.random.default_rng(1), 1000)
    value, error = regress(x, gain)
    assert value == pytest.approx(evppi(gam(x[0], gain)), abs=error)
    assert value == pytest.approx(SHAPES[name].evppi, abs=3 * error)


@pytest.mark.parametrize("name", ["step in a tail, little noise", "two steps"])
def test_a_step_is_fitted_more_closely_than_by_a_gam(name):
    shape = SHAPES[name]
    x, gain = shape.draw(np.random.default_rng(1), 1000)
    truth, ours, theirs = shape.effect(*x), conditional_mean(Basis(x), gain), gam(x[0], gain)
    assert np.abs(ours - truth).mean() < np.abs(theirs - truth).mean() / 2
    assert evppi(ours) == pytest.approx(evppi(theirs), abs=2 * regress(x, gain)[1])


@pytest.mark.parametrize("name", STEPS)
def test_a_sharp_step_is_valued_without_bias_and_with_its_true_error(name):
    shape, rng = SHAPES[name], np.random.default_rng(2)
    values, errors = np.array([regress(*shape.draw(rng, 1000)) for _ in range(60)]).T
    assert values.mean() == pytest.approx(shape.evppi, abs=3 * stats.sem(values))
    assert errors.mean() == pytest.approx(values.std(), rel=0.3)


def test_a_step_between_the_values_of_a_discrete_parameter():
    rng = np.random.default_rng(3)
    x = rng.integers(0, 40, 4000).astype(float)
    fitted = conditional_mean(Basis(x[None]), (x > 33) + 0.3 * rng.standard_normal(4000))
    assert fitted == pytest.approx(1.0 * (x > 33), abs=0.05)
    assert all(np.ptp(fitted[x == each]) < 1e-9 for each in range(40))


@pytest.mark.parametrize("effect", [lambda x: x, np.square, np.tanh, lambda x: np.maximum(x, 0)])
@pytest.mark.parametrize("noise", [0.01, 1])
def test_a_smooth_effect_is_given_no_step(effect, noise, monkeypatch):
    rng = np.random.default_rng(4)
    samples = [(Basis(x), effect(x[0]) + noise * rng.standard_normal(1000)) for x in rng.standard_normal((5, 1, 1000))]
    fits = [conditional_mean(*each) for each in samples]
    monkeypatch.setattr(regression, "_MOST_STEPS", 0)
    assert np.array_equal(fits, [conditional_mean(*each) for each in samples])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_group_is_worth_no_less_than_any_part_of_it_within_error(seed):
    rng = np.random.default_rng(seed)
    line, step, factor, idle = x = rng.standard_normal((4, 1000))
    gain = 0.6 * line + 3 * (step > 1.2) + 0.5 * line * factor + 0 * idle - 0.8 + rng.standard_normal(1000)
    groups = [group for size in range(1, 5) for group in itertools.combinations(range(4), size)]
    raw = {frozenset(group): regress(x[list(group)], gain) for group in groups}
    for part, whole in itertools.permutations(raw, 2):
        if part < whole:
            assert raw[whole][0] > raw[part][0] - raw[whole][1], (part, whole)
    assert max(value for value, _ in raw.values()) < evppi(gain)


@pytest.mark.parametrize(
    ("cells", "effect", "expected"),
    [
        (1, lambda x: x[0] ** 2 - 1, 2 * stats.norm.pdf(1)),
        (2, lambda x: x[0] * x[1], 1 / math.pi),
        (15, lambda x: x[3] * x[9], 1 / math.pi),
        (3, lambda x: x.prod(0), (2 / math.pi) ** 1.5 / 2),
        (64, lambda x: x.sum(0) / 8, normal_value(0, 1)),
        (8, lambda x: np.exp(x.sum(0) / 4) - math.exp(0.25), math.exp(0.25) * (2 * stats.norm.cdf(0.5**1.5) - 1)),
    ],
    ids=["curve", "interaction", "interaction among many", "three-way", "many small effects", "multiplicative"],
)
def test_regression_finds_the_shape(cells, effect, expected):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((cells, 4000))
    value, error = regress(x, effect(x) + rng.standard_normal(4000))
    assert value == pytest.approx(expected, abs=3.5 * error)
    assert error < 0.12 * expected


@pytest.mark.parametrize("cells", [1, 5, 40])
def test_parameters_without_influence_have_next_to_no_value(cells):
    """With a mean of 0, where any noise in the fit would change the decision."""
    rng = np.random.default_rng(2)
    values = [regress(rng.lognormal(size=(cells, 1000)), rng.standard_normal(1000))[0] for _ in range(15)]
    assert np.mean(values) < 0.015 * normal_value(0, 1)


def test_standard_errors_match_the_spread_between_runs():
    rng = np.random.default_rng(3)
    runs = [regress(x, x[0] - 0.5 + rng.standard_normal(1000)) for x in rng.standard_normal((150, 1, 1000))]
    values, errors = np.array(runs).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)
    assert values.mean() == pytest.approx(normal_value(0.5, 1), rel=0.03)
