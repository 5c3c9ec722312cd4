"""What an exported workbook holds, and when there is none."""

import os
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from oracle import generate
from oracle.interpreter import interpret

from hemlang.runtime import SpecError
from hemlang.runtime.analyses.context import Context
from hemlang.runtime.analyses.export import describe_model
from hemlang.runtime.analyses.ranking import ROUNDING, rank
from hemlang.runtime.execution.loading import Request
from hemlang.runtime.render.workbook import arithmetic, operations
from hemlang.runtime.render.workbook.book import assemble, work_out
from hemlang.runtime.render.workbook.limits import require_formulas
from hemlang.runtime.render.workbook.notation import DefinedNames
from hemlang.runtime.render.workbook.result_sheets import working_values

SPEC = """
    model "=SUM(A1) <script>" { cycle = 1 year; horizon = years; discount = 3%; currency = "<r>x</r>"; draws = 20 }
    dimension group = "=1+1", "{0}"
    strata group
    param years = 3 years
    param spread = 10%
    param centre = 0.2
    param shape = 4
    param A1 ~ beta(mean = centre, cv = spread) "=HYPERLINK(1) $x_1$"
    param a1 ~ gamma(shape = shape, scale = 25) per year
    param price[group] = 0 per month
    let weight = 0.8
    states Well, Dead
    initial { Well: each(1) }
    transitions { Well -> Dead : prob A1 }
    cost care { Well : a1 + price }
    utility qaly { Well : weight }
    strategy a_name_too_long_for_a_sheet_one "@label"
    strategy a_name_too_long_for_a_sheet_two { price = 7 per month }
"""


@pytest.fixture(scope="module")
def exported(hem, tmp_path_factory):
    spec = tmp_path_factory.mktemp("export") / "odd.hem"
    spec.write_text(SPEC, encoding="utf-8")
    return spec, spec.with_suffix(".xlsx"), hem.json("export", spec, "--out", spec.with_suffix(".xlsx"))


@pytest.fixture(scope="module")
def book(exported):
    return openpyxl.load_workbook(exported[1])


def cells(book):
    return [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value is not None]


def test_only_inputs_that_act_look_editable(book, exported):
    rows = [row for row in book["Inputs"].iter_rows(min_row=5) if row[2].value is not None]
    yellow, grey = ({row[0].value for row in rows if row[2].fill.fgColor.rgb == c} for c in ("FFFFF2CC", "FFE7E6E6"))
    own = "a_name_too_long_for_a_sheet_two.price"
    assert yellow == {"wtp", "discount_costs", "discount_effects", "centre", "a1", "price", own}
    assert grey >= {"years", "spread", "shape", "weight", "cycle", "horizon", "counting"}
    assert {row[0].value: row[2].value for row in rows}["A1"] == "=centre"
    assert {row[0].value: row[3].value for row in rows}[own] == "per month"
    assert set(exported[2]["fixed"]) == {"years", "shape"}


def test_a_users_text_stays_text(book, exported):
    texts = {cell.value.strip() for cell in cells(book) if cell.data_type == "s"}
    assert texts >= {"=SUM(A1) <script>", "=HYPERLINK(1) $x_1$", "=1+1", "{0}", "<r>x</r>", "@label"}
    formulas = [cell.value for cell in cells(book) if cell.data_type == "f"]
    assert not [text for text in formulas if re.search(r"HYPERLINK|script|^=1\+1|^=SUM\(A1\)", text)]
    assert not [name for name in zipfile.ZipFile(exported[1]).namelist() if "vba" in name.lower()]


def test_formulas_use_only_functions_that_every_spreadsheet_has(book):
    used = {name for cell in cells(book) if cell.data_type == "f" for name in re.findall(r"([\w.]+)\(", cell.value)}
    assert "SUMPRODUCT" in used
    assert used <= {*arithmetic.FUNCTIONS, "SUMPRODUCT", "COUNT"}
    assert len({name.upper() for name in book.sheetnames}) == len(book.sheetnames) == len(set(book.sheetnames))
    assert max(map(len, book.sheetnames)) == 31


