"""`dirichlet(counts over b)`: a Dirichlet for each row of a matrix."""

import numpy as np
import pytest
from scipy import stats

from hemlang.dsl.diagnostics import SpecError
from hemlang.runtime.calibration.transform import PriorTransform

COUNTS = np.array([[70, 25, 5], [10, 0, 20]])
TABLE = """
    dimension a = x, y
    dimension b = p, q, r
    let n = by a [by b [70, 25, 5], by b [10, 0, 20]]
"""
each_axis = pytest.mark.parametrize(("over", "axis"), [("a", 0), ("b", 1)])


def matrix(over):
    return f"{TABLE}param P[a, b] ~ dirichlet(n over {over})\n"


def assert_dirichlet(drawn, axis):
    assert drawn.sum(axis) == pytest.approx(1)
    others = COUNTS.sum(axis, keepdims=True) - COUNTS
    for cell in zip(*np.nonzero(COUNTS * others), strict=True):
        assert stats.kstest(drawn[cell], stats.beta(COUNTS[cell], others[cell]).cdf).pvalue > 1e-4
    assert not drawn[1, 1].any()
    assert abs(np.corrcoef(drawn[0, 0], drawn[1, 2])[0, 1]) < 0.07


@each_axis
@pytest.mark.parametrize("method", ["random", "sobol"])
def test_each_row_is_a_dirichlet_of_its_own(draw, model_of, over, axis, method):
    assert model_of(matrix(over)).parameters["P"].base == pytest.approx(COUNTS / COUNTS.sum(axis, keepdims=True))
    assert_dirichlet(draw(matrix(over), 2048, method)["P"], axis)


@each_axis
def test_calibration_draws_from_the_same_prior(model_of, over, axis):
    model = model_of(matrix(over))
    transform = PriorTransform(model, [model.parameters["P"]])
    assert transform.size == 6 - COUNTS.sum(axis).size
    assert_dirichlet(transform(np.random.default_rng(1).normal(size=(2000, transform.size)))["P"], axis)


def test_one_row_has_the_draws_of_the_plain_form(draw):
    row = "dimension b = p, q, r\nparam P[b] ~ dirichlet(by b [7, 2, 1]{})"
    assert (draw(row.format(" over b"), 50)["P"] == draw(row.format(""), 50)["P"]).all()


def test_a_one_way_analysis_rescales_only_the_row_of_the_cell(hem, write):
    spec = write(f"""
        {matrix("b")}
        states S
        initial {{ S: 1 }}
        cost c {{ enter S : on * (100 * P[a = x, b = q] + 7 * P[a = y, b = p]) }}
        let on = 0
        strategy usual
        strategy novel {{ on = 1 }}
        utility u {{ enter S : 1 year }}
    """)
    (bar,) = hem.json("oneway", spec, "--params", "P[a=x, b=p]")["tornado"]["novel"]["bars"]
    for end, share in zip(("low", "high"), stats.beta(70, 30).ppf([0.025, 0.975]), strict=True):
        assert (bar[end]["value"], bar[end]["cost"]) == pytest.approx((share, 100 * (1 - share) * 25 / 30 + 7 / 3))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("param P[a, b] ~ dirichlet(n)", r"dirichlet\(counts over b\)"),
        ("param P[a, b] ~ dirichlet(n over a, b)", "along one dimension"),
        ("param P[a] ~ dirichlet(n over b)", r"param P\[a, b\]"),
        ("param P[b] ~ dirichlet(n over b)", r"param P\[a, b\]"),
        ("param P[a, b] ~ dirichlet(n[b = p] over b)", "do not vary by `b`"),
        ("param P, Q[a, b] ~ dirichlet(n over b)", "one parameter"),
        ("param P[a, b] ~ dirichlet(n * by a [1, 0] over b)", r"P\[a=y\].*not all 0"),
    ],
)
def test_mistakes(model_of, text, cause):
    with pytest.raises(SpecError, match=cause):
        model_of(TABLE + text)
