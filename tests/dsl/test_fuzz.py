"""No damaged spec, option or table may end in anything but a message. `HEM_FUZZ=100` tries 100 times as many."""

import os
import random
import re
from contextlib import suppress
from pathlib import Path

import pytest

from hemlang.dsl.diagnostics import SpecError
from hemlang.dsl.reader import read_model
from hemlang.runtime.checking import check_thoroughly

ROUNDS = int(os.environ.get("HEM_FUZZ", 1))
SEED = int(os.environ.get("HEM_FUZZ_SEED", 0))
TOKEN = r'"[^"\n]*"|[\w.%]+|->|\s+|.'
VALUES = [
    "0", "-1", "1e308", "1e-320", "(0 / 0)", "(1 / 0)", "log(0)", "1e18", "time", "state_time", "horizon", "rest",
    "(1 cycle)", "(2 per day)", "[1, 2]", '"text"', "each(1)", "weibull(1, 2 years)", "new", "next", "so_far(n)",
    "(time / 1 year)", "usual.n", "A", "(by age [1, 2])", "t.x", "life.q(-1)", "(if time > 1 day then 1 else 0)",
]  # fmt: skip
SIGNS = [*'(){}[],;:=~|#"\n.^*/+-%\\$\0‸β\u3000\v', "->", " per ", " years ", " else ", " to ", "\nparam ", "\n}"]
TABLES = """
dimension age = young, old
dimension other like age
strata age
table t[age] {
  | age   | x |
  | young | 1 |
  | old   | 2 |
}
table life along years linear {
  | years | q   |
  | 0     | 0.2 |
  | 5     | 0.1 |
}
"""
SPECS = [
    """model "Markov" { cycle = 1 year; horizon = 4 years; discount = 3%; wtp = [1, 2]; start_date = "2020-01-01" }
param p[age] = 0.1 ~ beta(mean = t.x / 10, ci = 0.05 to 0.3, level = 90%) range 0 to 1
param a, b ~ mvnormal(mean = [0.2, 2], cov = [[0.04, 0], [0, 0.06]])
param u, v ~ dirichlet(1, 3)
param stay ~ gamma(mean = 2, cv = 5%, max = 4) years
param k ~ lognormal(median = 2, ci = 1 to 4)
correlate stay, k : 0.5
let drug = 0
let os = weibull(shape = exp(a), scale = b years)
states A, B, C
initial { A: by age { young: 5, else: 2 } }
chance Split { B: u, C[age = old]: rest }
memory B = 3 years
transitions {
  A -> Split : prob p * life.q(time / 1 year)
  A -> A[age = next] : prob rest
  B -> C : rate hazard(os, state_time) + 1 / stay
  B -> A : share 30% at state_time = 2 years
  new -> A[age = young] : flow if time < date("2021-12-31") then k per year else 0
}
cost care { A, B : drug; enter Split : 5; B -> C : 1; overall : 2 per month; upfront : 3; B : 2 every 3 weeks }
utility qaly { A : 0.9; enter C : -annuity(2 years, discount_effects) }
count n { enter C }
perspective payer = care
strategy usual
strategy novel for k2 in [1, 2] { drug = k2 per year; p = apply_hr(p, 0.5) }
param k2 = 1
scenario long { horizon = 6 years; novel_1.drug = 3 per year }
expect usual.n = 1 within 100%
budget { eligible : [10, 11]; current usual : 100%; proposed novel_1 : [10%, 20%]; proposed usual : rest }
""",
    """model "ODE" { dynamics = ode; horizon = 30 days; tolerance = 1e-6 }
param β = 0.3 per day ~ uniform(min = 0.1, max = 0.5) per day
let force = β * sum(B[age = other] over other) / sum(A + B + C over age)
states A, B, C
initial { A: each(100), B[age = old]: 1 }
transitions {
  A -> B : rate force
  B -> C : prob 0.4 over 5 days
  A + B -> C : flow allocate(5 per day, A per day, by age [2, 1]) * (so_far(n) < 20) * (mod(time, 7 days) < 5 days)
}
count n { enter C }
peak ill = sum(B over age)
strategy usual
strategy b { β = β / 2 }
strategy c extends b, usual { force = 0 }
observe 12 ~ poisson(mean = between(usual.n, 0, 5 days))
observe t.x ~ normal(mean = at(usual.B, 9 days), sd = 1)
""",
    """model "Partition" { cycle = 1 month; horizon = 1 year; counting = simpson }
param hr = 1 range 0.5 to 2
let os = cure(0.1, gompertz(0.1 per year, 0.2 per year))
states A, B, C
initial { A: t.x }
let pfs = kaplan_meier(life.q, 1 year, os, 5 years)
partition { A: survival(pfs, time) ^ hr, B: rate hr * hazard(os, time), C: rest }
count n { enter C }
strategy usual
""",
    """model "Exact" { conversion = exact; horizon = 3 days }
states A, B
initial { Start: t.x }
chance Start { A: 0.5, B: rest }
transitions { A -> B : rate t.x per week; B[age = old] -> A : flow 1 per day }
count n { A -> B; Start -> A : 2 }
disability daly { B : 0.1 }
""",
    """states A, B
initial { Test: each(1) }
chance Test { Treat: life.q(t.x), B: rest }
chance Treat { A: expit(logit(0.2) + 1), B: rest }
count n { Test -> Treat }
utility qaly { enter A : 2 years }
""",
    """model "Appraisal" {
  dynamics = markov; cycle = 1 month; horizon = 2 years
  discount = if time < 1 year then 3.5% else 3%; intervention = novel
}
param price[age] = by age [100, 200] confidential
param fee ~ gamma(mean = 50, sd = 5)
states A "Ill", B, C, Dead
initial { A: each(1) }
decision Next { B, C }
switch busy { on : sum(B over age) > 0.5; off : sum(B over age) < 0.2 }
transitions {
  A -> { Next: 30%, Dead: 10% } over 1 year
  B -> C : after 4 months in 3 stages
  C -> A : share 20% every 6 months from 3 months until 18 months
  C -> Dead : rate (1 + busy) / 9 years
}
cost care discount_at end {
  leave A + B : fee
  A : price at time = 3 months
  everyone : 2 every 3 months of time from 1 month until 1 year
  finally C : 5
}
utility qaly { A, B, C : 0.8 }
perspective payer = care, qaly
shortfall usual { mortality = 0.01 per year; utility = 0.9 }
strategy usual
strategy novel { Next = C; price[age = old] = 70 }
scenario cut { price[age = young] = 1; fee ~ gamma(mean = 20, sd = 5) }
expect icer(novel) = 1 within 100%
""",
]
CSV = 'age,years,x\nyoung,0,1.5\nyoung,5,"1,200"\nold,0,5%\nold,5,1e-3\n'


