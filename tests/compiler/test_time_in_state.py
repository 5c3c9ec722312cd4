"""Tunnels and partitions, against sums worked out here."""

import numpy as np
import pytest

from hemlang.compiler import emit, lower
from hemlang.dsl.reader import read_model
from hemlang.runtime.analyses.context import Context
from hemlang.runtime.execution.loading import Request

TUNNEL = """
    model "Tunnel" {{ cycle = 1 week; horizon = 2100 weeks; counting = start }}
    param scale = 900 weeks
    states Well, Sick, Dead
    memory Sick = {memory} weeks
    initial {{ Well: 1 }}
    transitions {{
      Well -> Sick : prob 1%
      Sick -> Dead : rate hazard(weibull(1.5, scale), state_time)
    }}
    count weeks_sick {{ Sick : 1 per week }}
"""


def test_a_tunnel_is_the_sum_over_times_of_entry(hem, write):
    clock = np.minimum(np.arange(2100), 2000)
    staying = np.exp(-np.cumsum([0, *(((clock + 1) / 900) ** 1.5 - (clock / 900) ** 1.5)]))
    entering = [0, *(0.01 * 0.99 ** np.arange(2100))]
    found = hem.base(write(TUNNEL.format(memory=2000)))["base"]["weeks_sick"]
    assert found == pytest.approx(np.convolve(entering, staying)[:2100].sum(), rel=1e-10)


def test_the_kernel_does_not_grow_with_the_memory(write):
    short, long = (emit(lower(read_model(write(TUNNEL.format(memory=n))))).code for n in (20, 2000))
    assert len(long.splitlines()) == len(short.splitlines())
    assert len(long) < len(short) + 100


def test_time_in_state_in_an_ode_says_what_to_do(hem, write):
    spec = write(TUNNEL.format(memory=2).replace("counting = start", "dynamics = ode").replace("prob 1%", "rate 0"))
    assert "chain of stages" in hem("check", spec, status=1).stderr


PARTITION = """
    model "Partition" {{ cycle = 1 month; horizon = 5 years; discount = 3%; draws = 200 }}
    param shape ~ uniform(min = 0.7, max = 1.5)
    let pfs = weibull(shape, 18 months)
    let os = weibull(1.3, 30 months)
    states Stable, Progressed, Dead
    initial {{ Stable: 100 }}
    partition {{ {lines}, Dead: rest }}
    utility qaly {{ Stable : 0.8; Progressed : 0.5 }}
    count deaths {{ enter Dead }}
"""
MONTHS = np.arange(61)
ALIVE = np.exp(-((MONTHS / 30) ** 1.3))


def qalys(stable, alive):
    return 100 * np.trapezoid((0.3 * np.minimum(stable, alive) + 0.5 * alive) / 1.03 ** (MONTHS / 12)) / 12


@pytest.mark.parametrize(
    "lines",
    [
        "Stable: survival(pfs, time), Progressed: survival(os, time)",
        "Stable: rate hazard(pfs, time), Progressed: rate hazard(os, time)",
    ],
)
def test_a_partition_caps_crossing_curves_and_counts_them(hem, write, lines):
    spec = write(PARTITION.format(lines=lines))
    context = Context.open(Request(spec))
    stable = np.exp(-((MONTHS / 18) ** context.executor.sampler().sample(0, 200)["shape"][:, None]))
    crossings = (stable > ALIVE + 1e-12).sum(1)
    assert 0 < np.count_nonzero(crossings) < 200
    psa = context.executor.psa()
    assert psa.outcomes["qaly"][0] == pytest.approx(qalys(stable, ALIVE), rel=1e-10)
    assert psa.outcomes["deaths"][0] == pytest.approx(100 * (1 - ALIVE[-1]))
    capped = hem.json("run", spec)["capped"]["base"]
    assert capped == {"base_cycles": 0, "draws": np.count_nonzero(crossings), "cycles": crossings.sum()}
    assert f"{capped['draws']} of 200 draws" in hem("run", spec).stderr


def test_a_partition_integrates_a_waning_effect_above_a_floor(hem, write):
    effect = "min(1, 0.5 + 0.5 * max(0, time - 1 year) / 2 years)"
    lines = f"Stable: survival(pfs, time), Progressed: rate max({effect} * hazard(os, time), 0.15 per year)"
    ratio = np.interp(MONTHS[:-1], [12, 36], [0.5, 1])
    alive = np.exp(-np.cumsum([0, *np.maximum(-ratio * np.diff(np.log(ALIVE)), 0.15 / 12)]))
    found = hem.base(write(PARTITION.format(lines=lines)))["base"]["qaly"]
    assert found == pytest.approx(qalys(np.exp(-((MONTHS / 18) ** 1.1)), alive), rel=1e-10)


@pytest.mark.parametrize(
    "share", ["survival(os, time) ^ (if time < 1 year then 0.5 else 1)", "if time < 1 year then 0.5 else 0.9"]
)
def test_a_share_that_wanes_by_a_power_or_rises_is_refused(hem, write, share):
    spec = write(PARTITION.format(lines=f"Stable: survival(pfs, time), Progressed: {share}"))
    assert "`rate " in " ".join(hem("check", spec, status=1).stderr.split())
