import contextlib
import datetime
import io
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from hemlang.dsl import limits
from hemlang.dsl.tables import arrange, read_file, read_inline
from hemlang.dsl.text import FileError

COHORT = ("cohort", ["young", "âgé"])
SEX = ("sex", ["f", "m"])
AGES = [("age", ["a0", "a5"]), ("contact_age", ["a0", "a5"])]
CLEAN = "cohort,ward_cost,risk\nyoung,1368.5,0.053\nâgé,21000,0.5\n"
CELLS = [["cohort", "ward_cost", "risk"], ["young", 1368.5, 0.053], ["âgé", 21000, 0.5]]
FUZZ = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Saves text or bytes and returns the grid and the table."""
    path = tmp_path_factory.mktemp("tables") / "inputs.csv"

    def load(content, dimensions=(COHORT,), along=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        grid = read_file(path, keys=[name for name, _ in dimensions] + ([along] if along else []), **options)
        return grid, arrange(grid, dimensions, along)

    return load


def workbook(edit=None, **sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if edit:
            edit(sheet)
    book.save(data)
    return data.getvalue()


def inline(text):
    return read_inline(list(enumerate(text.split("\n"), 10)), Path("model.hem"))


@contextlib.contextmanager
def refused(code, *words, row=None):
    with pytest.raises(FileError) as caught:
        yield
    error = caught.value
    assert error.code == code, error.message
    assert error.path.name in error.message
    assert row is None or (error.row == row and f" {row}," in error.message)
    for word in words:
        assert word in f"{error.message} {error.fix}"


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("âgé", "a\u0302ge\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "no final newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'cohort,ward_cost,risk\nyoung,"1368,5","0,053"\nâgé,21000,"0,5"\n',
    "full-width digits": CLEAN.replace("1368.5", "１３６８．５"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands commas": 'cohort,ward_cost,risk\nyoung,"1,368.50",.053\nâgé,"21,000",5e-1\n',
    "thousands points": "cohort;ward_cost;risk\nyoung;1.368,5;0,053\nâgé;21.000;0,5\n",
    "thousands spaces": "cohort;ward_cost;risk\nyoung;1\u202f368,5;0,053\nâgé;21 000;0,5\n",
    "percent and currency": 'cohort,ward_cost,risk\nyoung,"£1,368.50",5.3%\nâgé,£ 21000,50 %\n',
    "currency after": "cohort;ward_cost;risk\nyoung;1.368,50\u00a0€;5,3 %\nâgé;21.000 €;50%\n",
    "padding and case": ' COHORT , "Ward cost (£)" ,Risk\n Young , 1368.5 ,0.053\nÂGÉ\u00a0,21000, 0.5 \n',
    "title": "Table 2: costs, by cohort\nExported,2024\nCohort,all\n\n" + CLEAN,
    "padded title": "Cohort,,\n,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "footnotes": CLEAN + "\nSource: our trial, final report\n* At list prices\n",
    "extra columns": ',cohort,n,ward_cost,risk,note\n1,young,NA,1368.5,0.053,"a, b\nc"\n2,âgé,#DIV/0!,21000,0.5\n',
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "row and column order": "risk,cohort,ward_cost\n0.5,âgé,21000\n0.053,young,1368.5\n",
    "workbook": workbook(costs=CELLS),
    "workbook with title and margin": workbook(costs=[["Costs"], [], *([None, *row] for row in CELLS)]),
    "workbook with numbers as text": workbook(costs=[CELLS[0], ["young", "1,368.5", "5.3%"], CELLS[2]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(load, form):
    _, table = load(FORMS[form])
    assert table.column("ward_cost").tolist() == [1368.5, 21000]
    assert table.column("risk").tolist() == [0.053, 0.5]


@pytest.mark.parametrize(
    ("cell", "value"),
    {"−2.5": -2.5, "-$3": -3, "$-3": -3, "($1,200.00)": -1200, "1'234.5": 1234.5, "12,34,567": 1234567}.items(),
)
def test_number_spellings(load, cell, value):
    assert load(f"x\ty\n{cell}\t1\n", [])[1].column("x")[()] == value


@pytest.mark.parametrize(
    "cell",
    ["", "NA", "#DIV/0!", "nan", "inf", "1e999", "5²", "1 2", "1-2", "<5", "5k", "(3)", "1,23,4", "1.2.3", "--1"],
)
def test_a_bad_cell_is_a_fault_only_in_a_used_column(load, cell):
    _, table = load(f"cohort;cost;risk\n\nyoung;1;2\nâgé;{cell};3\n")
    assert table.column("risk").tolist() == [2, 3]
    with refused("E403", 'column "cost"', row=4):
        table.column("cost")


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('x,y\n"1,234",1', 1234, 1.234),
        ("x;y\n1,234;1", 1234, 1.234),
        ("x;y\n1.234;1", 1.234, 1234),
        ("x\ty\n1.234\t1", 1.234, 1234),
        ("x\n1,234\n", 1234, 1.234),
        ('x,references\n"1,234","1,2"', 1234, 1.234),
        ("x;section\n1,234;3.1", 1234, 1.234),
    ],
)
def test_an_ambiguous_number_must_be_declared(load, text, point, comma):
    with refused("E405", "decimal point", "decimal comma", row=2):
        load(text, [])[1].column("x")
    assert load(text, [], decimal="point")[1].column("x") == point
    assert load(text, [], decimal="comma")[1].column("x") == comma


def test_a_point_between_commas_is_decimal(load):
    grid, table = load("x,y\n1.234,1", [])
    assert (table.column("x"), table.column("x").shape, grid.notes) == (1.234, (), [])


def test_another_column_settles_the_mark_with_a_note(load):
    grid, table = load("x;y\n1.234;0,5", [])
    assert table.column("x") == 1234
    assert "was read as 1234" in grid.notes[0]


def test_marks_may_not_clash(load):
    with refused("E405", '"0,5"', '"0.5"', row=3):
        load("cohort;x\nyoung;0.5\nâgé;0,5")[1].column("x")
    with refused("E403", "decimal comma", row=2):
        load(CLEAN, decimal="comma")[1].column("risk")


def test_a_forgotten_percent_sign_draws_a_note(load):
    grid, table = load("cohort,x\nyoung,5%\nâgé,7")
    assert table.column("x").tolist() == [0.05, 7]
    assert "no % sign" in grid.notes[0]


@pytest.mark.parametrize(
    ("text", "code", "words", "row"),
    [
        ("cohort,x\nyoung,1\n", "E404", 'no row for cohort = "âgé"', None),
        ("cohort,x\nyoung,1\nâgé,2\nYoung,3", "E404", "repeated from row 2", 4),
        ("cohort,x\nyuong,1\nâgé,2", "E404", 'Did you mean "young"', 2),
        ("cohort,x\nyoung,1\n,2", "E404", "empty", 3),
        ("cohort,x\nyoung,1\nâgé,2\n\ncohort,x,y\nyoung,3,3\nâgé,4,4", "E406", "3 cells", 5),
        ("cohrt,x\nyoung,1\nâgé,2", "E402", 'Did you mean "cohrt"', 1),
        ("cohort,y\nyoung,1\nâgé,2", "E402", 'no column "x"', 1),
        ("cohort,x (%)\nyoung,1\nâgé,2", "E402", "apply its unit", 1),
        ("cohort,x,x\nyoung,1,1\nâgé,2,2", "E402", "more than one", 1),
        ("cohort,x\nyoung,1,200\nâgé,2", "E406", "cut a number in two", 2),
        ("cohort,x,\nyoung,1,200\nâgé,2,", "E406", "cut a number in two", 2),
        ("cohort,x,note\nyoung,1,200,\nâgé,2,", "E406", "cut a number in two", 2),
        ("cohort,x,note\nyoung,1,200,\nâgé,2,300,", "E406", "cut a number in two", 2),
        ("cohort,x,y\nyoung,1\nâgé,2,3", "E406", "only 2", 2),
        ('cohort,x\nyoung,"1\nâgé,2', "E406", "quotation mark", 2),
        ('cohort,x,note\nyoung,1,"\nâgé,2,"\n', "E406", "swallows", 2),
        ("cohort,x\n", "E406", "no rows", 1),
        ("", "E406", "no table", None),
    ],
)
def test_a_damaged_table_is_refused(load, text, code, words, row):
    with refused(code, words, row=row):
        load(text)[1].column("x")


def test_an_exact_name_wins(load):
    grid, table = load("Cost,cost\n1,2", [])
    assert (table.column("Cost"), table.column("cost"), grid.has("COST"), grid.has("price")) == (1, 2, True, False)
    with refused("E402", "more than one"):
        table.column("COST")


def test_levels_come_in_file_order(load):
    grid, _ = load("band,n\n75+,1\n<75,2\n75,3\nOld,4\n old ,5", [], "n")
    assert grid.levels("band") == ("75+", "<75", "75", "Old")
    with refused("E404", "counted twice", row=4):
        load("band,n\na,1\nb,2\nTotal,3", [], "n")[0].levels("band")


def test_a_table_without_keys_has_one_row(load):
    assert load("Inputs, final\n\nx,y\n1,2", [])[1].column("y") == 2
    with refused("E404", "second row", row=3):
        load("x\n1\n2", [])


@pytest.mark.parametrize("text", ["sex,age,q\nm,10,4\nf,5,1\nm,5,3\nf,10,2", "age,M,F\n10,4,2\n5,3,1"])
def test_keys_are_sorted_within_each_level(load, text):
    _, table = load(text, [SEX], "age")
    assert (table.keys.tolist(), table.column("q").tolist()) == ([5, 10], [[1, 2], [3, 4]])


def test_each_level_needs_each_key_once(load):
    with refused("E404", 'sex = "m", age = 10'):
        load("sex,age,q\nf,5,1\nm,5,3\nf,10,2", [SEX], "age")
    with refused("E404", "age = 5 is repeated", row=3):
        load("age,q\n5,1\n5.0,3", [], "age")


@pytest.mark.parametrize(
    "text",
    [
        "contact_age,age,n\na0,a0,1\na5,a0,2\na0,a5,3\na5,a5,4",
        "age,a5,a0,Total\na5,4,3,7\na0,2,1,3",
        "Contacts\n,A0,A5\na0,1,2\na5,3,4",
        "age \\ contact age,a0,a5\na0,1,2\na5,3,4",
        "contact_age/age,a0,a5\na0,1,3\na5,2,4",
        "a5,a0,\n2,1,a0\n4,3,a5",
        "contact_age,a0,a5\na0,1,3\na5,2,4",
        workbook(m=[[], [None, None, "a0", "a5"], [None, "a0", 1, 2], [None, "a5", 3, 4]]),
    ],
    ids=["long", "wide", "empty corner", "named corner", "turned corner", "labels last", "turned", "workbook"],
)
def test_a_matrix_may_be_long_or_wide(load, text):
    assert load(text, AGES)[1].column("n").tolist() == [[1, 2], [3, 4]]


def test_a_wide_table_has_one_quantity_and_every_level(load):
    _, table = load("age,a0,a5\na0,1,2\na5,3,4", AGES)
    with refused("E402", "on its own"):
        table.column("a0")
    table.column("n")
    with refused("E402", 'both "n" and "sd"'):
        table.column("sd")
    with refused("E404", 'level "a5"', '"a6"'):
        load("age,a0,a6\na0,1,2\na5,3,4", AGES)


def test_row_numbers_do_not_pass_for_levels(load):
    with refused("E402", 'no column "dose"'):
        load(",dosis,x\n1,2,10\n2,1,20", [("dose", ["1", "2"])])


def test_sheets(load):
    data = workbook(Notes=[["Read me"]], Costs=CELLS)
    assert load(data, sheet="costs")[1].column("risk").tolist() == [0.053, 0.5]
    with refused("E402", "several sheets", '`sheet "Notes"`'):
        load(data)
    with refused("E402", 'Did you mean "Costs"'):
        load(data, sheet="Cost")
    with refused("E402", "text file"):
        load(CLEAN, sheet="Costs")
    with refused("E401", "damaged"):
        load(data[:200])


@pytest.mark.parametrize(
    ("cell", "words"),
    [("#DIV/0!", "#DIV/0!"), (None, "empty"), ("=1+1", "result"), (True, "TRUE"), (datetime.date(2024, 5, 9), "2024")],
)
def test_a_bad_workbook_cell_is_placed(load, cell, words):
    with refused("E403", 'sheet "s"', words, row=4):
        load(workbook(s=[[], ["cohort", "x"], ["young", 1], ["âgé", cell]]))[1].column("x")


def test_a_row_of_errors_is_not_an_empty_row(load):
    with refused("E403", "#REF!", row=3):
        load(workbook(s=[["age", "x"], [0, 1], ["#REF!", "#REF!"]]), [], "age")


def test_a_formula_gives_its_saved_result_but_not_a_placeholder(load):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "y"])
        sheet.write_formula(1, 0, "=1+1", None, 2)
        sheet.write_formula(1, 1, "=1+1")
    _, table = load(data.getvalue(), [])
    assert table.column("x") == 2
    with refused("E403", "recalculate"):
        table.column("y")


def test_merged_and_numeric_workbook_levels(load):
    rows = [["sex", "year", "x"], ["f", 2021, 1.234], [None, 2022, 2], ["m", 2021, 3], ["m", 2022, 4]]
    data = workbook(lambda sheet: sheet.merge_cells("A2:A3"), s=rows)
    _, table = load(data, [SEX, ("year", ["2021", "2022"])], decimal="comma")
    assert table.column("x").tolist() == [[1.234, 2], [3, 4]]


def test_limits(load, monkeypatch):
    with refused("E901", "cells"):
        load(workbook(lambda sheet: sheet.cell(1_000_000, 4000, 1), s=CELLS))
    with refused("E901", "columns"):
        load("x," * 200_000)
    monkeypatch.setattr(limits, "TABLE_ROWS", 2)
    with refused("E901", "rows"):
        load(CLEAN)


def test_inline_rows():
    grid = inline(
        '| band | n | p |\n|:--|--:|-| # ruler\n| "75+ | #" | 1_113_626 | 5% | # a | b\n\n| b | -1.234 | 1e-4 |'
    )
    assert grid.levels("band") == ("75+ | #", "b")
    assert (grid.numbers("n").tolist(), grid.numbers("p").tolist()) == ([1113626, -1.234], [0.05, 1e-4])


@pytest.mark.parametrize(
    ("row", "code"),
    [("| 1,234 |", "E403"), ("| $5 |", "E403"), ("| - |", "E403"), ("| 1 | 2 |", "E406"), ("| 1", "E406")],
)
def test_a_bad_inline_row_is_refused_at_its_line(row, code):
    with refused(code, row=12):
        inline(f"| x |\n| 1 |\n{row}").numbers("x")


def use_everything(read):
    """Only a FileError of one line may escape."""
    try:
        grid, table = read()
        for name in (*table.columns, "x"):
            table.column(name)
            grid.levels(name)
    except FileError as error:
        assert "\n" not in error.message + error.fix


PIECES = st.sampled_from([*',;\t|"\n\r .-%#£\0\\(e019', "young", "cohort", "NA", "a0", "a5", "age", "sep=;\n", ""])
EDITS = st.lists(st.tuples(st.integers(0, 90), st.integers(0, 12), PIECES), max_size=6)
SHAPES = st.sampled_from([([COHORT], None), ([], None), ([], "risk"), (AGES, None), ([COHORT], "risk")])


def mutate(text, edits):
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    return text


@FUZZ
@given(st.sampled_from([f for f in FORMS.values() if isinstance(f, str)] + [",a0,a5\na0,1,2\na5,3,4"]), EDITS, SHAPES)
def test_mutated_files_raise_only_file_errors(load, text, edits, shape):
    use_everything(lambda: load(mutate(text, edits), *shape))


@FUZZ
@given(EDITS, SHAPES)
def test_mutated_inline_tables_raise_only_file_errors(edits, shape):
    text = mutate('| cohort | risk |\n|---|---|\n| young | 5% |\n| "âgé" | 1_000 | # note', edits)
    use_everything(lambda: (grid := inline(text), arrange(grid, *shape)))


@settings(FUZZ, max_examples=100)
@given(st.integers(300, 800), st.integers(0, 8), PIECES)
def test_mutated_workbooks_raise_only_file_errors(load, start, length, piece):
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(FORMS["workbook"])) as clean, zipfile.ZipFile(data, "w") as damaged:
        for name in clean.namelist():
            edits = [(start, length, piece)] if name.endswith("sheet2.xml") else []
            damaged.writestr(name, mutate(clean.read(name).decode(), edits))
    use_everything(lambda: load(data.getvalue()))


@FUZZ
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=2, max_size=2), st.integers(0, 4), st.booleans(), st.booleans()
)
def test_a_formatted_number_is_read_rightly_or_refused(load, numbers, places, grouped, continental):
    cells = [format(n / 10**places, f"{',' if grouped else ''}.{places}f") for n in numbers]
    text = f"cohort\tx\nyoung\t{cells[0]}\nâgé\t{cells[1]}"
    try:
        values = load(text.translate(str.maketrans(",.", ".,")) if continental else text)[1].column("x")
    except FileError as error:
        assert error.code == "E405"
    else:
        assert values.tolist() == [n / 10**places for n in numbers]
