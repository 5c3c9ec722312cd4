"""Talks to `hem lsp` as an editor does. In a text, `‸` marks the cursor."""

import itertools
import json
import queue
import subprocess
import sys
import threading

import pytest

SPEC = """\
model "Test" {
  cycle   = 1 year
  horizon = 10 years
}
dimension age = young, old
strata age
table costs[age] {
  | age   | ward |
  | young | 100  |
  | old   | 300  |
}
param bed[age] ~ gamma(mean = costs.ward, cv = 10%) per day  "A <b>ward</b> bed"
param rate     = 0.2 per year
let doubled = 2 * rate
let waning  = exp(-time / 1 year)
states Well, Dead
initial { Well: each(1) }
transitions { Well -> Dead : rate doubled * waning }
cost care { Well : bed }
strategy usual
strategy novel "New" { rate = rate / 2 }
expect usual.care = 1 within 1e9
"""


class Editor:
    def __init__(self):
        command = [sys.executable, "-m", "hemlang.runtime.cli", "lsp"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.inbox, self.numbers, self.open = queue.Queue(), itertools.count(), set()
        threading.Thread(target=self._listen, daemon=True).start()
        self.capabilities = self.ask("initialize", capabilities={})["capabilities"]
        self.tell("initialized")

    def _listen(self):
        while header := self.process.stdout.readline():
            while self.process.stdout.readline().strip():
                pass
            self.inbox.put(json.loads(self.process.stdout.read(int(header.split(b":")[1]))))

    def _send(self, **message):
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def wait(self, wanted):
        while not wanted(message := self.inbox.get(timeout=60)):
            assert message.get("params", {}).get("type") != 1, message
        return message

    def tell(self, method, **params):
        self._send(method=method, params=params)

    def ask(self, method, **params):
        number = next(self.numbers)
        self._send(id=number, method=method, **({"params": params} if params else {}))
        answer = self.wait(lambda message: message.get("id") == number)
        assert "error" not in answer, answer
        return answer["result"]

    def type(self, path, text):
        document = {"uri": path.as_uri(), "version": next(self.numbers)}
        if path in self.open:
            self.tell("textDocument/didChange", textDocument=document, contentChanges=[{"text": text}])
        else:
            self.tell("textDocument/didOpen", textDocument=document | {"languageId": "hem", "text": text})
        self.open.add(path)

    def close(self, path):
        self.open.remove(path)
        self.tell("textDocument/didClose", textDocument={"uri": path.as_uri()})

    def about(self, path, method, **params):
        return self.ask(f"textDocument/{method}", textDocument={"uri": path.as_uri()}, **params)

    def at(self, path, method, text):
        self.type(path, text.replace("‸", ""))
        *above, line = text[: text.index("‸")].split("\n")
        return self.about(path, method, position={"line": len(above), "character": len(line.encode("utf-16-le")) // 2})

    def hover(self, path, text):
        return (self.at(path, "hover", text) or {"contents": {"value": ""}})["contents"]["value"]

    def problems(self, path):
        published = self.wait(lambda message: message.get("params", {}).get("uri") == path.as_uri())
        return published["params"]["diagnostics"]


@pytest.fixture(scope="module")
def server():
    editor = Editor()
    yield editor
    editor.ask("shutdown")
    editor.tell("exit")
    editor.process.stdin.close()
    assert editor.process.wait(60) == 0


@pytest.fixture
def editor(server):
    yield server
    for path in list(server.open):
        server.close(path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my spec" / "model.hem"


def marked(marked_part, text=SPEC):
    part = marked_part.replace("‸", "")
    assert part in text
    return text.replace(part, marked_part, 1)


def start(found):
    return found["range"]["start"]["line"], found["range"]["start"]["character"]


def test_errors_come_and_go_as_one_types(editor, path):
    editor.type(path, SPEC.replace("2 * rate", "2 * rtae").replace("\n", "\r\n"))
    (problem,) = editor.problems(path)
    assert (problem["code"], problem["severity"], start(problem)) == ("E201", 1, (13, 18))
    assert "Did you mean `rate`?" in problem["message"]
    editor.type(path, SPEC)
    assert editor.problems(path) == []


def test_an_impossible_base_case_is_an_error(editor, path):
    editor.type(path, SPEC.replace("rate doubled * waning", "prob waning + doubled * 1 year"))
    assert (17, 1) in [(start(each)[0], each["severity"]) for each in editor.problems(path)]


def test_columns_are_utf16(editor, path):
    editor.type(path, SPEC + "# \u2028 \f\nlet 𝛽𝛽 = nothing\n")
    (problem,) = editor.problems(path)
    assert problem["range"] == {"start": {"line": 23, "character": 11}, "end": {"line": 23, "character": 18}}
    found = editor.at(path, "definition", SPEC + "param 𝛽𝛽𝛽𝛽, b ~ dirichlet(1, 2)\nlet c = 𝛽𝛽𝛽𝛽 + ‸b + pi\n")
    assert start(found) == (22, 16)


@pytest.mark.parametrize("fault", ["", "let broken = = 1\n", "let odd = 1 + 1 day\n", "cost open {\n"])
def test_hover_gives_unit_dimensions_base_value_and_note(editor, path, fault):
    text = editor.hover(path, fault + marked("Well : b‸ed"))
    for fact in ("Unit: per day", "Dimensions: age (2)", r"\[age=old\] 300 per day", r"A \<b\>ward\</b\> bed"):
        assert fact in text


@pytest.mark.parametrize(
    ("place", "fact"),
    [
        ("2 * ra‸te", "Base value: 0.2 per year"),
        ("2 * ra‸te", "Changed by: novel"),
        (": ra‸te doubled", "(keyword)"),
        ("rate ‸doubled", r"\[strategy=novel\] 0.2 per year"),
        ("* waning‸", "Varies with time."),
        ("~ ga‸mma", "gamma(mean, sd)"),
        ("e‸xp(", "e to the power of x"),
        ("c‸ycle", "Default: 1 day"),
        ("strata a‸ge", "Levels: young, old"),
        ("co‸sts.ward", "Columns: age, ward"),
        ("costs.wa‸rd", "a column of costs"),
    ],
)
def test_hover(editor, path, place, fact):
    assert fact in editor.hover(path, marked(place))


def test_hover_marks_a_value_from_before_an_error(editor, path):
    editor.type(path, SPEC)
    broken = SPEC.replace("0.2 per year", "0.3 per")
    for place in ("2 * ra‸te", "rate ‸doubled"):
        text = editor.hover(path, marked(place, broken))
        assert "0.2 per year" in text
        assert "before the error" in text
    assert "hides its value" in editor.hover(path, marked("rate ‸doubled", SPEC.replace("2 * rate", "2 * rtae")))


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ("Well : be‸d", (11, 6)),
        ("-> D‸ead", (15, 13)),
        ("expect us‸ual", (19, 9)),
        ("usual.c‸are", (18, 5)),
        ("{ r‸ate = rate / 2", (12, 6)),
    ],
)
def test_go_to_definition(editor, path, place, expected):
    found = editor.at(path, "definition", "let broken = = 1 " + "\n" + marked(place))
    assert (found["uri"], start(found)) == (path.as_uri(), (expected[0] + 1, expected[1]))


@pytest.mark.parametrize(
    ("typed", "offered", "left_out"),
    [
        ("‸", {"param", "transitions"}, {"bed"}),
        ("pa‸", {"param"}, {"bed"}),
        ("let x = ‸", {"bed", "doubled", "Well", "exp", "time"}, {"param", "beta"}),
        ("let x = 1 +\n  do‸", {"doubled"}, {"param"}),
        ("param x ~ ‸", {"beta", "lognormal"}, {"bed", "exp"}),
        ("param x ~ beta(mean = 0.1, ‸", {"sd", "events"}, {"shape"}),
        ("observe 3 ~ ‸", {"poisson"}, {"beta"}),
        ("let x = costs.‸", {"ward"}, {"age", "bed"}),
        ("let x = bed[‸", {"age"}, {"bed"}),
        ("let x = bed[age = ‸", {"young", "old"}, {"bed"}),
        ("let x = by age { young: max(1, 2), ‸", {"old"}, {"bed"}),
        ("transitions {\n  Well -> ‸", {"Dead"}, {"bed"}),
        ("transitions {\n  Well -> Dead : ‸", {"rate", "prob"}, set()),
        ("cost more {\n  Well : 1\n  ‸\n}", {"Well", "enter"}, {"bed"}),
        ("scenario s { ‸", {"horizon", "bed", "novel"}, {"exp"}),
        ("scenario s { counting = ‸", {"simpson"}, {"bed"}),
        ("expect novel.‸", {"care"}, {"bed"}),
        ("cost more { ‸", {"leave", "finally", "everyone"}, {"new"}),
        ("cost more { leave Well + ‸", {"Dead"}, {"bed"}),
        ("cost more discount_at ‸", {"start"}, {"Well"}),
        ("transitions { Well -> { Dead: 10%, ‸", {"Well"}, {"bed"}),
        ("decision Next { Well, ‸", {"Dead"}, {"bed"}),
        ("decision Next { Dead }\nstrategy s { ‸", {"Next"}, {"Dead"}),
        ("decision Next { Dead }\nstrategy s { Next = ‸", {"Dead"}, {"Well", "bed"}),
        ("switch locked { on : Well > 1; ‸", {"off"}, {"bed"}),
        ("switch locked { on : Well > 1 }\nlet x = ‸", {"locked"}, set()),
        ("shortfall ‸", {"usual"}, {"mix"}),
        ("shortfall usual { ‸", {"mortality", "mix"}, {"bed"}),
        ("scenario s { intervention = ‸", {"novel"}, {"bed"}),
        ("scenario s { bed ~ ‸", {"gamma"}, {"bed"}),
        ("expect icer(‸", {"novel"}, set()),
        ('table t from "t.csv" ‸', {"where", "cells"}, {"bed"}),
        ('table t from "t.csv" dates ‸', {"day_first"}, {"where"}),
        ("# be‸", set(), {"bed", "param"}),
        ('let x = 1 "be‸', set(), {"bed"}),
        ("let x = 1.‸", set(), {"bed"}),
    ],
)
def test_completion_while_the_line_is_unfinished(editor, path, typed, offered, left_out):
    labels = {item["label"] for item in editor.at(path, "completion", SPEC + typed)}
    assert offered <= labels
    assert not left_out & labels


def test_hover_gives_the_label_of_a_state_and_the_meaning_of_a_word(editor, path):
    assert "(state): Very ill" in editor.hover(path, SPEC + 'states Ill "Very ill"\ncount n { leave I‸ll }')
    assert "each departure" in editor.hover(path, SPEC + "count n { le‸ave Well }")


def test_a_decision_node_leads_to_its_definition(editor, path):
    found = editor.at(path, "definition", SPEC + "decision Next { Well, Dead }\nstrategy s { Ne‸xt = Dead }")
    assert start(found) == (SPEC.count("\n"), len("decision "))


def test_an_include_is_checked_as_part_of_its_spec(editor, write):
    inputs = write("param rate = 0.2 per year", "parts/inputs.hem")
    text = SPEC.replace("param rate     = 0.2 per year", 'include "parts/inputs.hem"')
    spec = write(text)
    editor.type(inputs, "param rate = 0.2 per year\nlet tripled = 3 * doubled\nlet bad = nothing")
    assert [start(each) for each in editor.problems(inputs)] == [(2, 10)]
    for place in ("2 * r‸ate", "parts/in‸puts"):
        assert editor.at(spec, "definition", marked(place, text))["uri"] == inputs.as_uri()
    (pointer,) = editor.problems(spec)
    assert (start(pointer)[0], pointer["message"][:22]) == (12, "In inputs.hem, line 3:")
    editor.close(inputs)
    # The answer to a question comes after any report on the earlier text.
    editor.about(spec, "semanticTokens/full")
    editor.tell("textDocument/didSave", textDocument={"uri": spec.as_uri()})
    assert editor.problems(inputs) == []


def test_formatting(editor, path):
    options = {"tabSize": 4, "insertSpaces": True}
    editor.type(path, "let a=1\r\nlet 𝛽=2")
    (edit,) = editor.about(path, "formatting", options=options)
    assert (edit["newText"], edit["range"]["end"]) == ("let a = 1\r\nlet 𝛽 = 2\r\n", {"line": 1, "character": 8})
    editor.type(path, "let a = = 1")
    assert editor.about(path, "formatting", options=options) is None


def test_colours(editor, path):
    editor.type(path, "\nlet 𝛽 = 5")
    kinds = editor.capabilities["semanticTokensProvider"]["legend"]["tokenTypes"]
    keyword, operator, number = map(kinds.index, ("keyword", "operator", "number"))
    expected = [1, 0, 3, keyword, 0, 0, 7, 1, operator, 0, 0, 2, 1, number, 0]
    assert editor.about(path, "semanticTokens/full")["data"] == expected


def test_without_pygls_it_says_what_to_install(hem, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    assert 'pip install "hemlang[editor]"' in hem("lsp", status=1).stderr
    assert "vim.lsp.start" in hem("lsp", "--neovim").stdout
