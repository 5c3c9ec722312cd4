"""One pool of threads, a thread for each core. NumPy's samplers and compiled kernels both release the interpreter."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    chosen = os.environ.get("HEM_THREADS", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "hem")


def in_parallel(work: Callable[[T], R], items: Sequence[T], threads: int | None = None) -> Generator[R, None, None]:
    """Results in order. Closing the generator drops the work not yet started. `work` must not call this."""
    threads = threads or cores()
    yield from map(work, items) if len(items) < 2 or threads == 1 else _pool(threads).map(work, items)
