"""The first particles: draws from the part of the prior that could have given the data.

Where that part is too small to hit by chance, as under vague priors, it is reached by subset simulation (Au and Beck
2001, Probab Eng Mech 16:263). Limits on a draw's violations are tightened step by step; the particles that meet them
are copied and then moved. The shares that are kept multiply to the part's share of the prior, which the evidence needs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...dsl import ir
from ...dsl.ir import Node, Rank
from ..execution.sampling import Inputs
from .convergence import CHAINS
from .metropolis import CORRELATION_AT_END, CORRELATION_IN_STAGE, Particles
from .target import TargetDistribution

_MOST_PRIOR_ROUNDS = 50
_KEPT_SHARE = 0.4
_MOST_STEPS = 1000
# A step that lowers no limit by this share has stalled.
_LEAST_FALL, _MOST_STALLS = 0.001, 3
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 400
# The range of the argument of each operation that gives no number outside it.
_DOMAINS = {"probability": (0, 1), **dict.fromkeys(("nonnegative", "positive", "log", "sqrt"), (0, np.inf))}


class InitialParticles(NamedTuple):
    """Particles, with the runs as the first axis. `log_share` is of the prior that they stand for."""

    scores: np.ndarray
    log_likelihood: np.ndarray
    log_share: np.ndarray


def from_prior(target: TargetDistribution, rng: np.random.Generator, particles: int, effort: int) -> InitialParticles:
    wanted, kept, values, rounds = CHAINS * particles, [], [], 0
    while (usable := sum(map(len, values))) < wanted:
        scores = rng.standard_normal((wanted, target.transform.size))
        # Changes method as soon as it is plain that the rounds will not be enough.
        if rounds >= 2 and usable < wanted * rounds / _MOST_PRIOR_ROUNDS:
            search = _SubsetSimulation(target, scores.reshape(CHAINS, particles, -1), rng, effort)
            if not search.run():
                target.refuse_start(search.particles.scores.reshape(wanted, -1), usable, rounds * wanted)
            return InitialParticles(search.particles.scores, target(search.particles.scores), search.log_share)
        likelihood = target(scores)
        kept.append(scores[np.isfinite(likelihood)])
        values.append(likelihood[np.isfinite(likelihood)])
        rounds += 1
    scores, likelihood = np.concatenate(kept)[:wanted], np.concatenate(values)[:wanted]
    log_share = np.full(CHAINS, np.log(usable / (rounds * wanted)))
    return InitialParticles(scores.reshape(CHAINS, particles, -1), likelihood.reshape(CHAINS, -1), log_share)


class _SubsetSimulation:
    """Particles that follow the prior, cut to the draws whose violations are all within `limits`."""

    def __init__(self, target: TargetDistribution, scores: np.ndarray, rng: np.random.Generator, effort: int) -> None:
        self.violations, self.rng, self.most_rounds = Violations(target), rng, _MOST_ROUNDS * effort
        self.particles = Particles(self._log_indicator, scores, np.zeros(scores.shape[:2]), rng, effort)
        self.limits, self.log_share = np.array(np.inf), np.zeros(CHAINS)

    def _log_indicator(self, scores: np.ndarray) -> np.ndarray:
        return np.where((self.violations(scores) <= self.limits).all(-1), 0, -np.inf)

    def run(self) -> bool:
        """Tightens the limits, and says whether every particle now has some likelihood."""
        stalls = 0
        for _ in range(_MOST_STEPS):
            found = self.violations(self.particles.scores)
            limits = _tightened(found.reshape(-1, found.shape[-1]), self.limits)
            stalls = 0 if (limits < (1 - _LEAST_FALL) * self.limits).any() else stalls + 1
            if stalls > _MOST_STALLS or not self._select(limits, found):
                return False
            if not self.limits.any():
                self.particles.mix(CORRELATION_AT_END)
                return True
            self.particles.mix(CORRELATION_IN_STAGE)
        return False

    def _select(self, limits: np.ndarray, found: np.ndarray) -> bool:
        """Keeps the particles within the limits. Where those are few, it moves them all and looks again."""
        particles, kept = self.particles, [[] for _ in range(CHAINS)]
        count = particles.scores.shape[1]
        wanted, rounds = count // 4, 1
        while True:
            for own, scores, violations in zip(kept, particles.scores, found, strict=True):
                own.extend(scores[(violations <= limits).all(-1)])
            sizes = np.array([len(own) for own in kept])
            if sizes.min() >= wanted:
                break
            if rounds >= self.most_rounds * 2 or (
                rounds >= _FEWEST_ROUNDS and sizes.mean() < wanted * rounds / self.most_rounds
            ):
                return False
            particles.mix(CORRELATION_IN_STAGE)
            found, rounds = self.violations(particles.scores), rounds + 1
        # Systematic resampling, which leaves copies side by side.
        places = (np.arange(count) + self.rng.random()) / count
        particles.scores = np.array([np.array(own)[(places * len(own)).astype(int)] for own in kept])
        self.limits = limits
        self.log_share += np.log(sizes / (rounds * count))
        return True


def _tightened(found: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The next limits, from `found` with the axes (particle, rule).

    Rules are enforced in order. To lower only the number that are broken would give a region with an arm for each
    choice of them, which no proposal fits.
    """
    limits, fewest = np.broadcast_to(limits, found.shape[1]).copy(), int(_KEPT_SHARE * len(found))
    within = np.ones(len(found), bool)
    for rule, values in enumerate(found.T):
        values = values[within]
        limit = np.partition(values, fewest)[fewest]
        if limit and limit == values.max():
            # A tie at the worst value can only be left as a whole, in a step of its own.
            limits[rule] = np.nextafter(limit, 0) if within.all() else limits[rule]
            break
        limits[rule] = limit
        if limit:
            break
        within &= found[:, rule] == 0
    return limits


