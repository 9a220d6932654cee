"""The box QP by an outside solver: scipy's bounded-variable least squares."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

Array = NDArray[np.float64]


def least_squares(a: Array, b: Array, upper: Array) -> tuple[Array, float]:
    """Return the x in 0 <= x <= upper that minimises |a x - b|^2, and that minimum.

    An upper bound may be infinite or 0. A variable whose column is all zero is left at 0.
    """
    x = np.zeros(a.shape[1])
    norms = np.linalg.norm(a, axis=0)
    size = np.linalg.norm(b)
    used = (norms > 0) & (upper > 0)
    if used.any() and size > 0:
        # BVLS's tolerances are absolute, so it gets unit columns and a unit right-hand side.
        unit = size / norms[used]
        # The extra rows keep it from fitting b with the rounding errors of dependent columns.
        fit = lsq_linear(
            np.vstack([a[:, used] / norms[used], 1e-10 * np.eye(used.sum())]),
            np.concatenate([b / size, np.zeros(used.sum())]),
            bounds=(0, upper[used] / unit),
            method="bvls",
            tol=1e-15,
            max_iter=100,
        )
        x[used] = np.clip(fit.x * unit, 0, upper[used])
    return x, float(np.sum((a @ x - b) ** 2))


def solve(h: Array, f: Array, upper: Array) -> tuple[Array, float]:
    """Return the x in 0 <= x <= upper that minimises x'hx / 2 + f'x, and that minimum.

    h is a full symmetric matrix. As in any least-squares problem, f must lie in its range.
    """
    norms = np.sqrt(np.diag(h))
    norms = np.where(norms > 0, norms, 1.0)
    values, vectors = np.linalg.eigh(h / np.outer(norms, norms))
    kept = values > len(f) * np.finfo(float).eps * values[-1]
    roots, basis = np.sqrt(values[kept]), vectors[:, kept].T
    a = roots[:, None] * basis * norms * (np.diag(h) > 0)  # a'a = h
    b = -(basis @ (f / norms)) / roots  # a'b = -f
    x, _ = least_squares(a, b, upper)
    return x, float(x @ h @ x / 2 + f @ x)
