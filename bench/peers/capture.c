/* Stands in front of the solver on the host, and notes every QP that a relay asks of it. */
#include "faultfit_qp.h"

#include <stddef.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define ROOM 20000

void captured_solve(const faultfit_qp *, const faultfit_qp_solution *, faultfit_qp_solution *);

/* A row is the problem, then its start's `inside` and `at_upper`, or -1 twice. */
EXPORT double captured[ROOM][27];
EXPORT int captured_count;

void faultfit_qp_solve(const faultfit_qp *problem, const faultfit_qp_solution *start,
                       faultfit_qp_solution *solution)
{
    if (captured_count < ROOM) {
        double *const row = captured[captured_count++];
        memcpy(row, problem, sizeof *problem);
        row[25] = start == NULL ? -1 : start->inside;
        row[26] = start == NULL ? -1 : start->at_upper;
    }
    captured_solve(problem, start, solution);
}
