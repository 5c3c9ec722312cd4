"""Puts the draws of a posterior file in place of the priors. Every run passes here, so JAX stays out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...dsl import priors
from ...dsl.diagnostics import Diagnostic, listing, refuse
from ...dsl.library.marginal import BadArguments
from ...dsl.model import Model, Parameter
from ..execution.loading import LoadedModel
from .dependence import calibrated_parameters, drawn_with, parents
from .posterior_file import (
    AGAIN,
    PosteriorFile,
    changes_of,
    data_fingerprint,
    read_posterior,
    spec_fingerprint,
    units_of,
)

UNCALIBRATED = "W331"


def with_posterior(loaded: LoadedModel, psa_draws: int) -> LoadedModel:
    """The model with the draws of the posterior file that was asked for, and the warnings about them."""
    model, path = loaded.model, loaded.request.posterior
    if path is None:
        if names := [each.name for each in calibrated_parameters(model)]:
            message = f"The spec has observations, but this run is uncalibrated: it uses the prior of {listing(names)}."
            fix = "Run `hem calibrate` with `--out posterior.csv`, and then add `--posterior posterior.csv`."
            return replace(loaded, warnings=(*loaded.warnings, Diagnostic(UNCALIBRATED, message, None, fix)))
        return loaded
    file = read_posterior(path, model)
    given = {name: draws for name, draws in file.draws.items() if _takes_posterior(loaded, file, name)}
    for name, draws in given.items():
        _require_usable(loaded, file, model.parameters[name], draws)
    loaded = replace(loaded, given=given, base_values=_base_values(model, given))
    warnings = (*file.warnings, *_origin_warnings(loaded, file), *_use_warnings(loaded, file, psa_draws))
    return replace(loaded, warnings=(*loaded.warnings, *warnings))


def _takes_posterior(loaded: LoadedModel, file: PosteriorFile, name: str) -> bool:
    """A scenario's or `--set`'s value or distribution wins, unless the posterior was made with that distribution."""
    prior = loaded.model.parameters[name].prior
    if prior is None or name not in loaded.model.redeclared:
        return prior is not None
    request, source = loaded.request, prior.span.source
    own = replace(request, changes=())
    if source.name == "--set":
        own = replace(request, scenario=None, changes=(source.text,))
    return set(changes_of(own)) <= set(file.listed("changes"))


def _require_usable(loaded: LoadedModel, file: PosteriorFile, parameter: Parameter, draws: np.ndarray) -> None:
    name, path = parameter.name, loaded.request.posterior
    assert parameter.prior
    if missing := [each for each in drawn_with(loaded.model, name) if each not in file.draws]:
        message = f"{path} has draws of `{name}` but not of {listing(missing)}, with which it is drawn jointly."
        refuse("E831", message, AGAIN, parameter.span)
    stored = [each for each in file.listed("units") if each.split()[0] == name]
    if "units" in file.about and stored != units_of([parameter]):
        unit = f"the unit `{stored[0].removeprefix(name).strip()}`" if stored else "no unit"
        message = f"The draws of `{name}` in {path} have {unit}, which is no longer how the spec writes it."
        refuse("E831", message, AGAIN, parameter.span)
    family = parameter.prior.family
    low, high = (end * parameter.prior.scale for end in ((0, 1) if family.name == "dirichlet" else family.support))
    if (outside := draws[(draws < low) | (draws > high)]).size:
        message = f"{path} gives `{name}` the value {outside[0]:.6g}, which a {family.name} distribution cannot take."
        refuse("E831", message, AGAIN, parameter.span)


def _base_values(model: Model, given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The posterior means. A parameter whose distribution uses one of them follows, unless its base is explicit."""
    values = {name: np.asarray(draws.mean(-1)) for name, draws in given.items()}
    for name, parameter in model.inputs.items():
        if parameter.prior and name not in values and any(each in values for each in parents(model, name)):
            moved = model.base_variables | {("input", each): value[..., None] for each, value in values.items()}
            try:
                if np.allclose(_centre(parameter, model.base_variables), parameter.base, rtol=1e-12, atol=0):
                    values[name] = _centre(parameter, moved)
            except BadArguments as error:
                message = f"At the posterior means, in the distribution of `{name}`, {error.cause}."
                refuse("E501", message, error.fix, parameter.prior.span)
    return values


def _centre(parameter: Parameter, variables: priors.Variables) -> np.ndarray:
    prior = parameter.prior
    assert prior
    if prior.family.name == "dirichlet":
        counts = priors.dirichlet_counts(prior, variables)
        centres = counts / counts.sum(0)
    elif prior.family.joint:
        centres = np.moveaxis(priors.normal_moments(prior, variables)[0], -1, 0)
    else:
        centres = priors.marginal(prior, variables).centre[None]
    return np.asarray(priors.own_part(prior, parameter.name, centres)[..., 0] * prior.scale)


def _origin_warnings(loaded: LoadedModel, file: PosteriorFile) -> Iterator[Diagnostic]:
    model, path = loaded.model, loaded.request.posterior
    if "spec" not in file.about:
        message = f"{path} does not say what it was made from, so it cannot be checked against the spec."
        yield Diagnostic("W332", message, None, "Make sure that each column is in the unit that the spec writes.")
        return
    marks = {"spec": spec_fingerprint(model), "data": data_fingerprint(model)}
    if changed := [f"the {key}" for key, mark in marks.items() if file.about.get(key) != mark]:
        message = (
            f"{' and '.join(changed).capitalize()} {'have' if changed[1:] else 'has'} changed since {path} was made."
        )
        yield Diagnostic("W332", message, None, "Calibrate again, unless the change has no bearing on the fit.")
    if lacking := [f"--{each}" for each in file.listed("changes") if each not in changes_of(loaded.request)]:
        message = f"{path} was made with {listing(lacking)}, which this run does not have."
        yield Diagnostic("W332", message, None, "Run with the same options, or calibrate without them.")
    if file.about.get("converged") == "no":
        message = f"The calibration that made {path} had not converged, so these results cannot be relied on."
        yield Diagnostic("W335", message, None, "Follow the advice that `hem calibrate` gave, and run it again.")


def _use_warnings(loaded: LoadedModel, file: PosteriorFile, psa_draws: int) -> Iterator[Diagnostic]:
    path, rows = loaded.request.posterior, next(iter(file.draws.values())).shape[-1]
    if fixed := [name for name in file.draws if name not in loaded.given]:
        verb = "changes" if any(loaded.model.parameters[name].prior for name in fixed) else "fixes"
        message = f"This run {verb} {listing(fixed)}, and that wins over the draws in {path}."
        others = "The other calibrated parameters keep their draws, so the" if loaded.given else "The"
        yield Diagnostic("W334", message, None, f"{others} model may no longer fit the data.")
    if lacking := [each.name for each in calibrated_parameters(loaded.model) if each.name not in file.draws]:
        message = f"The observations depend on {listing(lacking)}, but {path} has no such draws: the prior is used."
        yield Diagnostic("W336", message, None, AGAIN)
    if file.other_columns:
        message = f"No parameter answers to {listing(file.other_columns, 'or')} in {path}, so those draws are not used."
        yield Diagnostic("W336", message, None, "If a parameter was renamed, rename its column too.")
    if loaded.given and psa_draws > rows:
        message = (
            f"{path} has {rows:,} rows for {psa_draws:,} draws, so rows are reused, "
            "and Monte Carlo errors are understated."
        )
        yield Diagnostic("W333", message, None, f"Calibrate with `--draws {psa_draws}`.")
