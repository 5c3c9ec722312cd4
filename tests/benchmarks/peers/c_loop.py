"""Builds and times remdesivir.c, which stands for the machine's limit on one core."""

import ctypes
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from .peer import Measurement, Peer, best_time
from .priors import Values, base_case, sample
from .remdesivir import CYCLES, WORK
from .work import Totals

FLAGS = ("-O3", "-march=native")
WIDEST_VECTOR = 8
OUTCOMES = ("drug", "hospital", "qaly", "ward_admissions", "icu_admissions", "post_covid", "deaths")
STRATEGIES, STRATA = np.shape(WORK.priors["uptake"].base)


def _missing() -> str | None:
    return None if shutil.which("gcc") else "gcc is not installed"


@cache
def _compiled():
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "remdesivir.so"
        source = Path(__file__).with_name("remdesivir.c")
        subprocess.run(["gcc", *FLAGS, "-shared", "-fPIC", source, "-o", library], check=True)
        function = ctypes.CDLL(str(library)).simulate
    function.argtypes = [ctypes.c_int] * 4 + [np.ctypeslib.ndpointer(np.float64, flags="C")] * 4
    function.restype = None
    return function


def _inputs(v: Values) -> np.ndarray:
    """[input, stratum, draw], in the C file's order, padded with zeros to whole vectors."""
    rows = [
        *(-np.expm1(-1 / v[f"stay_{place}"]) for place in ("home", "ward", "icu", "after_icu", "post_covid")),
        *(v[name] for name in ("p_ward", "p_icu", "die_ward", "die_icu")),
        *(v[f"lingers_{place}"] for place in ("home", "ward", "icu")),
        np.where(v["young"], v["effect_young"], v["effect_old"]),
        v["price"],
        v["ward_bed"] + v["ward_physician"],
        v["icu_bed"] + v["icu_physician"],
        *(v[name] for name in ("u_ill", "u_ward", "u_healthy", "years_lost")),
    ]
    draws = len(v["price"])
    inputs = np.zeros((len(rows), STRATA, draws + -draws % WIDEST_VECTOR))
    for index, row in enumerate(rows):
        inputs[index, :, :draws] = row
    return inputs


def _loop(inputs: np.ndarray, v: Values) -> np.ndarray:
    draws = inputs.shape[-1]
    totals = np.empty((len(OUTCOMES), STRATEGIES, draws))
    _compiled()(draws, STRATEGIES, STRATA, CYCLES, inputs, v["cases"].ravel(), v["uptake"].ravel(), totals)
    return totals


def simulate(v: Values) -> Totals:
    return dict(zip(OUTCOMES, _loop(_inputs(v), v)[..., : len(v["price"])], strict=True))


def _measure(timed, what: str) -> Measurement:
    base = WORK.first_draw(simulate(base_case(WORK.priors)))  # also compiles, before the clock starts
    return Measurement(best_time(timed), base, f"one core, gcc {' '.join(FLAGS)}; {what}")


def _run_alone(draws: int) -> Measurement:
    values = sample(WORK.priors, draws)
    inputs = _inputs(values)
    return _measure(lambda: _loop(inputs, values), "without sampling or summaries")


def _run_whole(draws: int) -> Measurement:
    return _measure(lambda: WORK.summarise(simulate(sample(WORK.priors, draws))), "sampling and summaries in NumPy")


ALONE = Peer("C loop alone", _run_alone, _missing)
WHOLE = Peer("C loop", _run_whole, _missing)
