"""Parameters that vary together: `correlate`, `mvnormal`, `dirichlet` and `rows`."""

import numpy as np
import pytest
from scipy import stats

from hemlang.dsl.diagnostics import SpecError

each_method = pytest.mark.parametrize("method", ["random", "latin_hypercube", "sobol"])
THREE = """
    param a ~ gamma(shape = 0.5, scale = 2)
    param b ~ beta(alpha = 2, beta = 5)
    param c ~ normal(mean = 0, sd = 1, min = -1)
"""
COVARIANCE = np.array([[0.04, -0.01, 0.002], [-0.01, 0.09, 0], [0.002, 0, 0.001]])


def follows(values, reference):
    return stats.kstest(values, reference.cdf).pvalue > 1e-4


@each_method
def test_correlate_gives_the_rank_correlation_and_keeps_the_marginals(draw, method):
    drawn = draw(THREE + "correlate c, a : 0.6\ncorrelate b, c : -0.4", 30_000, method)
    ranks = stats.spearmanr([drawn[name] for name in "abc"], axis=1).statistic
    # Taking 0.6 for the normals' own correlation would give 0.582.
    assert ranks[0, 2] == pytest.approx(0.6, abs=0.011)
    assert (ranks[0, 1], ranks[1, 2]) == pytest.approx((0, -0.4), abs=0.02)
    references = stats.gamma(0.5, scale=2), stats.beta(2, 5), stats.truncnorm(-1, np.inf)
    assert all(follows(drawn[name], reference) for name, reference in zip("abc", references, strict=True))


def test_arrays_are_correlated_level_by_level(draw):
    drawn = draw("""
        dimension g = x, y
        param a[g] ~ normal(mean = 0, sd = 1)
        param b[g] ~ lognormal(meanlog = by g [0, 3], sdlog = 1)
        correlate a, b : 0.7
    """)
    ranks = stats.spearmanr([*drawn["a"], *drawn["b"]], axis=1).statistic
    assert ranks == pytest.approx(np.kron([[1, 0.7], [0.7, 1]], np.eye(2)), abs=0.025)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("correlate a, b : 0.9\ncorrelate b, c : 0.9", "among `a`, `b` and `c` cannot all hold"),
        ("correlate a, b : 1", "strictly between"),
        ("correlate a, a : 0.5", "two different parameters"),
        ("correlate a, b : 0.5\ncorrelate b, a : 0.4", "E202"),
        ("param d = 1\ncorrelate a, d : 0.5", "needs a distribution"),
        ("param u, v ~ mvnormal(mean = [0, 0], cov = [[1, 2], [2, 1]])", "`u` and `v`.*not positive definite"),
        ("param u, v ~ mvnormal(mean = [0, 0], cov = [[-1, 0], [0, 1]])", "not positive definite"),
        ("param u, v ~ mvnormal(mean = [0, 0], cov = [[0, 0.1], [0.1, 1]])", "not positive definite"),
        ("param u, v ~ mvnormal(mean = [0, 0], cov = [[1, 0], [0.5, 1]])", "not symmetric"),
        ("param u, v ~ mvnormal(mean = [0, 0, 0], cov = [[1, 0], [0, 1]])", "2 values are needed"),
        ("param u, v ~ dirichlet(0, 0)", "not all 0"),
        ("param u, v ~ dirichlet(3, -1)", "0 or more"),
    ],
)
def test_impossible_dependence_is_refused(model_of, text, cause):
    with pytest.raises(SpecError, match=cause):
        model_of(THREE + text)


@each_method
@pytest.mark.parametrize("declared", ["shape, age, const", "fitted[term]"])
def test_mvnormal_reads_tables_by_name(draw, write, method, declared):
    write("term,estimate\nage,2\nconst,-5\nshape,0.3\n", "fit.csv")
    write(",const,shape,age\nshape,0.002,0.04,-0.01\nage,0,-0.01,0.09\nconst,0.001,0.002,0\n", "vcov.csv")
    spec = f"""
        dimension term = shape, age, const
        dimension other like term
        table fit[term] from "fit.csv"
        table vcov[term, other] from "vcov.csv"
        param {declared} ~ mvnormal(mean = fit.estimate, cov = vcov.value)
    """
    drawn = draw(spec, method=method)
    values = drawn["fitted"] if "fitted" in drawn else np.array([drawn[name] for name in ("shape", "age", "const")])
    whitened = np.linalg.solve(np.linalg.cholesky(COVARIANCE), values - np.array([[0.3], [2], [-5]]))
    assert np.cov(whitened) == pytest.approx(np.eye(3), abs=0.04)
    assert all(follows(row, stats.norm) for row in whitened)


def test_mvnormal_draws_each_stratum_apart_and_may_fix_a_component(draw):
    drawn = draw("""
        dimension g = x, y
        param v, reference, u[g] ~ mvnormal(
          mean = [by g [1, 2], 7, 0], cov = [[4, 0, by g [1, -1]], [0, 0, 0], [by g [1, -1], 0, 1]])
    """)
    assert (drawn["reference"] == 7).all()
    assert drawn["v"].mean(-1) == pytest.approx([1, 2], abs=0.06)
    expected = np.array([[4, 0, 1, 0], [0, 4, 0, -1], [1, 0, 1, 0], [0, -1, 0, 1]])
    assert np.cov([*drawn["v"], *drawn["u"]]) == pytest.approx(expected, abs=0.15)


@each_method
@pytest.mark.parametrize("counts", ["6, 0.5, 0, 3.5", "size, 0.5, 0, 3.5"])
def test_dirichlet_matches_scipy_and_keeps_a_zero_count_at_zero(draw, method, counts):
    drawn = draw(f"param size = 6\nparam a, b, never, c ~ dirichlet({counts})", 8000, method)
    values = np.array([drawn[name] for name in "abc"])
    assert not drawn["never"].any()
    assert values.sum(0) == pytest.approx(1, abs=1e-15)
    assert np.cov(values) == pytest.approx(stats.dirichlet([6, 0.5, 3.5]).cov(), abs=0.0012)
    assert all(follows(row, stats.beta(n, 10 - n)) for row, n in zip(values, [6, 0.5, 3.5], strict=True))


@each_method
def test_rows_stay_together_and_start_over(model_of, draw, write, method):
    write("chain,b,a,c[g=x],c[g=y]\nfirst,10,1,5,-5\nfirst,20,2,6,-6\nsecond,60,3,7,-7\n", "draws.csv")
    spec = 'dimension g = x, y\nparam a, b ~ rows("draws.csv") weeks\nparam c[g] ~ rows("draws.csv")'
    drawn, parameters = draw(spec, 5, method), model_of(spec).parameters
    assert (list(drawn["a"]), list(drawn["b"])) == ([1, 2, 3, 1, 2], [10, 20, 60, 10, 20])
    assert drawn["c"].tolist() == [[5, 6, 7, 5, 6], [-5, -6, -7, -5, -6]]
    assert (parameters["b"].base, str(parameters["b"].unit)) == (30, "weeks")


def test_rows_names_a_missing_column_and_a_bad_cell(model_of, write):
    write("a,b\n1,2\n3,NA\n", "draws.csv")
    with pytest.raises(SpecError, match=r"E403.*row 3"):
        model_of('param a, b ~ rows("draws.csv")')
    with pytest.raises(SpecError, match=r'E402.*"z"'):
        model_of('param a, z ~ rows("draws.csv")')
