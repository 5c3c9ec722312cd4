"""The screening of a file of draws for strategies and columns that were worked out from the others.

A strategy is left out only if its numbers fit, and its name or its place and size say the same. One that merely equals
another, or is the sum of two, may be real.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....dsl.diagnostics import Diagnostic, refuse, suggest
from ....dsl.tables import Grid
from ....dsl.tables.names import level_form, listing, plain_words
from ....dsl.tables.numerals import column_place, common_step
from ....dsl.text import quoted
from . import columns as names
from .columns import OUTCOME, PARAMETER
from .layouts import DrawTable

_DIFFERENCE = "a difference between strategies"
_ALL_PAIRS = 30  # strategies; with more, only differences from the first are tried
_HEAD = 12  # draws on which a guess is tried first
_BEYOND_CHANCE = math.log(1e3)


def screen(grid: Grid, found: DrawTable, keep: Sequence[str]) -> list[Diagnostic]:
    """Takes what is derived out of `found`, and warns of it. `keep` names strategies that the user says are real."""
    for name in keep:
        if level_form(name) not in map(level_form, found.strategies):
            refuse("E801", f"There is no strategy `{name}` to keep.", suggest(name, found.strategies))
    # In hem's own files every strategy is real.
    is_own = any(column.startswith(OUTCOME) for column in grid.columns) and grid.has("effect")
    place = grid.source.place()
    with np.errstate(over="ignore", invalid="ignore"):
        warnings = [] if is_own else _strategies(found, keep, place)
        _columns(grid, found)
    if found.left_out:
        kinds = {
            what: [column for column, its in found.left_out.items() if its == what] for what in found.left_out.values()
        }
        said = "; ".join(f"{listing(columns)} ({what})" for what, columns in kinds.items())
        fix = "Delete such columns. If one is a parameter, begin its name with `param:`."
        warnings.append(Diagnostic("W405", f"In {place}, left out as worked out from the results: {said}.", None, fix))
    return warnings


def _results(found: DrawTable) -> StrategyResults:
    cost = np.sum([found.measures[name] for name in found.costs], 0)
    return StrategyResults(found.strategies, cost, found.measures[found.effect])


def _strategies(found: DrawTable, keep: Sequence[str], place: str) -> list[Diagnostic]:
    warnings, real = [], list(range(len(found.strategies)))
    for each in _results(found).derived_strategies():
        name = found.strategies[each.strategy]
        if level_form(name) in map(level_form, keep):
            continue
        said, option = f"In {place}, {quoted(name)} is {each.what}", f"`--keep {quoted(name)}`"
        if each.sure and len(real) > 1:
            real.remove(each.strategy)
            message = f"{said}, so it was left out."
            warnings.append(Diagnostic("W405", message, None, f"If it is a real strategy, add {option}."))
        else:
            message = f"In {place}, {quoted(name)} was taken as a strategy, but seems to be {each.what}."
            warnings.append(Diagnostic("W406", message, None, f"If so, delete it from the file. If not, add {option}."))
    found.strategies = [found.strategies[i] for i in real]
    found.measures = {name: values[real] for name, values in found.measures.items()}
    return warnings


def _columns(grid: Grid, found: DrawTable) -> None:
    """Sets aside the columns that were taken for parameters, or have no partner, but follow from the results."""
    guessed = [] if any(each.casefold().startswith(PARAMETER) for each in grid.columns) else list(found.parameters)
    columns = {name: found.parameters[name] for name in guessed} | found.unpaired
    if not columns:
        return
    results = _results(found)
    formulas = {name: what for name, values in columns.items() if (what := results.formula_of(values))}
    # A price can be all the difference in cost, and still be a parameter.
    found.left_out |= {
        name: what
        for name, what in formulas.items()
        if what != _DIFFERENCE or name in found.unpaired or names.names_result(name, [*found.costs, found.effect])
    }
    found.parameters = {name: values for name, values in found.parameters.items() if name not in found.left_out}
    for name, (problem, fix) in found.faults.items():
        if name not in found.left_out:
            raise grid.source.error("E823", problem, fix)
    if kept := [name for name in guessed if name in found.parameters]:
        grid.note(f"Taken as parameters: {listing(kept)}. To choose, begin their names with `param:`.")
    if equal := [name for name in kept if name in formulas]:
        grid.note(f"Equal to a difference between strategies, so perhaps no parameter: {listing(equal)}.")


def ambiguity_warnings(grid: Grid, found: DrawTable, chosen: str, what: str) -> list[Diagnostic]:
    """A warning if another outcome could as well be the cost or the effect, which was chosen by its name."""
    own = found.measures[chosen]
    others = [
        name
        for name, values in found.measures.items()
        if name not in (*found.costs, found.effect)
        and not np.allclose(values, own, rtol=1e-9, atol=0)
        and names.could_be(what, name, is_part=bool((np.abs(values) <= np.abs(own)).all()))
    ]
    if not others:
        return []
    message = f"In {grid.source.place()}, {quoted(chosen)} was taken as the {what}, but it could be {listing(others)}."
    return [Diagnostic("W407", message, None, f"Choose with `--{what}`.")]


class DerivedStrategy(NamedTuple):
    """A strategy that seems to be worked out from others. `what` completes "It is …"."""

    strategy: int
    what: str
    sure: bool


class StrategyResults:
    """The costs and effects of a file, with the axes (strategy, draw), and how finely they were rounded."""

    def __init__(self, strategies: Sequence[str], cost: np.ndarray, effect: np.ndarray) -> None:
        self.strategies = strategies
        self.values = np.stack([cost, effect], 1)
        self.places = np.array([[column_place(each) for each in both] for both in self.values])
        self.tolerances = 0.5001 * self.places + 1e-9 * np.abs(self.values).max(2)

    def derived_strategies(self) -> list[DerivedStrategy]:
        found = {each.strategy: each for each in self._copies()}
        real = [i for i in range(len(self.strategies)) if i not in found or not found[i].sure]
        marked = [i for i in real if names.marks_difference(self.strategies[i], self.strategies)]
        for i in [*reversed(marked), *(i for i in reversed(real) if i not in marked)]:
            others = [j for j in real if j != i]
            if each := self._aggregate(i, others) or self._difference(i, others, i in marked):
                found[i] = each
                if each.sure:
                    real.remove(i)
            elif names.is_increment(self.strategies[i]):
                found[i] = DerivedStrategy(i, "a difference, by its name", False)
            elif names.discounting(self.strategies[i]) == ("", False):
                found[i] = DerivedStrategy(i, "an undiscounted copy, by its name", False)
        return sorted(found.values())

    def _difference(self, i: int, others: list[int], marked: bool) -> DerivedStrategy | None:
        sizes = np.abs(self.values[:, 1]).mean(1)
        # Beside a strategy that is all zeros the results are increments already, and those of real strategies add up.
        has_zero = any(not self.values[j].any() for j in others)
        for j in others if marked and not self.values[i].any() else ():
            if plain_words(self.strategies[j]) in plain_words(self.strategies[i]):
                return DerivedStrategy(i, f"the difference of {quoted(self.strategies[j])} from itself", True)
        doubt = None
        for a, b in self._operands(i, others):
            what = f"the difference between {quoted(self.strategies[a])} and {quoted(self.strategies[b])}"
            if marked:
                return DerivedStrategy(i, what, True)
            if all(self.values[j].any() for j in (i, a, b)) and self._is_beyond_chance(i, a, b):
                is_last, is_least = i > max(a, b), sizes[i] < min(sizes[a], sizes[b])
                if is_last and is_least and not has_zero:
                    return DerivedStrategy(i, what, True)
                if is_last or (is_least and not has_zero):
                    doubt = doubt or DerivedStrategy(i, what, False)
        return doubt

    def _operands(self, i: int, others: list[int]) -> Iterator[tuple[int, int]]:
        """The pairs whose difference it is. The effect may be turned, as DALYs are into DALYs averted."""
        a, b = _pairs(others)
        for draws in (slice(_HEAD), slice(None)):
            own, gaps = self.values[i, :, draws], self.values[a, :, draws] - self.values[b, :, draws]
            tolerance = (self.tolerances[i] + self.tolerances[a] + self.tolerances[b])[..., None]
            same, turned = ((np.abs(own - sign * gaps) <= tolerance).all(2) for sign in (1, -1))
            fits = same[:, 0] & (same[:, 1] | turned[:, 1])
            a, b = a[fits], b[fits]
        return zip(a.tolist(), b.tolist(), strict=True)

    def _is_beyond_chance(self, i: int, a: int, b: int) -> bool:
        score = 0.0
        for measure in range(2):
            three = self.values[[i, a, b], measure]
            is_exact = np.allclose(np.abs(three[0]), np.abs(three[1] - three[2]), rtol=1e-9, atol=0)
            window = common_step(three[:, :300]) if is_exact else 2 * self.tolerances[[i, a, b], measure].sum()
            score += _score(np.sqrt(three.var(1).sum()), window, three.shape[1])
        return score > _BEYOND_CHANCE

    def _aggregate(self, i: int, others: list[int]) -> DerivedStrategy | None:
        if len(others) > 1 and names.is_aggregate(self.strategies[i]):
            tolerance = self.tolerances[[i, *others]].sum(0)[:, None]
            for word, share in (("sum", 1), ("mean", 1 / len(others))):
                if (np.abs(self.values[others].sum(0) * share - self.values[i]) <= tolerance).all():
                    return DerivedStrategy(i, f"the {word} of the other strategies", True)
        return None

    def _copies(self) -> Iterator[DerivedStrategy]:
        """Strategies that are others without discounting."""
        count = len(self.strategies)
        forms = [names.discounting(name) for name in self.strategies]
        pairs = [
            (copy, original)
            for copy, (stem, discounted) in enumerate(forms)
            if not discounted
            for original in range(count)
            if forms[original] in ([(stem, True)] if discounted is None else [(stem, True), (stem, None)])
        ]
        # "Discounted" may be said of a price, but then the effect stays as it was.
        pairs = [(a, b) for a, b in pairs if not np.allclose(self.values[a, 1], self.values[b, 1], rtol=1e-9)]
        pairs = [(a, b) for a, b in pairs if forms[a][1] is False or self._growth(a, b) is not None]
        sure = bool(pairs)
        if not pairs and count % 2 == 0 and count > 2:
            pairs = self._unnamed_copies()
        for copy, original in pairs:
            yield DerivedStrategy(copy, f"an undiscounted copy of {quoted(self.strategies[original])}", sure)

    def _unnamed_copies(self) -> list[tuple[int, int]]:
        """Half of the strategies, if each is larger than its partner in the other half in much the same way."""
        count, words = len(self.strategies), [set(plain_words(name).split()) for name in self.strategies]
        halves, neighbours = [(i + count // 2, i) for i in range(count // 2)], [(i + 1, i) for i in range(0, count, 2)]
        for pairs in (halves, neighbours, *([(b, a) for a, b in each] for each in (halves, neighbours))):
            growths = [self._growth(*pair) for pair in pairs]
            if all(each is not None for each in growths):
                by_name = len({frozenset(words[a] ^ words[b]) for a, b in pairs}) == 1
                by_name = by_name and all(words[a] & words[b] for a, b in pairs)
                logs = np.log(np.array(growths))
                if by_name or (np.ptp(logs, axis=0).max() < 0.05 and logs.max() < 3 * logs.min()):
                    return pairs
        return []

    def _growth(self, copy: int, original: int) -> np.ndarray | None:
        """The mean ratios of cost and effect, if in every draw they are as steady and as large as discounting gives."""
        if not self.values[original].all():
            return None
        ratios = self.values[copy] / self.values[original]
        means = ratios.mean(1)
        return means if ratios.min() >= 1 and means[1] > 1.001 and (ratios.std(1) < 0.15 * means).all() else None

    def formula_of(self, values: np.ndarray) -> str | None:
        """What a column is, if it is a net benefit, a ratio or a difference of the results."""
        count = len(self.strategies)
        a, b = _pairs(range(count))
        # Against a row of zeros, a difference is a strategy's own result.
        a, b = np.r_[a, np.arange(count)], np.r_[b, np.full(count, count)]
        tolerances = np.vstack([self.tolerances, [0, 0]])
        place, what = column_place(values), None
        if _score(values.std(), place, len(values) - 1) < _BEYOND_CHANCE:
            return None
        for draws in (slice(_HEAD), slice(None)):
            results = np.concatenate([self.values[..., draws], np.zeros_like(self.values[:1, :, draws])])
            gaps, slack = results[a] - results[b], (tolerances[a] + tolerances[b])[..., None]
            fits = _formulas(values[draws], 0.5001 * place, gaps[:, 0], gaps[:, 1], slack[:, 0], slack[:, 1])
            fits[_DIFFERENCE] &= b < count
            what = next((name for name, each in fits.items() if each.any()), None)
            if what is None:
                break
            a, b = a[fits[what]], b[fits[what]]
        return what


def _formulas(
    own: np.ndarray,
    slack: float,
    cost: np.ndarray,
    effect: np.ndarray,
    cost_slack: np.ndarray,
    effect_slack: np.ndarray,
) -> dict[str, np.ndarray]:
    """For each kind of column, the rows of `cost` and `effect` that give `own` to within rounding."""

    def near(guess: np.ndarray, error: np.ndarray) -> np.ndarray:
        bound = slack + error + 1e-9 * np.abs(own)
        return (np.abs(guess - own) <= bound).all(1) & (np.median(bound + 0 * guess, 1) < own.std() / 4)

    def net(known: np.ndarray, known_slack: np.ndarray, scaled: np.ndarray, scaled_slack: np.ndarray) -> np.ndarray:
        """Whether it is `known` plus a multiple of `scaled`, the willingness to pay being found by least squares."""
        factor = ((own - known) * scaled).sum(1, keepdims=True) / (scaled**2).sum(1, keepdims=True)
        fits = near(known + factor * scaled, 2 * (known_slack + np.abs(factor) * scaled_slack) + slack)
        # Where either part is fixed, the column may be the parameter that moves the other.
        return (
            fits & (np.ptp(known, axis=1) > 4 * known_slack[:, 0]) & (np.ptp(scaled, axis=1) > 4 * scaled_slack[:, 0])
        )

    with np.errstate(all="ignore"):
        ratio = cost / effect
        ratio_slack = (cost_slack + np.abs(ratio) * effect_slack) / np.maximum(np.abs(effect) - effect_slack, 0)
        both_vary = (np.ptp(cost, axis=1) > 0) & (np.ptp(effect, axis=1) > 0)
        return {
            _DIFFERENCE: near(cost, cost_slack) | near(effect, effect_slack),
            "a net benefit": net(-cost, cost_slack, effect, effect_slack) | net(effect, effect_slack, cost, cost_slack),
            "a cost-effectiveness ratio": both_vary & (near(ratio, ratio_slack) | near(-ratio, ratio_slack)),
        }


def _pairs(strategies: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    pairs = [(a, b) for b in strategies[: 1 if len(strategies) > _ALL_PAIRS else None] for a in strategies if a != b]
    pairs += [pair[::-1] for pair in pairs] if len(strategies) > _ALL_PAIRS else []
    a, b = np.array(pairs, dtype=int).reshape(-1, 2).T
    return a, b


def _score(spread: float, window: float, draws: int) -> float:
    """Minus the log of the chance that so many unrelated numbers of this spread each fall in a given window."""
    return draws * math.log(max(2.5 * spread / window, 1))
