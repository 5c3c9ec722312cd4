"""The inputs of specs/sick_sicker.hem, typed in again so that the peers owe nothing to the product."""

from math import log

from .priors import Prior
from .work import Work

CYCLES = 75
DISCOUNT = 0.03

# Whether each strategy gives treatment A, and treatment B.
TREATMENTS = {"usual": (0, 0), "a": (1, 0), "b": (0, 1), "ab": (1, 1)}

WORK = Work(
    priors={
        "death": Prior("gamma", 20, 1 / 10_000, 0.002),
        "onset": Prior("gamma", 30, 1 / 200, 0.15),
        "recovery": Prior("gamma", 60, 1 / 120, 0.5),
        "worsen": Prior("gamma", 84, 1 / 800, 0.105),
        "hr_sick": Prior("lognormal", log(3), 0.01, 3),
        "hr_sicker": Prior("lognormal", log(10), 0.02, 10),
        "hr_b": Prior("lognormal", log(0.6), 0.02, 0.6),
        "c_healthy": Prior("gamma", 100, 20, 2000),
        "c_sick": Prior("gamma", 177.8, 22.5, 4000),
        "c_sicker": Prior("gamma", 225, 66.7, 15_000),
        "c_a": Prior("gamma", 73.5, 163.3, 12_000),
        "c_b": Prior("gamma", 86.2, 150.8, 13_000),
        "u_healthy": Prior("beta", 200, 3, 1),
        "u_sick": Prior("beta", 130, 45, 0.75),
        "u_sicker": Prior("beta", 230, 230, 0.5),
        "u_a": Prior("beta", 300, 15, 0.95),
    },
    strategies=tuple(TREATMENTS),
    costs=("care",),
    wtp=(100_000,),
)
