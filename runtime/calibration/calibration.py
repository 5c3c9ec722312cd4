"""From a model with observations to its posterior, with the evidence on whether to trust it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from ...dsl.diagnostics import Diagnostic, listing, refuse
from ...dsl.model import Model
from ..execution.progress import Progress, silent
from ..execution.sampling import Inputs, take_draws
from ..execution.settings import jax_scope
from .convergence import LOWEST_ESS, ChainDiagnostics, assess
from .fit import ObservationFit, fit_to_data
from .identification import CONFLICTING_SHIFT, Identifiability, identify
from .nuts import sample_nuts
from .posterior_file import by_column, column_names
from .smc import sample_smc
from .target import DrawCounts, TargetDistribution

DRAWS = 2000
_METHODS = {"smc": sample_smc, "nuts": sample_nuts}
_PRIOR_DRAWS = 20_000
_SURPRISING = 0.001


@dataclass(frozen=True)
class Calibration:
    """A posterior sample with its diagnostics.

    `draws` is by parameter; `prior` and `posterior` hold draws by column, as the posterior file names them.
    """

    model: Model
    method: str
    seed: int
    draws: Inputs
    prior: dict[str, np.ndarray]
    posterior: dict[str, np.ndarray]
    convergence: ChainDiagnostics
    statistics: dict[str, float]
    counts: DrawCounts
    identifiability: dict[str, Identifiability]
    fits: list[ObservationFit]

    @property
    def converged(self) -> bool:
        return not self.convergence.problems

    @property
    def rows(self) -> int:
        return len(next(iter(self.posterior.values())))

    def identified(self, *verdicts: str) -> list[str]:
        return [name for name, each in self.identifiability.items() if each.identified in verdicts]

    def warnings(self) -> Iterator[Diagnostic]:
        if self.rows < LOWEST_ESS:
            message = f"{self.rows:,} draws are too few to describe the posterior."
            yield Diagnostic("W333", message, None, f"Use `--draws {DRAWS}`.")
        if not self.converged:
            return
        if names := self.identified("no"):
            message = f"The data do not identify {listing(names)}: the posterior is much the same as the prior."
            yield Diagnostic("W337", message, None, "Results rest on those priors, so make sure of them.")
        if names := self.identified("jointly"):
            message = f"The data identify {listing(names)} only in combination with other parameters."
            fix = "Use the draws together, and quote none as an estimate by itself."
            partners = tuple(f"{name} trades off against {self.identifiability[name].partner}" for name in names[:12])
            yield Diagnostic("W337", message, None, fix, details=partners)
        if names := [name for name, each in self.identifiability.items() if abs(each.shift) > CONFLICTING_SHIFT]:
            message = f"The data pull {listing(names)} far into the tail of the prior."
            yield Diagnostic("W338", message, None, "Check the prior, the data and their units.")
        for fit in self.fits:
            count, outside = len(fit.observed), int(fit.outside.sum())
            if outside and (bdtrc(outside - 1, count, 0.05) < _SURPRISING or fit.tail.min() < _SURPRISING / count):
                message = f"The model fits these data badly: {outside:,} of {count:,} outside the 95% predictive band."
                fix = (
                    "The posterior is then too sure of itself. Look at the fit; widen the priors, change the model, or "
                    "allow more scatter, as with `negative_binomial` in place of `poisson`."
                )
                yield Diagnostic("W339", message, fit.observation.span, fix)


@jax_scope()
def calibrate(
    target: TargetDistribution,
    draws: int = DRAWS,
    seed: int = 1,
    method: str = "smc",
    effort: int = 1,
    progress: Progress = silent,
) -> Calibration:
    """Samples the posterior, and goes on for longer until the sampler converges or has no more to offer."""
    model, rng = target.model, np.random.default_rng(seed)
    prior = by_column(model, target.transform(rng.standard_normal((_PRIOR_DRAWS, target.transform.size))))
    prior = _where_all_defined(prior)
    varying = [name for name, values in prior.items() if values.size and np.ptp(values) > 0]
    if not varying and all(values.size for values in prior.values()):
        message = f"The priors of {listing(target.transform.names)} have no spread, so there is nothing to calibrate."
        refuse("E832", message, "Widen them.")
    with progress("Calibration", 1) as advance:
        rounds = _METHODS[method](target, rng, max(draws, DRAWS), effort, advance)
        sample = next(rounds)
        while True:
            values = target.transform(sample.scores.reshape(-1, target.transform.size))
            columns = by_column(model, values)
            columns = {name: columns[name] for name in varying}
            convergence = assess(sample, columns)
            if not convergence.problems or (further := next(rounds, None)) is None:
                break
            sample = further
    # In random order, the first rows of the file are a fair sample of it.
    order = rng.permutation(sample.scores[..., 0].size)
    kept = take_draws(values, order[:draws])
    ess = {name: min(size, draws) for name, size in convergence.ess.items()}
    return Calibration(
        model,
        method,
        seed,
        kept,
        prior,
        by_column(model, kept),
        ChainDiagnostics(convergence.rhat, ess, convergence.problems),
        sample.statistics,
        target.counts,
        identify(prior, columns, _tied_by_prior(target)),
        fit_to_data(target, take_draws(values, order[:DRAWS]), rng),
    )


def _where_all_defined(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    defined = np.isfinite(list(columns.values())).all(0)
    return {name: values[defined] for name, values in columns.items()}


def _tied_by_prior(target: TargetDistribution) -> dict[str, object]:
    """A group for each column. The shares of a Dirichlet are in one, since they always explain each other."""
    return {
        column: each.prior if each.prior and each.prior.family.name == "dirichlet" else column
        for each in target.parameters
        for column in column_names(each)
    }
