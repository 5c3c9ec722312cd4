"""Every scenario, appraised on common draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ....dsl.diagnostics import Diagnostic, SpecError, listing, refuse, suggest
from ..appraisal import FORMAT, Appraisal
from ..context import Context
from ..evaluation import Evaluation, evaluate
from .rewriting import option_changes, scenario_changes

AS_WRITTEN = "(as written)"


@dataclass(frozen=True)
class Case:
    """`changes` holds the scenario's expressions by name."""

    name: str
    label: str
    changes: dict[str, str]
    evaluation: Evaluation

    @property
    def appraisal(self) -> Appraisal:
        return self.evaluation.appraisal


@dataclass(frozen=True)
class Scenarios:
    """The first case is the spec as written. Each is valued at its own willingness to pay."""

    cases: list[Case]
    warnings: list[Diagnostic]

    def to_json(self) -> dict[str, Any]:
        first, *others = self.cases
        return {
            "format": FORMAT,
            "as_written": first.evaluation.to_json(),
            "scenarios": {
                each.name: {"label": each.label, "changes": each.changes, **each.evaluation.to_json()}
                for each in others
            },
        }


def scenarios(context: Context, names: Sequence[str] = ()) -> Scenarios:
    """Without `names`, all of them."""
    labels = context.model.scenarios
    for name in names:
        if name not in labels:
            refuse("E801", f"There is no scenario `{name}`.", suggest(name, labels))
    cases = [_case(context, name) for name in (None, *dict.fromkeys(names or labels))]
    warnings = list(cases[0].evaluation.warnings)
    known = {*context.loaded.warnings, *warnings}
    for case in cases[1:]:
        own = [*case.evaluation.context.loaded.warnings, *case.evaluation.warnings, *_caveats(context, case)]
        # A scenario may well leave a parameter without effect.
        warnings += [_inside(case.name, each) for each in own if each.code != "W101" and not _is_among(each, known)]
    return Scenarios(cases, warnings)


def _is_among(diagnostic: Diagnostic, known: set[Diagnostic]) -> bool:
    return str(diagnostic) in map(str, known)


def _inside(name: str, diagnostic: Diagnostic) -> Diagnostic:
    return replace(diagnostic, details=(*diagnostic.details, f"in scenario `{name}`"))


def _case(plain: Context, name: str | None) -> Case:
    try:
        context = plain if name == plain.request.scenario else plain.changed(scenario=name)
        if not context.loaded.is_uncertain:
            context = context.asked(draws=0)
        label = context.model.scenarios[name] if name else AS_WRITTEN
        return Case(name or AS_WRITTEN, label, scenario_changes(context.model, name), evaluate(context))
    except SpecError as error:
        raise SpecError(*(_inside(name, each) if name else each for each in error.diagnostics)) from None


def _caveats(plain: Context, case: Case) -> list[Diagnostic]:
    own, request, found = case.evaluation.context, plain.request, []
    options = {"wtp": request.wtp or None, "draws": request.draws, "seed": request.seed}
    given = {*option_changes(request), *(name for name, value in options.items() if value is not None)}
    if masked := [name for name in case.changes if name in given]:
        message = f"The command line also sets {listing(masked)}, and comes after the scenario."
        found.append(Diagnostic("W315", message))
    sampling = [(each.executor.seed, each.executor.draws, each.model.settings.sampling) for each in (plain, own)]
    if own.executor.draws and sampling[0] != sampling[1]:
        message = "This scenario has other draws than the rest, so part of its difference is chance."
        found.append(Diagnostic("W315", message, None, "Give all the same, with `--seed` and `--draws`."))
    if own.valuation.wtp != plain.valuation.wtp:
        message = "This scenario has its own willingness to pay, at which its net benefit is valued."
        found.append(Diagnostic("W315", message, None, "Give all the same, with `--wtp`."))
    return found
