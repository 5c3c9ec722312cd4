"""EVPI, EVPPI and EVSI against closed forms."""

import csv
import math

import numpy as np
import pytest
from scipy import stats


def normal_value(mean, sd):
    """The value of learning a normal incremental net benefit."""
    z = abs(mean) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def tree(parameters, gain, people=1):
    """The incremental net benefit of a person is `gain` at every threshold."""
    return f"""
        {parameters}
        param treated = 0
        states Well
        initial {{ Well: {people} }}
        cost care {{ enter Well : -treated * ({gain}) }}
        utility qaly {{ enter Well : 1 year }}
        strategy usual
        strategy novel {{ treated = 1 }}
    """


def close(value, error, expected, bias=0.0):
    assert abs(value - expected) < 3.5 * error + bias
    assert error < 0.12 * expected


LINEAR = tree(
    """dimension site = north, south, east
    param a ~ normal(mean = 1, sd = 3)
    param b ~ normal(mean = 0, sd = 4)
    param c[site] ~ normal(mean = 0, sd = by site [1, 2, 2])
    param idle ~ gamma(mean = 5, cv = 100%)
    param fixed = 0""",
    "a + b + sum(c over site) + 0 * idle + fixed",
    people=50,
)


@pytest.fixture(scope="module")
def linear(tmp_path_factory):
    path = tmp_path_factory.mktemp("linear") / "model.hem"
    path.write_text(LINEAR)
    return path


def test_evpi_and_evppi_of_a_normal_net_benefit(hem, linear):
    groups = ["--params", "a, b", "--params", "c[south],a", "--params", "a,b,c", "--params", "a,b,c,idle"]
    found = hem.json("voi", linear, "--draws", 10_000, *groups)
    close(found["evpi"][0], found["evpi_error"][0], 50 * normal_value(1, math.sqrt(34)))
    assert found["evpi"] == hem.json("run", linear, "--draws", 10_000)["evpi"]
    for name, sd in {"a": 3, "b": 4, "c": 3, "a,b": 5, "c[site=south],a": math.sqrt(13)}.items():
        close(found["evppi"][name][0], found["evppi_error"][name][0], 50 * normal_value(1, sd))
    assert found["evppi"]["idle"][0] < 0.002 * found["evpi"][0]
    assert found["evppi"]["a,b,c"][0] <= found["evpi"][0]
    assert found["evppi"]["a,b,c,idle"] == pytest.approx(found["evpi"])
    assert "fixed" not in found["evppi"]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_further_parameter_never_lowers_evppi(hem, linear, seed):
    values = [
        hem.json("voi", linear, "--draws", 300, "--seed", seed, "--params", group)["evppi"][group][0]
        for group in ("a", "a,idle", "a,idle,c[site=north]", "a,idle,c[site=north],b")
    ]
    assert values == sorted(values)


def test_evppi_and_evsi_of_a_parameter_with_a_threshold(hem, write):
    parameters = "param a ~ normal(mean = 0, sd = 1)\nparam b ~ normal(mean = 0, sd = 0.1)"
    spec = write(tree(parameters, "b + (if a > 1.645 then 3 else -1)"))
    found = hem.json("voi", spec, "--draws", 1000, "--study", "normal(a, sd = 1)", "--sizes", 100_000_000)
    # `b` alone can change no choice, so `a` is worth as much as everything.
    assert found["evppi"]["a"] == pytest.approx(found["evpi"], rel=0.01)
    assert found["study"]["evsi"][0] == pytest.approx(found["evpi"], rel=0.02)


