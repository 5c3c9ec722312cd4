"""A checked model knows which curve, at which clock, each `hazard` and `survival` came from."""

import numpy as np
import pytest
from scipy import stats

from hemlang.dsl import ir
from hemlang.dsl.library.curves import CurveChoice, FamilyMember

SETTINGS = "cycle = 1 month; horizon = 2 years"
WEIBULL = "param shape = 1.5\nlet os = weibull(shape = shape, scale = 400 days)\n"


def value(model, node, time=0.0):
    return np.squeeze(ir.evaluate([node], model.base_variables | {("time", ""): time})[node])


@pytest.mark.parametrize(
    ("function", "dynamics", "kind"),
    [("survival", "markov", "survival"), ("hazard", "markov", "mean hazard"), ("hazard", "ode", "hazard")],
)
def test_a_reading_has_its_family_arguments_and_clock(model_of, function, dynamics, kind):
    declarations = f"{WEIBULL}let x = 0.7 * {function}(os, time + 10 days)\ntransitions {{ Here -> Here : rate 0 }}"
    model = model_of(declarations, f"{SETTINGS}; dynamics = {dynamics}")
    (reading,) = model.curves_in(model.definitions["x"].node)
    origin = reading.curve.origin
    assert (reading.kind, reading.curve.name, origin.family) == (kind, "os", "weibull")
    assert {name: value(model, node) for name, node in origin.arguments.items()} == {"shape": 1.5, "scale": 400}
    assert value(model, reading.clock, 90) == 100
    assert value(model, reading.cumulative_hazard, 90) == pytest.approx(-stats.weibull_min(1.5, scale=400).logsf(100))


def test_a_curve_that_strategies_replace_keeps_each_alternative(model_of):
    model = model_of(
        f"{WEIBULL}let x = survival(os, time)\nstrategy usual\n"
        "strategy novel { os = cure(fraction = 20%, curve = exponential(rate = 0.01 per day)) }",
        SETTINGS,
    )
    (reading,) = model.curves_in(model.definitions["x"].node)
    choice = reading.curve.origin
    assert isinstance(choice, CurveChoice)
    positions = value(model, choice.pick([ir.lift(k) for k in range(len(choice.curves))])).astype(int)
    usual, novel = (choice.curves[k].origin for k in positions)
    assert isinstance(usual, FamilyMember)
    assert (usual.family, novel.family, novel.arguments["curve"].origin.family) == ("weibull", "cure", "exponential")
    expected = [(100 / 400) ** 1.5, -np.log(0.2 + 0.8 * np.exp(-1))]
    assert value(model, reading.cumulative_hazard, 100) == pytest.approx(expected)


def test_a_number_is_not_taken_for_a_curve_of_the_same_value(model_of):
    model = model_of("let x = survival(exponential(rate = 1 per day), 0)\nlet y = 1", SETTINGS)
    assert model.curves_in(model.definitions["y"].node) == ()
