"""A typed override means what the same change means when it is written out."""

import numpy as np
import pytest

from hemlang.dsl import ir
from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.overrides import (
    AddParameter,
    CopyStrategy,
    Redirect,
    ScaleValue,
    SetValue,
    days,
    fix_parameter,
    unused_name,
)
from hemlang.dsl.reader import parse_spec, read_model

SPEC = """model "Overrides" { cycle = 1 year; horizon = 10 years; discount = 3% }
dimension age = young, old
dimension sex = f, m
param fee[age, sex] = by age [by sex [1, 2], by sex [3, 4]]
param dying ~ gamma(mean = 0.1 per year, sd = 0.01 per year)
param stay = 2 weeks
param speeding = 3 / (1 year) ^ 2
let growth = 1 + discount_costs
states Well, Dead
initial { Well: 1 }
transitions { Well -> Dead : rate dying + speeding * stay }
cost care { Well: growth * sum(fee over age, sex) per year }
strategy usual
strategy dear { fee = 10 * fee }
strategy dose for stay in [1 week, 3 weeks]
scenario half { dear.fee = 5 * fee }
"""
FEE = np.array([[1, 2], [3, 4]])


@pytest.fixture
def spec(tmp_path):
    path = tmp_path / "overrides.hem"
    path.write_text(SPEC)
    parsed = parse_spec(path)
    path.unlink()
    return parsed


def value(model, name, strategy="usual"):
    node = model.definitions[name].node
    axes = (model.strategy_dim, *node.declared_dims, ir.DRAW)
    found = ir.align(ir.evaluate([node], model.base_variables)[node], node.dims, axes)
    return np.broadcast_to(found, [dim.size or 1 for dim in axes])[model.strategy_dim.levels.index(strategy), ..., 0]


@pytest.mark.parametrize(
    ("name", "values"), [("fee", [[5, -6], [0, 8]]), ("dying", 0.25), ("stay", 3), ("speeding", 0.5)]
)
def test_a_parameter_is_fixed_in_its_own_unit(spec, name, values):
    before = read_model(spec).parameters[name]
    after = read_model(spec, overrides=[fix_parameter(before, np.array(values))]).parameters[name]
    assert after.base.tolist() == values and after.unit == before.unit and after.prior is None


def test_overrides_come_after_the_users_changes(spec):
    overrides = [ScaleValue("horizon", 2), SetValue("cycle", days(73)), SetValue("counting", "start")]
    settings = read_model(spec, changes=["horizon = 3 years"], overrides=overrides).settings
    assert (settings.horizon, settings.cycles, settings.counting) == (6 * 365, 30, "start")


def test_cells_change_in_one_strategy_or_in_all(spec):
    age, sex = read_model(spec).parameters["fee"].dims
    model = read_model(spec, overrides=[SetValue("fee", 7, ((age, 1), (sex, 0)))])
    assert value(model, "fee").tolist() == [[1, 2], [7, 4]] and value(model, "fee", "dear")[1, 0] == 70
    for scenario, factor in ((None, 10), ("half", 5)):
        model = read_model(spec, scenario=scenario, overrides=[ScaleValue("fee", 2, ((age, 1),), "dear")])
        assert (value(model, "fee") == FEE).all()
        assert (value(model, "fee", "dear") == factor * FEE * [[1], [2]]).all()


def test_a_member_of_a_family_takes_only_a_whole_value(spec):
    model = read_model(spec, overrides=[SetValue("stay", days(2), strategy="dose_1_week")])
    assert value(model, "stay", "dose_1_week") == 2
    with pytest.raises(SpecError, match="one of a family"):
        read_model(spec, overrides=[ScaleValue("stay", 2, strategy="dose_1_week")])


def test_additions_leave_the_parsed_spec_as_it_was(spec):
    name = unused_name(read_model(spec), "fee")
    additions = [Redirect("discount_costs", name), AddParameter(name, 0.5), CopyStrategy("twin", "dear")]
    model = read_model(spec, overrides=additions)
    assert value(model, "growth") == 1.5 and model.settings.discount_costs == 0.03
    assert (value(model, "fee", "twin") == 10 * FEE).all() and unused_name(model, "fee") == name + "_"
    assert value(read_model(spec), "growth") == 1.03 and name not in read_model(spec).parameters


@pytest.mark.parametrize(("override", "line"), [(SetValue("cycle", days(-1)), 1), (SetValue("stay", 3), 6)])
def test_an_error_points_at_the_declaration(spec, override, line):
    with pytest.raises(SpecError) as caught:
        read_model(spec, overrides=[override])
    span = caught.value.diagnostics[0].span
    assert (span.line, span.text) == (line, override.name) and span.source.name.endswith("overrides.hem")
