"""Totals among a dimension's levels, and summaries among the rows of `rows`. All numbers are illustrative."""

import statistics
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.reader import read_model
from hemlang.dsl.tables import Grid
from hemlang.dsl.tables.source import TableRow, TableSource
from hemlang.dsl.tables.summaries import without_summaries

REST = "\nstates T\ninitial { T: 1 }\ncost value { enter T : a }"
SUM = 'dimension {0} from "p.csv"\ntable p[{0}] from "p.csv"\nparam a = sum(p.n over {0})'


@pytest.fixture
def checked(write):
    """The base case of `a`, and the codes of the warnings about files."""

    def check(spec, **files):
        for name, text in files.items():
            write(text.replace(";", "\n"), f"{name}.csv")
        model = read_model(write(spec + REST))
        return float(model.parameters["a"].base), [each.code for each in model.warnings if each.code[:2] == "W4"]

    return check


@pytest.mark.parametrize(
    ("name", "rows", "total", "codes"),
    [
        ("age", "All ages,600;0-19,100;20-64,300;65+,200", 600, ["W401"]),
        ("age", "young,100;old,200;Insgesamt,300", 300, ["W401"]),
        ("age", "0-19,1200;20-64,3400;65+,900;All,5800", 5500 + 5800, ["W402"]),
        ("age", "0-19,12300;20-64,34100;65+,9200;All,55700", 55600, ["W401"]),
        ("age", "0-19,100;20-64,300;0-64,400;65+,200;All ages,600", 600, ["W401"]),
        ("group", "Male,100;Persons,200;Female,100", 200, ["W401"]),
        ("area", "a,10;b,20;North total,30;c,15;d,25;South total,40;All regions,70", 70, ["W401"]),
        ("area", "Country,600;a,100;b,300;c,200", 1200, ["W402"]),
        ("area", "North,9439;a,4312;b,5127;c,7001;d,2940;e,1234", 30053, ["W402"]),
        ("age", "All ages,5;0-19,1;20-64,3;65+,20", 29, ["W402"]),
        ("eye", "left,100;right,100;both,200", 400, ["W402"]),
        ("dose", "low,100;mid,200;high,300", 600, []),
        ("dose", "low,25;mid,50;high,75", 150, []),
        ("stage", "a,1;b,2;c,3;d,4;e,5;f,6", 21, []),
        ("stage", "a,0.13;b,0.17;c,0.2;d,0.5", 1, []),
        ("cancer", "ALL,120;AML,310;CLL,455", 885, []),
        ("surgery", "Total hip,120;Partial hip,310;Knee,455", 885, []),
        ("age", "50+,300;60+,170;70+,80", 550, []),
    ],
)
def test_totals_among_levels(checked, name, rows, total, codes):
    assert checked(SUM.format(name), p=f"{name},n;{rows}") == (pytest.approx(total), codes)


def test_totals_in_two_dimensions_and_other_tables(checked):
    spec = """dimension age from "p.csv"; dimension sex from "p.csv"; dimension other like age
        table p[age, sex] from "p.csv"; table w[other, sex] from "w.csv"
        param a = sum(p.n * w.x[other = age] over age, sex)"""
    p = "age,sex,n;a,m,1;a,f,2;a,Both,3;b,m,4;b,f,5;b,Both,9;All,m,5;All,f,7;All,Both,12"
    assert checked(spec, p=p, w="other,m,f,Both;a,1,1,1;b,10,10,10;All,7,7,7") == (93, ["W401", "W401"])


@pytest.mark.parametrize(
    ("formula", "value", "codes"),
    [
        ('p.n[age = young] / p.n[age = "All ages"]', 0.25, []),
        ('sum(p.n over age) - p.n[age = "all ages"]', 400, ["W402"]),
        ("sum(p.n * by age [1, 1, 0] over age)", 400, ["W402"]),
        ("sum(p.n * by age [1, 1] over age)", 400, ["W401"]),
    ],
)
def test_a_spec_that_allows_for_its_total_keeps_its_result(checked, formula, value, codes):
    spec = f'dimension age from "p.csv"\ntable p[age] from "p.csv"\nparam a = {formula}'
    assert checked(spec, p="age,n;young,100;old,300;All ages,400") == (value, codes)


