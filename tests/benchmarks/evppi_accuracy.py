"""Compares hem's EVPPI with closed forms, and with generalised additive models fitted by the R package mgcv.

    python tests/benchmarks/evppi_accuracy.py [--repeats 100] [--draws 1000]

Each repeat draws standard normal parameters and an incremental net benefit, and gives all methods the same draws.
"""

import argparse
import io
import math
import shutil
import subprocess
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from hemlang.runtime.analyses.voi.regression import Basis, conditional_mean


class Shape(NamedTuple):
    """`effect` is the conditional mean of the incremental net benefit, and `noise` the SD about it."""

    effect: Callable
    evppi: float
    noise: float = 1.0
    parameters: int = 1

    def draw(self, rng, draws):
        x = rng.standard_normal((self.parameters, draws))
        return x, self.effect(*x) + self.noise * rng.standard_normal(draws)


def _loss(z):
    """The unit normal loss integral."""
    return norm.pdf(z) - z * norm.sf(z)


SHAPES = {
    "line": Shape(lambda x: x - 0.5, _loss(0.5)),
    "parabola": Shape(lambda x: x**2 - 1, 2 * norm.pdf(1)),
    "product of two": Shape(lambda x, y: x * y, 1 / math.pi, parameters=2),
    "step at the median": Shape(lambda x: np.sign(x) - 0.2, 0.4),
    "step in a tail": Shape(lambda x: 4.0 * (x > 1.645) - 1, 3 * norm.sf(1.645)),
    "step in a tail, little noise": Shape(lambda x: 4.0 * (x > 1.645) - 1, 3 * norm.sf(1.645), noise=0.1),
    "two steps": Shape(lambda x: 2.0 * (abs(x - 0.3) < 0.4) - 1, norm.cdf(0.7) - norm.cdf(-0.1)),
    "step in one of two": Shape(
        lambda x, y: 2.0 * (x > 1) + y / 2 - 1, (norm.sf(1) * _loss(-2) + norm.cdf(1) * _loss(2)) / 2, parameters=2
    ),
    "step in a sum of two": Shape(lambda x, y: np.sign(x + y - 1), norm.sf(0.5**0.5), parameters=2),
    "step in much noise": Shape(lambda x: (x > 1) - 0.5, norm.sf(1) / 2, noise=3),
    "no effect": Shape(np.zeros_like, 0.0),
}

# By the number of parameters: cubic regression splines with mgcv's default number of knots, and with more.
FORMULAS = {1: ("s(V3, bs = 'cr')", "s(V3, bs = 'cr', k = 30)"), 2: ("te(V3, V4)", "te(V3, V4, k = 7)")}


def evppi(fitted):
    return np.maximum(fitted, 0).mean() - max(fitted.mean(), 0)


def by_mgcv(samples, formula):
    script = f"""
        suppressMessages(library(mgcv)); all <- read.table(file("stdin"))
        for (d in split(all, all$V1)) {{
          f <- fitted(gam(V2 ~ {formula}, data = d)); cat(mean(pmax(f, 0)) - max(mean(f), 0), "")
        }}"""
    table = io.StringIO()
    for index, (x, gain) in enumerate(samples):
        np.savetxt(table, np.column_stack([np.full(len(gain), index), gain, *x]), "%.8g")
    done = subprocess.run(
        ["Rscript", "-e", script], input=table.getvalue(), stdout=subprocess.PIPE, text=True, check=True
    )
    return list(map(float, done.stdout.split()))


def summary(estimates, truth):
    """The bias, and in brackets the root mean square error."""
    if not truth:
        return f"{np.mean(estimates):.4f}"
    errors = np.array(estimates) / truth - 1
    return f"{errors.mean():+.0%} ({np.sqrt(np.mean(errors**2)):.0%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        raise SystemExit("This needs R, with its package mgcv.")
    print("| Shape | hem | GAM | GAM, more knots |\n|---|--:|--:|--:|")
    for name, shape in SHAPES.items():
        rng = np.random.default_rng(1)
        samples = [shape.draw(rng, options.draws) for _ in range(options.repeats)]
        methods = [[evppi(conditional_mean(Basis(x), gain)) for x, gain in samples]]
        methods += [by_mgcv(samples, formula) for formula in FORMULAS[shape.parameters]]
        print("|", " | ".join([name, *(summary(each, shape.evppi) for each in methods)]), "|", flush=True)


if __name__ == "__main__":
    main()
