"""Times a model in hesim, by way of hesim_driver.R."""

import csv
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from .peer import CORES, SEED, Measurement, Peer
from .work import Work

HERE = Path(__file__).parent


def hesim_peer(work: Work, script: str, batch: int, most_draws: int, settings: tuple[str, ...] = ()) -> Peer:
    """hesim keeps every cycle of every draw in one table, so it is fastest on small batches of draws."""

    def run(draws: int) -> Measurement:
        timed = min(draws, most_draws)
        arguments = [HERE / script, timed, batch, CORES, SEED, *work.wtp]
        command = ["Rscript", HERE / "hesim_driver.R", *map(str, arguments)]
        done = subprocess.run(command, input=_priors_csv(work), stdout=subprocess.PIPE, text=True, check=True)
        (version, seconds), *rows = csv.reader(done.stdout.splitlines())
        base = {strategy: {} for strategy in work.strategies}
        for outcome, *totals in rows:
            for strategy, total in zip(work.strategies, totals, strict=True):
                base[strategy][outcome] = float(total)
        note = f"version {version}; {CORES} forked processes, batches of {batch:,} draws"
        if timed < draws:
            note += f"; {timed:,} draws timed and scaled linearly"
        return Measurement(float(seconds) * draws / timed, base, note, settings=list(settings))

    return Peer("hesim", run, _missing)


@cache
def _missing() -> str | None:
    if not shutil.which("Rscript"):
        return "R is not installed"
    found = subprocess.run(["Rscript", "-e", "library(hesim)"], capture_output=True, check=False)
    return "the R package hesim is not installed" if found.returncode else None


def _priors_csv(work: Work) -> str:
    """One line for each element of each input, the last axis running fastest."""
    lines = ["name,family,a,b,base"]
    for name, prior in work.priors.items():
        lines += [f"{name},{prior.family},{a},{b},{base}" for a, b, base in np.broadcast(prior.a, prior.b, prior.base)]
    return "\n".join(lines) + "\n"
