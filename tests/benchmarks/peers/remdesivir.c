/* The remdesivir model stepped a day at a time: only the non-zero transitions, several draws in each register. */

#include <stddef.h>
#include <string.h>

/* A vector wider than the machine's would be kept in memory. */
#if defined(__AVX512F__)
enum { LANES = 8 };
#elif defined(__AVX__)
enum { LANES = 4 };
#else
enum { LANES = 2 };
#endif
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

/* In the order of _inputs and OUTCOMES in c_loop.py. */
enum {
    LEAVE_HOME, LEAVE_WARD, LEAVE_ICU, LEAVE_AFTER_ICU, LEAVE_POST_COVID, P_WARD, P_ICU, DIE_WARD, DIE_ICU,
    LINGERS_HOME, LINGERS_WARD, LINGERS_ICU, EFFECT, PRICE, WARD_COST, ICU_COST, U_ILL, U_WARD, U_HEALTHY,
    YEARS_LOST, INPUTS
};
enum { DRUG, HOSPITAL, QALY, WARD_ADMISSIONS, ICU_ADMISSIONS, POST_COVID, DEATHS, OUTCOMES };

/* Adds one stratum's outcomes under one strategy to `total`. */
static void follow(const lanes *v, double cases, double uptake, int cycles, lanes *total)
{
    const lanes admitted = v[P_WARD] * (1 - uptake * (1 - v[EFFECT]));
    const lanes home_ward = v[LEAVE_HOME] * admitted, home_icu = v[LEAVE_HOME] * v[P_ICU];
    const lanes home_well = v[LEAVE_HOME] - home_ward - home_icu;
    const lanes home_post = home_well * v[LINGERS_HOME], home_recovered = home_well - home_post;
    const lanes ward_dead = v[LEAVE_WARD] * v[DIE_WARD], ward_well = v[LEAVE_WARD] - ward_dead;
    const lanes ward_post = ward_well * v[LINGERS_WARD], ward_recovered = ward_well - ward_post;
    const lanes icu_dead = v[LEAVE_ICU] * v[DIE_ICU], icu_after = v[LEAVE_ICU] - icu_dead;
    const lanes after_post = v[LEAVE_AFTER_ICU] * v[LINGERS_ICU], after_recovered = v[LEAVE_AFTER_ICU] - after_post;
    const lanes post_recovered = v[LEAVE_POST_COVID];
    const lanes home_home = 1 - v[LEAVE_HOME], ward_ward = 1 - v[LEAVE_WARD], icu_icu = 1 - v[LEAVE_ICU];
    const lanes after_after = 1 - v[LEAVE_AFTER_ICU], post_post = 1 - post_recovered;

    const lanes none = {0};
    lanes home = none + cases, ward = none, icu = none, after = none, post = none, recovered = none;
    lanes home_days = none, ward_days = none, icu_days = none, after_days = none, post_days = none;
    lanes recovered_days = none;
    for (int day = 0; day < cycles; day++) {
        home_days += home, ward_days += ward, icu_days += icu, after_days += after, post_days += post;
        recovered_days += recovered;
        /* Downstream states first, so that each reads the day's starting counts. A state's own term comes last,
           which keeps the chain of dependent operations from one day to the next short. */
        recovered += home * home_recovered + ward * ward_recovered + after * after_recovered + post * post_recovered;
        post = home * home_post + ward * ward_post + after * after_post + post * post_post;
        after = icu * icu_after + after * after_after;
        icu = home * home_icu + icu * icu_icu;
        ward = home * home_ward + ward * ward_ward;
        home *= home_home;
    }

    /* Nothing is discounted, so events follow from the days at risk. */
    const lanes deaths = ward_days * ward_dead + icu_days * icu_dead;
    total[WARD_ADMISSIONS] += home_days * home_ward;
    total[ICU_ADMISSIONS] += home_days * home_icu;
    total[POST_COVID] += home_days * home_post + ward_days * ward_post + after_days * after_post;
    total[DEATHS] += deaths;

    /* The trapezoid rule adds half of the last count and takes away half of the first. */
    const lanes ill = home_days + post_days + (home + post - cases) / 2;
    const lanes on_ward = ward_days + after_days + (ward + after) / 2;
    const lanes well = recovered_days + recovered / 2;
    total[DRUG] += cases * uptake * v[PRICE];
    total[HOSPITAL] += on_ward * v[WARD_COST] + (icu_days + icu / 2) * v[ICU_COST];
    total[QALY] += (ill * v[U_ILL] + on_ward * v[U_WARD] + well * v[U_HEALTHY]) / 365 - deaths * v[YEARS_LOST];
}

/* inputs[INPUTS][strata][draws], uptake[strategies][strata], totals[OUTCOMES][strategies][draws].
   `draws` is a multiple of LANES. */
void simulate(int draws, int strategies, int strata, int cycles, const double *inputs, const double *cases,
              const double *uptake, double *totals)
{
    for (int first = 0; first < draws; first += LANES) {
        lanes v[strata][INPUTS];
        for (int s = 0; s < strata; s++)
            for (size_t i = 0; i < INPUTS; i++)
                memcpy(&v[s][i], inputs + (i * strata + s) * draws + first, sizeof(lanes));
        for (int k = 0; k < strategies; k++) {
            lanes total[OUTCOMES] = {0};
            for (int s = 0; s < strata; s++)
                follow(v[s], cases[s], uptake[k * strata + s], cycles, total);
            for (size_t o = 0; o < OUTCOMES; o++)
                memcpy(totals + (o * strategies + k) * draws + first, &total[o], sizeof(lanes));
        }
    }
}
