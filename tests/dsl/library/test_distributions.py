"""Every form of every distribution, against SciPy."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.library import DISTRIBUTIONS
from hemlang.runtime.analyses.inputs.cells import list_inputs

Z = stats.norm.ppf(0.975)
SHARES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])


def weibull(mean, sd):
    shape = optimize.brentq(lambda k: stats.weibull_min.std(k) / special.gamma(1 + 1 / k) - sd / mean, 0.3, 80)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


# Each has the mean 0.4 and the SD 0.1, as a test below confirms.
BY_MOMENTS = {
    "beta": stats.beta(9.2, 13.8),
    "gamma": stats.gamma(16, scale=0.025),
    "lognormal": stats.lognorm(math.sqrt(math.log(17 / 16)), scale=0.4 / math.sqrt(17 / 16)),
    "normal": stats.norm(0.4, 0.1),
    "weibull": weibull(0.4, 0.1),
    "inverse_gamma": stats.invgamma(18, scale=6.8),
}
Z90 = stats.norm.ppf(0.95)
SPREADS = ["sd = 0.1", "cv = 25%", f"ci = 0.25 to {0.25 + 0.2 * Z}", f"ci = 0.25 to {0.25 + 0.2 * Z90}, level = 90%"]


def from_quantiles(name, reference, level=0.95):
    low, high = reference.interval(level)
    return f"{name}(median = {reference.median()}, ci = {low} to {high}, level = {level})", reference, "median"


# The text, the same distribution in SciPy, and the base value or the method that gives it.
FORMS = [
    *((f"{name}(mean = 0.4, {spread})", same, 0.4) for name, same in BY_MOMENTS.items() for spread in SPREADS),
    ("beta(alpha = 0.5, beta = 3)", stats.beta(0.5, 3), "mean"),
    ("beta(events = 12, n = 40)", stats.beta(12, 28), 0.3),
    from_quantiles("beta", stats.beta(2, 9)),
    from_quantiles("beta", stats.beta(3, 40_000), 0.9),
    from_quantiles("beta", stats.beta(300, 1.5)),
    ("gamma(shape = 0.6, rate = 4)", stats.gamma(0.6, scale=0.25), "mean"),
    ("gamma(shape = 3, scale = 4)", stats.gamma(3, scale=4), "mean"),
    from_quantiles("gamma", stats.gamma(2.5, scale=4e5)),
    from_quantiles("gamma", stats.gamma(0.4, scale=1e-5), 0.8),
    from_quantiles("lognormal", stats.lognorm(0.3, scale=0.7)),
    from_quantiles("lognormal", stats.lognorm(0.3, scale=0.7), 0.9),
    ("lognormal(meanlog = -1, sdlog = 0.5)", stats.lognorm(0.5, scale=math.exp(-1)), "mean"),
    ("normal(mean = -2, cv = 10%)", stats.norm(-2, 0.2), -2),
    ("weibull(shape = 0.8, scale = 3)", stats.weibull_min(0.8, scale=3), "mean"),
    ("weibull(mean = 2, cv = 150%)", weibull(2, 3), 2),
    ("inverse_gamma(shape = 7, scale = 3)", stats.invgamma(7, scale=3), "mean"),
    ("exponential(mean = 5)", stats.expon(scale=5), 5),
    ("exponential(rate = 5)", stats.expon(scale=0.2), 0.2),
    ("uniform(min = -1, max = 3)", stats.uniform(-1, 4), 1),
    ("triangular(min = 1, mode = 2, max = 5)", stats.triang(0.25, 1, 4), 2),
    ("triangular(min = 1, mode = 1, max = 5)", stats.triang(0, 1, 4), 1),
    ("triangular(min = 1, mode = 5, max = 5)", stats.triang(1, 1, 4), 5),
    ("pert(min = 1, mode = 2, max = 5)", stats.beta(2, 4, 1, 4), 2),
]


def assert_follows(values, reference):
    """Within 4.5 standard errors, in the mean, the variance and five quantiles."""
    count, (mean, variance, kurtosis) = len(values), reference.stats("mvk")
    assert abs(values.mean() - mean) < 4.5 * math.sqrt(variance / count)
    assert abs(values.var() / variance - 1) < 4.5 * math.sqrt((kurtosis + 2) / count)
    below = (values[:, None] <= reference.ppf(SHARES)).mean(0)
    assert (np.abs(below - SHARES) < 4.5 * np.sqrt(SHARES * (1 - SHARES) / count)).all()


def test_the_references_have_the_moments_asked_for():
    for reference in BY_MOMENTS.values():
        assert (reference.mean(), reference.std()) == pytest.approx((0.4, 0.1))


def test_every_form_is_covered():
    for family in DISTRIBUTIONS.values():
        for form in () if family.joint else family.forms:
            texts = [text for text, *_ in FORMS if text.startswith(f"{family.name}(")]
            assert any(all(f"{key} =" in text for key in form) for text in texts), (family.name, form)


@pytest.mark.parametrize(("text", "reference", "base"), FORMS, ids=[form[0][:50] for form in FORMS])
def test_each_form_matches_scipy(model_of, draw, text, reference, base):
    (listed,) = list_inputs(model_of(f"param x ~ {text}"))
    assert listed.base == pytest.approx(getattr(reference, base)() if isinstance(base, str) else base)
    fitted = listed.fit.mean, listed.fit.lower, listed.fit.upper
    assert fitted == pytest.approx((reference.mean(), *reference.interval(0.95)), rel=1e-6)
    assert_follows(draw(f"param x ~ {text}")["x"], reference)
    # A hypercube goes through the quantile function, and has one draw in each of 500 equal slices.
    slices = np.sort(reference.cdf(draw(f"param x ~ {text}", 500, "latin_hypercube")["x"])) * 500
    assert np.abs(slices - np.arange(500) - 0.5).max() < 0.5001


TRUNCATED = [
    *((f"{name}(mean = 0.4, sd = 0.1, min = 0.3, max = 0.45)", same, 0.3, 0.45) for name, same in BY_MOMENTS.items()),
    ("normal(mean = 0, sd = 1, min = 0)", stats.norm(), 0, np.inf),
    ("gamma(shape = 2, rate = 1, min = 12)", stats.gamma(2), 12, np.inf),
    ("gamma(shape = 2, rate = 1, min = -5, max = 1)", stats.gamma(2), 0, 1),
    ("lognormal(meanlog = 0, sdlog = 1, max = 2)", stats.lognorm(1), 0, 2),
    ("exponential(rate = 2, min = 1)", stats.expon(scale=0.5), 1, np.inf),
    ("inverse_gamma(shape = 0.8, scale = 1, max = 9)", stats.invgamma(0.8), 0, 9),
]


@pytest.mark.parametrize(("text", "whole", "low", "high"), TRUNCATED, ids=[case[0] for case in TRUNCATED])
def test_truncation_rescales_what_is_kept(model_of, draw, text, whole, low, high):
    values, kept = draw(f"param x ~ {text}", 5000)["x"], whole.cdf(high) - whole.cdf(low)
    assert low <= values.min() and values.max() <= high
    assert stats.kstest((whole.cdf(values) - whole.cdf(low)) / kept, "uniform").pvalue > 1e-4
    mean = integrate.quad(lambda x: x * whole.pdf(x) / kept, low, high)[0]
    (listed,) = list_inputs(model_of(f"param x ~ {text}"))
    assert listed.fit.mean == pytest.approx(mean, rel=1e-5)
    assert "mean =" in text or listed.base == listed.fit.mean


@pytest.mark.parametrize("method", ["random", "latin_hypercube", "sobol"])
def test_no_spread_gives_the_centre_in_every_draw(draw, method):
    cases = {f"{name}(mean = 0.4, {s})": 0.4 for name in BY_MOMENTS for s in ("sd = 0", "cv = 0", "ci = 0.4 to 0.4")}
    cases |= {f"{name}(median = 0.4, ci = 0.4 to 0.4)": 0.4 for name in ("beta", "gamma", "lognormal")}
    cases |= {f"{name}(mean = 0, cv = 10%)": 0 for name in BY_MOMENTS}
    cases |= {f"{name}(min = 2, mode = 2, max = 2)": 2 for name in ("pert", "triangular")}
    cases |= {
        "beta(mean = 1, sd = 0)": 1,
        "beta(events = 0, n = 9)": 0,
        "beta(events = 9, n = 9)": 1,
        "lognormal(meanlog = 0, sdlog = 0)": 1,
        "exponential(mean = 0)": 0,
        "uniform(min = 2, max = 2)": 2,
        "normal(mean = 1, sd = 0, min = 0, max = 1)": 1,
    }
    drawn = draw("\n".join(f"param x{i} ~ {text}" for i, text in enumerate(cases)), 16, method)
    assert {text: set(drawn[f"x{i}"]) for i, text in enumerate(cases)} == {text: {x} for text, x in cases.items()}


def test_cells_have_their_own_arguments_and_draws(draw):
    x = draw("dimension g = a, b, c, C\nparam x[g] ~ gamma(mean = by g [0, 2, 5, 5], cv = 50%)")["x"]
    assert not x[0].any()
    assert_follows(x[1], stats.gamma(4, scale=0.5))
    assert_follows(x[2], stats.gamma(4, scale=1.25))
    assert np.abs(np.corrcoef(x[1:]) - np.eye(3)).max() < 0.03


@pytest.mark.parametrize(
    ("text", "unit", "reference"),
    [
        ("~ gamma(mean = 8, sd = 2) weeks", "weeks", stats.gamma(16, scale=0.5)),
        ("~ gamma(mean = 8 weeks, sd = 14 days)", "weeks", stats.gamma(16, scale=0.5)),
        ("~ gamma(shape = 16, rate = 2 per week)", "weeks", stats.gamma(16, scale=0.5)),
        ("~ gamma(shape = 16, rate = 2) per year", "per year", stats.gamma(16, scale=0.5)),
        ("~ gamma(shape = 16, rate = 2 years)", "per year", stats.gamma(16, scale=0.5)),
        ("~ gamma(mean = 24, sd = 6) per 3 weeks", "per week", stats.gamma(16, scale=0.5)),
        ("~ exponential(rate = 4 per year)", "years", stats.expon(scale=0.25)),
        ("~ lognormal(meanlog = 1, sdlog = 0.2) months", "months", stats.lognorm(0.2, scale=math.e)),
        ("~ lognormal(median = 2 years, ci = 12 months to 4 years)", "years", stats.lognorm(math.log(2) / Z, scale=2)),
        ("~ beta(alpha = 2, beta = 5) per year", "per year", stats.beta(2, 5)),
        ("~ uniform(min = 1 per year, max = 1 per month)", "per year", stats.uniform(1, 11)),
        ("~ normal(mean = 2 weeks, sd = 7 days, min = 7 days)", "weeks", stats.truncnorm(-1, np.inf, 2)),
        ("~ normal(mean = 2, sd = 1, min = 1) weeks", "weeks", stats.truncnorm(-1, np.inf, 2)),
    ],
)
def test_a_unit_may_follow_or_stand_on_the_arguments(model_of, draw, text, unit, reference):
    (listed,) = list_inputs(model_of(f"param x {text}"))
    assert listed.unit == unit
    assert (listed.fit.lower, listed.fit.upper) == pytest.approx(reference.interval(0.95))
    assert_follows(draw(f"param x {text}")["x"], reference)


def test_uncertain_arguments_give_the_compound_distribution(draw):
    drawn = draw("""
        param child ~ normal(mean = 2 * parent, sd = 4 weeks)
        param parent ~ normal(mean = 70, sd = 10.5) days
        param wait ~ exponential(rate = speed)
        param speed ~ gamma(shape = 9, rate = 2)
    """)
    assert_follows(drawn["parent"], stats.norm(70, 10.5))
    assert_follows(drawn["child"], stats.norm(140, 35))
    assert_follows(drawn["child"] - 2 * drawn["parent"], stats.norm(0, 28))
    assert_follows(drawn["wait"], stats.lomax(9, scale=2))


def test_a_drawn_mean_may_lie_beyond_a_truncation(draw):
    drawn = draw("param m ~ normal(mean = 1, sd = 1)\nparam x ~ normal(mean = m, sd = 1, min = 0)", 5000)
    assert drawn["m"].min() < 0 <= drawn["x"].min()
    assert stats.kstest(stats.truncnorm.cdf(drawn["x"], -drawn["m"], np.inf, drawn["m"]), "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beta(mean = 0.5, sd = 0.6)", "so wide a spread"),
        ("beta(mean = 45, sd = 3)", "between 0 and 1"),
        ("beta(events = 5, n = 4)", "more `events`"),
        ("beta(events = 0, n = 9, min = 0.1)", "next to nothing"),
        ("gamma(mean = -1, sd = 1)", "at or above 0"),
        ("gamma(mean = 0, sd = 1)", "no spread"),
        ("gamma(2, 3)", "need names"),
        ("gamma(shape = 2, rate = 1, min = 90)", "next to nothing"),
        ("lognormal(median = 1, ci = 0 to 2)", "above 0"),
        ("normal(mean = 1, sd = -1)", "cannot be negative"),
        ("normal(mean = 1, se = 1)", "no argument `se`"),
        ("normal(mean = 1, ci = 2 to 0)", "does not hold its centre"),
        ("normal(mean = 1, ci = 0 to 2, level = 95)", "`level` must be"),
        ("normal(mean = 1, sd = 1, min = 2)", "not between"),
        ("uniform(min = 2, max = 1)", "above `max`"),
        ("pert(min = 1, mode = 4, max = 3)", "not between"),
        ("gamma(mean = m, sd = 1)", "of draws 1 to 500, in the distribution of `x`"),
        ("gamma(shape = 2, rate = exp(m), min = 1)", "next to nothing"),
    ],
)
def test_impossible_arguments_are_refused(draw, text, cause):
    with pytest.raises(SpecError, match=cause):
        draw(f"param m ~ normal(mean = 1, sd = 2)\nparam x ~ {text}", 500)
