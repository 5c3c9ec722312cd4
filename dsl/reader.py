"""From a file to a checked `Model`."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from .check.checker import Checker
from .diagnostics import Diagnostic, Reporter, SpecError, suggest
from .ir.build import TooLarge
from .model import Model
from .syntax import tree
from .syntax.includes import Document, read_document
from .syntax.parser import parse_option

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


def read_model(
    path: str | Path,
    *,
    scenario: str | None = None,
    changes: Sequence[str] = (),
    reference: str | None = None,
    unsaved: Mapping[Path, str] | None = None,
    statements: Sequence[tree.Statement] | None = None,
) -> Model:
    """Raises `SpecError` with every error found. `changes` are `NAME=EXPRESSION`, as for `--set`.

    `statements` take the place of the spec's own.
    """
    reporter = Reporter()
    model = None
    with _deep_stack(reporter):
        document = read_document(Path(path), reporter, unsaved or {})
        document.statements = document.statements if statements is None else list(statements)
        assigns = [*_scenario(document, scenario, reporter), *(parse_option(change, reporter) for change in changes)]
        if document.sources:
            model = Checker(document, reporter, [assign for assign in assigns if assign], reference).check()
    if model is None or reporter.errors:
        raise SpecError(*reporter.errors)
    return model


def check_spec(
    path: str | Path, unsaved: Mapping[Path, str] | None = None
) -> tuple[dict[str | None, Model], list[Diagnostic]]:
    """The spec as written, under None, and in each scenario, as far as they are valid, and all that was found."""
    reporter, document, plain = Reporter(), Document(), None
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


def _scenario(document: Document, name: str | None, reporter: Reporter) -> tuple[tree.Assign, ...]:
    scenarios = {each.name.text: each for each in document.statements if isinstance(each, tree.Scenario)}
    if name is None or not document.sources:
        return ()
    if name not in scenarios:
        reporter.add("E801", None, f"There is no scenario `{name}`.", suggest(name, scenarios))
        return ()
    seen = set()
    for assign in scenarios[name].overrides:
        if (assign.strategy, assign.name) in seen:
            reporter.add("E202", assign.name.span, f"`{assign.name.text}` is given twice.", "Remove one of them.")
        seen.add((assign.strategy, assign.name))
    return scenarios[name].overrides
