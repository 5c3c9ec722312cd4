"""`hem run --watch`: stays loaded, and runs the spec again whenever one of its files is saved."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from ...dsl.diagnostics import SpecError, refuse
from ...dsl.limits import SPEC_BYTES
from ...dsl.references import files_of
from ...dsl.text import FileError, read_bytes
from ..analyses.appraisal import Appraisal
from ..analyses.context import Context
from ..analyses.evaluation import evaluate
from ..document.layout import WIDTH
from ..execution.loading import Request
from ..output.text.appraisal import whole_run
from ..output.text.changes import changes
from . import console

# Polling sees what change notices miss: network drives, and a new file renamed over the old one.
_POLL = 0.04
# An editor may leave a file missing or empty for a moment while it saves.
_GRACE = 0.5

# A file's size, times and identity; nothing if it is missing.
Stamps = dict[Path, tuple[int, ...]]


def watch_spec(request: Request) -> None:
    """Ends only when it is interrupted."""
    try:
        read_bytes(request.path, SPEC_BYTES)
    except FileError as error:
        refuse(error.code, error.message, error.fix)
    last: Appraisal | None = None
    for saved in saves(request):
        started = time.perf_counter()
        if saved:
            console.show("\n" + "=" * WIDTH)
            console.note(f"{time.strftime('%H:%M:%S')}  Saved: {', '.join(path.name for path in saved)}\n")
        try:
            last = _run(request, last)
            outcome = f"Done in {time.perf_counter() - started:.2f} s."
        except SpecError as error:
            console.warn(error.diagnostics)
            outcome = "No results from this version."
        console.note(f"{outcome} Waiting for the next save; Ctrl-C stops.")


def _run(request: Request, last: Appraisal | None) -> Appraisal:
    context = Context.open(request, console.progress_bar)
    evaluation = evaluate(context)
    now = evaluation.shown
    # The changes and warnings come last, where they stay on the screen.
    console.show(*whole_run(evaluation), changes(last, now) if last else "")
    console.note("")
    console.warn([*context.loaded.warnings, *evaluation.warnings])
    return now


def saves(request: Request) -> Iterator[list[Path]]:
    """Nothing at first, then the files that changed. A save made while the caller was busy is not missed."""
    seen = _settled(request, {})
    yield []
    while True:
        while all(_stamp(path) == stamp for path, stamp in seen.items()):
            time.sleep(_POLL)
        before, seen = seen, _settled(request, seen)
        if saved := [path for path, stamp in seen.items() if before.get(path, stamp) != stamp]:
            yield saved


def _settled(request: Request, before: Stamps) -> Stamps:
    """Waits until the files have stopped changing."""
    patience = time.monotonic() + _GRACE
    last = None
    while True:
        now = {path: _stamp(path) for path in [*files_of(request.path), *filter(None, [request.posterior])]}
        vanished = any(_has_content(stamp) and not _has_content(now.get(path, stamp)) for path, stamp in before.items())
        if now == last and (not vanished or time.monotonic() > patience):
            return now
        last = now
        time.sleep(_POLL)


def _has_content(stamp: tuple[int, ...]) -> bool:
    return any(stamp[:1])


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