def mutate(text, rng):
    """Most changes keep the syntax sound, so that they reach the checker and the compiler."""
    tokens = re.findall(TOKEN, text)
    words = [i for i, token in enumerate(tokens) if token[0].isalnum()]
    numbers = [i for i in words if tokens[i][0].isdigit()] or words
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        anywhere, kind = rng.randrange(len(tokens)), rng.randrange(10)
        if kind < 4:
            tokens[rng.choice(numbers)] = rng.choice(VALUES)
        elif kind < 7:
            tokens[rng.choice(words)] = rng.choice([tokens[rng.choice(words)], rng.choice(VALUES)])
        else:
            tokens[anywhere] = rng.choice(["", rng.choice(SIGNS), tokens[anywhere] + rng.choice(SIGNS)])
    lines = "".join(tokens).split("\n")
    if rng.random() < 0.2:
        lines[rng.randrange(len(lines))] = rng.choice(["", rng.choice(lines)])
    return "\n".join(lines)


def attempts(count):
    return [random.Random(f"{SEED} {attempt}") for attempt in range(count * ROUNDS)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spec", SPECS, ids=["markov", "ode", "partition", "exact", "tree", "appraisal"])
def test_specs(spec):
    path = Path("model.hem")
    assert [str(each) for each in check_thoroughly(path, {path: TABLES + spec})[1] if each.severity == "error"] == []
    for rng in attempts(40):
        text = mutate(TABLES + spec, rng) if rng.random() < 0.3 else TABLES + mutate(spec, rng)
        try:
            model, found = check_thoroughly(path, {path: text})
            assert all(map(str, found))
            assert model or any(each.severity == "error" for each in found)
        except Exception as error:
            error.add_note(text)
            raise


@pytest.mark.filterwarnings("error")
def test_changes():
    path = Path("model.hem")
    changes = ["p = p * 2", "novel_1.drug = 5 per year", "horizon = horizon + 1 year", "u = 0.5", "cycle = 6 months"]
    for rng in attempts(40):
        change = mutate(rng.choice([*changes, "stay = 2 years", "draws = 5", "wtp = [1, 2]", "os = os"]), rng)
        try:
            assert read_model(path, changes=[change], unsaved={path: TABLES + SPECS[0]}).states == ("A", "B", "C")
        except SpecError as error:
            assert "error E" in str(error), change


@pytest.mark.filterwarnings("error")
def test_tables(write, tmp_path):
    spec = write("""
        dimension age from "t.csv"
        table t[age] along years linear from "t.csv"
        states A
        initial { A: sum(t.x(3) over age) }
        count n { enter A }
    """)
    for rng in attempts(100):
        data = bytearray(
            mutate(CSV, rng).replace(",", rng.choice(",,,;\t")).encode(rng.choice(["utf-8"] * 4 + ["utf-16"]))
        )
        with suppress(IndexError):
            data[rng.randrange(4 * len(data) + 1)] = rng.randrange(256)
        (tmp_path / "t.csv").write_bytes(data)
        model, found = check_thoroughly(spec)
        assert model or "error E" in "".join(map(str, found)), data
