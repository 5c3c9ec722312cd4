"""Checks that credible intervals cover the true values as often as they claim.

    python tests/benchmarks/calibration_coverage.py [--repeats 200] [--method nuts] [tree markov ode]

Each repeat draws true values with the PSA's own sampler, simulates data from them, and calibrates to those data. The
exit status is 1 if a coverage is further from its claim than chance allows.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from hemlang.dsl import ir
from hemlang.dsl.library import LIKELIHOODS
from hemlang.runtime.analyses.context import Context
from hemlang.runtime.calibration.calibration import calibrate
from hemlang.runtime.calibration.posterior_file import by_column
from hemlang.runtime.calibration.target import TargetDistribution
from hemlang.runtime.document.table import lay_out
from hemlang.runtime.execution.loading import Request
from hemlang.runtime.execution.sampling import Sampler, take_draws

LEVELS = (0.5, 0.8, 0.95)
# The observed numbers are only there to be replaced.
SPECS = {
    "tree": """
        param mild, severe, fatal ~ dirichlet(6, 3, 1)
        param attack ~ beta(mean = 0.2, sd = 0.08)
        param reported ~ beta(mean = 0.6, sd = 0.15)
        correlate attack, reported : 0.5
        states Well, Mild, Severe, Dead
        chance Exposed { Ill: attack, Well: rest }
        chance Ill { Mild: mild, Severe: severe, Dead: fatal }
        initial { Exposed: 2000 }
        count mild_cases { enter Mild }
        count deaths { enter Dead }
        observe 1 ~ poisson(mean = reported * base.mild_cases)
        observe 1 ~ poisson(mean = base.deaths)
        observe 1 ~ binomial(n = 300, p = at(base.Severe, 0) / 2000)
    """,
    "markov": """
        model "Markov" { cycle = 3 months; horizon = 10 years; discount = 3% }
        dimension visit = first, second, third, fourth
        param onset ~ gamma(mean = 0.1, cv = 50%) per year
        param death ~ lognormal(median = 0.15, ci = 0.05 to 0.45) per year
        param recovery ~ normal(mean = 0.2, sd = 0.2, min = 0) per year
        let seen = by visit [1, 3, 5, 10] years
        states Well, Sick, Dead
        initial { Well: 1000 }
        transitions { Well -> Sick : rate onset; Sick -> Well : rate recovery; Sick -> Dead : rate death }
        count deaths { enter Dead }
        observe by visit [1, 1, 1, 1] ~ binomial(n = 400, p = at(base.Sick, seen) / 1000)
        observe by visit [1, 1, 1, 1] ~ poisson(mean = between(base.deaths, seen - 1 year, seen))
    """,
    "ode": """
        model "ODE" { dynamics = ode; horizon = 80 days }
        dimension age = young, old
        dimension period = p1, p2, p3, p4, p5, p6, p7, p8
        strata age
        param r0 ~ uniform(min = 1.5, max = 3)
        param infectious ~ gamma(mean = 5, sd = 1) days
        param scatter ~ lognormal(median = 20, ci = 5 to 80)
        let ends = by period [10, 20, 30, 40, 50, 60, 70, 80] days
        states S, I, R
        initial { S: each(50_000), I: each(10) }
        transitions {
          S -> I : rate by age [1.2, 0.8] * r0 / infectious * sum(I over age) / 100_000
          I -> R : rate 1 / infectious
        }
        count cases { S -> I : 10% }
        observe by period [1, 1, 1, 1, 1, 1, 1, 1] ~
          negative_binomial(mean = between(base.cases, ends - 10 days, ends), size = scatter)
    """,
}


def with_simulated_data(context, target, truth, rng):
    observations = []
    for observation, arguments in zip(target.model.observations, target.arguments(truth), strict=True):
        data = LIKELIHOODS[observation.likelihood].sample(rng, *arguments).reshape(observation.data.array.shape)
        observations.append(replace(observation, data=ir.constant(data.astype(float), observation.data.dims)))
    return TargetDistribution(
        context.on(replace(target.model, observations=tuple(observations))).executor, target.predictor
    )


def study(path, repeats, method):
    """For each column, the share of the posterior below the true value in each repeat; and how many converged."""
    context, rng = Context.open(Request(path)), np.random.default_rng(1)
    model = context.model
    target, drawn = TargetDistribution(context.executor), Sampler(model, 1, repeats).sample(0, repeats)
    ranks, converged = {}, 0
    for repeat in range(repeats):
        truth = take_draws({name: drawn[name] for name in target.transform.names}, [repeat])
        result = calibrate(with_simulated_data(context, target, truth, rng), seed=repeat, method=method)
        converged += result.converged
        for column, value in by_column(model, truth).items():
            ranks.setdefault(column, []).append((result.posterior[column] < value).mean())
    return {column: np.array(shares) for column, shares in ranks.items()}, converged


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(SPECS), metavar="|".join(SPECS))
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--method", choices=["smc", "nuts"], default="smc")
    options, chances = parser.parse_args(), []
    for name in options.models:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{name}.hem")
            path.write_text(SPECS[name], encoding="utf-8")
            ranks, converged = study(path, options.repeats, options.method)
        rows = []
        for column, shares in ranks.items():
            covered = {level: int((abs(shares - 0.5) <= level / 2).sum()) for level in LEVELS}
            chances += [binomtest(count, len(shares), level).pvalue for level, count in covered.items()]
            rows.append([column, *(f"{count / len(shares):.1%}" for count in covered.values())])
        print(f"{name}: {converged} of {options.repeats} converged; all count below")
        print(lay_out(["parameter", *(f"{level:.0%} interval" for level in LEVELS)], rows), end="\n\n", flush=True)
    print(f"The smallest of {len(chances)} binomial p-values is {min(chances):.3f}.")
    sys.exit(bool(min(chances) < 0.01 / len(chances)))


if __name__ == "__main__":
    main()
