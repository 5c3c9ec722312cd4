"""The ICER table, acceptability and EVPI against brute force and closed forms."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from hemlang.runtime.analyses.decision import acceptability, net_benefit
from hemlang.runtime.analyses.ranking import rank
from hemlang.runtime.execution.statistics import summarise

POINTS = st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=7)


def ranked(points):
    cost, effect = np.array(points, dtype=float).T
    return {each.index: each for each in rank(cost, effect)}


@given(POINTS)
def test_a_strategy_is_efficient_when_some_threshold_makes_it_best(points):
    slopes = {Fraction(c - d, e - f) for c, e in points for d, f in points if e != f}
    thresholds = [each for each in {*slopes, Fraction(1, 1000), Fraction(1000)} if each > 0]
    for index, each in ranked(points).items():
        cost, effect = points[index]
        dominated = any(c <= cost and e >= effect and (c, e) != (cost, effect) for c, e in points)
        best = any(wtp * effect - cost == max(wtp * e - c for c, e in points) for wtp in thresholds)
        assert each.status == ("dominated" if dominated else "efficient" if best else "extendedly dominated")


@given(POINTS, st.randoms(use_true_random=False))
def test_labels_stay_with_their_numbers_in_any_order(points, random):
    order = random.sample(range(len(points)), len(points))
    before, after = ranked(points), ranked([points[index] for index in order])
    for position, index in enumerate(order):
        assert after[position].status == before[index].status
        assert after[position].step == before[index].step


def test_identical_and_collinear_strategies_stay_on_the_frontier():
    ranks = ranked([(0, 0), (0.1, 0.3), (0.1, 0.3), (0.1 * 3, 0.9)])
    assert {each.status for each in ranks.values()} == {"efficient"}
    assert [ranks[index].step.icer for index in (1, 2, 3)] == approx([1 / 3] * 3)


def test_one_strategy_may_dominate_all():
    ranks = ranked([(5, 1), (1, 5), (9, 0)])
    assert [ranks[index].status for index in range(3)] == ["dominated", "efficient", "dominated"]
    assert ranks[1].step is None
    assert [ranks[index].against_reference.quadrant for index in range(3)] == ["identical", "dominant", "dominated"]


def test_ties_are_shared_equally():
    cost = np.array([[1.0, 1, 1, 1], [1, 0, 0, 2], [1, 0, 2, 2]])
    found = acceptability(cost, np.zeros_like(cost), 10)
    assert found.p_best == approx(np.array([1 / 3 + 1, 1 / 3 + 1 / 2 + 1, 1 / 3 + 1 / 2]) / 4)
    assert found.p_beats_reference == approx([0.5, 0.625, 0.375])


def test_a_normal_increment_has_the_textbook_evpi():
    gain = stats.norm(2, 5).ppf((np.arange(200_000) + 0.5) / 200_000)
    found = net_benefit(np.zeros((2, gain.size)), np.stack([0 * gain, gain]), 1)
    assert found.acceptability.evpi == approx(5 * stats.norm.pdf(0.4) - 2 * stats.norm.sf(0.4), rel=1e-4)
    assert found.acceptability.p_best[1] == approx(stats.norm.cdf(0.4), abs=1e-5)
    assert found.error[1] == approx(5 / gain.size**0.5, rel=1e-4)


@pytest.mark.parametrize("count", [2, 41, 1000])
def test_summaries_match_numpy(count):
    draws = np.random.default_rng(1).lognormal(20, 1, (3, count))
    expected = [draws.mean(1), draws.std(1, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=1)]
    assert np.array(summarise(draws)) == approx(np.array(expected), rel=1e-12)
