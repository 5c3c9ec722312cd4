"""Files laid out as agencies and other programs publish them. Every figure is illustrative."""

import datetime
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from hemlang.dsl import ir
from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.tables import FileOptions, arrange, read_file
from hemlang.dsl.tables.bands import read_band
from hemlang.dsl.tables.dates import read_date
from hemlang.dsl.tables.survey import survey
from hemlang.dsl.text import FileError

FILES = {
    "aligned": """Utopia, Death rates (period 1x1)   Last modified: 03 Mar 2024; v6 (2017)

   Year    Age   Female     Male
   2018      0   0.0031   0.0042
   2018     1+   0.0200        .
   2019      0   0.0030   0.0040
   2019     1+   0.0100   0.0500

Source: the "Utopian Register, 2024
""",
    "phrases": "Costs by care\n\nCare type    Unit cost\n---------    ---------\nLong term    12.5\nDay case     3\n",
    "symbols": '"Table 2. Life table, 2017",,\nAge (years),Probability of dying,Number surviving\n,qx,lx\n'
    '0–1,0.006,"100,000"\n1–2,0.0004,"99,400"\n2 and over,1.0,"99,360"\nSOURCE: Statistics, 2019.\n',
    "two rows": '"","","2019","","2015",""\n"Indicator","Age Group"," Male"," Female"," Male"," Female"\n'
    '"mx"," &lt;1 year","0.1","0.2","0.3","0.4"\n"mx"," 1-4 years","0.5","0.6","0.7","0.8"\n'
    '"ex"," &lt;1 year","61","62","63","64"\n"ex"," 1-4 years","65","66","67","68"\n',
    "key above": "Age,Male,,Female,\n,2019,2020,2019,2020\n0,1,2,3,4\n5,5,6,7,8\n",
    "export": "place,sex_id,sex_name,age_name,year,val\n"
    + "".join(
        f"{place},{code},{sex},{age},2019,{100 * p + 10 * code + a}.5\n"
        for p, place in enumerate(["North", '"South, far"'])
        for code, sex in enumerate(["Male", "Female", "Both"])
        for a, age in enumerate(["<5 years", "5-9", "10+ years"])
    ),
    "census": '"Population by age 1 2"\n"Frequency: Annual"\n\n'
    '"Geography","Utopia",,\n"Age group 3","2023","2024","2025"\n'
    ',"Persons",,\n"All ages","3,000","3,300","3,600"\n"0 to 4 years","1,000","1,100","1,200"\n'
    '"5 years and older","2,000","2,200","2,400"\n,"Years",,\n"Median age","41.0","40.9","40.6"\n\n\nFootnotes:\n'
    '1,"Estimates are "final" up to 2020, 2021, and 2022."\n2,"Age at last birthday in years.\n\nHow to cite: Us\n',
    "series": "Date,A,B\n3/14/2020,30,\n3/9/2020,,7\n3/5/2020,12,NA\n3/1/2020,4,1\n",
    "doubtful": "date,n\n01/03/2020,1\n02/03/2020,2\n",
    "curve": "0.5,1,,\n1,1,-,+\n1,0.8,-,+\n2,0.805,-,+\n3,0.7,-,+\n3,0.5,-,+\n",
    "side by side": "Males,,,Females,\nage,qx,,age,qx\n0,0.1,,0,0.3\n1,0.2,,1,0.4\n",
    "stacked": "Males\nage,qx\n0,0.1\n1,0.2\n\nFemales\nage,qx\n0,0.3\n1,0.4\n",
    "row names": '"","est","se"\n"a",0.2,0.1\n"b",3.1,0.3\n',
    "three rows": "Life tables\n,Males,,Females,\nAge,lx,qx,lx,qx\n"
    ",no.,rate,no.,rate\n0,100,0.1,100,0.2\n1,90,0.3,80,0.4\n",
    "two series": "Usual,,New,\nX,Y,X,Y\n0,0.9,0,0.95\n1.5,0.8,1,0.7\n2.5,0.6,,\n",
    "query": 'Notes\tAge\tDeaths\n\t"< 1 year"\t20\n\t"1-4 years"\t3\nTotal\t\t23\n"---"\n"Year: 2019"\n',
    "contacts": 'age.group,"[0,5)",5+\n"[0,5)",1.9,0.6\n5+,0.5,6.6\n',
    "vector": '"","x"\n"a",0.2\n"b",3.1\n',
}
START = 'start_date = "2020-03-01"; cycle = 1 day; horizon = 10 days'
AB = "dimension d = a, b\ndimension e like d\n"


