"""Reads a request's spec again, with other text or statements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...dsl.model import Model
from ...dsl.reader import read_model
from ...dsl.syntax import tree
from ..execution.loading import Request


def read_again(
    request: Request,
    changes: Sequence[str] = (),
    *,
    unsaved: Mapping[Path, str] | None = None,
    statements: Sequence[tree.Statement] | None = None,
) -> Model:
    """`changes` come after the request's own."""
    return read_model(
        request.path,
        scenario=request.scenario,
        changes=(*request.changes, *changes),
        reference=request.reference,
        unsaved=unsaved,
        statements=statements,
    )


def unused_name(model: Model, name: str) -> str:
    while any(name in source.text for source in model.sources):
        name += "_"
    return name
