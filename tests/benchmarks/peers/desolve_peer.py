"""Times the Singapore model in deSolve, with singapore.c as its right-hand side."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from .c_loop import FLAGS
from .ode_work import ACCURACY, HORIZON, TIGHT, Draw, describe, draws_of, fastest_accurate
from .peer import CORES, Measurement, Peer
from .scipy_singapore import FROM_STATES, STRATEGIES, WORK, system, totals

HERE = Path(__file__).parent
METHODS = ("ode45", "adams")
INTEGRALS = len(FROM_STATES) + 2
CHECKED_DRAWS = 16  # as many as SciPy's tolerance is chosen on
MOST_DRAWS = 200


@cache
def _missing() -> str | None:
    for program in ("gcc", "Rscript"):
        if not shutil.which(program):
            return f"{program} is not installed"
    found = subprocess.run(["Rscript", "-e", "library(deSolve)"], capture_output=True, check=False)
    return "the R package deSolve is not installed" if found.returncode else None


def _solve(folder: Path, draws: list[Draw], method: str, tolerance: float) -> tuple[str, float, np.ndarray]:
    """deSolve's version, the seconds taken, and the totals as [draw, strategy, outcome]."""
    systems = [system(draw) for draw in draws]
    with open(folder / "systems", "wb") as file:
        for m in systems:
            for mixing, abroad, rewards in zip(m.mixing, m.abroad, m.rewards, strict=True):
                coefficients = m.rates, m.shedding, mixing.T, abroad, m.unwilling, m.tiers, m.scalars, rewards
                np.concatenate([m.start, np.zeros(INTEGRALS), *coefficients], None).tofile(file)
    lines, size = systems[0].lines, systems[0].start.size + INTEGRALS
    numbers = [tolerance, HORIZON, CORES, len(draws) * len(STRATEGIES), size, INTEGRALS, *lines.sources, *lines.targets]
    command = ["Rscript", HERE / "desolve_driver.R", folder, method, *map(str, numbers)]
    version, seconds, *found = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.split()
    integrals = np.array(found, float).reshape(len(draws), len(STRATEGIES), INTEGRALS)
    return version, float(seconds), np.array([totals(*each) for each in zip(draws, integrals, strict=True)])


def _run(draws: int) -> Measurement:
    timed = min(draws, MOST_DRAWS)
    everything = draws_of(WORK.spec, timed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Sums vectorise only if they may be reordered.
        flags = [*FLAGS, "-Ofast", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, HERE / "singapore.c", "-o", folder / "singapore.so"], check=True)

        def attempt(method, tolerance):
            return _solve(folder, everything[: CHECKED_DRAWS + 1], method, tolerance)[1:]

        method, tolerance = fastest_accurate(METHODS, attempt, attempt("ode45", TIGHT)[1])
        version, _, (base,) = _solve(folder, everything[:1], method, tolerance)
        seconds = min(_solve(folder, everything[1:], method, tolerance)[1] for _ in range(3))
    note = f"version {version}; {CORES} forked processes, the solves alone; {describe(method, tolerance, timed, draws)}"
    return Measurement(seconds * draws / timed, WORK.named(base), note, ACCURACY)


SINGAPORE = Peer("deSolve with C", _run, _missing)
