"""`hem analyse` on look-alikes of other tools' files. All numbers are illustrative.

The increments are 2000, 2200, 1800 and 1800 for 0.2, 0.1, 0.1 and 0 QALYs, so the ICER is 19,500. At 30,000 only the
last draw favours usual care, by 1800, so the EVPI is 450.
"""

import json
import re
import shlex

import pytest

from hemlang.runtime.analyses.analyse.opening import DrawFileOptions, open_files
from hemlang.runtime.analyses.analyse.separate import join_files

COST = [(1000, 3000), (1200, 3400), (1100, 2900), (1300, 3100)]
QALY = [(5.0, 5.2), (4.5, 4.6), (4.8, 4.9), (4.7, 4.7)]
PRICE = [7, 9, 4, 5]


def long(header, *forms):
    rows = [
        {"i": i + 1, "k": k + 1, "s": name, "c": COST[i][k], "q": QALY[i][k], "p": PRICE[i], "part": COST[i][k] - 90}
        for k, name in enumerate(["usual", "new"])
        for i in range(4)
    ]
    lines = [(form, row) for form in forms for row in rows]
    return "\n".join([header, *(form.format(n=n, **row) for n, (form, row) in enumerate(lines, 1))])


def wide(header, form, order=(0, 1, 2, 3)):
    rows = [
        form.format(i=i + 1, c=COST[i], q=QALY[i], p=PRICE[i], dc=COST[i][1] - COST[i][0], dq=QALY[i][1] - QALY[i][0])
        for i in order
    ]
    return "\n".join([header, *rows])


C, Q = "{c[0]},{c[1]}", "{q[0]},{q[1]}"
COSTS, EFFECTS = wide("usual,new", C), wide("usual,new", Q)
HESIM_COSTS = long(
    '"","category","dr","sample","strategy_id","costs","grp_id"',
    '"{n}","drug",0.03,{i},{k},{part},1',
    '"{n}","ward",0.03,{i},{k},90,1',
    '"{n}","total",0.03,{i},{k},{c},1',
)
HESIM_QALYS = long("dr,sample,strategy_id,qalys,lys,grp_id", "0,{i},{k},{k}{q},9,1", "0.03,{i},{k},{q},9,1")


