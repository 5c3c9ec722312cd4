"""Calibration from priors under which hardly any draw could have given the data."""

import numpy as np
import pytest
from scipy import stats

FRAME = "states A\ninitial { A: 1 }\ncount n { enter A }\n"
# Revisions of two hip prostheses in three studies: Spiegelhalter and Best, Stat Med 2003;22:3687-709.
HIPS = np.array([[1683, 28525, 28, 865, 0.5], [7, 200, 9, 213, 1], [33, 208, 69, 982, 0.2]])
SYNTHESIS = """
    dimension study = registry, trial, series
    param baseline[study] ~ uniform(min = -100, max = 100)
    param log_hr ~ uniform(min = -100, max = 100)
    param between_sd ~ normal(mean = 0.2, sd = 0.05, min = 0)
    param own[study] ~ normal(mean = log_hr, sd = between_sd / sqrt(by study {4}))
    observe by study {0} ~ binomial(n = by study {1}, p = 1 - exp(-exp(baseline - own / 2)))
    observe by study {2} ~ binomial(n = by study {3}, p = 1 - exp(-exp(baseline + own / 2)))
""".format(*HIPS.T.tolist())


def synthesis_by_quadrature():
    """The log evidence, and the mean and SD of the pooled log hazard ratio."""
    step, spreads = 0.02, np.arange(0.025, 0.45, 0.025)
    baseline, own = np.arange(-6, 0, step)[:, None], np.arange(-4, 3, step)
    joint = np.tile(stats.truncnorm(-4, np.inf, 0.2, 0.05).pdf(spreads) * 0.025 * step / 200, (len(own), 1))
    for first, first_n, second, second_n, weight in HIPS:
        arms = stats.binom.pmf(first, first_n, -np.expm1(-np.exp(baseline - own / 2)))
        arms *= stats.binom.pmf(second, second_n, -np.expm1(-np.exp(baseline + own / 2)))
        scatter = stats.norm.pdf(own, own[:, None, None], spreads[:, None] / np.sqrt(weight))
        joint *= scatter @ arms.sum(0) * step**2 / 200
    shares = joint.sum(1) / joint.sum()
    return np.log(joint.sum()), shares @ own, np.sqrt(shares @ own**2 - (shares @ own) ** 2)


def test_a_synthesis_whose_probabilities_round_to_0_or_1(hem, write):
    found, (evidence, mean, sd) = hem.json("calibrate", write(FRAME + SYNTHESIS)), synthesis_by_quadrature()
    assert found["converged"]
    assert found["posterior"]["log_hr"]["mean"] == pytest.approx(mean, abs=0.12 * sd)
    assert found["posterior"]["log_hr"]["sd"] == pytest.approx(sd, rel=0.1)
    assert found["sampler"]["log_evidence"] == pytest.approx(evidence, abs=0.6)


def test_a_model_that_is_valid_in_a_tiny_part_of_its_priors(hem, write):
    spec = write("""
        param ill ~ uniform(min = -1e4, max = 1e4)
        param dies ~ uniform(min = -1e4, max = 1e4)
        param seen ~ uniform(min = -1e4, max = 1e4)
        states Well, Sick, Dead
        chance Start { Ill: ill, Well: rest }
        chance Ill { Dead: dies, Sick: rest }
        initial { Start: 1 }
        count cases { enter Ill }
        count deaths { enter Dead }
        observe 17 ~ binomial(n = 40, p = base.cases)
        observe 3 ~ binomial(n = 20, p = base.deaths / base.cases)
        observe 5 ~ binomial(n = 9, p = seen)
    """)
    found = hem.json("calibrate", spec)
    for name, exact in {"ill": stats.beta(18, 24), "dies": stats.beta(4, 18), "seen": stats.beta(6, 5)}.items():
        assert found["posterior"][name]["mean"] == pytest.approx(exact.mean(), abs=0.12 * exact.std())
        assert found["posterior"][name]["sd"] == pytest.approx(exact.std(), rel=0.12)
    # Under a flat prior each count from 0 to n is as likely as another.
    assert found["sampler"]["log_evidence"] == pytest.approx(-np.log(41 * 21 * 10 * 2e4**3), abs=0.7)


@pytest.mark.parametrize("impossible", ["poisson(mean = 0 * x)", "binomial(n = 9, p = 2 + x ^ 2)"])
def test_the_observation_that_no_draw_could_give_is_named(hem, write, impossible):
    text = f"param x ~ uniform(min = -100, max = 100)\nobserve 5 ~ binomial(n = 9, p = x)\nobserve 3 ~ {impossible}"
    said = hem("calibrate", write(FRAME + text), status=1).output
    assert "E833" in said and "0 of 2,048" in said and impossible in said
