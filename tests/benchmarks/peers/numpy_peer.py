"""Times a model written in NumPy. Its inner loops release the interpreter's lock, so threads use both cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np

from .peer import CORES, Measurement, Peer, best_time
from .priors import Values, base_case, sample
from .work import Totals, Work


def numpy_peer(work: Work, simulate: Callable[[Values], Totals], method: str, batch: int | None = None) -> Peer:
    """Without `batch`, each thread takes its whole share of the draws at once."""

    def run(draws: int) -> Measurement:
        size = batch or ceil(draws / CORES)

        def psa():
            values = sample(work.priors, draws)
            batches = (_some_draws(values, slice(first, first + size)) for first in range(0, draws, size))
            with ThreadPoolExecutor(CORES) as pool:
                parts = list(pool.map(simulate, batches))
            return work.summarise({name: np.hstack([part[name] for part in parts]) for name in parts[0]})

        base = work.first_draw(simulate(base_case(work.priors)))
        return Measurement(best_time(psa), base, f"{method}; {CORES} threads, {size:,} draws at a time on each")

    return Peer("NumPy", run)


def _some_draws(values: Values, draws: slice) -> Values:
    return {name: x if x.shape[-1] == 1 else x[..., draws] for name, x in values.items()}