def test_population_values(hem, linear, tmp_path):
    options = ["--population", 1000, "--years", 3, "--discount", "10%", "--out", tmp_path]
    found = hem.json("voi", linear, *options, "--study", "normal(a, sd = 9)", "--cost-per-person", 1)
    person, people = found["evpi"][0] / 50, 1000 * (1 + 1 / 1.1 + 1 / 1.21)
    assert found["evpi_per_person"] == pytest.approx([person])
    assert found["population"]["evpi"] == pytest.approx([person * people])
    study = found["study"]
    enbs = np.array(study["evsi"])[:, 0] / 50 * people - study["sizes"]
    assert np.array(study["enbs"])[:, 0] == pytest.approx(enbs)
    exact = {n: people * normal_value(1, 3 * math.sqrt(n / (n + 9))) - n for n in study["sizes"]}
    assert study["best_size"] == [max(exact, key=exact.get)]
    with open(tmp_path / "voi.csv") as file:
        assert float(next(csv.DictReader(file))["population"]) == pytest.approx(person * people)
    assert {"evpi.png", "evppi.svg", "evsi.png", "evsi.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_order_and_reference_change_nothing(hem, write):
    lines = tree(
        "param a ~ normal(mean = 1, sd = 3)\nparam b ~ gamma(mean = 2, sd = 2)\nparam k ~ uniform(min = 0, max = 1)",
        "a * k + treated * b - 3",
    ).splitlines()
    lines.append("strategy half { treated = 0.5 }")
    study = ["--study", "normal(a, sd = 5)", "--study", "binomial(k)"]
    options = ["--params", "a,k", "--sizes", 20, "--nested", "--outer", 50, "--inner", 10]
    first = hem.json("voi", write("\n".join(lines)), *options, *study)
    second = hem.json("voi", write("\n".join(reversed(lines))), *options, *study[2:], *study[:2])
    assert list(first["evppi"]) == list(second["evppi"])
    for name, values in first["evppi"].items():
        assert second["evppi"][name] == pytest.approx(values, rel=1e-6)
    assert second["nested"]["evppi"]["a,k"] == pytest.approx(first["nested"]["evppi"]["a,k"])
    assert second["study"]["evsi"][0] == pytest.approx(first["study"]["evsi"][0], rel=1e-6)


STUDIED = tree(
    """param p ~ beta(alpha = 4, beta = 6)
    param onset ~ gamma(shape = 5, rate = 10) per year
    param stay ~ normal(mean = 2, sd = 0.2) weeks
    param hr ~ lognormal(meanlog = 0, sdlog = 0.2)""",
    "(p - 0.4) + (onset * 1 year - 0.5) + (stay / 1 week - 2) + log(hr) + 0.03",
)


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    path = tmp_path_factory.mktemp("studied") / "model.hem"
    path.write_text(STUDIED)
    return path


def discrete_value(chances, means):
    return chances @ np.maximum(means + 0.03, 0) - 0.03


def binomial_value(n):
    events = np.arange(n + 1)
    return discrete_value(stats.betabinom.pmf(events, n, 4, 6), (4 + events) / (10 + n) - 0.4)


def poisson_value(n):
    events, years = np.arange(2000), n / 2
    return discrete_value(stats.nbinom.pmf(events, 5, 10 / (10 + years)), (5 + events) / (10 + years) - 0.5)


def normal_study_value(n, studies=1):
    return normal_value(0.03, 0.2 * math.sqrt(studies * n / (n + 25)))


@pytest.mark.parametrize(
    ("studies", "exact"),
    [
        (["binomial(p)"], binomial_value),
        (["poisson(onset, follow_up = 6 months)"], poisson_value),
        (["normal(stay, sd = 7 days)"], normal_study_value),
        (["normal(stay, sd = 1 week)", "normal(log(hr), sd = 1)"], lambda n: normal_study_value(n, 2)),
    ],
    ids=["binomial", "poisson", "normal", "two measurements"],
)
def test_evsi_of_conjugate_studies(hem, studied, studies, exact):
    options = [part for study in studies for part in ("--study", study)]
    study = hem.json("voi", studied, "--draws", 20_000, "--sizes", "200,10,40", *options)["study"]
    for size, [value], [error] in zip(study["sizes"], study["evsi"], study["evsi_error"], strict=True):
        close(value, error, exact(size))
    assert study["evsi"] == sorted(study["evsi"])
    assert study["evsi"][-1] <= study["evppi"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--params", "p,onsett"], "Did you mean `onset`?"),
        (["--params", "treated"], "the same in every draw"),
        (["--params", ","], "names no parameter"),
        (["--draws", "0"], "needs draws"),
        (["--study", "p"], "the kind or the parameter is missing"),
        (["--study", "binomal(p)"], "Did you mean `binomial`?"),
        (["--study", "binomial(hr)"], "impossible value"),
        (["--study", "binomial(p, follow_up = 1 year)"], "is not a rate"),
        (["--study", "poisson(onset)"], "how long each person is followed"),
        (["--study", "poisson(onset, follow_up = 2)"], "must be a duration"),
        (["--study", "poisson(stay)"], "not a probability or a rate"),
        (["--study", "normal(stay, sd = 3)"], "`sd = 3 weeks`"),
        (["--study", "normal(p)"], "`sd` is missing"),
        (["--study", "normal(p, sd = -1)"], "above 0"),
        (["--study", "binomial(p)", "--sizes", "1,000"], "not a list of sample sizes"),
        (["--study", "binomial(p)", "--fixed-cost", "5"], "need `--population`"),
        (["--population", "5", "--discount", "3.5"], "--discount 3.5%"),
        (["--population", "5", "--years", "0"], "from 1 to 1,000"),
        (["--sizes", "5"], "need `--study`"),
        (["--inner", "5"], "go with `--nested`"),
        (["--nested", "--outer", "0"], "at least 10"),
    ],
)
def test_wrong_calls(hem, studied, options, said):
    assert said in " ".join(hem("voi", studied, "--draws", 60, *options, status=2).stderr.split())


def test_nothing_to_decide_or_to_learn(hem, write):
    assert "No parameter is uncertain" in hem("voi", write(tree("", "1")), status=1).stderr
    alone = STUDIED.replace("strategy novel { treated = 1 }", "")
    assert "only one strategy" in hem("voi", write(alone), status=1).stderr