@pytest.fixture
def checked(model_of, write):
    def check(text, statements, settings=START):
        write(FILES.get(text, text), "f.csv")
        return model_of(statements.replace("FILE", 'from "f.csv"'), settings)

    return check


def value(model, name="x", **variables):
    node = model.definitions[name].node
    return np.squeeze(ir.evaluate([node], {(kind, ""): np.array(at) for kind, at in variables.items()})[node]).tolist()


def fault(checked, *arguments):
    with pytest.raises(SpecError) as caught:
        checked(*arguments)
    return next(each for each in caught.value.diagnostics if each.code.startswith("E"))


@pytest.mark.parametrize(
    ("text", "statements", "formula", "expected"),
    [
        ("aligned", "table t along age FILE where year = 2019", "t.male(60)", 0.05),
        ("aligned", "table t along age FILE where year = 2018 gaps skip", "t.male(60)", 0.0042),
        (
            "aligned",
            "dimension sex = female, male\ntable t[sex] along age, year FILE skip 2018",
            "t.m(0, 2030)",
            [0.003, 0.004],
        ),
        ("phrases", "dimension care_type FILE\ntable t[care_type] FILE", "t.unit_cost", [12.5, 3]),
        ("symbols", 'table t along age FILE columns age = "Age (years)", q = 2', "t.q(1.5) + t.lx(9)", 99360.0004),
        (
            "two rows",
            'table t along age FILE where indicator = "mx" columns age = 2, m = "2015 Female"',
            "t.m(0.5)",
            0.4,
        ),
        (
            "two rows",
            "dimension sex = male, female\ntable t[sex] along age FILE where indicator = ex "
            'columns age = "Age Group", male = "2015 Male", female = "2015 Female"',
            "t.years(3)",
            [67, 68],
        ),
        ("key above", 'table t along age FILE columns n = "Female 2020"', "t.n(5) + t.male_2019(0)", 9),
        (
            "export",
            'dimension sex = male, female\ntable t[sex] along age FILE skip "Both" where place = "South, far" '
            'columns sex = "sex_name", age = "age_name"',
            "t.val(7)",
            [101.5, 111.5],
        ),
        (
            "census",
            'dimension age FILE columns age = "Age group 3" skip "All ages", "Median age"\n'
            'table t[age] FILE columns age = 1, n = "2025" decimal point',
            "t.n",
            [1200, 2400],
        ),
        ("series", "table t along date FILE gaps skip", "t.a(9 days) + 100 * t.b(7 days)", 112),
        ("series", "table t along date linear FILE gaps skip", 't.b(date("2020-03-05"))', 4),
        ("doubtful", "table t along date FILE dates day_first", "t.n(1 day)", 2),
        ("place,date,n\nA,3/2/2020,1\nB,3/14/2020,2\n", "table t along date FILE where place = A", "t.n(1 day)", 1),
        ("side by side", 'table t along age FILE cells "D2:E4"', "t.qx(1)", 0.4),
        ("stacked", 'table t along age FILE cells "A2:B4"', "t.qx(1)", 0.2),
        ("three rows", 'table t along age FILE columns q = "Females qx"', "t.q(1)", 0.4),
        ("two series", 'table t along x FILE columns x = "New X", y = "New Y" gaps skip', "t.y(9)", 0.7),
        ("query", 'table t along age FILE skip "Total"', "t.deaths(2)", 3),
        ("year,n\n2018/19,1\n2019/20,2\n", "table t along year FILE", "t.n(2019)", 2),
        ("row names", "dimension term FILE\ntable t[term] FILE", "t.se", [0.1, 0.3]),
        ("vector", AB + "table t[d] FILE", "t.x", [0.2, 3.1]),
        ('"x"\n"a" 0.2\n"b" 3.1\n', AB + "table t[d] FILE", "t.x", [0.2, 3.1]),
        ('"d" "n"\n"1" "a" 5\n"2" "b" 6\n', AB + "table t[d] FILE", "t.n", [5, 6]),
        ('"a" "b"\n"a" 1 2\n"b" 3 4\n', AB + "table t[d, e] FILE", "t.v", [[1, 2], [3, 4]]),
        ('"a","b"\n"a",1,2\n"b",3,4\n', AB + "table t[d, e] FILE", "t.v", [[1, 2], [3, 4]]),
        ("1.5,2\n3,4\n", AB + "table t[d, e] FILE", "t.v", [[1.5, 2], [3, 4]]),
        ("1.5 2\n3 4\n", AB + "table t[d, e] FILE", "t.v", [[1.5, 2], [3, 4]]),
        ("X1,X2\n1,2\n3,4\n", AB + "table t[d, e] FILE", "t.v", [[1, 2], [3, 4]]),
        ('"","V1","V2"\n"1",1,2\n"2",3,4\n', AB + "table t[d, e] FILE", "t.v", [[1, 2], [3, 4]]),
        ("a,2019\nb,2020\n", AB + "table t[d] FILE columns d = 1, n = 2", "t.n", [2019, 2020]),
        ("Age,2019\n0,7\n5,8\n", "table t along age FILE columns age = 1, n = 2", "t.n(0)", 7),
        ("age,n\n0-5 months,1\n6-11 months,2\n1-4 years,3\n", "table t along age FILE", "t.n(0.5) + 10 * t.n(1)", 32),
        ("d,k,n\na,0,1\nb,1,2\na,2,3\n", AB + "table t[d] along k FILE gaps skip", "t.n(1)", [1, 2]),
    ],
)
def test_a_download_is_read_unedited(checked, text, statements, formula, expected):
    assert np.array(value(checked(text, f"{statements}\nlet x = {formula}"))) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "statement", "formula", "offered", "expected"),
    [
        ("aligned", "table t along age FILE", "t.female(0)", "where year = 2018", 0.0031),
        ("symbols", "table t along age FILE", "t.qx(0)", 'columns age = "Age (years)"', 0.006),
        ("two rows", "table t along age FILE where indicator = mx columns age = 2", "t.male(0)", '"2019 Male"', 0.1),
        ("export", "table t along age FILE", "t.val(0)", 'where place = "North", sex_name = "Male"', 0.5),
        ("census", 'table t along age FILE columns n = "2024"', "t.n(0)", 'skip "All ages", "Median age"', 1100),
        ("series", "table t along date FILE", "t.a(8 days)", "gaps skip", 12),
        ("doubtful", "table t along date FILE", "t.n(1 day)", "dates day_first", 2),
        ("0,5\n1,6\n", "table t along k FILE", "t.n(0)", "columns k = 1, n = 2", 5),
        ("side by side", "table t along age FILE", "t.qx(1)", 'cells "A2:B4"', 0.2),
        ("stacked", "table t along age FILE", "t.qx(1)", 'cells "A2:B4"', 0.2),
        ("age,n\n0-4,1\n5-9,2\n0-9,3\n", "table t along age FILE", "t.n(0)", 'skip "0-9"', 1),
        ("export", 'table t along age FILE where place = "Nort"', "t.val(0)", 'place = "North"', 0.5),
    ],
)
def test_the_lines_that_errors_offer_lead_to_a_reading(checked, text, statement, formula, offered, expected):
    for _ in range(5):
        try:
            model = checked(text, f"{statement}\nlet x = {formula}")
            break
        except SpecError as error:
            statement = re.findall(r"write `(table .*?)`", error.diagnostics[0].fix)[0]
    assert offered in statement
    assert value(model) == expected


