"""The QP of a fault hypothesis, stated once. The C solver is generated from it."""

from __future__ import annotations

import cvxpy as cp

VARIABLES = ("Ra", "Rb", "Rc", "Rg", "alpha")


def fault_problem() -> cp.Problem:
    """Return the problem: the resistances and location that best explain a window.

    A hypothesis's squared mismatch is |A x - b|^2 = 2 (x'hx / 2 + f'x) + b'b, with h = A'A and
    f = -A'b. An unfaulted phase gives A a column of zeros, so h is only semidefinite.
    """
    size = len(VARIABLES)
    x = cp.Variable(size, name="x")
    h = cp.Parameter((size, size), name="h", PSD=True)
    f = cp.Parameter(size, name="f")
    upper = cp.Parameter(size, name="upper")
    objective = cp.quad_form(x, h) / 2 + f @ x  # type: ignore[attr-defined]
    return cp.Problem(cp.Minimize(objective), [x >= 0, x <= upper])
