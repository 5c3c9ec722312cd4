"""specs/singapore.hem by hand, for SciPy. One solve can take all strategies, which spreads NumPy's overhead."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import expit

from .ode_work import HORIZON, LOCATIONS, Draw, Lines, OdeWork, annuity, groups, last_column, share_served

# The rewards come from the first ten states, and S and V alone meet the force of infection.
STATES = "I A I_rep I_not A_rep IV AV IV_rep IV_not AV_rep P PV A_not AV_not E EV R RV S V D".split()  # noqa: SIM905
REWARDED, INFECTIOUS, S, V = 10, 14, STATES.index("S"), STATES.index("V")
FROM_STATES = ("care", "test_trace_isolate", "productivity", "closures", "qaly", "reported", "admissions")
FROM_STATES += ("severe_cases", "deaths")
OUTCOMES = (*FROM_STATES, "infections", "doses", "vaccines", "public_health", "tourism", "economy")

STRATEGIES = ("reference", "no_distancing", "open_borders", "both_lifted", "relaxed")
DISTANCING = np.array([1, 0, 1, 0, 0.5])
TRAVEL = np.array([1, 1, 0, 0, 0.5])
MASKS = np.array([1, 1, 1, 1, 0.5])

# A stratum is one of 16 ages in the community, then one of 16 in the dormitories.
CITY, DORMITORIES = last_column("city_population.csv"), last_column("city_dormitories.csv")
CONTACTS = last_column("city_contacts.csv").reshape(len(LOCATIONS), 16, 16)
PEOPLE = np.concatenate([CITY - DORMITORIES, DORMITORIES])
AGE = np.tile(2.5 + 5 * np.arange(16), 2)
WORKING = (AGE > 20) & (AGE < 65)
RESIDENT = np.arange(32) >= 16
COLLEAGUE = WORKING & ~RESIDENT


@dataclass(frozen=True)
class System:
    """One draw's equations. The first three lines are infection from S, infection from V, and vaccination."""

    lines: Lines
    rates: np.ndarray  # [line, stratum]
    shedding: np.ndarray  # [infectious state]
    mixing: np.ndarray  # [strategy, stratum, stratum]: the force of infection from one infectious person
    abroad: np.ndarray  # [strategy]
    unwilling: np.ndarray  # [stratum]
    tiers: np.ndarray  # [priority, stratum]
    scalars: np.ndarray  # courses a day, days to book, and a vaccinee's relative risk of infection
    rewards: np.ndarray  # [strategy, outcome, rewarded state and stratum]
    start: np.ndarray  # [state, stratum]


def _mixing(v: Draw) -> np.ndarray:
    shut = np.array([0, v.working_from_home, v.schools_shut, v.distancing_effect])
    opened = 1 - np.outer(DISTANCING, shut)
    residents, colleagues = DORMITORIES.sum(), PEOPLE @ COLLEAGUE
    bridge = (np.outer(COLLEAGUE, RESIDENT) + np.outer(RESIDENT, COLLEAGUE)) * v.outside_contacts / colleagues
    within = np.outer(RESIDENT, RESIDENT) * v.dormitory_contacts / residents
    mixing = np.multiply.outer(opened[:, 1], bridge) + np.multiply.outer(opened[:, 3], within)
    mixing[:, :16, :16] += np.tensordot(opened, CONTACTS, 1) / PEOPLE[:16]
    per_contact = v.transmission * np.outer(1 - MASKS * v.mask_effect, np.where(AGE < 20, 0.6, 1))
    return per_contact[..., None] * mixing * (1 - v.tracing_effect * np.repeat(v.reported_I, 16))


