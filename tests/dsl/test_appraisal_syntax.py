"""The forms for appraisals and table files, in the parser, the formatter, the colours and a spec's parts."""

import re
from types import SimpleNamespace

import pytest

from hemlang.dsl.diagnostics import Reporter
from hemlang.dsl.editor.colours import colours
from hemlang.dsl.formatting import format_source
from hemlang.dsl.formatting.lines import read_lines
from hemlang.dsl.revisions import assemble, parts_of
from hemlang.dsl.source import Source
from hemlang.dsl.syntax import tree
from hemlang.dsl.syntax.parser import parse, parse_option

# Laid out. It need not make sense.
FILES = """\
dimension age from "a.csv" skip "All ages", 2020 columns age = "Age group" decimal point
dimension sex = female, male
table m along age, year from "m.xlsx" cells "H6:M107" sheet "2020" where year = 2021, "Cause name" = -1
table cases along date from "c.csv" columns date = 1, n = 2 gaps skip dates day_first
"""
TIDY = """\
param rebate = 45% range 40% to 50% confidential  "Agreed"
param fee    = 5 confidential
param P[grade, next_grade] ~ dirichlet(seen.n over next_grade)

switch locked { on : ICU > 100; off : ICU < 50 }
switch alert "Stays on" {
  on : ICU > 10
}

states PF "Progression-free", PD "Progressed", Dead
decision IfPositive { Treat, Wait }
decision IfNot      { Wait, Home[age = old] }

transitions {
  A      -> { B: 30%, C: 40% } over 1 year
  Hidden -> Test : share 70% every 2 years of state_time from 1 year until 9 years
  I      -> R    : after 4 days in 20 stages
  B -> {
    A : 10%
    C : 20%
  }
}

cost care discount_at end "Care" {
  leave On + Off, Ill : 5000
  On                  : 800 at state_time = 12 weeks
  everyone            : 800 every 3 weeks until (4 + 1) weeks
  finally On          : 12
}

shortfall usual {
  mortality = background
  mix       = by sex [p, 1 - p]
}

scenario cut { price[drug = a] = 70 per year; fee ~ gamma(mean = 20, sd = 5) }
expect icer(novel)      = 100 within 1%
expect mean(novel.care) = 10 within 1
"""


def statements(text):
    reporter = Reporter()
    parsed = parse(Source("model.hem", text), reporter)
    assert not reporter.errors
    return parsed.statements


def test_the_layout_does_not_depend_on_the_spacing_it_is_given():
    squeezed = re.sub(r'("[^"\n]*")| +', lambda found: found[1] or " ", FILES + TIDY)
    assert format_source(Source("model.hem", squeezed)) == FILES + TIDY


def test_the_words_coloured_are_those_that_the_parser_sees():
    text = FILES + TIDY
    words = [word for line in read_lines(text) for word in line.words]
    parsed = [word.text for word in words if word.type != "NAME" and word.text.isidentifier()]
    assert [text[start:end] for start, end, kind in colours(text) if kind in ("keyword", "unit")] == parsed


def test_the_options_of_a_file_stand_in_any_order():
    options = [
        'sheet "s"',
        'cells "A1:B9"',
        "where a = b",
        'skip "x", y',
        "columns c = 2",
        "gaps skip",
        "decimal comma",
    ]
    first, second = (statements(f'table t from "t.csv" {" ".join(each)}') for each in (options, options[::-1]))
    assert first == second
    assert [label.text for label in first[0].content.skip] == ["x", "y"]


def test_plus_binds_the_places_that_are_left_together():
    (outcome,) = statements("count n { leave leave + finally, everyone }")
    groups = [[place.name.text for place in group] for group in outcome.rewards[0].groups]
    assert groups == [["leave", "finally"], ["everyone"]]


@pytest.mark.parametrize(
    ("text", "picks", "is_distribution", "has_base"),
    [("a.x[d = e] = 1", 1, False, False), ("x ~ beta(1, 2)", 0, True, False), ("x = 1 ~ beta(1, 2)", 0, True, True)],
)
def test_a_change_on_the_command_line(text, picks, is_distribution, has_base):
    change = parse_option(text, Reporter())
    assert (change.name.text, len(change.picks), change.is_distribution) == ("x", picks, is_distribution)
    assert (change.base is not None) == has_base


def test_each_line_is_in_just_one_part_of_a_spec():
    parts = parts_of(SimpleNamespace(statements=statements(TIDY)))
    assert {("transition", "A -> {…}"), ("shortfall", "usual"), ("expect", "icer(novel)")} <= set(parts)
    blocks = [each for each in assemble(parts) if isinstance(each, tree.Transitions)]
    assert [(len(each.edges), len(each.rows)) for each in blocks] == [(1, 0), (1, 0), (0, 1), (0, 1)]
