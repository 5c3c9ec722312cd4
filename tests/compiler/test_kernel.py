"""The emitted module as a Python user meets it."""

import ast
import runpy

import jax
import numpy as np
import pytest
from pytest import approx

from hemlang.compiler import emit, lower
from hemlang.dsl.reader import read_model
from hemlang.runtime import load

DECAY = """
    model "Decay" { cycle = 1 year; horizon = 12 years; counting = end }
    param hazard = 0.1 per year
    states Alive, Dead
    initial { Alive: 1 }
    transitions { Alive -> Dead : rate hazard * VARYING }
    count deaths { enter Dead }
"""


def test_the_saved_module_gives_the_results_of_a_run(hem, specs, tmp_path):
    hem("compile", specs / "hiv.hem", "--out", tmp_path / "kernel.py")
    module = runpy.run_path(str(tmp_path / "kernel.py"))
    outcomes = jax.jit(module["simulate"])(module["BASE"], module["DATA"])["outcomes"]
    expected = hem.base(specs / "hiv.hem")
    for index, strategy in enumerate(module["STRATEGIES"]):
        assert {name: float(values[index, 0]) for name, values in outcomes.items()} == approx(
            expected[strategy], rel=1e-14
        )
    assert "# hiv.hem:26  let risk = if combined then rr else 1" in (tmp_path / "kernel.py").read_text()


@pytest.mark.parametrize(
    ("varying", "changes", "method"),
    [
        ("1", {}, "squaring"),
        ("(time >= 0)", {}, "stepping"),
        ("(time >= 0)", {"conversion": "exact"}, "stepping"),
        ("1", {"dynamics": "ode"}, "ode"),
    ],
)
def test_kernels_can_be_differentiated(write, varying, changes, method):
    spec = write(DECAY.replace("VARYING", varying))
    assert lower(read_model(spec, changes=[f"{k}={v}" for k, v in changes.items()])).method == method
    kernel = load(spec, set=changes).kernel()
    slope = jax.jit(
        jax.grad(lambda hazard: kernel.simulate({"hazard": hazard}, kernel.DATA)["outcomes"]["deaths"].sum())
    )
    hazards = np.array([0.0, 0.1, 0.3])
    assert slope(hazards) == approx(12 * np.exp(-12 * hazards), rel=1e-4)


def program_size(path, draws=8):
    kernel = emit(lower(model := read_model(path)))
    module = {}
    exec(kernel.code, module)
    inputs = {name: np.ones((*each.base.shape, draws)) for name, each in model.inputs.items()}
    return jax.jit(module["simulate"]).lower(inputs, kernel.data).as_text().count("\n")


@pytest.mark.parametrize("varying", ["1", "(time >= 0)"])
def test_the_program_does_not_grow_with_horizon_strata_or_draws(write, varying):
    def spec(years, levels):
        strata = f"dimension g = {', '.join(f'g{i}' for i in range(levels))}\nstrata g\n"
        text = DECAY.replace("12 years", f"{years} years").replace("Alive: 1", "Alive: each(1)")
        return write(strata + text.replace("VARYING", varying + " * by g { g0: 2, else: hazard * 1 year }"))

    assert program_size(spec(12, 10)) == program_size(spec(9000, 500), draws=4096)


def test_a_users_text_never_becomes_code(hem, write):
    spec = write(
        """
        model "''' + __import__('os').abort() + '''" { cycle = 1 year; horizon = 2 years; counting = start }
        dimension import = "a'); raise SystemExit #", "\\"
        strata import
        param lambda = 0.5  "\x0c raise SystemExit"
        param jnp = 2
        param β = 3
        param ﬁ = 5
        param fi = 7
        let data = lambda * by import { "\\": 1, else: 0.5 }  # \x0b raise SystemExit
        states class, None
        initial { class: each(1) }
        transitions { class[import = "a'); raise SystemExit #"] -> None : prob data * (time >= 0) }
        cost return { class -> None : jnp * β * ﬁ * fi }
        """,
        "'''.hem",
    )
    tree = ast.parse(hem("compile", spec).stdout)
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(tree))
    assert hem.base(spec)["base"]["return"] == approx(210 * (1 - 0.75**2))