def _rewards(v: Draw, severe: np.ndarray, dies: np.ndarray) -> np.ndarray:
    """For a day in each of I, A, I_rep, I_not and A_rep: [strategy, outcome, state, stratum]."""

    def if_severe(plain, very):
        return plain + v.very_severe * (very - plain)

    def on_average(mild, plain, very):
        return mild + severe * (if_severe(plain, very) - mild)

    ill, _, ward, unreported, isolated = state = np.eye(5)[..., None]
    admitted = ill * np.repeat(v.reported_I, 16) / v.delay_I
    reported = admitted + state[1] * np.repeat(v.reported_A, 16) / v.delay_A
    deaths = ward * dies / v.hospital_stay
    earnings = WORKING * v.employment * v.wage
    contact = v.swab + v.tracer_wage / v.tracer_caseload + v.quarantine * v.quarantine_cost
    school = ((AGE > 5) & (AGE < 20)) * v.p_school_closure * v.school_size * v.school_closure * v.parent_loss * v.wage
    drugs = v.treatment * v.cost_drugs
    table = [
        admitted * on_average(v.cost_mild, v.cost_severe + drugs, v.cost_very_severe + drugs) + deaths * v.cost_death,
        reported * (v.swab + v.close_contacts * contact) + isolated * v.isolation_cost,
        earnings * (admitted * on_average(v.off_work_mild, v.off_work_severe, v.off_work_very_severe) + isolated)
        + reported * v.close_contacts * v.quarantine * (earnings @ PEOPLE) / PEOPLE.sum()
        + deaths * earnings * 365 * annuity(np.maximum(0, v.retirement_age - AGE), v.lifetime_discount),
        reported * (school + v.p_workplace_closure * v.workplace_size * v.workplace_closure * earnings),
        -((ill + unreported) * v.loss_mild + (ward + isolated) * v.loss_isolation) / 365
        - ward * on_average(v.loss_mild, v.loss_severe, v.loss_very_severe) / 365
        - deaths * v.utility_healthy * annuity(v.life_expectancy - AGE, v.lifetime_discount),
        reported,
        admitted,
        admitted * severe,
        deaths,
    ]
    rewards = np.tile(table, (len(STRATEGIES), 1, 1, 1))
    rewards[:, FROM_STATES.index("closures")] *= DISTANCING[:, None, None]
    return rewards


def system(v: Draw) -> System:
    rho, sigma = np.repeat(v.reported_I, 16), np.repeat(v.reported_A, 16)
    p_severe = expit(-6 + 0.065 * AGE + np.log(v.severity))
    fatality = v.die_severe + v.very_severe * (v.die_very_severe - v.die_severe)
    rates = {"S E": 0, "V EV": 0, "S V": 0, "V S": 1 / v.protection, "R S": 1 / v.immunity}
    rates["RV S"] = 1 / v.hybrid_immunity
    rewards = []
    for x, vaccinated in (("", 0), ("V", 1)):
        symptoms = (0.3 + 0.005 * AGE) * (1 - vaccinated * v.efficacy_symptoms)
        severe = p_severe * (1 - vaccinated * v.efficacy_severe)
        dies = severe * fatality * (1 - v.treatment * v.treatment_effect)
        rewards.append(_rewards(v, severe, dies))
        rates |= {
            f"E{x} P{x}": symptoms / v.incubation,
            f"E{x} A{x}": (1 - symptoms) / v.incubation,
            f"P{x} I{x}": 1 / v.presymptomatic,
            f"I{x} I{x}_rep": rho / v.delay_I,
            f"I{x} I{x}_not": (1 - rho) / v.delay_I,
            f"A{x} A{x}_rep": sigma / v.delay_A,
            f"A{x} A{x}_not": (1 - sigma) / v.delay_A,
            f"I{x}_rep D": dies / v.hospital_stay,
            f"I{x}_rep R{x}": (1 - dies) / v.hospital_stay,
            f"I{x}_not R{x}": 1 / v.recovery_I,
            f"A{x}_rep R{x}": 1 / v.isolation_stay,
            f"A{x}_not R{x}": 1 / v.recovery_A,
        }
    factors = {"A": v.asymptomatic_infectiousness, "V": 1 - v.efficacy_transmission, "rep": v.isolated_infectiousness}
    start = np.zeros((len(STATES), 32))
    start[STATES.index("E")] = PEOPLE * v.initial_exposed / PEOPLE.sum()
    start[S] = PEOPLE - start.sum(0)
    return System(
        Lines(STATES, list(rates)),
        np.array([rate + np.zeros(32) for rate in rates.values()]),
        np.array([np.prod([f for part, f in factors.items() if part in state]) for state in STATES[:INFECTIOUS]]),
        _mixing(v),
        v.imported * (1 - TRAVEL * v.travel_effect) / PEOPLE.sum(),
        (1 - v.coverage) * PEOPLE,
        np.array([np.tile(v.priority, 2) == rank for rank in (1, 2)], float),
        np.array([v.supply / v.course_doses, v.booking, 1 - v.efficacy_infection]),
        np.concatenate(rewards, axis=2).reshape(len(STRATEGIES), len(FROM_STATES), -1),
        start,
    )


