/* The right-hand side of specs/singapore.hem for deSolve: one strategy of one draw.
   scipy_singapore.py gives the order of the states and lines, and works out the coefficients. */

#include <math.h>
#include <string.h>

enum { STRATA = 32, STATES = 21, LINES = 30, INFECTIOUS = 14, REWARDED = 10, OUTCOMES = 9, TIERS = 2, S = 18, V = 19 };

typedef struct {
    double rates[LINES][STRATA], shedding[INFECTIOUS], spread[STRATA][STRATA], abroad, unwilling[STRATA];
    double tiers[TIERS][STRATA], supply, booking, breakthrough, rewards[OUTCOMES][REWARDED * STRATA];
} Coefficients;

/* deSolve passes `rpar` behind the outputs, of which there are none, and `ipar` behind three lengths. */
void slope(int *size, double *time, double *restrict y, double *restrict change, double *rpar, int *ipar) {
    const Coefficients *restrict c = (const Coefficients *)rpar;
    const int *sources = ipar + 3, *targets = sources + LINES;
    const double(*x)[STRATA] = (const double(*)[STRATA])y;
    double infectious[STRATA] = {0}, force[STRATA], wanted[STRATA], flows[3][STRATA] = {{0}};
    double *integrals = change + STATES * STRATA, left = c->supply;
    memset(change, 0, *size * sizeof *change);

    for (int state = 0; state < INFECTIOUS; state++)
        for (int i = 0; i < STRATA; i++) infectious[i] += c->shedding[state] * x[state][i];
    for (int i = 0; i < STRATA; i++) force[i] = c->abroad;
    for (int j = 0; j < STRATA; j++)
        for (int i = 0; i < STRATA; i++) force[i] += c->spread[j][i] * infectious[j];
    for (int i = 0; i < STRATA; i++) {
        flows[0][i] = force[i] * x[S][i];
        flows[1][i] = force[i] * x[V][i] * c->breakthrough;
        wanted[i] = fmax(0, x[S][i] - c->unwilling[i]) / c->booking;
        integrals[OUTCOMES] += flows[0][i] + flows[1][i];
    }
    for (int tier = 0; tier < TIERS; tier++) {
        double demand = 0;
        for (int i = 0; i < STRATA; i++) demand += c->tiers[tier][i] * wanted[i];
        double given = fmin(left, demand), share = demand > 0 ? given / demand : 0;
        for (int i = 0; i < STRATA; i++) flows[2][i] += share * c->tiers[tier][i] * wanted[i];
        left -= given;
        integrals[OUTCOMES + 1] += given;
    }
    for (int line = 0; line < LINES; line++) {
        double flow[STRATA], *from = change + sources[line] * STRATA, *to = change + targets[line] * STRATA;
        if (line < 3) memcpy(flow, flows[line], sizeof flow);
        else for (int i = 0; i < STRATA; i++) flow[i] = c->rates[line][i] * x[sources[line]][i];
        for (int i = 0; i < STRATA; i++) from[i] -= flow[i];
        for (int i = 0; i < STRATA; i++) to[i] += flow[i];
    }
    for (int outcome = 0; outcome < OUTCOMES; outcome++)
        for (int i = 0; i < REWARDED * STRATA; i++) integrals[outcome] += c->rewards[outcome][i] * y[i];
}