@pytest.fixture
def analyse(hem, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(files, *options, status=0):
        files = {"draws.csv": files} if isinstance(files, str) else files
        for name, text in files.items():
            write(text, name)
        return hem("analyse", *files, "--wtp", 30_000, "--json", *options, status=status)

    return run


def check(result, name):
    found = json.loads(result.stdout)
    assert (found["ranking"][name]["icer"], found["evpi"][0]) == pytest.approx((19_500, 450))
    assert len(found["ranking"]) == 2 and "warning W4" not in result.stderr
    return found


READ = {
    "hesim": (long("category,dr,sample,strategy_id,grp_id,costs,qalys", "total,0.03,{i},{k},1,{c},{q}"), "2", []),
    "hesim with names": (long("sample,strategy_id,strategy_name,costs,qalys", "{i},{k},{s},{c},{q}"), "new", []),
    "hesim increments": (wide("sample,strategy_id,grp_id,ie,ic", "{i},2,1,{dq},{dc}"), "2", []),
    "heemod": (
        long(
            '"","cost","qaly","p",".strategy_names",".index",".cost",".effect"', '"{n}",{part},{k},{p},{s},{i},{c},{q}'
        ),
        "new",
        ["p"],
    ),
    "eff": (wide("Iteration,usual_Cost,new_Cost,usual_Eff,new_Eff", f"{{i}},{C},{Q}"), "new", []),
    "BCEA in one file": (wide("X,e1,e2,c1,c2", f"{{i}},{Q},{C}"), "2", []),
    "row names": (wide('"",cost.usual,cost.new,effectiveness.usual,effectiveness.new', f'"{{i}}",{C},{Q}'), "new", []),
    "increments": (wide("sim,inc_cost,inc_qaly,c_drug", "{i},{dc},{dq},{p}"), "intervention", ["c_drug"]),
    "increments in words": (wide("Incremental QALYs,Incremental costs (£)", "{dq},{dc}"), "intervention", []),
    "strategies like marks": (wide("d_cost,i_cost,d_qaly,i_qaly", f"{C},{Q}"), "i", []),
    "a parameter like a key": (wide("strategy_id,cost_a,cost_b,qaly_a,qaly_b", f"{{p}},{C},{Q}"), "b", ["strategy_id"]),
    "deltas": (wide("ΔC,ΔE", "{dc},{dq}"), "intervention", []),
    "named increments": (wide("inc_cost_new,inc_qaly_new", "{dc},{dq}"), "new", []),
    "SAVI": (
        {"a.csv": wide("costs1,costs2", C), "b.csv": wide("effects1,effects2", Q), "c.csv": wide("p", "{p}")},
        "2",
        ["p"],
    ),
    "dampack": (
        {
            "a.csv": wide('"",Usual_Cost,New_Cost', f'"{{i}}",{C}'),
            "b.csv": wide('"",New_Eff,Usual_Eff', '"{i}",{q[1]},{q[0]}', (2, 0, 3, 1)),
            "c.csv": wide("nsamp,p,cost", "{i},{p},{p}{i}", (3, 2, 1, 0)),
        },
        "New",
        ["cost", "p"],
    ),
    "BCEA": ({"c.csv": wide('"",V1,V2', f"{{i}},{C}"), "e.csv": wide("V1,V2", Q)}, "V2", []),
    "a strategy named as a column": (
        {"a.csv": wide("Control,Treatment", C), "b.csv": wide("Control,Treatment", Q)},
        "Treatment",
        [],
    ),
    "any common part": ({"a.csv": wide("tc_old,tc_new", C), "b.csv": wide("LY (old),LY (new)", Q)}, "new", []),
    "separate increments": ({"a.csv": wide("inc_cost", "{dc}"), "b.csv": wide("inc_qaly", "{dq}")}, "intervention", []),
}


@pytest.mark.parametrize(("files", "name", "parameters"), READ.values(), ids=READ)
def test_read_with_no_option(analyse, files, name, parameters):
    result = analyse(files)
    check(result, name)
    taken = re.search(r"Taken as parameters: (.*?)\. To", result.stderr, re.DOTALL)
    assert sorted(re.findall(r'"(.*?)"', taken[1] if taken else "")) == parameters


def test_parameters_follow_their_draws(write):
    files = READ["dampack"][0]
    opened = open_files([write(text, name) for name, text in files.items()], DrawFileOptions(), [])
    assert join_files(opened, (), None).parameters["p"].tolist() == PRICE


ADVISED = {
    "--strategy Option": (long("sim,Option,cost,qaly", "{i},{s},{c},{q}"), "new"),
    '--strategy "Care pathway" --draw No': (long("No,Care pathway,cost,qaly", "{i},{s},{c},{q}"), "new"),
    "--draw rep": (long("rep,arm,cost,qaly", "{i},{s},{c},{q}"), "new"),
    "--cost spend": (long("sim,arm,qaly,spend", "{i},{s},{q},{c}"), "new"),
    "--increments": (wide("cost,qaly", "{dc},{dq}"), "intervention"),
    "--where dr=0.03": ({"costs.csv": HESIM_COSTS, "qalys.csv": HESIM_QALYS}, "2"),
    "analyse c.csv e.csv": ({"e.csv": EFFECTS, "c.csv": COSTS}, "new"),
    "--draw id": (
        {"a.csv": wide("id,usual,new", f"1{{i}},{C}"), "b.csv": wide("id,usual,new", f"1{{i}},{Q}", (1, 0, 3, 2))},
        "new",
    ),
}


@pytest.mark.parametrize("words", ADVISED)
def test_the_command_in_an_error_reads_the_file(analyse, hem, words):
    files, name = ADVISED[words]
    said = " ".join(analyse(files, status=1).stderr.split())
    command = re.search(r"`hem (analyse [^`]+)`", said)[1]
    assert words in command
    check(hem(*shlex.split(command), "--json"), name)


def test_a_rate_for_each_file(analyse):
    files = {"costs.csv": HESIM_COSTS.replace("0.03", "0.04"), "qalys.csv": HESIM_QALYS}
    check(analyse(files, "--where", "cost:dr=4%", "--where", "effect:dr=0.03"), "2")
    assert '"0.04"' in analyse(files, "--where", "dr=0.03", status=1).stderr


@pytest.mark.parametrize(
    ("costs", "effects", "said"),
    [
        (COSTS, wide("usual,new", Q, (0, 1, 2)), "there are 3 draws"),
        (COSTS, wide("usual,novel", Q), 'the strategies are "usual", "novel"'),
        (COSTS, wide("sim,usual,new", f"{{i}},{Q}", (1, 0, 2, 3)), "out of order"),
        (wide("sim,usual,new", f"{{i}},{C}"), wide("sim,usual,new", f"1{{i}},{Q}"), 'there is no draw "1"'),
        (COSTS, wide(",usual,new", f"{{i}},{Q}", (0, 1, 1, 3)), 'draw "2" comes again'),
        (COSTS, COSTS, "the same numbers"),
        (COSTS.partition("\n")[2], EFFECTS.partition("\n")[2], "names"),
        (wide("effects1,effects2", Q), wide("costs1,costs2", C), "analyse b.csv a.csv"),
    ],
)
def test_files_that_do_not_fit_together(analyse, costs, effects, said):
    assert said in " ".join(analyse({"a.csv": costs, "b.csv": effects}, status=1).stderr.split())


def test_the_sign_of_dalys_is_not_guessed(analyse):
    harms = wide("usual,new", "-{q[0]},-{q[1]}")
    for files in ({"c.csv": COSTS, "dalys.csv": harms}, wide("inc_cost,inc_daly", "{dc},-{dq}")):
        assert "--better" in analyse(files, status=2).stderr
        assert json.loads(analyse(files, "--better", "less").stdout)["evpi"] == [pytest.approx(450)]


def test_increments_that_are_not_named_so_are_pointed_out(analyse):
    files = {"delta_c.csv": wide("new", "{dc}"), "delta_e.csv": wide("new", "{dq}")}
    assert "W420" in analyse(files).stderr
    check(analyse(files, "--increments"), "new")
