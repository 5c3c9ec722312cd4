"""All that can be said of a spec without compiling it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..compiler import lower
from ..dsl.diagnostics import Diagnostic, SpecError
from ..dsl.model import Model
from ..dsl.reader import check_spec
from .execution.faults import base_case_fault


def check_thoroughly(path: Path, unsaved: Mapping[Path, str] | None = None) -> tuple[Model | None, list[Diagnostic]]:
    """The model, if it has no error in its text, and what was found in it and in its scenarios."""
    models, found = check_spec(path, unsaved)
    for scenario, model in models.items():
        try:
            faults = [fault] if (fault := base_case_fault(lower(model))) else []
        except SpecError as error:
            faults = list(error.diagnostics)
        for fault in faults:
            if not any(each.span == fault.span and each.code == fault.code for each in found):
                found.append(
                    replace(fault, details=(f"in scenario `{scenario}`", *fault.details)) if scenario else fault
                )
    return models.get(None), found
