"""The slighter misfits of distributions, which only listings of the inputs report."""

from __future__ import annotations

from ...dsl import priors
from ...dsl.diagnostics import Diagnostic
from ...dsl.misfits import far_interval, far_mean, no_events
from ...dsl.model import Model


def misfits(model: Model) -> list[Diagnostic]:
    """Those that are not among the model's own warnings."""
    found = []
    for parameter in model.inputs.values():
        if parameter.prior and not parameter.prior.family.joint:
            marginal = priors.marginal(parameter.prior, model.base_variables)
            for look in (far_interval, far_mean, no_events):
                found += look(parameter, parameter.prior, marginal)
    known = {(each.code, each.span) for each in model.warnings}
    return [each for each in found if (each.code, each.span) not in known]
