"""Each parameter's base value, fitted distribution, interval, range and note."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....dsl import priors
from ....dsl.diagnostics import Diagnostic
from ....dsl.library import DISTRIBUTIONS
from ....dsl.library.marginal import Marginal
from ....dsl.model import Correlation, Model, Parameter, Prior
from ....dsl.prior_warnings import far_interval, far_mean, no_events
from ...document.numbers import short
from ...document.table import Table
from ...execution.sampling import Sampler

# A distribution whose arguments are uncertain has no formula for its interval, which is read from this many draws.
NESTED_DRAWS = 20_000
_ENDS = (0.025, 0.975)
_IN_OWN_UNIT = ("mean", "sd", "scale", "min", "mode", "max")


@dataclass(frozen=True)
class FittedDistribution:
    """One cell's distribution, in the parameter's unit. `lower` and `upper` bound its central 95%.

    `arguments` are the family's own, with `min` and `max` if it is truncated. A share of a Dirichlet is given as its
    beta, and a component of a multivariate normal as its normal; `joint` then names the whole. If the distribution
    `uses` uncertain parameters, `arguments` are those of the base case, and the other figures come from draws.
    """

    family: str
    arguments: dict[str, float]
    mean: float
    lower: float
    upper: float
    joint: str = ""
    uses: tuple[str, ...] = ()

    def __str__(self) -> str:
        text = f"{self.family}({', '.join(f'{key} {short(value)}' for key, value in self.arguments.items())})"
        text = text.removesuffix("()") + (f" in {self.joint}" if self.joint else "")
        return text + (f" given {', '.join(self.uses)}" if self.uses else "")


@dataclass(frozen=True)
class ParameterCell:
    """One cell of a parameter. `base` is None for a formula that varies with time, and `fit` for a fixed value."""

    name: str
    cell: str
    index: tuple[int, ...]
    role: str
    base: float | None
    unit: str
    fit: FittedDistribution | None
    range: tuple[float, float] | None
    note: str
    levels: dict[str, str]

    @property
    def label(self) -> str:
        return self.name + self.cell

    @property
    def distribution(self) -> str:
        return str(self.fit) if self.fit else "derived" if self.role == "derived" else "fixed"

    def to_json(self) -> dict[str, Any]:
        fit = self.fit
        return {
            "name": self.name,
            "levels": self.levels,
            "role": self.role,
            "base": self.base,
            "unit": self.unit,
            "distribution": fit
            and {
                "family": fit.family,
                "arguments": fit.arguments,
                "joint": fit.joint or None,
                "uses": list(fit.uses),
                "mean": _finite(fit.mean),
                "lower": _finite(fit.lower),
                "upper": _finite(fit.upper),
            },
            "range": self.range and list(self.range),
            "note": self.note,
        }


def list_inputs(model: Model) -> list[ParameterCell]:
    """Every cell of every parameter, in the order of the spec."""
    place = {source.name: position for position, source in enumerate(model.sources)}
    ordered = sorted(model.parameters.values(), key=lambda p: (place.get(p.span.source.name, 0), p.span.start))
    nested = any(each.prior and _uncertain_uses(model, each.prior) for each in ordered)
    draws = Sampler(model, model.settings.seed, NESTED_DRAWS).sample(0, NESTED_DRAWS) if nested else {}
    return [cell for parameter in ordered for cell in _cells(model, parameter, draws)]


def tidy_table(cells: list[ParameterCell]) -> Table:
    """`inputs.csv`."""
    columns = ("parameter", "base", "unit", "distribution", "mean", "lower", "upper", "range_low", "range_high", "note")
    rows = [
        (
            each.label,
            each.base,
            each.unit,
            each.distribution,
            *(map(_finite, (each.fit.mean, each.fit.lower, each.fit.upper)) if each.fit else [None] * 3),
            *(each.range or [None] * 2),
            each.note,
        )
        for each in cells
    ]
    return Table(columns, rows)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _uncertain_uses(model: Model, prior: Prior) -> tuple[str, ...]:
    return tuple(name for name in priors.parameters_used(prior) if model.parameters[name].prior)


def _cells(model: Model, parameter: Parameter, draws: dict[str, np.ndarray]) -> Iterator[ParameterCell]:
    prior, ends = parameter.prior, parameter.range
    fits = _fits(model, parameter, prior) if prior else None
    uses = _uncertain_uses(model, prior) if prior else ()
    indices = np.ndindex(*(dim.size for dim in parameter.dims))
    for position, (index, cell) in enumerate(zip(indices, priors.cell_labels(parameter.dims), strict=True)):
        is_fixed = parameter.fixed_cells is not None and parameter.fixed_cells[index]
        fit = fits[position] if fits and not is_fixed else None
        if fit and uses:
            values = draws[parameter.name][index]
            lower, upper = map(float, np.quantile(values, _ENDS))
            fit = replace(fit, mean=float(values.mean()), lower=lower, upper=upper, uses=uses)
        yield ParameterCell(
            parameter.name,
            cell,
            index,
            parameter.role,
            _finite(parameter.base.item(position)),
            str(parameter.unit),
            fit,
            ends and (float(ends[0][index]), float(ends[1][index])),
            parameter.note,
            {dim.name: dim.levels[level] for dim, level in zip(parameter.dims, index, strict=True)},
        )


def _fits(model: Model, parameter: Parameter, prior: Prior) -> list[FittedDistribution]:
    variables, name = model.base_variables, prior.family.name
    own = slice(None) if prior.along else prior.members.index(parameter.name)
    if prior.rows is not None:
        rows = prior.rows[own].reshape(-1, prior.rows.shape[-1]) * prior.scale
        return [
            FittedDistribution("rows", {"count": len(row)}, float(row.mean()), *np.quantile(row, _ENDS).tolist())
            for row in rows
        ]
    if name == "dirichlet":
        counts = priors.dirichlet_counts(prior, variables)
        alpha, beta = (priors.own_part(prior, parameter.name, each) for each in (counts, counts.sum(0) - counts))
        marginal = Marginal(DISTRIBUTIONS["beta"], {"alpha": alpha, "beta": beta})
    elif name == "mvnormal":
        mean, factor = priors.normal_moments(prior, variables)
        mean, sd = (np.moveaxis(each, -1, 0)[own] for each in (mean, np.linalg.norm(factor, axis=-1)))
        marginal = Marginal(DISTRIBUTIONS["normal"], {"mean": mean, "sd": sd})
    else:
        marginal = priors.marginal(prior, variables)
    return _describe(marginal, prior.scale, name if prior.family.joint else "")


def _describe(marginal: Marginal, scale: float, joint: str) -> list[FittedDistribution]:
    family = marginal.family
    own = dict(zip(family.parameters, marginal.parameters, strict=True))
    own |= {key: marginal.given[key] for key in ("min", "max") if marginal.truncated and key in marginal.given}
    if not math.isclose(scale, 1):
        own = {key: value * scale if key in _IN_OWN_UNIT else value for key, value in own.items()}
        own |= {"meanlog": own["meanlog"] + math.log(scale)} if "meanlog" in own else {}
        own |= {"times": np.full(np.shape(marginal.fixed), scale)} if family.name == "beta" else {}
    own = {key: np.ravel(value) for key, value in own.items()}
    figures = (np.ravel(each * scale).tolist() for each in (marginal.mean, *map(marginal.quantile, _ENDS)))
    return [
        FittedDistribution("fixed", {}, mean, lower, upper, joint)
        if fixed
        else FittedDistribution(
            family.name, {key: float(value[cell]) for key, value in own.items()}, mean, lower, upper, joint
        )
        for cell, (fixed, mean, lower, upper) in enumerate(zip(np.ravel(marginal.fixed), *figures, strict=True))
    ]


def correlations_in_force(model: Model) -> list[Correlation]:
    """The correlations between uncertain parameters: one that a scenario or `--set` has fixed has none."""
    return [c for c in model.correlations if model.parameters[c.first].prior and model.parameters[c.second].prior]


def misfits(model: Model) -> list[Diagnostic]:
    """Warnings of distributions that fit their arguments loosely: those too slight to be among the model's own."""
    found = []
    for parameter in model.inputs.values():
        if parameter.prior and not parameter.prior.family.joint:
            marginal = priors.marginal(parameter.prior, model.base_variables)
            for check in (far_interval, far_mean, no_events):
                found += check(parameter, parameter.prior, marginal)
    known = {(each.code, each.span) for each in model.warnings}
    return [each for each in found if (each.code, each.span) not in known]