@pytest.mark.parametrize(
    ("text", "statements", "code", "words"),
    [
        ("doubtful", "table t along date FILE", "E413", "2020-03-01 or 2020-01-03"),
        ("series", "table t along date FILE dates day_first", "E413", '"3/14/2020"'),
        ("series", "table t along date FILE gaps skip\nlet x = t.a(3)", "E302", "date"),
        ("side by side", "table t along age FILE", "E402", '"Females", write'),
        ("side by side", 'table t along age FILE cells "B9"', "E410", "corners"),
        ("k,g,a\n1,x,5\n\nk,g,b\n1,y,6\n", "table t along k FILE where g = y", "E410", 'cells "A4:C5"'),
        ("g,k,n\nx,0,1\n,1,2\ny,0,3\n,1,4\n", "table t along k FILE where g = x", "E411", "may or may not"),
        ("export", "table t FILE where year = 2020", "E411", 'It has "2019"'),
        ("1,2,3\n4,5,6\n", AB + "table t[d, e] FILE", "E404", "2 by 3"),
        ("age,qx\n0,0.1,99\n1,0.2,98\n", "table t along age FILE", "E406", "3 cells"),
        ("age  n  m\n0  1 200  7\n1  1 300\n2  1 400  8\n", "table t along age FILE", "E406", "only 2"),
        ("two series", "table t along x FILE columns x = 3, y = 2 gaps skip\nlet y = t.y(1)", "E403", "no key"),
        ("age a b\n0 1 2\n1 3\n2 4 5\n", "table t along age FILE", "E406", "only 2"),
        ("age,n\n0,1\n1,1,200\n2,3\n", 'table t along age FILE cells "A1:B4"', "E406", "cut a number"),
        ("age,n\n0-4,1\n2024-05-09,2\n10-14,3\n", "table t along age FILE", "E403", "spreadsheet"),
        ("row names", AB + "table t[d] FILE gaps skip", "E414", "one key"),
    ],
)
def test_nothing_doubtful_is_guessed(checked, text, statements, code, words):
    found = fault(checked, text, statements)
    assert found.code == code and words in f"{found.message} {found.fix}", found


