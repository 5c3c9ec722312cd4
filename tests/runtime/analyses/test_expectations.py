"""`expect` for ICERs, figures of the PSA, and results at set times."""

import math

import pytest

from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.reader import read_model
from hemlang.runtime.analyses.context import Context, Request
from hemlang.runtime.analyses.evaluation import evaluate
from hemlang.runtime.analyses.verification.expectations import Expectations

SPEC = """
    model "Expect" { cycle = 1 year; horizon = 2 years; counting = start; discount = 25%; wtp = [1000, 1] }
    dimension sex = f, m
    strata sex
    param fee ~ normal(mean = 180, sd = 10)
    let given = 0
    states Well, Dead
    initial { Well: by sex [0.6, 0.4] }
    transitions { Well -> Dead : prob 0.5 - 0.25 * given }
    cost care { upfront : given * fee }
    utility qaly { Well : 1 }
    strategy usual
    strategy novel { given = 1 }
"""
# The gain is 0.25 / 1.25 QALYs, so the net benefit is normal, two standard deviations above 0.
RIGHT = {
    "icer(novel)": (900, 1e-9),
    "mean(novel.care)": (180, 0.5),
    "p_best(novel)": (0.97725, 0.008),
    "evpi": (10 * (math.exp(-2) / math.sqrt(2 * math.pi) - 2 * 0.02275), 0.04),
    "novel.qaly - usual.qaly": (0.2, 1e-12),
    "at(novel.Well, 2 years)": (0.5625, 1e-12),
    "at(usual.Dead, 1 year)[sex = f]": (0.3, 1e-12),
    "between(usual.qaly, 1 year, 2 years)": (0.5, 1e-12),
}


def test_each_figure_is_met_or_missed(write):
    lines = [f"expect {key} = {x + miss * gap} within {gap}" for miss in (0, 2.5) for key, (x, gap) in RIGHT.items()]
    spec = write(SPEC + "\n".join([*lines, "expect icer(usual) = 0 within 1"]))
    context = Context.open(Request(spec, draws=4000))
    judge = Expectations(evaluate(context)).judge
    found = [judge(each) for each in context.model.expectations]
    assert [status for status, _ in found] == ["passed"] * len(RIGHT) + ["failed"] * (len(RIGHT) + 1)
    assert "usual is the reference" in found[-1][1]
    judge = Expectations(evaluate(context.asked(draws=0))).judge
    assert [judge(each)[0] for each in context.model.expectations[:4]] == ["passed", *["skipped"] * 3]


@pytest.mark.parametrize(
    ("subject", "cause"),
    [
        ("icer(nvel)", "novel"),
        ("fee", "not a result"),
        ("2 * fee", "not a result"),
        ("mean(novel.car)", "care"),
        ("mean(between(usual.qaly, 0, 1 year))", "only the totals"),
        ("at(usual.Well, 3 years)", "outside the run"),
        ("2 * at(usual.Well, 1 year)", "cannot vary by `sex`"),
        ("p_best(novel)", "between 0 and 1"),
    ],
)
def test_mistakes(write, subject, cause):
    with pytest.raises(SpecError, match=cause):
        read_model(write(f"{SPEC}expect {subject} = 62 within 1"))
