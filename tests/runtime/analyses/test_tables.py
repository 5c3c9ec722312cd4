import numpy as np
import pytest

from hemlang.runtime.analyses import tables
from hemlang.runtime.analyses.appraisal import Appraisal
from hemlang.runtime.analyses.ranking import Increment
from hemlang.runtime.analyses.valuation import Valuation

TOTALS = {"care": np.array([[1000.0], [4000], [5000], [6000]]), "qaly": np.array([[1.0], [1.5], [3], [2]])}
APPRAISAL = Appraisal(("a", "b", "c", "d"), Valuation(("care",), "qaly", False, (3000.0,)), TOTALS, None)


def test_the_shown_icer_table_and_its_file_hold_the_same_figures():
    assert [(row[0], *row[3:]) for row in tables.short_icer_table(APPRAISAL).rows()] == [
        ("a", "-", "efficient"),
        ("b", "-", "extendedly dominated"),
        ("c", "2,000", "efficient, vs a"),
        ("d", "-", "dominated"),
    ]
    saved = tables.ranking_table(APPRAISAL)
    assert saved["icer"] == [None, None, 2000, None] and saved["comparator"] == [None, None, "a", None]
    assert saved["icer_vs_reference"][1:] == tables.against_reference(APPRAISAL).tidy()["icer"] == [6000, 2000, 5000]


def test_net_benefit_is_the_effect_at_its_price_minus_the_cost():
    table = tables.net_benefit_table(APPRAISAL, APPRAISAL.benefits[0]).tidy()
    assert (table["nmb"], table["inmb"]) == ([2000, 500, 4000, 0], [0, -1500, 2000, -2000])


@pytest.mark.parametrize(
    ("cost", "effect", "text"),
    [(5000, 2, "2,500"), (-5000, -2, "2,500 (cheaper, worse)"), (-1, 2, "dominant"), (1, 0, "dominated")],
)
def test_only_a_trade_off_has_an_icer(cost, effect, text):
    assert tables.icer_cell(Increment(cost, effect)) == text