def test_a_title_or_numbers_are_never_listed_as_columns(checked):
    assert '"Year", "Age", "Female", "Male"' in fault(checked, "aligned", "table t along zzz FILE").fix
    assert '"Age group 3", "2023"' in fault(checked, "census", "table t along zzz FILE").fix
    assert "0.5" not in fault(checked, "curve", "table t along zzz FILE").fix


def test_what_was_assumed_is_said(checked):
    model = checked("Population (thousands)\nage,n\n0,1\n", 'table t along age FILE skip "Total"\nlet x = t.n(0)')
    assert value(model) == 1
    said = {each.code: each.message for each in model.warnings}
    assert "not scaled" in said["N401"] and '"Total"' in said["W410"]
    model = checked("g,k,n\nmx,0,1\nmx.,1,2\nmx,2,3\n", 'table t along k FILE cells "A1:C3" where g = mx')
    notes = " ".join(model.tables["t"].notes)
    assert "go on below" in notes and '"mx."' in notes


def test_a_late_series_has_no_value_before_it_starts(checked):
    model = checked("d,k,n\na,0,1\nb,1,2\n", AB + "table t[d] along k FILE gaps skip\nlet x = t.n(time / 1 day)")
    assert value(model, time=0.0) == pytest.approx([1, np.nan], nan_ok=True)


KM = "let x = survival(kaplan_meier(t.s, 1 day, exponential(rate = 0.1 per day), after = 4 days), time)"


def test_a_digitised_curve(checked):
    model = checked("curve", f"table t along day FILE columns day = 1, s = 2\n{KM}")
    assert [value(model, time=day) for day in (0.2, 1.0, 2.5, 3.0)] == pytest.approx([1, 0.8, 0.8, 0.5])
    assert any("levelled" in each.message for each in model.warnings)
    found = fault(checked, "day,s\n1,0.8\n2,0.806\n3,0.812\n", f"table t along day FILE\n{KM}")
    assert found.code == "E606" and "row 4" in found.message


def test_the_arms_of_a_trial_stay_apart(checked):
    text = "d,day,s\na,1,0.9\na,3,0.6\nb,1,0.7\nb,2,0.4\n"
    assert value(checked(text, f"{AB}table t[d] along day FILE\n{KM}"), time=2.0) == pytest.approx([0.9, 0.4])
    assert 'arm = "a"' in fault(checked, "arm" + text[1:], f"table t along day FILE\n{KM}").fix


def test_a_dated_series_is_observed_where_it_has_data(checked):
    lines = "table t along date FILE gaps skip\ncount n { enter Here }\nparam k ~ uniform(min = 1, max = 2)\n"
    model = checked("series", lines + "observe t.a ~ poisson(mean = k + between(base.n, t.previous_date, t.date))")
    [observation] = model.observations
    assert observation.data.array.tolist() == [12]
    assert [time.array.tolist() for time in observation.readings[0].times] == [[0], [4]]
    assert any(each.code == "N402" for each in model.warnings)
    assert model.tables["t"].keys[0].labels[0] == "3/1/2020" and model.tables["t"].block == "A1:C5"


@pytest.mark.parametrize("linear", ["", "linear"])
def test_two_keys_agree_with_scipy(checked, linear):
    ages, years, rates = [0, 2, 7], [1, 4], np.array([[1.0, 5], [2, 3], [11, 4]])
    rows = "".join(f"{year},{age},{rates[i, j]}\n" for j, year in enumerate(years) for i, age in enumerate(ages))
    model = checked(
        "year,age,r\n" + rows, f"table t along age, year {linear} FILE\nlet x = t.r(time / 1 day, 1 + time / 2 days)"
    )
    smooth = RegularGridInterpolator((ages, years), rates)
    for day in (0.0, 1.0, 2.0, 5.5, 6.5, 9.0):
        step = rates[np.searchsorted(ages, day, "right") - 1, int(day >= 6)]
        assert value(model, time=day) == pytest.approx(
            smooth([min(day, 7), min(1 + day / 2, 4)])[0] if linear else step
        )


