"""What the context sees of a peer."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

CORES = 2
SEED = 1


@dataclass(frozen=True)
class Measurement:
    seconds: float  # scaled to the draws asked for, where fewer were timed
    base: dict[str, dict[str, float]]  # base-case totals, by strategy and outcome
    note: str
    tolerance: float = 1e-9  # relative
    settings: list[str] = field(default_factory=list)  # the spec's NAME=VALUE that give the peer's conventions


@dataclass(frozen=True)
class Peer:
    name: str
    run: Callable[[int], Measurement]  # takes the number of draws
    missing: Callable[[], str | None] = lambda: None  # why the peer is skipped


def best_time(work: Callable[[], object], repeats: int = 5, patience: float = 3.0) -> float:
    """The fastest of a few runs, since noise only adds time. No run starts after `patience` seconds."""
    times = []
    while len(times) < repeats and sum(times) < patience:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
