from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import SpecError, refuse
from ...analyses.comparison.paired import compare, on_common_draws
from ...analyses.comparison.tables import comparison_json, comparison_sections, comparison_tables
from ...analyses.context import Context
from ...analyses.convergence import enough_draws
from ...analyses.targets import split_names
from .. import console, options
from ..destination import open_folder

_MOST_STRUCTURES = 32


@click.command()
@click.argument("specs", nargs=-1, required=True, type=options.PATH)
@click.option("--vary", multiple=True, metavar="NAME=A,B", help="Run with each value of a setting; repeatable.")
@options.shared()
@options.as_json
@options.out_folder
def command(specs: tuple[Path, ...], vary: tuple[str, ...], as_json: bool, out: Path | None, **shared: Any) -> None:
    """Run several specs, or one with several settings, on the same draws, and say whether the decision changes.

    The first gives the seed, the draws, the thresholds and the reference, and is subtracted from the others.
    """
    varied = _read_vary(vary, shared["changes"])
    contexts = on_common_draws(_open_all(specs, varied, shared))
    console.warn(dict.fromkeys(each for context in contexts.values() for each in context.loaded.warnings))
    folder = open_folder(out, *contexts.values())
    if shared["draws"] == "auto":
        found = {label: enough_draws(context, shared["precision"]) for label, context in contexts.items()}
        for label, (_, remark) in found.items():
            console.note(f"{label}: {remark}")
        contexts = on_common_draws(contexts, max(draws for draws, _ in found.values()))
    comparison = compare(contexts, varied)
    console.warn(comparison.warnings)
    document = comparison_json(comparison)
    console.present(as_json, document, lambda: comparison_sections(comparison))
    if folder:
        from ...analyses.comparison.figure import comparison_figure

        folder.json("compare", document)
        for name, table in comparison_tables(comparison).items():
            folder.table(name, table)
        if len(comparison.first.strategies) > 1:
            folder.figure("compare", comparison_figure(comparison))
        console.note_written(folder.save())


def _read_vary(texts: Sequence[str], changes: Sequence[str]) -> dict[str, list[str]]:
    varied: dict[str, list[str]] = {}
    for text in texts:
        name, _, listed = (part.strip() for part in text.partition("="))
        values = list(dict.fromkeys(split_names(listed)))
        if not name or len(values) < 2:
            refuse(
                "E801", f"`--vary {text}` needs a name and two or more values.", "Write `--vary dynamics=markov,ode`."
            )
        if name in ("draws", "seed", "wtp"):
            refuse("E801", f"`{name}` is the same for all structures, and cannot be varied.", f"Use `--{name}`.")
        if name in varied or name in (change.partition("=")[0].strip() for change in changes):
            refuse("E801", f"`{name}` is given twice.", "List all its values in one `--vary`.")
        varied[name] = values
    return varied


def _open_all(specs: Sequence[Path], varied: dict[str, list[str]], shared: dict[str, Any]) -> dict[str, Context]:
    choices = [[f"{name}={value}" for value in values] for name, values in varied.items()]
    names = [spec.stem for spec in specs] if len({spec.stem for spec in specs}) == len(specs) else list(map(str, specs))
    names = names if len(set(names)) == len(names) else [f"{name} ({n})" for n, name in enumerate(names, 1)]
    count = len(specs) * math.prod(map(len, choices))
    if not 2 <= count <= _MOST_STRUCTURES:
        fix = "Name several specs, or add something like `--vary dynamics=markov,ode`." if count < 2 else "Run fewer."
        refuse("E801", f"A comparison takes from 2 to {_MOST_STRUCTURES} structures.", fix)
    contexts = {}
    for (name, spec), changes in itertools.product(zip(names, specs, strict=True), itertools.product(*choices)):
        label = ", ".join([name] * (len(specs) > 1) + list(changes))
        request = replace(options.make_request(spec, **shared), changes=(*shared["changes"], *changes))
        try:
            contexts[label] = Context.open(request, console.progress_bar)
        except SpecError as error:
            raise SpecError(
                *(replace(each, details=(*each.details, f"in {label}")) for each in error.diagnostics)
            ) from None
    return contexts
