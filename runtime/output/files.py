"""Writes files whole or not at all, and never over an input."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn, TextIO

from ...dsl.diagnostics import refuse

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cannot_write(path: Path, error: OSError | ValueError) -> NoReturn:
    reason = getattr(error, "strerror", None) or "that is not a possible file name"
    refuse(
        "E802", f"{path} cannot be written: {reason.lower()}.", "Choose another place, or close the file if it is open."
    )


def require_writable(path: Path, inputs: Iterable[Path], folder: bool = False) -> None:
    """Finds out before a long run what would stop its results from being saved. Makes the folders on the way."""
    try:
        if path.exists() and not (path.is_dir() if folder else path.is_file()):
            refuse("E802", f"{path} is not a {'folder' if folder else 'file'}.", "Choose another name.")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            refuse("E802", f"{path} is one of the inputs, and would be lost.", "Choose another name.")
        place = path if folder else path.parent
        place.mkdir(parents=True, exist_ok=True)
        probe = place / f".hem-{os.urandom(4).hex()}"
        probe.touch()
        probe.unlink()
    except (OSError, ValueError) as error:
        _cannot_write(path, error)


@contextmanager
def replacing(path: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Gives a draft to write, which takes the place of `path` if all goes well."""
    require_writable(path, inputs)
    real = path.resolve()
    draft = real.with_name(f".hem-{os.urandom(4).hex()}{path.suffix}")
    try:
        yield draft
        if real.exists():
            draft.chmod(real.stat().st_mode)
        draft.replace(real)
    except OSError as error:
        _cannot_write(path, error)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str, inputs: Iterable[Path]) -> None:
    with replacing(path, inputs) as draft:
        draft.write_text(text, encoding="utf-8")


def as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


@contextmanager
def csv_file(path: Path, columns: Sequence[str], inputs: Iterable[Path]) -> Iterator[TextIO]:
    """Open, with its header written."""
    with replacing(path, inputs) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(as_text, columns))
        yield file


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]], inputs: Iterable[Path]) -> None:
    """Numbers keep all their digits. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with csv_file(path, columns, inputs) as file:
        csv.writer(file, lineterminator="\n").writerows(map(as_text, row) for row in rows)
