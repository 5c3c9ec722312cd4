"""Random numbers that depend only on the seed, a parameter's name and cell, and the number of the draw.

Each block of each stream has a PCG64 DXSM generator, seeded by a BLAKE2b hash of those three. Besides simple random
sampling there are Latin hypercubes, one for each block (McKay, Beckman and Conover 1979, Technometrics 21:239), and
SciPy's scrambled Sobol points.
"""

from __future__ import annotations

import hashlib
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

# Each block of draws has its own generator, so any part of a run can be drawn without what comes before it.
BLOCK = 4096
_EDGE = 1e-16

_local = threading.local()


def _generator(seed: int, stream: str, block: int) -> np.random.Generator:
    """This thread's generator, set to a block's start. Setting one is several times quicker than making one."""
    if not hasattr(_local, "generator"):
        _local.generator = np.random.Generator(np.random.PCG64DXSM(0))
    digest = hashlib.blake2b(f"{seed}\n{stream}\n{block}".encode(), digest_size=32).digest()
    state = {"state": int.from_bytes(digest[:16]), "inc": int.from_bytes(digest[16:]) | 1}
    _local.generator.bit_generator.state = {
        "bit_generator": "PCG64DXSM",
        "state": state,
        "has_uint32": 0,
        "uinteger": 0,
    }
    return _local.generator


class Streams:
    """The random numbers of draws `start` to `stop` of a run of `total`. `start` is at the beginning of a block.

    `names` lists every stream, for Sobol points, which are spread over all parameters jointly.
    """

    def __init__(self, seed: int, method: str, names: Sequence[str], start: int, stop: int, total: int) -> None:
        self.seed, self.method, self.names = seed, method, names
        self.start, self.stop, self.total = start, stop, total

    def draw(self, stream: str, sample: Callable[[np.random.Generator, slice], np.ndarray]) -> np.ndarray:
        """A stream's values. `sample` is given each block's generator, and the block's part of these draws."""
        values = np.empty(self.stop - self.start)
        for first in range(self.start, self.stop, BLOCK):
            part = slice(first - self.start, min(first + BLOCK, self.stop) - self.start)
            values[part] = sample(_generator(self.seed, stream, first // BLOCK), part)
        return values

    def uniform(self, stream: str) -> np.ndarray:
        def sample(rng: np.random.Generator, part: slice) -> np.ndarray:
            count = part.stop - part.start
            if self.method == "random":
                return rng.random(count)
            strata = min(BLOCK, self.total - self.start - part.start)
            return ((rng.permutation(strata) + rng.random(strata)) / strata)[:count]

        # A distribution that a scenario adds has no coordinate, since a further one would change all the others.
        is_spread = self.method == "sobol" and stream in self._sobol
        values = self._sobol[stream] if is_spread else self.draw(stream, sample)
        return np.clip(values, _EDGE, 1 - _EDGE)

    def normal(self, stream: str) -> np.ndarray:
        if self.method == "random":
            return self.draw(stream, lambda rng, part: rng.standard_normal(part.stop - part.start))
        from scipy.special import ndtri

        return ndtri(self.uniform(stream))

    @cached_property
    def _sobol(self) -> dict[str, np.ndarray]:
        from scipy.stats import qmc

        if not self.names:
            return {}
        engine = qmc.Sobol(len(self.names), rng=np.random.default_rng(self.seed))
        with warnings.catch_warnings():
            # SciPy warns unless the number of points is a power of 2; any number is valid.
            warnings.simplefilter("ignore", UserWarning)
            points = (engine.fast_forward(self.start) if self.start else engine).random(self.stop - self.start)
        return dict(zip(sorted(self.names), points.T + 2.0**-31, strict=True))
