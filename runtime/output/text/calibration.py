"""A calibration as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...document.layout import labelled, lay_out, paragraph, section
from ...document.numbers import MISSING, decimals_for, interval, number, percent, plain
from ...execution.statistics import summarise

if TYPE_CHECKING:
    from ...calibration.calibration import Calibration

_MOST_VALUES = 12


def calibration_sections(result: Calibration) -> list[str]:
    verdict = "The sampler has converged."
    if not result.converged:
        verdict = " ".join(["NOT CONVERGED: do not use these draws.", *result.convergence.problems])
    return [_heading(result), _estimates(result), _diagnostics(result), _fit(result), paragraph(verdict)]


def _heading(result: Calibration) -> str:
    facts, tally = result.facts, result.tally
    accepted = f"{facts['acceptance']:.0%} accepted"
    invalid = f"{tally.invalid:,} of {tally.tried:,} draws tried ({percent(tally.invalid / tally.tried)})"
    if result.method == "smc":
        stages = f"{facts['stages']} stage{'s' * (facts['stages'] != 1)}"
        lines = {
            "Method": f"tempered SMC: {facts['particles']:,} particles, {stages}, {accepted}",
            "Evidence": f"log {facts['log_evidence']:,.2f}, with an error of {facts['log_evidence_error']:.2f}",
        }
    else:
        lines = {"Method": f"NUTS: {facts['chains']} chains, {facts['divergences']:,} divergences, {accepted}"}
        invalid += " in starting the chains"
    lines |= {
        "Draws": f"{result.rows:,}, seed {result.seed}",
        "Invalid": invalid + ", given zero likelihood" * bool(tally.invalid),
    }
    if tally.impossible:
        lines["Ruled out"] = f"{tally.impossible:,} valid draws that could not have given the data"
    return section(result.model.title, *labelled(lines.items()))


def with_unit(result: Calibration, column: str) -> str:
    unit = result.model.parameters[column.partition("[")[0]].unit
    return f"{column} ({unit})" if unit.power else column


def _estimates(result: Calibration) -> str:
    # The priors give up a digit where that keeps them beside the posteriors.
    table = _estimates_table(result, 3)
    table = _estimates_table(result, 2) if "\n\n" in table else table
    return section("Prior against posterior: means and intervals", table)


def _estimates_table(result: Calibration, prior_digits: int) -> str:
    rows = []
    for name, draws in result.posterior.items():
        cells = []
        for summary, digits in ((summarise(result.prior[name]).at(), prior_digits), (summarise(draws).at(), 3)):
            ends = summary["lower"], summary["upper"]
            # Enough digits to tell the ends of a narrow interval apart.
            decimals = max(decimals_for(ends, digits), decimals_for([ends[1] - ends[0]], digits - 1))
            cells += [number(summary["mean"], decimals), interval(*ends, decimals)]
        rows.append([with_unit(result, name), *cells])
    headers = ["parameter", "prior", "95% interval", "posterior", "95% interval"]
    return lay_out(headers, rows)


def _diagnostics(result: Calibration) -> str:
    rows = [
        [
            name,
            f"{result.convergence.rhat[name]:.3f}",
            f"{result.convergence.ess[name]:,.0f}",
            f"{each.spread:.0%}" if abs(each.shift) < 3.5 else MISSING,
            each.identified,
        ]
        for name, each in result.learning.items()
    ]
    headers = ["parameter", "R-hat", "ESS", "spread left", "identified"]
    return section("Convergence, and how much of the prior's spread is left", lay_out(headers, rows))


def _fit(result: Calibration) -> str:
    single = [fit for fit in result.fits if len(fit.observed) == 1]
    single = single if len(single) <= _MOST_VALUES else []
    values = []
    for fit in single:
        ends = float(fit.predictive.lower[0]), float(fit.predictive.upper[0])
        decimals = decimals_for(ends, 3)
        label = f"{fit.label} ({fit.unit})" if fit.unit else fit.label
        values.append(
            [label, plain(fit.observed[0]), number(fit.expected.mean[0], decimals), interval(*ends, decimals)]
        )
    counts = [
        [fit.label, f"{len(fit.observed):,}", f"{(~fit.outside).sum():,}"]
        for fit in result.fits
        if not single or len(fit.observed) > 1
    ]
    tables = [
        lay_out(["observation", "observed", "fitted", "95% predictive band"], values) if values else "",
        lay_out(["observation", "values", "in the 95% predictive band"], counts) if counts else "",
    ]
    return section("Fit to the data", "\n\n".join(filter(None, tables)))