# Each pair of parameters depends on the other in its own way, and all act on net benefit through their sum.
DEPENDENT = tree(
    """dimension site = north, south
    param c1 ~ normal(mean = 0, sd = 1)
    param c2 ~ lognormal(meanlog = 0, sdlog = 2) weeks
    correlate c1, c2 : 0.6
    param m1, m2 ~ mvnormal(mean = [0, 0], cov = [[1, -1.6], [-1.6, 4]])
    param d1, d2, d3 ~ dirichlet(1, 1, 2)
    param top ~ normal(mean = 0, sd = 1)
    param middle[site] ~ normal(mean = top, sd = 1)
    param low ~ normal(mean = sum(middle over site), sd = 1)
    param r1, r2 ~ rows("rows.csv")""",
    "c1 + log(c2 / 1 week) + m1 + m2 + 12 * (d2 - 0.25) + low + r1 + r2",
)


@pytest.fixture(scope="module")
def dependent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dependent")
    scores = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    (folder / "rows.csv").write_text("r1,r2\n" + "".join(f"{x:.6f},{x / 2:.6f}\n" for x in scores))
    (folder / "model.hem").write_text(DEPENDENT)
    return folder / "model.hem"


def test_nested_simulation_draws_the_others_conditionally(hem, dependent):
    exact = {
        "c1": normal_value(0, 1 + 2 * 2 * math.sin(math.pi * 0.6 / 6)),
        "c2": normal_value(0, 2 + 2 * math.sin(math.pi * 0.6 / 6)),
        "m1": normal_value(0, 0.6),
        "d1": stats.beta(1, 3).expect(lambda d1: max(12 * ((1 - d1) / 3 - 0.25), 0)),
        "top": normal_value(0, 2),
        "top,middle[site=north]": normal_value(0, math.sqrt(5)),
        "r1,r2": normal_value(0, 1.5),
    }
    options = [part for group in exact for part in ("--params", group)]
    found = hem.json("voi", dependent, "--draws", 8000, "--nested", "--outer", 1000, "--inner", 60, *options)
    for name, value in exact.items():
        close(found["nested"]["evppi"][name][0], found["nested"]["evppi_error"][name][0], value)
        assert found["evppi"][name][0] == pytest.approx(value, abs=3.5 * found["evppi_error"][name][0])


def test_nested_simulation_of_cells_of_joint_distributions(hem, write):
    spec = tree(
        """dimension site = north, south
        dimension route = home, ward, icu
        param share[route] ~ dirichlet(by route [1, 1, 2])
        param m1, m2[site] ~ mvnormal(mean = [0, 0], cov = [[1, -1.6], [-1.6, 4]])""",
        "12 * (share[route = ward] - 0.25) + sum(m1 + m2 over site)",
    )
    exact = {"share[route=home]": 81 / 256, "m1[site=south]": normal_value(0, 0.6)}
    options = [part for group in exact for part in ("--params", group)]
    found = hem.json("voi", write(spec), "--nested", "--inner", 60, *options)["nested"]
    for name, value in exact.items():
        close(found["evppi"][name][0], found["evppi_error"][name][0], value)


def test_nested_simulation_with_posterior_draws(hem, dependent, write):
    scores = 2 * stats.norm.ppf((np.arange(1500) + 0.5) / 1500)
    posterior = write("top\n" + "".join(f"{x:.6f}\n" for x in scores), "posterior.csv")
    call = ["voi", dependent, "--posterior", posterior, "--nested", "--inner", 30, "--params", "top"]
    # Two files of draws are paired row by row, and so may depend on each other.
    assert "same rows of draws as `r1` and `r2`" in hem(*call, status=1).stderr
    found = hem.json(*call, "--set", "r1=0", "--set", "r2=0")["nested"]
    close(found["evppi"]["top"][0], found["evppi_error"]["top"][0], normal_value(0, 4))


def test_nested_simulation_gives_an_idle_parameter_no_value(hem, linear):
    found = hem.json("voi", linear, "--nested", "--outer", 100, "--inner", 5)["nested"]["evppi"]
    assert found["idle"] == [0]


@pytest.mark.parametrize(("group", "said"), [("middle", "uses `top`"), ("low,top", "uses `middle`"), ("r1", "as `r2`")])
def test_nested_simulation_refuses_what_it_cannot_condition_on(hem, dependent, group, said):
    error = hem("voi", dependent, "--draws", 60, "--nested", "--params", group, status=1).stderr
    assert "E821" in error and said in error


def test_nested_simulation_of_all_parameters_says_which_it_leaves_out(hem, dependent):
    result = hem("voi", dependent, "--draws", 60, "--nested", "--outer", 10, "--inner", 2)
    assert "leaves out `middle`, `low`, `r1` and `r2`" in result.stderr