class Violations:
    """How far a draw is from having any likelihood, rule by rule, in the order in which a draw meets them.

    A violation is a distance where one is known, such as that of a probability from 1, and is otherwise infinite.
    """

    def __init__(self, target: TargetDistribution) -> None:
        self.target = target
        self._in_model, self._in_likelihood = _model_excesses(target), _likelihood_excesses(target)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """The violations, in place of the last axis of `scores`. All are 0 just where a draw has some likelihood."""
        target, flat = self.target, scores.reshape(-1, scores.shape[-1])
        values = target.transform(flat)
        predicted = target.predictor(values)
        usable = np.isfinite(target.judge(flat, values, predicted))
        found = ir.evaluate([*self._in_model, *self._in_likelihood], target.variables(values, predicted))
        rules = [
            _broken(_undefined(values)),
            *(found[node] for node in self._in_model),
            _broken(predicted.invalid),
            *(found[node] for node in self._in_likelihood),
            *_broken(~np.isfinite(np.concatenate(target.log_densities(values, predicted)))),
            _broken(~usable),
        ]
        rules = np.array([np.broadcast_to(rule, len(flat)) for rule in rules])
        # The distances only guide the search: the kernel and the likelihood decide what is usable.
        return np.where(usable, 0, np.where(np.isnan(rules), np.inf, rules)).T.reshape(*scores.shape[:-1], -1)


def _broken(where: np.ndarray) -> np.ndarray:
    return np.where(where, np.inf, 0)


def _undefined(values: Inputs) -> np.ndarray:
    return np.any([~np.isfinite(each).reshape(-1, each.shape[-1]).all(0) for each in values.values()], 0)


def _excess(value: Node, low: Node | float, high: Node | float) -> Node:
    return ir.call("maximum", low - value, 0) + ir.call("maximum", value - high, 0)


def _summed(node: Node) -> Node:
    return ir.reduce("sum", node, [dim for dim in node.dims if dim != ir.DRAW])


def _model_excesses(target: TargetDistribution) -> list[Node]:
    """The excesses of the checks that need no run, at time 0 and in the strategies observed."""
    if (simulator := target.predictor.simulator) is None:
        return []
    excesses = [
        ir.substitute(_excess(check.value, check.low, check.high), {ir.TIME: ir.ZERO})
        for check in simulator.plan.checks
        if check.in_kernel and all(dim.rank != Rank.CLOCK for dim in check.value.dims)
    ]
    return [
        _summed(ir.total(ir.select(node, target.model.strategy_dim, index) for index in simulator.strategies))
        for node in excesses
        if node.reads == {"input"}
    ]


def _likelihood_excesses(target: TargetDistribution) -> list[Node]:
    written = set(ir.walk(node for each in target.model.observations for node in each.arguments))
    # The branch of an `if` that is not taken may hold anything.
    nodes = ir.walk(target.densities, stop=lambda node: node in written and node.is_a("choose", "where"))
    return [_summed(_excess(node.args[0], *_DOMAINS[node.op])) for node in nodes if node.op in _DOMAINS and node.reads]
