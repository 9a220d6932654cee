/* DAQP behind faultfit_qp.h. It sets up once, and is given only the variables that can move. */
#include "api.h"
#include "faultfit_scaled.h"
#include "utils.h"

#define SIZE FAULTFIT_QP_SIZE

/* The benchmark writes these. */
struct {
    double ridge, primal_tol, warm, unconstrained_first;
} setting;

static double h[SIZE * SIZE], f[SIZE], lower[SIZE], upper[SIZE], x[SIZE], multipliers[SIZE];
static int sense[SIZE];
static DAQPProblem qp = {.n = SIZE, .m = SIZE, .ms = SIZE};
static DAQPSettings settings;
static DAQPWorkspace work;

void peer_set_up(void)
{
    for (int i = 0; i < SIZE * SIZE; ++i) {
        h[i] = i % (SIZE + 1) == 0 ? 1.0 : 0.1;
        upper[i % SIZE] = 1.0;
    }
    qp.H = h;
    qp.f = f;
    qp.blower = lower;
    qp.bupper = upper;
    daqp_default_settings(&settings);
    settings.primal_tol = setting.primal_tol;
    settings.zero_tol = 1e-16;
    work.settings = &settings;
    setup_daqp(&qp, &work, NULL);
}

void faultfit_qp_solve(const faultfit_qp *problem, const faultfit_qp_solution *start,
                       faultfit_qp_solution *solution)
{
    DAQPResult result = {.x = x, .lam = multipliers, .exitflag = 1};
    faultfit_scaled scaled;
    double y[SIZE] = {0.0};
    int variable[SIZE];
    int n = 0;

    faultfit_scale(problem, DAQP_INF, &scaled);
    for (int k = 0; k < SIZE; ++k) {
        if (scaled.unit[k] > 0.0) {
            variable[n++] = k;
        }
    }
    qp.n = qp.m = qp.ms = n;
    qp.sense = setting.warm != 0.0 && start != NULL ? sense : NULL;
    for (int i = 0; i < n; ++i) {
        const int k = variable[i];
        for (int j = i; j < n; ++j) {
            h[i * n + j] = h[j * n + i] = scaled.qp.h[FAULTFIT_QP_AT(k, variable[j])];
        }
        h[i * n + i] += setting.ridge;
        f[i] = scaled.qp.f[k];
        upper[i] = scaled.qp.upper[k];
        if (qp.sense != NULL) {
            const bool above = (start->at_upper >> k & 1) && upper[i] < DAQP_INF;
            sense[i] = start->inside >> k & 1 ? 0 : above ? DAQP_ACTIVE : DAQP_ACTIVE | DAQP_LOWER;
        }
    }
    if (n > 0) {
        const int all = DAQP_UPDATE_Rinv | DAQP_UPDATE_v | DAQP_UPDATE_d | DAQP_UPDATE_sense;
        const int first = setting.unconstrained_first != 0.0 ? DAQP_UPDATE_unconstrained : 0;
        result.exitflag = daqp_update_ldp(all | first, &work, &qp);
        if (result.exitflag >= 0) {
            daqp_solve(&result, &work);
        }
    }
    for (int i = 0; i < n; ++i) {
        y[variable[i]] = x[i];
    }
    faultfit_unscale(problem, &scaled, y, result.iter, result.exitflag > 0, solution);
}