def test_the_draws_are_those_of_a_run(book, exported, hem):
    rows = list(book["PSA"].iter_rows(values_only=True))
    start = next(k for k, row in enumerate(rows) if row[0] == "draw")
    draws = dict(zip(rows[start], zip(*rows[start + 1 :], strict=True), strict=True))
    assert draws["draw"] == tuple(range(1, 21))
    assert len(set(draws["a1 (per year)"])) == 20
    for name, entry in hem.json("run", exported[0])["psa"].items():
        assert sum(draws[f"{name}: cost"]) / 20 == pytest.approx(entry["cost"]["mean"], rel=1e-12)


def test_formulas_that_differ_from_the_kernel_are_not_saved(exported, hem, monkeypatch, tmp_path):
    monkeypatch.setitem(operations.OPERATIONS, "subtract", lambda a, b: a - b * 1.001)
    assert "E844" in hem("export", exported[0], "--out", tmp_path / "bad.xlsx", status=1).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spec", "options", "status", "words"),
    [
        ("vaccination", [], 1, ["E841", "dynamics=markov", "hem report"]),
        ("relapse", ["--set", "cycle=1 day"], 1, ["E842", "`cycle`", "`memory`"]),
        ("hiv", ["--draws", "2000000"], 1, ["E842", "--draws"]),
        ("hiv", ["--out", "model.csv"], 2, [".xlsx"]),
    ],
)
def test_refusals_name_the_way_round(hem, specs, tmp_path, monkeypatch, spec, options, status, words):
    monkeypatch.chdir(tmp_path)
    message = " ".join(hem("export", specs / f"{spec}.hem", *options, status=status).stderr.split())
    assert all(word in message for word in words), message
    assert not list(tmp_path.iterdir())


def test_a_file_is_replaced_only_when_it_is_named(hem, exported, monkeypatch):
    monkeypatch.chdir(exported[0].parent)
    assert "--out odd.xlsx" in hem("export", "odd.hem", status=2).stderr


@given(
    st.lists(
        st.text("aRC1_ .=-βé²😀", max_size=70)
        | st.sampled_from(["A1", "a1", "r", "RC", "R1C1", "true", "β", "x" * 80]),
        max_size=8,
    )
)
@settings(max_examples=40)
def test_defined_names_are_valid_and_distinct(titles):
    namer = DefinedNames()
    names = [namer.defined(title) for title in titles]
    assert len({name.upper() for name in names}) == len(titles)
    for name in names:
        assert name.isidentifier() and len(name) < 256
        assert not re.fullmatch(r"[A-Z]{1,3}\d+|R\d*(C\d*)?|C\d*|TRUE|FALSE", name.upper())


@settings(max_examples=int(os.environ.get("HEM_EXAMPLES", "4")))
@given(spec=generate.specs())
def test_formulas_of_generated_specs_equal_the_naive_interpreter(tmp_path_factory, spec):
    path = tmp_path_factory.mktemp("generated") / "generated.hem"
    path.write_text("\n".join(spec.statements()) + "\n", encoding="utf-8")
    context, results = Context.open(Request(path)), interpret(spec)
    try:
        require_formulas(context.model)
    except SpecError:
        reject()
    draft = assemble(work_out(describe_model(context)), None)
    assert draft.failures == 0
    for name, totals in draft.totals.items():
        assert totals == pytest.approx(
            [results[each].outcomes[name] for each in context.strategies], rel=1e-9, abs=1e-8
        )


@given(st.lists(st.tuples(st.integers(-3, 6), st.integers(-3, 6)), min_size=1, max_size=7))
def test_the_saved_workings_rank_strategies_as_a_run_does(points):
    cost, effect = np.array(points, float).T
    values, ranks = working_values(cost, effect, ROUNDING), rank(cost, effect)
    places = {each.index: place for place, each in enumerate(ranks, 1)}
    for each in ranks:
        found = [values[key][each.index] for key in ("place", "open", "efficient", "previous")]
        comparator = places.get(each.comparator, 0)
        assert found == [places[each.index], each.status != "dominated", each.status == "efficient", comparator]
