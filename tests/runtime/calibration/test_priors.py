"""The transform of normal scores to priors, the likelihoods, and the choice of parameters to calibrate."""

import numpy as np
import pytest
from scipy import stats

from hemlang.dsl import ir
from hemlang.dsl.library import LIKELIHOODS
from hemlang.dsl.reader import read_model
from hemlang.runtime.calibration.dependence import calibrated_parameters
from hemlang.runtime.calibration.transform import PriorTransform

FRAME = "states A\ninitial { A: 1 }\ncount n { enter A }\ndimension d = u, v, w\n"
PRIORS = {
    "beta(alpha = 2, beta = 300)": stats.beta(2, 300),
    "gamma(shape = 0.5, rate = 4) per year": stats.gamma(0.5, scale=0.25),
    "lognormal(meanlog = 1, sdlog = 0.5)": stats.lognorm(0.5, scale=np.e),
    "normal(mean = 3 days, sd = 2 days)": stats.norm(3, 2),
    "normal(mean = 1, sd = 2, min = 0)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "normal(mean = 1, sd = 2, min = 0, max = 2)": stats.truncnorm(-0.5, 0.5, 1, 2),
    "weibull(shape = 1.5, scale = 2)": stats.weibull_min(1.5, scale=2),
    "inverse_gamma(shape = 3, scale = 2)": stats.invgamma(3, scale=2),
    "exponential(mean = 2)": stats.expon(scale=2),
    "uniform(min = -1, max = 3)": stats.uniform(-1, 4),
    "triangular(min = 0, mode = 1, max = 4)": stats.triang(0.25, 0, 4),
    "pert(min = 0, mode = 1, max = 4)": stats.beta(2, 4, 0, 4),
}


@pytest.fixture
def transform(write):
    def make(text):
        model = read_model(write(FRAME + text))
        return PriorTransform(model, list(model.inputs.values()))

    return make


def drawn(transform, count=20_000):
    return transform(np.random.default_rng(1).standard_normal((count, transform.size)))


@pytest.mark.parametrize("written", PRIORS)
def test_a_score_gives_the_same_quantile(transform, written):
    scores = np.array([-5, -1, 0, 2, 5, 7 if "min = 0)" in written else 12.0])
    exact = PRIORS[written]
    wanted = np.where(scores > 0, exact.isf(stats.norm.sf(scores)), exact.ppf(stats.norm.cdf(scores)))
    np.testing.assert_allclose(transform(f"param x ~ {written}")(scores[:, None])["x"], wanted, rtol=1e-5)


def test_a_dirichlet_has_beta_margins_and_keeps_its_zeros(transform):
    values = drawn(transform("param a, b, c, e ~ dirichlet(0.5, 0, 4, 2)\nparam s[d] ~ dirichlet(by d [1, 2, 0])"))
    for shares, exact in [(values["a"], (0.5, 6)), (values["c"], (4, 2.5)), (values["e"], (2, 4.5))]:
        assert stats.kstest(shares, stats.beta(*exact).cdf).pvalue > 0.001
    assert not values["b"].any() and not values["s"][2].any()
    np.testing.assert_allclose(values["s"].sum(0), 1)


def test_arrays_are_correlated_level_by_level(transform):
    text = "param a[d] ~ gamma(mean = by d [1, 2, 3], sd = by d [1, 0, 1])\nparam b[d] ~ beta(alpha = 2, beta = 2)"
    values = drawn(transform(text + "\ncorrelate a, b : 0.7"))
    assert stats.spearmanr(values["a"][2], values["b"][2]).statistic == pytest.approx(0.7, abs=0.02)
    assert stats.spearmanr(values["a"][0], values["b"][2]).statistic == pytest.approx(0, abs=0.03)
    assert values["a"].mean(1) == pytest.approx([1, 2, 3], abs=0.03) and np.ptp(values["a"][1]) == 0


def test_a_child_without_a_distribution_is_no_number(transform):
    values = drawn(transform("param s ~ normal(mean = 1, sd = 1)\nparam x ~ normal(mean = 0, sd = s)"))
    assert (np.isnan(values["x"]) == (values["s"] < 0)).all()


@pytest.mark.parametrize(
    ("name", "arguments", "exact"),
    [
        ("normal", (2.0, 3.0), stats.norm(2, 3)),
        ("lognormal", (2.0, 0.5), stats.lognorm(0.5, scale=2)),
        ("poisson", (4.5,), stats.poisson(4.5)),
        ("negative_binomial", (4.5, 2.5), stats.nbinom(2.5, 2.5 / 7)),
        ("binomial", (12.0, 0.3), stats.binom(12, 0.3)),
    ],
)
def test_likelihoods_agree_with_scipy(name, arguments, exact):
    likelihood = LIKELIHOODS[name]
    for data in (0.0, 3.0, 12.0)[name == "lognormal" :]:
        density = likelihood.log_density(ir.lift(data), *map(ir.lift, arguments)).array
        assert density == pytest.approx((exact.logpmf if likelihood.counts else exact.logpdf)(data))
    new = likelihood.sample(np.random.default_rng(1), *(np.full(20_000, each) for each in arguments))
    assert [new.mean(), new.std()] == pytest.approx([exact.mean(), exact.std()], rel=0.04)
    assert likelihood.centre(*arguments) == pytest.approx(exact.median() if name == "lognormal" else exact.mean())


@pytest.mark.parametrize(
    ("prediction", "names"),
    [
        ("usual.cases", "onset"),
        ("treated.cases", "onset effect"),
        ("usual.deaths", "onset death fatal"),
        ("at(usual.Sick, 1 year)", "onset death"),
        ("usual.spent", "onset death price"),
        ("usual.worst", "onset death"),
        ("usual.later", "onset death fatal relapse"),
        ("price", "price"),
    ],
)
def test_only_what_lies_upstream_is_calibrated(write, prediction, names):
    priors = ["onset", "effect", "death", "fatal", "price", "relapse"]
    spec = "".join(f"param {name} ~ beta(alpha = 1, beta = 9)\n" for name in priors)
    spec += f"""
        model "m" {{ cycle = 1 year; horizon = 5 years }}
        states Well, Sick, Cured, Again, Dead
        initial {{ Well: 1 }}
        chance End {{ Dead: fatal, Cured: rest }}
        transitions {{ Well -> Sick : prob onset; Sick -> End : prob death; Cured -> Again : prob relapse }}
        count cases {{ enter Sick }}
        count deaths {{ enter Dead }}
        count later {{ Cured -> Again }}
        cost spent {{ Sick : price per year }}
        peak worst = Sick
        strategy usual
        strategy treated {{ onset = onset * effect }}
        observe 1 ~ normal(mean = {prediction}, sd = 1)
    """
    assert {each.name for each in calibrated_parameters(read_model(write(spec)))} == set(names.split())


def test_the_singapore_data_bear_on_the_epidemic_and_not_on_prices(specs):
    names = {each.name for each in calibrated_parameters(read_model(specs / "singapore.hem"))}
    assert {"transmission", "imported", "severity"} <= names and not {"cost_mild", "wage", "loss_mild"} & names
