"""The spec's `expect` lines, and the black-box tests of the TECH-VER checklist that follow from any model."""

from __future__ import annotations

from ....dsl.diagnostics import SpecError
from ..context import Context
from ..evaluation import Evaluation, evaluate
from . import accounting, robustness
from .finding import Finding, Verdict
from .probe import Probe

__all__ = ["Finding", "verify"]

_CHECKS = {
    "People are conserved": accounting.conservation,
    "No state is negative": accounting.never_negative,
    "Absorbing states never shrink": accounting.absorbing_states,
    "Parts sum to totals": accounting.parts_and_totals,
    "Utilities of 1 give life-years": accounting.life_years,
    "No discounting gives undiscounted totals": accounting.no_discounting,
    "Strategies with equal inputs agree": accounting.equal_strategies,
    "PSA means lie near the base case": robustness.psa_near_base,
    "Halving the cycle changes little": robustness.finer_steps,
    "The horizon is long enough": robustness.longer_horizon,
    "Each parameter affects some result": robustness.parameters_matter,
}


def verify(context: Context, evaluation: Evaluation | None = None) -> list[Finding]:
    probe = Probe(evaluation or evaluate(context))
    findings = _expectations(probe)
    with context.executor.progress("Verifying", len(_CHECKS)) as advance:
        for name, check in _CHECKS.items():
            try:
                findings.append(Finding(name, *check(probe)))
            except SpecError as error:
                findings.append(
                    Finding(name, "skipped", f"The changed model cannot run. {error.diagnostics[0].message}")
                )
            advance(1)
    return findings


def _expectations(probe: Probe) -> list[Finding]:
    context, findings = probe.context, []
    request = context.request
    for each in context.model.expectations:
        found = float(probe.base[each.outcome][context.strategies.index(each.strategy), 0])
        detail = f"{found:,.10g}, against {each.value:,.10g} within {each.tolerance:,.4g}"
        detail += f" ({each.note})" if each.note else ""
        verdict: Verdict = (
            "passed" if abs(found - each.value) <= each.tolerance + 1e-14 * abs(each.value) else "failed",
            f"{detail}.",
        )
        if verdict[0] == "failed" and (request.scenario or request.changes or request.posterior):
            verdict = "warning", f"{detail}; but the spec is not run as written."
        findings.append(Finding(f"expect {each.strategy}.{each.outcome}", *verdict))
    return findings
