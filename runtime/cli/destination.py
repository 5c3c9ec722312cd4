"""The one file that a command writes."""

from __future__ import annotations

from pathlib import Path

import click


def destination(spec: Path, out: Path | None, *endings: str) -> Path:
    """`out`, or else the spec's name with the first ending."""
    if out is None:
        out = Path(spec.stem + endings[0])
        # A file of this name may well be the user's own.
        if out.exists():
            raise click.UsageError(f"{out} is already there. To replace it, write `--out {out}`.")
    if out.suffix.lower() not in endings:
        raise click.UsageError(f"`--out` must name a file that ends in {' or '.join(f'`{each}`' for each in endings)}.")
    return out
