"""The value of information on quantities that are worked out from parameters, against closed forms."""

import math

import pytest
from scipy import stats

# The incremental net benefit is a + b + c, which is normal with a mean of 1.
SPEC = """
    dimension site = north, south
    param a ~ normal(mean = 1, sd = 3)
    param b ~ normal(mean = 0, sd = 4)
    param c ~ normal(mean = 0, sd = 2)
    param gain = 0
    param formula = a + b
    let total = a + b
    let gap = a - b
    let wait = (a + b) weeks
    let local = by site { north: a, south: b }
    let doubled = 2 * 3
    let root = sqrt(a)
    let curve = exponential(rate = exp(total) per year)
    let waning = c * time / 1 year
    model "Derived" { cycle = 1 year; horizon = 1 year; draws = 10_000 }
    states Well, Dead
    initial { Well: 1 }
    transitions { Well -> Dead : rate 0 }
    cost care { enter Well : -gain }
    utility qaly { Well : 1 }
    strategy usual
    strategy novel { gain = total + c }
"""


def value(sd):
    """Of learning something that gives the expected net benefit this SD."""
    return sd * (stats.norm.pdf(1 / sd) - stats.norm.sf(1 / sd) / sd)


def test_derived_quantities_are_valued(hem, write):
    everything = math.sqrt(29)
    sds = {"total": 5, "formula": 5, "gap": 7 / 5, "local": 5, "local[site=south]": 4, "total,a": 5, "gap,a,b": 5}
    sds |= {"gain": everything, "novel.gain": everything, "total,c": everything, "novel.a": 3}
    found = hem.json("voi", write(SPEC), *(part for name in sds for part in ("--params", name)))
    for name, sd in sds.items():
        assert found["evppi"][name][0] == pytest.approx(value(sd), abs=3.5 * found["evppi_error"][name][0]), name
        assert found["evppi_error"][name][0] < 0.05


def test_a_study_measures_a_derived_quantity_in_its_unit(hem, write):
    study = hem.json("voi", write(SPEC), "--study", "normal(wait, sd = 350 days)", "--sizes", 100)["study"]
    assert study["evsi"][0][0] == pytest.approx(value(25 / math.sqrt(25 + 25)), abs=3.5 * study["evsi_error"][0][0])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("curve", "Name the uncertain parameters that it uses: `a,b`."),
        ("waning", "Name the uncertain parameters that it uses: `c`."),
        ("doubled", "is the same in every draw"),
        ("usual.gain", "is the same in every draw"),
        ("horizon", "Name an uncertain parameter: `a`, `b` or `c`."),
        ("root", "`root` is not a number in"),
        ("totl", "Did you mean `total`?"),
    ],
)
def test_what_cannot_be_valued_gets_advice_that_works(hem, write, name, words):
    assert words in " ".join(hem("voi", write(SPEC), "--draws", 200, "--params", name, status=2).output.split())


def test_nested_simulation_refuses_a_derived_quantity(hem, write):
    assert "E821" in hem("voi", write(SPEC), "--draws", 200, "--params", "total", "--nested", status=1).output