def test_a_workbook_with_two_blocks_and_dates(model_of, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Cases"],
        ["date", "n", None, "date", "n"],
        *([datetime.date(2020, 3, d), d, None, datetime.datetime(2020, 3, d), 9 * d] for d in (1, 3)),
    ):
        book.active.append(row)
    book.save(tmp_path / "f.xlsx")
    statement = survey(tmp_path / "f.xlsx", written="f.xlsx").blocks[1].statement
    assert statement == 'table t along date from "f.xlsx" cells "D2:E4"'
    assert value(model_of(f"{statement}\nlet x = t.n(2 days)", START)) == 27


@pytest.mark.parametrize("name", [name for name in FILES if name not in ("doubtful", "curve")])
def test_the_statement_of_a_survey_reads_the_file(checked, write, name):
    block = survey(write(FILES[name], "f.csv"), written="f.csv").blocks[-1]
    assert checked(name, block.statement).tables["t"].block == block.cells


def test_bands_and_dates():
    bands = {"60–61": 60, "18 to 24": 18, "1-4 years": 1, "110+": 110, "100 and over": 100, "<1 year": 0, "Under 5": 0}
    bands |= {"Y_GE85": 85, "Y10-14": 10, "[5,10)": 5, "Aged 90 years and older": 90, "2019-20": 2019}
    assert {label: read_band(label).lower for label in bands} == bands
    assert [read_band(label) for label in ("All ages", "9-5", "1-2-3", "5k")] == [None] * 4
    day = datetime.date(2021, 3, 15).toordinal()
    for label in ("2021-03-15", "2021/3/15 00:00:00", "15.03.2021", "15-Mar-21", "March 15, 2021", "2021-W11"):
        assert read_date(label).day_first == day
    assert [read_date(label) for label in ("2021-02-30", "13/13/2021", "15 Foo 2021")] == [None] * 3


FUZZ = settings(max_examples=150)
PIECES = st.sampled_from([*',;\t"\n -+</&019', "  ", "\n\n", "age", "NA", "Note: ", "&lt;", "2019", "X1", ""])
OPTIONS = st.builds(
    FileOptions,
    cells=st.sampled_from([None, None, "A2:B4", "B:D"]),
    where=st.sampled_from([(), (), (("year", 2019.0),), (("indicator", "mx"),)]),
    skip=st.sampled_from([(), ("Both", 0.0)]),
    columns=st.sampled_from([(), (("age", 1), ("n", 2)), (("age", "Age Group"),), (("age", "Date"),)]),
    gaps=st.booleans(),
)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads") / "f.csv"


@FUZZ
@given(
    st.sampled_from(list(FILES.values())),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 15), PIECES), max_size=5),
    OPTIONS,
    st.sampled_from([([], "age"), ([], None), ([("d", ["a", "b"]), ("e", ["a", "b"])], None)]),
)
def test_damaged_downloads_raise_only_file_errors(scratch, text, edits, options, shape):
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    scratch.write_text(text, encoding="utf-8")

    def read():
        grid = read_file(scratch, keys=["age"], options=options)
        table = arrange(grid, *shape, start=datetime.date(2020, 1, 1))
        return [table.column(name) for name in table.columns]

    for attempt in (read, lambda: survey(scratch)):
        try:
            attempt()
        except FileError as error:
            assert "\n" not in error.message + error.fix


@settings(max_examples=10)
@given(st.randoms(use_true_random=False), st.integers(0, 29))
def test_a_filter_on_a_long_file_keeps_what_a_plain_one_would(scratch, random, wanted):
    rows = [(place, age, place * 100 + age) for place in range(30) for age in range(40)]
    np.random.default_rng(random.randint(0, 99)).shuffle(rows)
    scratch.write_text("place,age,n\n" + "".join(f"p{p},{a},{n}\n" for p, a, n in rows) + "\nSource: invented\n")
    grid = read_file(scratch, keys=["age"], options=FileOptions(where=(("place", f"p{wanted}"),)))
    assert grid.numbers("n").tolist() == [n for place, _, n in rows if place == wanted]
