"""A draw depends on the seed, the parameter's name and the draw's number, and on nothing else."""

import numpy as np
import pytest
from scipy import stats

from hemlang.runtime.execution.sampling import Sampler
from hemlang.runtime.execution.streams import BLOCK

METHODS = ["random", "latin_hypercube", "sobol"]
LINES = [
    "dimension sex = f, m",
    "param plain ~ beta(alpha = 2, beta = 5)",
    "param cut ~ normal(mean = 1, sd = 1, min = 0)",
    "param cells[sex] ~ gamma(mean = by sex { f: 1, m: 2 }, cv = 20%)",
    "param child ~ lognormal(mean = 1 + plain, sd = 0.1)",
    "param p, q, r ~ dirichlet(3, 4, 5)",
    "param u, v ~ mvnormal(mean = [0, 1], cov = [[1, 0.5], [0.5, 2]])",
    "param left ~ weibull(shape = 2, scale = 1)",
    "param right ~ uniform(min = 0, max = 1)",
    "correlate left, right : 0.5",
]
SPEC = "\n".join(LINES)


def assert_same(expected, found):
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
def test_order_strategies_and_fixed_parameters_change_no_draw(draw, method):
    others = "\nparam aaa = 3\nstrategy usual\nstrategy novel { cut = 2 * cut }"
    turned = "\n".join(reversed(LINES)).replace("left, right", "right, left")
    turned = turned.replace("p, q, r ~ dirichlet(3, 4, 5)", "r, p, q ~ dirichlet(5, 3, 4)")
    turned = turned.replace("u, v", "v, u").replace(
        "[0, 1], cov = [[1, 0.5], [0.5, 2]]", "[1, 0], cov = [[2, 0.5], [0.5, 1]]"
    )
    assert_same(draw(SPEC, 64, method), draw(turned + others, 64, method))


@pytest.mark.parametrize("method", METHODS[:2])
def test_another_uncertain_parameter_changes_no_draw(draw, method):
    assert_same(draw(SPEC, 64, method), draw(f"param aaa ~ gamma(mean = 1, sd = 1)\n{SPEC}", 64, method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fixed", ["cells", "left", "u", "p"])
def test_fixing_one_parameter_leaves_the_others_draws(draw, method, fixed):
    before, after = draw(SPEC, 64, method), draw(SPEC, 64, method, changes=[f"{fixed} = 0.25"])
    assert (after[fixed] == 0.25).all()
    assert_same({name: values for name, values in before.items() if name != fixed}, after)


@pytest.mark.parametrize("method", ["random", "sobol"])
@pytest.mark.parametrize("count", [1, 100, BLOCK + 1])
def test_more_draws_leave_the_earlier_ones(draw, method, count):
    longer = draw(SPEC, BLOCK + 50, method)
    assert_same(draw(SPEC, count, method), {name: values[..., :count] for name, values in longer.items()})


@pytest.mark.parametrize("method", METHODS)
def test_batch_boundaries_change_no_draw(model_of, method):
    total = BLOCK + 300
    sampler = Sampler(model_of(SPEC, f"sampling = {method}"), 1, total)
    whole = sampler.sample(0, total)
    for start, stop in [(BLOCK + 7, total), (0, 1), (1, 77), (BLOCK - 3, BLOCK + 7), (BLOCK, BLOCK + 1)]:
        assert_same({name: values[..., start:stop] for name, values in whole.items()}, sampler.sample(start, stop))


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_a_tables_rows_changes_no_draw(draw, write, method):
    spec = """
        dimension term from "fit.csv"
        dimension other like term
        table fit[term] from "fit.csv"
        table vcov[term, other] from "vcov.csv"
        param each_alone[term] ~ gamma(mean = fit.estimate, cv = 10%)
        param shares[term] ~ dirichlet(fit.estimate)
        param together[term] ~ mvnormal(mean = fit.estimate, cov = vcov.value)
    """
    write(",a,b,c\na,1,0.5,0.2\nb,0.5,2,-0.3\nc,0.2,-0.3,3\n", "vcov.csv")
    write("term,estimate\na,1\nb,2\nc,3\n", "fit.csv")
    before = draw(spec, 64, method)
    write("term,estimate\nc,3\na,1\nb,2\n", "fit.csv")
    assert_same({name: values[[2, 0, 1]] for name, values in before.items()}, draw(spec, 64, method))


@pytest.mark.parametrize("method", METHODS)
def test_names_seeds_and_blocks_are_unrelated(draw, method):
    spec = "param a ~ uniform(min = 0, max = 1)\nparam b ~ uniform(min = 0, max = 1)"
    first, second = (draw(spec, 2 * BLOCK, method, seed) for seed in (1, 2))
    assert abs(np.corrcoef(first["a"], first["b"])[0, 1]) < 0.05
    assert len({*first["a"], *first["b"], *second["a"]}) == 6 * BLOCK


def test_a_hypercube_fills_each_slice_once_in_each_block(draw):
    values = draw("param a ~ uniform(min = 0, max = 1)", BLOCK + 100, "latin_hypercube")["a"]
    for block in (values[:BLOCK], values[BLOCK:]):
        assert sorted((block * len(block)).astype(int)) == list(range(len(block)))


def test_sobol_points_fill_a_grid_in_two_parameters(draw):
    drawn = draw("param a ~ uniform(min = 0, max = 1)\nparam b ~ normal(mean = 0, sd = 1)", 256, "sobol")
    assert (np.histogram2d(drawn["a"], stats.norm.cdf(drawn["b"]), 16, [[0, 1], [0, 1]])[0] == 1).all()


def test_even_sampling_is_unbiased_and_closer_than_random(model_of):
    errors = {}
    for method in METHODS:
        model = model_of(
            "param a ~ gamma(mean = 2, sd = 0.5)\nparam b ~ beta(mean = 0.3, sd = 0.05)", f"sampling = {method}"
        )
        runs = [Sampler(model, seed, 256).sample(0, 256) for seed in range(30)]
        misses = np.array([(run["a"] * run["b"]).mean() - 0.6 for run in runs])
        assert abs(misses.mean()) < 4 * misses.std() / np.sqrt(30)
        errors[method] = misses.std()
    assert max(errors["latin_hypercube"], errors["sobol"]) < errors["random"] / 3


def test_given_values_are_used_in_turn_and_their_children_follow(model_of):
    model = model_of("param a ~ normal(mean = 0, sd = 1)\nparam b ~ normal(mean = a, sd = 1)")
    own, given = Sampler(model, 1, 9).sample(2, 9), Sampler(model, 1, 9, {"a": np.array([10.0, 20, 30])}).sample(2, 9)
    assert list(given["a"]) == [30, 10, 20, 30, 10, 20, 30]
    assert given["b"] - given["a"] == pytest.approx(own["b"] - own["a"])