def totals(v: Draw, integrals: np.ndarray) -> np.ndarray:
    """`integrals` is [strategy, the outcomes from states, then infections and courses]."""
    found = dict(zip((*FROM_STATES, "infections", "courses"), integrals.T, strict=True))
    courses, p_serious = found["courses"], v.p_anaphylaxis + v.p_grade_3
    reactions = v.p_mild_reaction * v.cost_mild_reaction + p_serious * v.cost_severe_reaction
    days_lost = v.p_mild_reaction * v.mild_reaction_loss + v.p_anaphylaxis * v.anaphylaxis_loss
    masks = PEOPLE.sum() * v.masks_issued * v.mask_price * (1 + v.mask_markup)
    idle = v.employment * (PEOPLE @ WORKING) * v.working_from_home * v.home_working_loss
    trade = v.loss_after_reopening * (v.retail_loss + v.dining_loss + v.services_loss)
    found |= {
        "test_trace_isolate": found["test_trace_isolate"] + HORIZON * v.routine_swabs * v.swab,
        "qaly": found["qaly"] - courses * (days_lost + v.p_grade_3 * v.grade_3_loss) / 365,
        "doses": courses * v.course_doses,
        "vaccines": courses * (v.course_doses * (v.dose_price + v.dose_delivery) + reactions),
        "public_health": HORIZON * (MASKS * masks + DISTANCING * v.officers * v.officer_wage),
        "tourism": HORIZON * TRAVEL * v.visitors * v.visitors_lost * v.visitor_spending.sum(),
        "economy": HORIZON * DISTANCING * ((idle + v.jobs_lost * v.unemployed_for) * v.wage + trade),
    }
    return np.column_stack([found[name] for name in OUTCOMES])


def solve(v: Draw, method: str, tolerance: float, together: bool = True) -> np.ndarray:
    m = system(v)
    parts = [
        replace(m, mixing=m.mixing[g], abroad=m.abroad[g], rewards=m.rewards[g]) for g in groups(STRATEGIES, together)
    ]
    return totals(v, np.concatenate([_integrals(part, method, tolerance) for part in parts]))


def _integrals(m: System, method: str, tolerance: float) -> np.ndarray:
    n = len(m.abroad)
    supply, booking, breakthrough = m.scalars
    size = n * m.start.size

    def slope(_, y):
        x = y[:size].reshape(n, -1, 32)
        force = (m.mixing @ (m.shedding @ x[:, :INFECTIOUS])[..., None])[..., 0] + m.abroad[:, None]
        wanted = np.maximum(0, x[:, S] - m.unwilling) / booking
        demand = wanted @ m.tiers.T
        served = share_served(supply, demand)
        flows = m.rates * x[:, m.lines.sources]
        flows[:, 0], flows[:, 1], flows[:, 2] = (
            force * x[:, S],
            breakthrough * force * x[:, V],
            served @ m.tiers * wanted,
        )
        rewards = m.rewards @ x[:, :REWARDED].reshape(n, -1, 1)
        moved = flows[:, :3].sum(2)
        return np.concatenate([m.lines.moves @ flows, rewards[..., 0].T, moved[:, 0] + moved[:, 1], moved[:, 2]], None)

    start = np.concatenate([np.tile(m.start.ravel(), n), np.zeros(n * (len(FROM_STATES) + 2))])
    end = solve_ivp(slope, (0, HORIZON), start, method, [HORIZON], rtol=tolerance, atol=tolerance).y[:, -1]
    return end[size:].reshape(-1, n).T


WORK = OdeWork("singapore.hem", STRATEGIES, OUTCOMES, solve)
