"""Observed durations and rates keep the unit in which they were written."""

import numpy as np
import pandas
import pytest
from scipy import stats

SPEC = """
    states A
    initial { A: 1 }
    count n { enter A }
    param stay ~ normal(mean = 1, sd = 0.25) years
    param onset ~ lognormal(meanlog = log(0.2), sdlog = 0.5) per year
    observe 14.3 months ~ normal(mean = stay, sd = 0.25 years) "Stay"
    observe 0.3 per year ~ lognormal(median = onset, sdlog = 0.2) "Onset"
    observe 0.5 ~ normal(mean = 0.4, sd = 0.1) "Share"
"""


def test_the_fit_and_the_evidence_are_in_the_unit_of_the_data(hem, write):
    found = hem.json("calibrate", write(SPEC))
    assert [(row["observed"], row["unit"]) for row in found["fit"]] == [(14.3, "months"), (0.3, "per year"), (0.5, "")]
    assert found["fit"][0]["fitted"] == pytest.approx((12 + 14.3) / 2, abs=0.25)
    evidence = stats.norm(12, np.hypot(3, 3)).logpdf(14.3) + stats.lognorm(np.hypot(0.5, 0.2), scale=0.2).logpdf(0.3)
    evidence += stats.norm(0.4, 0.1).logpdf(0.5)
    assert found["sampler"]["log_evidence"] == pytest.approx(evidence, abs=0.15)


def test_the_text_table_and_picture_show_the_unit(hem, write):
    spec = write(SPEC)
    text = " ".join(hem("calibrate", spec, "--out", spec.with_name("out.csv")).stdout.split())
    assert "Stay (months) 14.3 " in text and "Onset (per year) 0.3 " in text
    assert list(pandas.read_csv(spec.with_name("out_fit.csv"))["unit"][:2]) == ["months", "per year"]
    assert "months" in spec.with_name("out_fit.svg").read_text(encoding="utf-8")
