"""The inputs of specs/remdesivir.hem, typed in again so that the peers owe nothing to the product."""

import numpy as np

from .priors import Prior, beta, fixed, gamma, sd_from_interval
from .work import Work

CYCLES = 365

# One row for each stratum: under 65, over 65 and long-term care, in January to August and then in the rest of the year.
_cases, _p_ward, _p_icu, _die_ward, _die_icu, _ward, _icu, _after_icu = np.transpose(
    [
        [1_113_626, 0.028, 0.006, 0.016, 0.169, 8, 9, 13],
        [131_443, 0.359, 0.055, 0.126, 0.332, 16, 9, 14],
        [114_427, 0.050, 0.003, 0.072, 0.135, 42, 9, 49],
        [62_932, 0.143, 0.033, 0.022, 0.161, 13, 9, 19],
        [85_129, 0.280, 0.038, 0.118, 0.294, 19, 8, 19],
        [15_929, 0.217, 0.015, 0.060, 0.073, 57, 8, 63],
    ]
)
_ward_cost, _icu_cost, _healthy, _years_lost, _years_lost_sd = np.transpose(
    [
        [1368, 3713, 0.89, 27.6, 0.04],
        [1118, 3640, 0.73, 6.4, 0.03],
        [913, 4573, 0.73, 6.4, 0.03],
        [1182, 3668, 0.89, 27.3, 0.03],
        [1042, 3366, 0.70, 6.0, 0.03],
        [874, 4107, 0.70, 6.0, 0.03],
    ]
)
_UPTAKE_BY_COHORT = {
    "reference": [0, 0, 0],
    "low": [0.05, 0.10, 0.15],
    "moderate": [0, 0.15, 0.20],
    "ltc_low": [0, 0, 0.15],
    "ltc_high": [0, 0, 0.50],
    "high": [0.10, 0.20, 0.50],
}

WORK = Work(
    priors={
        "cases": fixed(_cases),
        "young": fixed(np.tile([1, 0, 0], 2)),
        "uptake": fixed(np.tile(list(_UPTAKE_BY_COHORT.values()), 2)),  # [strategy, stratum]
        "p_ward": beta(_p_ward, 0.05 * _p_ward),
        "p_icu": beta(_p_icu, 0.05 * _p_icu),
        "die_ward": beta(_die_ward, 0.05 * _die_ward),
        "die_icu": beta(_die_icu, 0.05 * _die_icu),
        "stay_home": fixed(9.9),
        "stay_ward": gamma(_ward, 0.05 * _ward),
        "stay_icu": gamma(_icu, 0.05 * _icu),
        "stay_after_icu": gamma(_after_icu, 0.05 * _after_icu),
        "stay_post_covid": gamma(139.903, 7),
        "lingers_home": beta(0.057, 0.05 * 0.057),
        "lingers_ward": beta(0.275, 0.05 * 0.275),
        "lingers_icu": beta(0.431, 0.05 * 0.431),
        "effect_young": beta(0.13, sd_from_interval(0.03, 0.59)),
        "effect_old": beta(0.11, sd_from_interval(0.01, 0.86)),
        "price": Prior("uniform", 2335, 4166, (2335 + 4166) / 2),
        "ward_bed": gamma(_ward_cost, 0.05 * _ward_cost),
        "icu_bed": gamma(_icu_cost, 0.05 * _icu_cost),
        "ward_physician": gamma(48.73, 16.30),
        "icu_physician": gamma(254.70, 128.22),
        "u_ill": beta(0.76, 0.076),
        "u_ward": beta(0.60, 0.06),
        "u_healthy": beta(_healthy, 0.1 * _healthy),
        "years_lost": Prior("normal", _years_lost, _years_lost_sd, _years_lost),
    },
    strategies=tuple(_UPTAKE_BY_COHORT),
    costs=("drug", "hospital"),
    wtp=(30_000, 50_000, 100_000),
)
