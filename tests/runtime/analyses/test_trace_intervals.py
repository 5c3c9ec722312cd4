"""The trace's intervals, against the closed form of each draw."""

import numpy as np
from pytest import approx

from hemlang.runtime import load
from hemlang.runtime.analyses import trace_intervals

SPEC = """
    model "Survival" { cycle = 1 year; horizon = 10 years; counting = start }
    dimension sex = male, female
    strata sex
    param risk ~ beta(mean = 0.2, sd = 0.05)
    states Alive, Dead
    initial { Alive: by sex [40, 60] }
    transitions { Alive -> Dead : prob risk }
    cost care { Alive : 1 per year; upfront : 7 }
"""


def test_intervals_are_percentiles_of_the_draws(hem, write, monkeypatch, tmp_path):
    spec = write(SPEC)
    risk = np.array(load(spec).run(200).draws()["param:risk"])
    rows = {(row["cycle"], row["name"]): row for row in hem.json("trace", spec, "--draws", 200)["intervals"]}
    for name, values in (("Alive", 100 * (1 - risk) ** 4), ("care", 7 + 100 * (1 - (1 - risk) ** 4) / risk)):
        found = [rows[4, name][key] for key in ("mean", "lower", "upper")]
        assert found == approx([values.mean(), *np.percentile(values, [2.5, 97.5])])

    monkeypatch.setattr(trace_intervals, "_MOST_KEPT", 2000)
    fewer = hem.json("trace", spec, "--draws", 200)["intervals"]
    assert fewer == [row for (cycle, _), row in rows.items() if cycle in (0, 4, 8, 10)]
    assert "95% interval of 200 draws" in hem("trace", spec, "--draws", 200, "--out", tmp_path / "out").stdout
    assert (tmp_path / "out" / "trace_intervals.csv").exists()


def test_a_certain_model_has_no_intervals(hem, write):
    assert "E874" in hem("trace", write(SPEC), "--draws", 200, "--set", "risk=0.2", status=2).stderr
