/* cvxpygen's OSQP behind faultfit_qp.h. cvxpygen's glue hands OSQP all of H where it takes one
 * triangle, and OSQP ignores the update, so the generated solver is called directly. */
#include "faultfit_scaled.h"
#include "osqp.h"
#include "workspace.h"

#define SIZE FAULTFIT_QP_SIZE

/* The benchmark writes these. */
struct {
    double tolerance, check_every, warm;
} setting;

void peer_set_up(void)
{
    solver.settings->eps_abs = solver.settings->eps_rel = setting.tolerance;
    solver.settings->check_termination = (OSQPInt)setting.check_every;
}

void faultfit_qp_solve(const faultfit_qp *problem, const faultfit_qp_solution *start,
                       faultfit_qp_solution *solution)
{
    faultfit_scaled scaled;
    double by_column[FAULTFIT_QP_PACKED];
    double upper[2 * SIZE] = {0.0}; /* of -x, then of x */
    int count = 0;

    faultfit_scale(problem, 1e30, &scaled);
    for (int j = 0; j < SIZE; ++j) {
        for (int i = 0; i <= j; ++i) {
            by_column[count++] = scaled.qp.h[FAULTFIT_QP_AT(i, j)];
        }
        upper[SIZE + j] = scaled.qp.upper[j];
    }
    solver.settings->warm_starting = setting.warm != 0.0 && start != NULL;
    osqp_update_data_vec(&solver, scaled.qp.f, OSQP_NULL, upper);
    osqp_update_data_mat(&solver, by_column, OSQP_NULL, count, OSQP_NULL, OSQP_NULL, 0);
    osqp_solve(&solver);
    faultfit_unscale(problem, &scaled, solver.solution->x, solver.info->iter,
                     solver.info->status_val == OSQP_SOLVED, solution);
}
