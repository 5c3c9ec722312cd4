"""The Sick-Sicker model in heormodel, imported late because it may not be installed."""

from importlib.metadata import version
from importlib.util import find_spec
from math import exp

import numpy as np

from .peer import CORES, SEED, Measurement, Peer, best_time
from .sick_sicker import CYCLES, DISCOUNT, TREATMENTS, WORK


def _missing() -> str | None:
    return None if find_spec("heormodel") else "heormodel is not installed (pip install heormodel)"


def _model():
    from heormodel.models.markov import CohortSpec, MarkovModel

    def one_draw(row, strategy):
        v = dict(zip(row.index.tolist(), row.tolist(), strict=True))  # far cheaper than look-ups in a Series
        gets_a, gets_b = TREATMENTS[strategy]
        healthy, sick, sicker = (exp(-v["death"] * ratio) for ratio in (1, v["hr_sick"], v["hr_sicker"]))
        sickens = healthy * (1 - exp(-v["onset"]))
        recovers = sick * (1 - exp(-v["recovery"]))
        worsens = sick * (1 - exp(-v["worsen"] * (v["hr_b"] if gets_b else 1)))
        drug = gets_a * v["c_a"] + gets_b * v["c_b"]
        matrix = [
            [healthy - sickens, sickens, 0, 1 - healthy],
            [recovers, sick - recovers - worsens, worsens, 1 - sick],
            [0, 0, sicker, 1 - sicker],
            [0, 0, 0, 1],
        ]
        return CohortSpec(
            transition=np.array(matrix),
            state_cost=np.array([v["c_healthy"], v["c_sick"] + drug, v["c_sicker"] + drug, 0]),
            state_effect=np.array([v["u_healthy"], v["u_a" if gets_a else "u_sick"], v["u_sicker"], 0]),
        )

    return MarkovModel(
        states=("Healthy", "Sick", "Sicker", "Dead"),
        interventions=WORK.strategies,
        transitions_and_rewards=one_draw,
        n_cycles=CYCLES,
        discount_rate=DISCOUNT,
        cycle_correction="simpson",  # the weights of `counting = darth`
    )


def _totals(outcomes):
    return {"care": outcomes.costs_wide().to_numpy().T, "qaly": outcomes.effects_wide().to_numpy().T}


def _run(draws: int) -> Measurement:
    from heormodel.params import Beta, Gamma, LogNormal, ParameterSet, single_draw
    from heormodel.run import run_psa

    families = {"beta": Beta, "gamma": Gamma, "lognormal": LogNormal}
    parameters = ParameterSet({name: families[p.family](p.a, p.b) for name, p in WORK.priors.items()})
    model = _model()

    def psa(size):
        result = run_psa(model, parameters.sample(size, seed=SEED), n_jobs=CORES, progress=False)
        return WORK.summarise(_totals(result.outcomes))

    psa(200)  # starts the workers, whose imports are not counted
    base = model.evaluate(single_draw({name: float(p.base) for name, p in WORK.priors.items()}))
    note = f"version {version('heormodel')}; {CORES} worker processes"
    return Measurement(best_time(lambda: psa(draws)), WORK.first_draw(_totals(base)), note)


SICK_SICKER = Peer("heormodel", _run, _missing)
