"""Spreads a kernel's chunks over a Dask cluster. Workers get the kernel's code and numbers, and need no files."""

from __future__ import annotations

import atexit
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from ...dsl.diagnostics import refuse
from .machine import Program, Simulated, run_program
from .sampling import Inputs, take_draws
from .threads import cores

# Several pieces for each thread keep all busy to the end, and little is lost with a worker.
_PIECES_FOR_THREAD = 4
_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 60


@cache
def connect(address: str) -> Any:
    """`address` is a scheduler's, or "local". The connection lasts as long as the program."""
    try:
        import distributed
    except ImportError:
        refuse("E805", "A cluster needs Dask, which is not installed.", "Install hem with its `cluster` extra.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    target: Any = address
    if address == "local":
        # By default the scheduler and the workers' web servers listen on every interface, for anyone.
        loopback = "127.0.0.1:0"
        target = distributed.LocalCluster(
            n_workers=cores(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=loopback,
            worker_dashboard_address=loopback,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        atexit.register(target.close)
    try:
        client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        fix = "Check that the scheduler is running, and write its address as tcp://HOST:PORT or tls://HOST:PORT."
        refuse("E805", f"The cluster at {address} cannot be reached ({str(error).splitlines()[0]}).", fix)
    atexit.register(client.close)
    return client


@contextmanager
def _reporting(address: str) -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        yield
    except (KilledWorker, CancelledError, OSError, ImportError) as error:
        fix = "Each worker needs the same release of hem and enough memory. With `--out`, `--resume` goes on from here."
        refuse("E805", f"The cluster at {address} could not finish the work ({type(error).__name__}).", fix)


def simulate_piece(program: Program, inputs: Inputs, draws: int, device: str, release: str) -> Simulated:
    """Runs on a worker."""
    if (own := version("hemlang")) != release:
        refuse("E805", f"A worker has hem {own}, but this is {release}.", "Install the same release everywhere.")
    return run_program(program, inputs, draws, device, threads=1)


def run_on_cluster(
    address: str, program: Program, inputs: Inputs, draws: int, device: str, advance: Callable[[float], None] | None
) -> Simulated:
    """Pieces are whole chunks, so each draw is worked out just as on one machine."""
    client, release = connect(address), version("hemlang")
    with _reporting(address), client.as_current():
        threads = max(1, sum(client.nthreads().values()))
        size = program.lanes * max(1, draws // (program.lanes * threads * _PIECES_FOR_THREAD))
        sizes = {}
        for start in range(0, draws, size):
            piece, count = take_draws(inputs, slice(start, start + size)), min(size, draws - start)
            key = f"hem-{os.urandom(8).hex()}"
            sizes[client.submit(simulate_piece, program, _Opaque(piece), count, device, release, key=key)] = count
        try:
            for future in _as_finished(client, list(sizes)):
                if advance:
                    advance(sizes[future])
            return _joined(client.gather(list(sizes)))
        finally:
            client.cancel(list(sizes))


class _Opaque(dict):
    """Keeps Dask from searching a plain dictionary for tasks of its own."""


def _as_finished(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Dask reruns a lost worker's pieces by itself, but would wait for ever if no worker were left."""
    from distributed import wait

    waiting, last_seen = set(futures), time.monotonic()
    while waiting:
        try:
            finished: Any = wait(waiting, timeout=2, return_when="FIRST_COMPLETED")
            done, waiting = finished
            yield from done
        except TimeoutError:
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                refuse("E805", f"The cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds.", "Start some.")


def _joined(pieces: Sequence[Simulated]) -> Simulated:
    def join(parts: Sequence[Any]) -> Any:
        if isinstance(parts[0], Mapping):
            return {key: join([part[key] for part in parts]) for key in parts[0]}
        return np.concatenate(parts, -1)

    return Simulated(**join([vars(piece) for piece in pieces]))
