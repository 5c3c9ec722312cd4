"""Independent runs of particles, and the Metropolis-Hastings sweeps that move them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .moves import moves_for

# Particles have moved enough once this little of where they stood can be told from where they stand.
MEMORY_IN_STAGE = 0.45
MEMORY_AT_END = 0.2
_MOST_SWEEPS = 30
_BEST_ACCEPTANCE = 0.3


class Particles:
    """`scores` has the axes (run, particle, score). The target is the prior times the likelihood ** temperature.

    `likelihood` gives its log, over the last axis of any scores.
    """

    def __init__(
        self,
        likelihood: Callable[[np.ndarray], np.ndarray],
        scores: np.ndarray,
        log_likelihood: np.ndarray,
        rng: np.random.Generator,
        effort: int,
    ) -> None:
        self.likelihood, self.scores, self.log_likelihood = likelihood, scores, log_likelihood
        self.rng, self.most_sweeps = rng, _MOST_SWEEPS * effort
        self.temperature, self.acceptance = 1.0, []
        self._moves = moves_for(scores.shape[-1])
        self._steps, self._gains = np.ones(len(self._moves)), np.full(len(self._moves), np.inf)

    def mix(self, memory: float, at_least: int = 1) -> int:
        """Moves the particles until they have forgotten where they stood, and gives the number of sweeps."""
        start, sweeps = self._standardised(), 0
        while sweeps < max(self.most_sweeps, at_least):
            self._sweep()
            sweeps += 1
            if sweeps >= at_least and (start * self._standardised()).mean((0, 1)).max() < memory:
                break
        return sweeps

    def _standardised(self) -> np.ndarray:
        values = np.concatenate([self.scores, self.log_likelihood[..., None]], -1)
        values = values - values.mean(1, keepdims=True)
        return values / (values.std(1, keepdims=True) + 1e-12 * np.abs(values).max() + 1e-300)

    def _sweep(self) -> None:
        """Gives each particle one move. Moves that have lately carried particles furthest are chosen most."""
        odds = np.isinf(self._gains) * 1.0 if np.isinf(self._gains).any() else self._gains**2 + 1e-300
        odds = odds / odds.sum() + 0.05
        which, before = self.rng.choice(len(odds), p=odds / odds.sum()), self._standardised()
        # Resampling leaves copies side by side, so that the halves have next to none in common.
        middle = self.scores.shape[1] // 2
        halves = slice(0, middle), slice(middle, None)
        accepted = float(np.mean([self._move(which, moving, still) for moving, still in (halves, halves[::-1])]))
        self.acceptance.append(accepted)
        self._steps[which] = np.clip(self._steps[which] * np.exp(2 * (accepted - _BEST_ACCEPTANCE)), 1e-3, 1)
        self._gains[which] = ((self._standardised() - before) ** 2).mean()

    def _move(self, which: int, moving: slice, still: slice) -> float:
        move, step = self._moves[which], float(self._steps[which])
        proposals = [move(self.rng, run[moving], run[still], step) for run in self.scores]
        proposed, asymmetry = map(np.stack, zip(*proposals, strict=True))
        likelihood, current = self.likelihood(proposed), self.scores[:, moving]
        with np.errstate(invalid="ignore"):
            odds = self.temperature * (likelihood - self.log_likelihood[:, moving])
            odds += ((current**2).sum(-1) - (proposed**2).sum(-1)) / 2 + asymmetry
        accept = -self.rng.standard_exponential(odds.shape) < odds
        current[accept], self.log_likelihood[:, moving][accept] = proposed[accept], likelihood[accept]
        return float(accept.mean())
