from __future__ import annotations

import difflib
import os
import sys
from contextlib import suppress
from pathlib import Path

import click

from ....dsl.diagnostics import Diagnostic, SpecError, printable, refuse
from ....dsl.formatting import format_source
from ....dsl.limits import SPEC_BYTES
from ....dsl.source import Source
from ....dsl.text import FileError, decode, read_bytes
from ....dsl.usage import refuse_file
from ...files import replacing
from .. import console, options

_STANDARD_INPUT = Path("-")
_ENCODINGS = ("utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


@click.command()
@click.argument("specs", type=options.PATH, nargs=-1, required=True)
@click.option("--check", is_flag=True, help="Change nothing, and fail if a spec is not laid out.")
@click.option("--diff", is_flag=True, help="As --check, and show what would change.")
def command(specs: tuple[Path, ...], check: bool, diff: bool) -> None:
    """Indent and align specs, keeping their comments and line breaks.

    A folder stands for every .hem file in it and below it. With `-`, a spec is read from standard input and printed.
    """
    faults: list[Diagnostic] = []
    untidy = False
    for path in dict.fromkeys(found for spec in specs for found in _specs_in(spec)):
        try:
            untidy |= _format(path, check or diff, diff)
        except FileError as error:
            faults.append(Diagnostic(error.code, error.message, fix=error.fix))
        except SpecError as error:
            faults += error.diagnostics
    if faults:
        raise SpecError(*faults)
    if untidy and (check or diff):
        raise SystemExit(1)


def _specs_in(path: Path) -> list[Path]:
    if not os.path.isdir(path):
        return [path]
    found = [each for each in path.rglob("*.hem") if not any(part[0] == "." for part in each.relative_to(path).parts)]
    return sorted(found) or refuse_file(f"There is no .hem file in {path}.", "Name a spec, or a folder of specs.")


def _format(path: Path, check: bool, diff: bool) -> bool:
    """Whether the layout differs."""
    piped = path == _STANDARD_INPUT
    data = sys.stdin.buffer.read(SPEC_BYTES + 1) if piped else read_bytes(path, SPEC_BYTES)
    if len(data) > SPEC_BYTES:
        refuse("E901", f"The input is larger than the limit of {SPEC_BYTES / 1e6:g} MB.", "Check that it is a spec.")
    text, _ = decode(data, path)
    tidy = format_source(Source(str(path), text))
    saved = _saved_like(tidy, text, data)
    if piped and not check:
        click.echo(saved, nl=False)
    elif saved == data:
        console.note(f"{path}: already laid out.")
    elif check:
        console.show(printable(f"{path}: needs `hem fmt`."))
        if diff:
            lines = difflib.unified_diff(text.split("\n"), tidy.split("\n"), str(path), str(path), lineterm="")
            console.show(printable("\n".join(lines).expandtabs()))
    elif not os.access(path, os.W_OK):
        refuse("E802", f"{path} is read-only.", "Allow writing to it, or work on a copy.")
    else:
        with replacing(path, ()) as draft:
            draft.write_bytes(saved)
        console.note(f"{path}: laid out.")
    return saved != data


def _saved_like(tidy: str, text: str, data: bytes) -> bytes:
    """`tidy` with the encoding, byte-order mark and usual line end of `data`, which was read as `text`."""
    for encoding in _ENCODINGS:
        with suppress(UnicodeError):
            raw = data.decode(encoding)
            if raw.lstrip("\ufeff").removesuffix("\x1a").split() == text.split():
                windows, feeds = raw.count("\r\n"), raw.count("\n")
                end = "\r\n" if 2 * windows > feeds else "\r" if "\r" in raw and not feeds else "\n"
                mark = "\ufeff" if raw.startswith("\ufeff") else ""
                return (mark + tidy.replace("\n", end)).encode(encoding)
    return tidy.encode()
