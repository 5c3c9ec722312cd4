"""Times a loop of `solve_ivp` over draws. It holds the interpreter's lock, so each core gets a process."""

import multiprocessing
import os
import time
from functools import partial
from unittest.mock import patch

import numpy as np
import scipy

from .ode_work import ACCURACY, TIGHT, OdeWork, describe, draws_of, fastest_accurate
from .peer import CORES, Measurement, Peer, best_time

METHODS = ("RK45", "DOP853")  # LSODA reserves a dense Jacobian, and the implicit methods factorise one


def scipy_peer(work: OdeWork, tuned: bool, most_draws: int = 16) -> Peer:
    """The plain loop solves one strategy at a time on one core. The `tuned` one solves all at once, on each core."""
    cores, solve = CORES if tuned else 1, partial(work.solve, together=tuned)

    def run(draws: int) -> Measurement:
        timed = min(draws, most_draws)
        everything = draws_of(work.spec, timed)
        # Forking is unsafe once JAX has started its threads, and BLAS threads would fight over the cores.
        with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
            pool = multiprocessing.get_context("spawn").Pool(cores)
        with pool:

            def attempt(method, tolerance, some=everything):
                start = time.perf_counter()
                totals = pool.map(partial(solve, method=method, tolerance=tolerance), some, chunksize=1)
                return time.perf_counter() - start, np.array(totals)

            method, tolerance = fastest_accurate(METHODS, attempt, attempt("RK45", TIGHT)[1])
            seconds = best_time(lambda: attempt(method, tolerance, everything[1:]))
        base = work.named(solve(everything[0], method, tolerance))
        note = f"version {scipy.__version__}; "
        note += (
            f"{CORES} processes, all strategies in one solve; " if tuned else "1 process, a solve for each strategy; "
        )
        return Measurement(seconds * draws / timed, base, note + describe(method, tolerance, timed, draws), ACCURACY)

    return Peer("SciPy, tuned" if tuned else "SciPy, plain loop", run)
