from __future__ import annotations

from pathlib import Path

import click

from ....dsl.diagnostics import SpecError, printable
from ...checking import check_thoroughly
from ...document import JSON_FORMAT
from .. import console, options


@click.command()
@click.argument("specs", type=options.PATH, nargs=-1, required=True)
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@options.as_json
def command(specs: tuple[Path, ...], strict: bool, as_json: bool) -> None:
    """Check names, units, dimensions and structure, in every scenario, and the base case's probabilities."""
    found = {spec: check_thoroughly(spec)[1] for spec in specs}
    everything = [each for diagnostics in found.values() for each in diagnostics]
    failing = {"error", "warning"} if strict else {"error"}
    if as_json:
        entries = [
            {
                "code": each.code,
                "severity": each.severity,
                "file": each.span and each.span.source.name,
                "line": each.span and each.span.line,
                "column": each.span and each.span.column,
                "message": each.message,
                "details": list(each.details),
                "fix": each.fix,
            }
            for each in everything
        ]
        console.show_json({"format": JSON_FORMAT, "diagnostics": entries})
        raise SystemExit(any(each.severity in failing for each in everything))
    failed = [spec for spec, diagnostics in found.items() if any(each.severity in failing for each in diagnostics)]
    for spec, diagnostics in found.items():
        if spec not in failed:
            console.warn(diagnostics)
            warnings = sum(each.severity == "warning" for each in diagnostics)
            counted = "1 warning" if warnings == 1 else f"{warnings} warnings"
            console.show(printable(f"{spec}: no errors, {counted}." if warnings else f"{spec}: no errors."))
    if failed:
        raise SpecError(*(each for spec in failed for each in found[spec]))
