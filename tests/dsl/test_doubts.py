"""Each kind of doubtful spec draws its warning in several forms, and its near misses draw none."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hemlang.dsl.check.lint.distributions import rough_interval
from hemlang.dsl.library import DISTRIBUTIONS
from hemlang.dsl.library.marginal import Marginal
from hemlang.dsl.reader import read_model
from hemlang.runtime.checking import check_thoroughly

# Each line is added to a case that has no line matching its pattern. All inputs are illustrative.
BASE = {
    "model": 'model "M" { cycle = 1 year; horizon = 10 years }',
    "states": "states Well, Sick, Dead",
    "initial": "initial { Well: 1 }",
    "transitions|partition": "transitions { Well -> Sick : rate 0.05 per year; Sick -> Dead : rate 0.08 per year }",
    "utility": "utility qaly { Well : 1; Sick : 0.6 }",
}
ODE = 'model "M" { dynamics = ode; horizon = 10 years }\n'
WEEKLY = 'model "M" { cycle = 1 week; horizon = 520 weeks }\n'
LONG = 'model "M" { cycle = 1 year; horizon = 60 years }\n'
DAILY = 'model "M" { horizon = 1 year }\n'
AGES = "dimension age = young, old\nstrata age\ninitial { Well: each(1000), Sick: each(1) }\n"
EPIDEMIC = ODE + AGES + "count doses { enter Sick }\n"
BUDGET = "strategy a\nstrategy b\nbudget { eligible : [1000, 1000]; current a : 100%; proposed b : 100% }\n"
MONTHLY = "scenario monthly { cycle = 1 month }\n"
LINES = "dimension line = first, second, third\nstrata line\ninitial { Sick[line = first]: 1 }\n"
ASSESSED = LINES + "transitions { Sick -> Assess : share 100% at state_time = 1 year; Well -> Dead : prob 0.1 }\n"


def table(keys, along="age"):
    rows = "".join(f"| {key} | {0.01 + index / 1000} |\n" for index, key in enumerate(keys))
    return f"table life along {along} {{\n| {along} | rate |\n{rows}}}\n"


def moves(*lines):
    return f"transitions {{ {'; '.join(lines)}; Sick -> Dead : rate 0.08 per year }}\n"


def dying(rate):
    return moves("Well -> Sick : rate 0.05 per year", f"Well -> Dead : rate ({rate}) per year")


def paying(amount):
    return f"cost care {{ Sick : {amount} }}\n"


def paying_if(condition):
    return paying(f"if {condition} then 100 per year else 0")


# For each code: specs that draw it and no other, and near misses that draw none.
CASES = {
    "W104": ([ODE + "utility qaly { Well : 0.9 + 0.05 * time / 1 year }"], []),
    "W113": (
        [
            BUDGET + "cost c { upfront : 500 }",
            BUDGET + "cost c { overall : 500 per year }",
            BUDGET + "param n = 100\ninitial { Well: n }\ncost c { upfront : n * 500 }",
            BUDGET + "dimension sex = f, m\nstrata sex\ninitial { Well: each(0.5) }\ncost c { upfront : 500 }",
        ],
        [
            "cost c { upfront : 500 }",
            BUDGET + "cost c { enter Well : 500 }",
            BUDGET + "initial { Well: 1000 }\ncost c { upfront : 1e6 }",
            BUDGET + "param fee = 0\nstrategy c { fee = 5 }\ncost c { upfront : fee }",
        ],
    ),
    "W114": (
        [
            "utility qaly { Well : 0.9 }\nutility carer { Sick : -0.1 }",
            "utility qaly { Well : 0.9 }\ndisability harm { enter Sick : 1 week }",
            "utility alive { Well, Sick : 1 }\nutility qaly { Well : 0.9 }",
            "cost a { Sick : 1 per year }\ncost b { Well : 1 per year }\nperspective payer = a",
        ],
        [
            "utility qaly { Well : 0.9 }\nutility alive { Well, Sick : 1 }",
            "utility qaly { Well : 0.9 }\nutility life_years { enter Dead : -20 years }",
            "utility qaly { Well : 0.9 }\ndisability daly { Sick : 0.2 }",
            "utility qaly { Sick : 0.6; Sick : -0.1 }\nutility carer { Sick : -0.1 }",
        ],
    ),
    "W115": (
        [
            moves("Well -> Sick : prob 30% over 1 year", "Well -> Dead : prob 40% over 12 months"),
            ODE + "param a, b, c ~ dirichlet(3, 4, 3)\n"
            "transitions { Well -> Sick : prob a over 1 year; Well -> Dead : prob b over 1 year }",
            "param p = 0.001\nstrategy a\nstrategy b { p = 0.3 }\n"
            + moves("Well -> Sick : prob p over 1 year", "Well -> Dead : prob 40% over 1 year"),
        ],
        [
            moves("Well -> Sick : prob 3% over 1 year", "Well -> Dead : prob 4% over 1 year"),
            moves("Well -> Sick : prob 30% over 1 month", "Well -> Dead : prob 40% over 1 year"),
            moves("Well -> Sick : prob 70% over 1 year", "Well -> Dead : prob 60% over 1 year"),
            AGES
            + moves(
                "Well[age = young] -> Sick : prob 0.3 over 1 year", "Well[age = old] -> Dead : prob 0.4 over 1 year"
            ),
        ],
    ),
    "W116": (
        [
            MONTHLY + paying("100 per cycle"),
            MONTHLY + paying("100 / 1 cycle"),
            MONTHLY + paying("100 every 1 cycle"),
            MONTHLY + "let a = 100 per cycle\nlet b = 2 * a\n" + paying("b"),
            MONTHLY + "param c ~ gamma(mean = 100, cv = 10%) per cycle\n" + paying("c"),
            MONTHLY + paying_if("state_time < 3 cycles"),
            MONTHLY + moves("Well -> Sick : rate 0.1 per cycle"),
            MONTHLY + moves("Well -> Sick : prob 0.1 over 1 cycle"),
            MONTHLY + moves("Well -> Sick : prob rest"),
            MONTHLY + "utility qaly { enter Sick : -0.1 * 1 cycle }",
            MONTHLY + 'model "M" { cycle = 1 year; horizon = 10 cycles }',
        ],
        [
            paying("100 per cycle"),
            MONTHLY + paying("100 per year"),
            MONTHLY + paying("if time < 1 cycle then 100 per cycle else 0"),
            MONTHLY + paying("(time == 2 years) * 100 per cycle"),
            MONTHLY + moves("Well -> Sick : prob probability(0.1 per year, 1 cycle)"),
            MONTHLY + moves("Well -> Sick : rate hazard(weibull(shape = 2, scale = 5 years), time)"),
            "param c = 120 per cycle\nscenario monthly { cycle = 1 month; c = 10 per cycle }\n" + paying("c"),
            "scenario same { cycle = 12 months }\n" + paying("100 per cycle"),
        ],
    ),
    "W117": (
        [DAILY + moves("Well -> Sick : prob 0.05"), DAILY + paying("100 per cycle")],
        [DAILY, DAILY + moves("Well -> Sick : prob probability(0.1 per year, 1 cycle)")],
    ),
    "W118": (
        [
            "memory Sick = 2 years\n" + paying_if("state_time < 5 years"),
            "memory Sick = 2 years\n" + paying_if("state_time <= 2 years"),
            "memory Sick = 2 years\nparam n = 1\nstrategy a\nstrategy b { n = 5 }\n"
            "let early = state_time / 1 year < n\n" + paying("early * 100 per year"),
            "memory Well = 2 years\n" + table(range(6), "year") + dying("life.rate(state_time / 1 year)"),
        ],
        [
            "memory Sick = 5 years\n" + paying_if("state_time < 5 years"),
            "memory Well = 2 years\n" + paying_if("state_time < 5 years"),
            "memory Well = 5 years\n" + table(range(6), "year") + dying("life.rate(state_time / 1 year)"),
            "memory Well = 2 years\n"
            + moves("Well -> Sick : rate hazard(weibull(shape = 2, scale = 5 years), state_time)"),
        ],
    ),
    "W119": (
        [
            AGES + "utility qaly { Well : 0.9; Well[age = old] : 0.8 }",
            "utility qaly { Well, Sick : 0.9; Sick : 0.6 }",
            "param gain = 0\nstrategy a\nstrategy b { gain = 0.2 }\nutility qaly { Well : 0.9; Well : gain }",
            "utility qaly { Well : 0.9; Well : if time >= 5 years then 0.8 else 0 }",
            "disability daly { Sick : 0.7; Sick : 0.6 }\nutility life { Well : 1 }",
        ],
        [
            AGES + "utility qaly { Well[age = young] : 0.9; Well[age = old] : 0.8 }",
            AGES + "utility qaly { Well : 0.9; Well[age = old] : -0.1 }",
            "utility qaly { Well : (time < 5 years) * 0.9; Well : (time >= 5 years) * 0.8 }",
        ],
    ),
    "W120": (
        [
            EPIDEMIC + moves("Well -> Sick : rate 0.3 * Sick / 2000 per day"),
            EPIDEMIC + moves("Well -> Sick : flow 0.3 * Well * Sick / (Well + Sick) per day"),
            EPIDEMIC + "let force = Sick / sum(Well + Sick over age) per day\n" + moves("Well -> Sick : rate force"),
            'model "M" { dynamics = markov; cycle = 1 day; horizon = 9 days }\n'
            + AGES
            + moves("Well -> Sick : prob 1 - (1 - 0.001) ^ Sick"),
            EPIDEMIC + moves("Well -> Meets : rate 1 per day") + "chance Meets { Sick: Sick / 9000, Well: rest }",
        ],
        [
            EPIDEMIC + moves("Well -> Sick : rate 0.3 * sum(Sick over age) / 2000 per day"),
            EPIDEMIC + moves("Well -> Sick : rate (Sick + 0.1 * sum(Sick over age)) / 2000 per day"),
            EPIDEMIC + moves("Well -> Sick : flow 0.01 * (Well + Sick) per year"),
            EPIDEMIC.replace("age", "region") + moves("Well -> Sick : rate Sick / (Well + Sick) per day"),
        ],
    ),
    "W121": (
        [
            EPIDEMIC + moves("Well -> Sick : flow if so_far(doses) < 100 then each(1 per day) else 0"),
            EPIDEMIC + "let left = max(0, 100 - so_far(doses))\n" + moves("Well -> Sick : flow left / 1 week"),
            EPIDEMIC + moves("Well -> Sick : flow min(Well / 1 week, 10 per day)"),
            EPIDEMIC + paying_if("Sick > 50"),
            EPIDEMIC + "cost c { overall : sum(max(0, Sick - 50) over age) per day }",
        ],
        [
            EPIDEMIC + paying_if("sum(Sick over age) > 50"),
            EPIDEMIC + paying_if("Sick > each(50)"),
            EPIDEMIC + paying_if("Sick > 0"),
            EPIDEMIC + paying_if("so_far(doses) / by age [1000, 900] < 80%"),
            EPIDEMIC + moves("Well[age = old] -> Sick : flow if so_far(doses) < 100 then 1 per day else 0"),
            EPIDEMIC + moves("Well -> Sick : flow allocate(10 per day, Well / 1 week, 1)"),
        ],
    ),
    "W122": (
        [
            WEEKLY + paying_if("mod(time, 1 year) == 0"),
            WEEKLY + paying_if("mod(time, 1 year) < 1 day"),
            WEEKLY + paying_if("mod(time, 1 year) >= 100 days and mod(time, 1 year) < 101 days"),
            WEEKLY + paying_if("mod(state_time, 6 months) == 0"),
            WEEKLY + paying_if("floor(time / 1 year) == time / 1 year"),
            WEEKLY + "let age = 60 + time / 1 year\n" + paying_if("age == 65"),
            WEEKLY.replace("520", "104") + paying_if("mod(time, 1 year) == 0"),
            paying_if("mod(time, 3 months) == 0"),
            paying_if("time == 18 months"),
            ODE + paying_if("time == 1 year"),
            ODE + paying_if("mod(time, 1 year) == 0"),
        ],
        [
            WEEKLY + paying_if("mod(time, 52 weeks) == 0"),
            WEEKLY + paying_if("mod(time, 1 year) < 1 week"),
            WEEKLY + paying_if("floor(time / 1 year) == 5"),
            paying_if("mod(time, 2 years) == 1 year"),
            paying_if("time == 3 years"),
            ODE + paying_if("mod(floor(time / 1 year), 2) == 0"),
            ODE + paying("(time == 1 year) * 100 every 1 year"),
        ],
    ),
    "W123": (
        [
            moves("Well -> Sick : rate 0.05 per year", "Well, Sick -> Dead : rate 0.08 per year"),
            "let r = 0.08 per year\n" + moves("Well -> Sick : rate 0.05 per year", "Sick -> Dead : rate r"),
            "param c = 5\ncost care { Well, Sick : c per year; Sick : c per year }",
            "param c = 5\ncost a { enter Sick : c }\ncost b { enter Sick : c }",
            "count deaths { enter Dead; enter Dead }",
            "initial { Well: 1; Well: 1 }",
            "initial { Start: 1 }\nchance Start { Sick: 10%, Sick: 10%, Well: rest }",
        ],
        [
            moves("Well -> Sick : rate 0.05 per year", "Sick -> Dead : rate 0.01 per year"),
            "let drug = 5\nlet visit = 5\ncost care { enter Sick : drug; enter Sick : visit }",
            "param drug = 5\nparam visit = 5\ncost care { enter Sick : drug; enter Sick : visit }",
            "cost a { enter Sick : 5 }\ncost b { enter Sick : 5 }",
        ],
    ),
    "W124": (
        [
            "utility qaly { enter Dead : -annuity(10 years, 3.5) }",
            "param r = 3%\nstrategy a\nstrategy b { r = 1.5 }\nutility qaly { enter Dead : -annuity(10 years, r) }",
            "param growth = 2\n" + paying("100 * (1 + growth) ^ (time / 1 year) per year"),
            "param rebate = 20\n" + paying("100 * (1 - rebate) per year"),
            "param c ~ gamma(mean = 100, cv = 20)\n" + paying("c per year"),
            "param uptake = 50%\nscenario high { uptake = 80 }\n" + paying("uptake * 100 per year"),
            AGES + "let uptake = by age [50%, 80]\n" + paying("uptake * 100 per year"),
            "utility qaly { Well : 1; Sick : -10 }",
            "disability daly { Sick : 13.3 }\nutility life { Well : 1 }",
            'model "M" { cycle = 1 year; horizon = 10 years; discount = 0.5 }',
        ],
        [
            "utility qaly { enter Dead : -annuity(10 years, 0.035) }",
            "param growth = 2\n" + paying("100 * (1 + growth / 100) ^ (time / 1 year) per year"),
            "param hr = 1.4\n" + paying("100 * (hr + (1 - hr) * time / 10 years) per year"),
            "param uplift = 100%\nscenario high { uplift = 1.2 }\n" + paying("uplift * 100 per year"),
            "utility qaly { Well : 1; Sick : -0.594 }",
        ],
    ),
    "W125": (
        [
            moves("Well -> Sick : share 50% at time = 24 years"),
            ODE + moves("Well -> Sick : share 50% at time = 24 years"),
            moves("Well -> Sick : share 50% at state_time = 24 years"),
            "param stop = 2 years\nstrategy a\nstrategy b { stop = 24 years }\n" + paying_if("time < stop"),
            "param stop = 2 years\nscenario late { stop = 24 years }\n" + paying_if("time < stop"),
            paying_if("time / 1 year >= 24"),
            paying("100 every 12 years"),
        ],
        [
            paying_if("time < 100 years"),
            paying_if("time < horizon"),
            paying_if("60 + time / 1 year < 75"),
            "param start = 20 years\nstrategy a\nstrategy b { start = 2 years }\n" + paying_if("time >= start"),
            "scenario short { horizon = 2 years }\n" + paying_if("time < 5 years"),
            "scenario long { horizon = 30 years }\n" + paying_if("time < 24 years"),
        ],
    ),
    "W126": (
        [
            "let rr = 1\nstrategy a\nstrategy b { rr = 0.5 }",
            "let rr = 1\nlet risk = rr * 0.1\nstrategy a\nstrategy b { rr = 0.5 }",
            "let rr = 1\nlet risk = rr * 0.1\nstrategy a\nstrategy b { rr = 0.5; risk = 0.02 }\n" + dying("risk"),
            "param rr = 1\nstrategy a\nstrategy b { rr = 1 }\n" + dying("rr * 0.1"),
            "let rr = 1\nscenario s { rr = 0.5 }",
            "param rr = 1\nscenario s { rr = 1 }\n" + dying("rr * 0.1"),
            "param on = 0\nparam x = 0.2\nscenario s { x = 0.3 }\n" + dying("if on == 1 then x else 0.1"),
            ODE + "scenario s { counting = start }",
        ],
        [
            "param rr = 1\nstrategy a { rr = 1 }\nstrategy b { rr = 0.5 }\n" + dying("rr * 0.1"),
            "param rr = 1\nstrategy a\nstrategy b for rr in [1, 0.5]\n" + dying("rr * 0.1"),
            "let rr = 1\nlet risk = 0.1\nstrategy a\nstrategy b { rr = 0.5; risk = rr * risk }\n" + dying("risk"),
            "param rr ~ gamma(mean = 1, cv = 10%)\nstrategy a\nstrategy b { rr = 1 }\n" + dying("rr * 0.1"),
            "param on = 0\nparam x = 0.2\nscenario s { on = 1; x = 0.3 }\n" + dying("if on == 1 then x else 0.1"),
            "param on = 0\nparam x = 0.2\nstrategy a\nstrategy b { on = 1 }\nscenario s { x = 0.3 }\n"
            + dying("on * x"),
            "param rr = 1\nscenario low { rr = 0.5 }\nscenario medium { rr = 1 }\n" + dying("rr * 0.1"),
            "param m = 1\nparam rr ~ gamma(mean = m, cv = 10%)\nscenario s { m = 2 }\n" + dying("rr * 0.1"),
        ],
    ),
    "W127": (
        [
            LONG + table(range(60, 71)) + dying("life.rate(60 + time / 1 year)"),
            ODE + table(range(11), "year") + dying("life.rate(time / 1 month)"),
            table(range(60, 71))
            + "param start = 60\nscenario old { start = 85 }\n"
            + dying("life.rate(start + time / 1 year)"),
            table(range(2015, 2021), "year") + paying("life.rate(2030) per year"),
        ],
        [
            table(range(60, 71)) + dying("life.rate(60 + time / 1 year)"),
            LONG + table(range(60, 101)) + dying("life.rate(80 + time / 1 year)"),
            LONG + table(range(55, 86, 10)) + dying("life.rate(80 + time / 1 year)"),
            LONG + table(range(60, 71)) + dying("life.rate(min(60 + time / 1 year, 70))"),
            LONG + table(range(6), "year") + dying("if time < 5 years then life.rate(time / 1 year) else 0.1"),
            LONG + table(range(2), "year") + dying("life.rate(time / 1 year)"),
        ],
    ),
    "W128": (
        [
            ASSESSED + "chance Assess { Well: 20%, Sick[line = next]: rest }",
            ASSESSED + "chance Assess { Well: 20%, Fail: rest }\nchance Fail { Sick[line = next]: 90%, Dead: rest }",
            LINES + moves("Sick -> Sick[line = next] : share 100% at time = 1 year", "Sick -> Well : rate 1 per year"),
        ],
        [
            ASSESSED + "chance Assess { Sick[line = next]: by line { third: 0, else: 80% }, Well: rest }",
            ASSESSED + "chance Assess { Well: by line { third: 1, else: 20% }, Sick[line = next]: rest }",
            ASSESSED + "chance Assess { Well[line = next]: 20%, Sick: rest }",
            (ASSESSED + "chance Assess { Well: 20%, Sick[line = next]: rest }").replace("line", "age"),
            LINES
            + moves("Sick -> Sick[line = next] : rate 1 per year", "Sick[line = third] -> Well : rate 1 per year"),
        ],
    ),
    "W301": (
        [
            f"param c ~ {each}\n" + paying("c per year")
            for each in (
                "gamma(mean = 400, ci = 250 to 900)",
                "normal(mean = 100, ci = 50 to 200)",
                "beta(mean = 0.2, ci = 0.15 to 0.45)",
                "lognormal(median = 1, ci = 0.9 to 3)",
                "gamma(median = 100, ci = 20 to 110)",
                "weibull(mean = 100, ci = 80 to 200)",
            )
        ],
        [
            f"param c ~ {each}\n" + paying("c per year")
            for each in ("gamma(mean = 400, ci = 250 to 600)", "lognormal(median = 0.7, ci = 0.55 to 0.9)")
        ],
    ),
}


def whole(spec):
    return "\n".join([spec, *(line for key, line in BASE.items() if not re.search(f"(?m)^({key})", spec))])


def found_in(spec):
    return check_thoroughly(Path("model.hem"), {Path("model.hem"): whole(spec)})[1]


def cases(side):
    return [pytest.param(code, x, id=f"{code}-{n}") for code, each in CASES.items() for n, x in enumerate(each[side])]


@pytest.mark.parametrize(("code", "spec"), cases(0))
def test_a_doubtful_spec_draws_its_warning_with_a_fix(code, spec):
    found = found_in(spec)
    assert {each.code for each in found} == {code}, "\n".join(map(str, found))
    assert all(each.fix and each.span for each in found)


@pytest.mark.parametrize(("code", "spec"), cases(1))
def test_a_near_miss_is_quiet(code, spec):
    assert not [str(each) for each in found_in(spec)]


def test_the_shipped_specs_are_quiet(specs):
    whole_specs = [path for path in specs.glob("*.hem") if re.search(r"(?m)^model ", path.read_text(encoding="utf-8"))]
    assert len(whole_specs) > 10
    assert not [str(each) for path in whole_specs for each in check_thoroughly(path)[1] if each.severity != "note"]


def test_the_figures_in_messages():
    def message(code, number=0):
        return found_in(CASES[code][0][number])[0].message

    # 1 - 0.7 * 0.6 leave. Weeks and years meet at 0 and 7 years.
    assert "58% leave `Well` in 1 year, and not the 70%" in message("W115")
    assert "misses 8 of its 10 moments" in message("W122")
    assert "a utility of 1.7" in message("W119")
    assert "up to age 119, but its last row is for 70" in message("W127")


@pytest.mark.parametrize(
    ("changes", "code"),
    [(["cycle=1 month"], "W116"), (["uptake=80"], "W124"), (["uptake=0.1", "uptake=0.2"], "W126")],
)
def test_changes_from_the_command_line(write, changes, code):
    spec = write(whole("param uptake = 50%\n" + paying("uptake * 100 per cycle")))
    assert [each.code for each in read_model(spec, changes=changes).warnings] == [code]


def test_a_run_warns_once_and_gives_its_result(hem, write):
    spec = write(
        whole("param c ~ gamma(mean = 400, ci = 250 to 900)\ncost care { upfront : c }\ncount n { enter Dead }")
    )
    run = hem("run", spec, "--draws", "0", "--effect", "n", "--effect", "qaly", "--wtp", "1", "--wtp", "2")
    assert re.findall(r"warning (W\d+)", run.stderr) == ["W129", "W301"]
    assert "only the last, `qaly`, is used" in run.stderr
    assert hem.base(spec)["base"]["care"] == 400
    assert hem("inputs", spec).stderr.count("W301") == 1


@given(st.sampled_from(["beta", "gamma"]), st.floats(0.1, 5000), st.floats(0.1, 5000))
def test_the_rough_interval_is_near_scipys(family, a, b):
    names = ("alpha", "beta") if family == "beta" else ("shape", "scale")
    arguments = {name: np.array([x]) for name, x in zip((*names, "level"), (a, b, 0.95), strict=True)}
    with np.errstate(all="ignore"):
        ends = np.ravel(rough_interval(Marginal(DISTRIBUTIONS[family], arguments)))
    exact = np.array((stats.beta(a, b) if family == "beta" else stats.gamma(a, scale=b)).interval(0.95))
    assert np.abs(ends - exact).max() < 0.02 * (exact[1] - exact[0])