def test_listed_levels_are_never_left_out(checked):
    spec = 'dimension {0} = {1}\ntable p[{0}] from "p.csv"\nparam a = sum(p.n over {0})'
    assert checked(spec.format("sex", "m, f, both"), p="m,f,both;48,52,100") == (200, ["W402"])
    assert checked(spec.format("drug", "x, y, both"), p="drug,n;x,481;y,523;both,1004") == (2008, [])
    with pytest.raises(SpecError, match="If it is a total, leave the row out"):
        checked(spec.format("sex", "m, f"), p="sex,n;m,48;f,52;Persons,100")


@pytest.mark.parametrize(
    ("text", "mean", "codes"),
    [
        ("iteration,a;1,10;2,12;3,14;Mean,12;SD,2", 12, ["W403"]),
        ("nr,a;Perustapaus,50;1,10;2,12;3,14;Keskihajonta,2;97.5%,13.9", 12, ["W403"]),
        (",a;sim 1,10;sim 2,12;sim 3,14;Summary,;P95,13.8", 12, ["W403"]),
        ("a,note;50,deterministic;10,;12,;14,", 12, ["W403"]),
        ("a,b;10.31,517;12.77,402;14.02,655;9.5,731;11.65,576.25;2.11,146.1", 11.65, ["W403"]),
        ("draw,a;,20;1,10;2,12;3,14", 14, ["W404"]),
        ("draw,a;1,10;2,12;rerun,20;4,14", 14, ["W404"]),
        ("a,b,c;1000,5.0,5.2;1200,4.5,4.6;1100,4.8,4.9;1310,4.7,4.7;1152.5,4.75,4.85", 1152.5, ["W404"]),
        ("a;100;200;300", 200, []),
        ("a;100;300;200;200", 200, []),
        ("draw,a;0,12;1,10;2,12;3,14", 12, []),
        ("sample,a;1,10;2,12;3,14;2.5,20", 14, []),
        ("scenario,a;base case,10;base case,12;base case,14", 12, []),
        ("response,a;SD,10;PR,12;SD,14;CR,20", 14, []),
    ],
)
def test_summaries_among_rows(checked, text, mean, codes):
    assert checked('param a ~ rows("d.csv")', d=text) == (pytest.approx(mean), codes)


def test_a_workbook_whose_columns_are_read_by_two_statements(write, tmp_path):
    draws = np.random.default_rng(1).gamma(4, size=(30, 2))
    book = openpyxl.Workbook()
    for row in [["a", "b"], *draws.tolist(), draws.mean(0).tolist(), np.median(draws, 0).tolist()]:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    model = read_model(write('param a ~ rows("d.xlsx")\nparam b ~ rows("d.xlsx")' + REST))
    assert pytest.approx(draws) == np.array([model.inputs[name].prior.rows[0] for name in "ab"]).T


def kept(rows):
    body = [TableRow(number, [repr(float(x)) for x in row]) for number, row in enumerate(rows)]
    grid = Grid(
        TableSource(Path("d.csv"), "text", None, ","), TableRow(0, [f"x{i}" for i in range(len(rows[0]))]), body
    )
    return [row.number for row in without_summaries(grid)[0].rows]


STATISTICS = [statistics.median, min, max, statistics.pvariance, lambda x: statistics.quantiles(x, n=40)[0]]


@settings(max_examples=12)
@given(
    st.integers(0, 1000), st.sampled_from([50, 400]), st.lists(st.sampled_from(STATISTICS), unique=True), st.booleans()
)
def test_unlabelled_rounded_summaries_go_and_the_draws_stay(seed, count, more, on_top):
    draws = np.random.default_rng(seed).gamma(9, [100, 5, 300, 7], (count, 4))
    summaries = [[round(f(each), 2) for each in draws.T.tolist()] for f in (statistics.mean, *more, statistics.stdev)]
    if on_top:
        assert kept([*summaries[::-1], *draws.round(2)]) == list(range(len(summaries), len(summaries) + count))
    else:
        assert kept([*draws.round(2), *summaries]) == list(range(count))


@settings(max_examples=30)
@given(st.integers(0, 1000), st.integers(4, 40), st.integers(1, 5), st.integers(-2, 6), st.sampled_from("-sr"))
def test_real_draws_stay_however_rounded_sorted_or_repeated(seed, count, width, decimals, order):
    random = np.random.default_rng(seed)
    draws = random.gamma(4, 50, (count, width)).round(decimals)
    draws = {"-": draws, "s": np.sort(draws, 0), "r": draws[np.sort(random.integers(0, count, count))]}[order]
    assert kept(draws) == list(range(count))
