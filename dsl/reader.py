"""From a file to a checked `Model`."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from .check.checker import Checker
from .diagnostics import Diagnostic, Reporter, SpecError
from .ir.build import TooLarge
from .model import Model
from .overrides import EditedSpec, Override
from .syntax import tree
from .syntax.changes import target_of, value_of
from .syntax.includes import SpecDocument, read_document
from .syntax.parser import parse_option
from .usage import unknown_name

_DEEPEST_STACK = 20_000


@contextmanager
def _deep_stack(reporter: Reporter) -> Iterator[None]:
    """Definitions are worked out recursively, and a long chain of them needs more than Python's usual depth."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST_STACK))
    try:
        # A value that is no number is reported where it is used.
        with np.errstate(all="ignore"):
            yield
    except RecursionError:
        reporter.add("E901", None, "The definitions are nested too deeply.", "Use a table in place of a long chain.")
    except TooLarge as error:
        reporter.add(
            "E901",
            None,
            f"An array over {', '.join(dim.name for dim in error.dims)} is too large.",
            "Use fewer levels.",
        )
    finally:
        sys.setrecursionlimit(usual)


@dataclass(frozen=True, eq=False)
class ParsedSpec:
    """A spec's files as syntax trees, and what was found in parsing them. It can be checked any number of times."""

    document: SpecDocument
    diagnostics: tuple[Diagnostic, ...]


def parse_spec(path: str | Path, unsaved: Mapping[Path, str] | None = None) -> ParsedSpec:
    """Raises no error: `read_model` gives those of the syntax together with the rest."""
    reporter, document = Reporter(), SpecDocument()
    with _deep_stack(reporter):
        document = read_document(Path(path), reporter, unsaved or {})
    return ParsedSpec(document, reporter.diagnostics)


def read_model(
    spec: str | Path | ParsedSpec,
    *,
    scenario: str | None = None,
    changes: Sequence[str] = (),
    overrides: Sequence[Override] = (),
    reference: str | None = None,
    unsaved: Mapping[Path, str] | None = None,
    statements: Sequence[tree.Statement] | None = None,
) -> Model:
    """The checked model. Raises `SpecError` with every error found.

    The scenario applies first, then `changes`, which are `NAME=EXPRESSION` as for `--set`, and then `overrides`.
    `statements` take the place of the spec's own.
    """
    parsed = spec if isinstance(spec, ParsedSpec) else parse_spec(spec, unsaved)
    reporter, model = Reporter(), None
    for each in (*parsed.diagnostics, *(found for change in changes for found in _parse_change(change)[1])):
        reporter.add(each.code, each.span, each.message, each.fix, *each.marks)
    statements = parsed.document.statements if statements is None else statements
    document = replace(parsed.document, statements=list(statements), lost=set(parsed.document.lost))
    with _deep_stack(reporter):
        if document.sources:
            assigns = [*_scenario(document, scenario, reporter), *parse_changes(changes)]
            edited = EditedSpec(document.statements, assigns, document.sources[0].span(0, 0))
            for override in overrides:
                override.apply(edited)
            model = Checker(
                replace(document, statements=edited.statements), reporter, edited.changes, reference
            ).check()
    if model is None or reporter.errors:
        raise SpecError(*reporter.errors)
    return model


def parse_changes(changes: Sequence[str]) -> list[tree.Assign]:
    """The syntax trees of those `--set` changes that are well formed."""
    return [assign for change in changes if (assign := _parse_change(change)[0])]


@lru_cache(maxsize=256)
def _parse_change(text: str) -> tuple[tree.Assign | None, tuple[Diagnostic, ...]]:
    reporter, assign = Reporter(), None
    with _deep_stack(reporter):
        assign = parse_option(text, reporter)
    return assign, reporter.diagnostics


def scenario_changes(model: Model, scenario: str | None) -> list[tree.Assign]:
    scenarios = (each for each in model.statements if isinstance(each, tree.Scenario))
    return [assign for each in scenarios if each.name.text == scenario for assign in each.overrides]


def texts_by_name(changes: Sequence[tree.Assign]) -> dict[str, str]:
    """Each change's expression as it was typed, under `name` or `strategy.name` with any cells."""
    return {target_of(each): value_of(each) for each in changes}


def check_spec(
    path: str | Path, unsaved: Mapping[Path, str] | None = None
) -> tuple[dict[str | None, Model], list[Diagnostic]]:
    """The spec as written, under None, and in each scenario, as far as they are valid, and all that was found."""
    reporter, document, plain = Reporter(), SpecDocument(), None
    with _deep_stack(reporter):
        document = read_document(Path(path), reporter, unsaved or {})
        plain = Checker(document, reporter, []).check() if document.sources else None
    models: dict[str | None, Model] = {None: plain} if plain else {}
    own = plain.warnings if plain else reporter.errors or reporter.diagnostics
    found = {(each.code, each.span or each.message): each for each in own}
    names = dict.fromkeys(each.name.text for each in document.statements if isinstance(each, tree.Scenario))
    for name in () if any(each.code == "E901" for each in found.values()) else names:
        reporter, model = Reporter(), None
        with _deep_stack(reporter):
            model = Checker(document, reporter, _scenario(document, name, reporter)).check()
            models |= {name: model} if model and plain else {}
        for each in model.warnings if plain and model else reporter.errors:
            # A scenario may well leave a parameter without effect.
            if each.code not in ("W101", "E601"):
                found.setdefault(
                    (each.code, each.span or each.message),
                    replace(each, details=(f"in scenario `{name}`", *each.details)),
                )
    return models, list(found.values())


def _scenario(document: SpecDocument, name: str | None, reporter: Reporter) -> tuple[tree.Assign, ...]:
    scenarios = {each.name.text: each for each in document.statements if isinstance(each, tree.Scenario)}
    if name is None or not document.sources:
        return ()
    if name not in scenarios:
        reporter.record(unknown_name("scenario", name, scenarios))
        return ()
    seen = set()
    for assign in scenarios[name].overrides:
        if target_of(assign) in seen:
            reporter.add("E202", assign.name.span, f"`{assign.name.text}` is given twice.", "Remove one of them.")
        seen.add(target_of(assign))
    return scenarios[name].overrides
