"""The M + 2 hypotheses about a window. With x = (Ra, Rb, Rc, Rg, alpha) and Z = R + L d/dt:

    u1 - alpha Z i1 = u2 - (1 - alpha) Z i2     both ends agree on the voltage at the fault
                    = Z_F mismatch              which drives the fault current

Hypothesis 1 is the healthy line, 2 a fault in every row, and 2 + k a fault that began in the k-th
newest block, whose two rows are left out. Each equation is divided by its allowance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from faultfit.model.reference.integral.findings import Branches
from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import ROWS, Array, M, Plant
from faultfit.model.reference.integral.rows import Rows
from faultfit.model.reference.qp import least_squares

_EQUATIONS = 6  # in a row


@dataclass
class Weighing:
    """The hypotheses' errors, -1 where not weighed, and the winner."""

    error: Array
    winner: int = 1
    faulted_rows: int = 0  # the newest rows that it calls faulted
    x: Array | None = None  # its resistances and alpha, unless it is the healthy line


def upper_bounds(branches: Branches) -> Array:
    """Return the bounds of x. A single phase's resistance includes the earth's."""
    upper = np.array([0.0, 0.0, 0.0, 0.0, 1.0])
    upper[list(branches.phases)] = np.inf
    upper[3] = np.inf if branches.earthed and len(branches.phases) > 1 else 0.0
    return upper


def fault_equations(branches: Branches, g: Array, h: Array, current: Array) -> Array:
    """Return [A | b] of g - alpha h = Z_F current, shaped (row, faulted phase, 6).

    With no earth the fault's star point floats, so only differences between phases count.
    """
    phases = list(branches.phases)
    own = current[:, phases, None] * np.eye(3)[phases]
    earth = np.broadcast_to(current[:, phases].sum(axis=1, keepdims=True), own.shape[:2])
    equations = np.dstack([own, earth, h[:, phases], g[:, phases]])
    return equations if branches.earthed else equations - equations.mean(axis=1, keepdims=True)


class Window:
    """The usable rows among the newest ROWS at block k, newest first."""

    def __init__(
        self,
        plant: Plant,
        rows: Rows,
        healthy: Healthy,
        k: int,
        branches: Branches,
        excused: set[int],
        lost_ends: set[int],
    ) -> None:
        at = np.array([j for j in range(k, max(k - ROWS, -1), -1) if rows.usable[j]])
        self._age = k - at
        self._upper = upper_bounds(branches)
        phases = list(branches.phases)
        mismatch, allowance_a = healthy.mismatch_a[at], healthy.allowance_a[at]
        allowance_v = healthy.allowance_v[at, None]
        compared = 0.0 if lost_ends else 1.0  # the ends' voltages, with each other

        current_errors = (mismatch / allowance_a) ** 2
        drop_errors = compared * (healthy.drop_v[at] / allowance_v) ** 2
        self._in_faulted = current_errors[:, phases].sum(axis=1)
        self._in_open = current_errors[:, sorted({0, 1, 2} - {*phases} - excused)].sum(axis=1)
        self._healthy = self._in_faulted + self._in_open + drop_errors.sum(axis=1)

        # Each end makes the fault's voltage g - alpha h. One that has lost its own has no say.
        z = plant.series_v(rows.i[at], rows.di[at])
        g = np.array([rows.u[at, 0], rows.u[at, 1] - z[:, 1]])
        h = np.array([z[:, 0], -z[:, 1]])
        agreement = np.dstack([np.zeros((len(at), 3, 4)), h[0] - h[1], g[0] - g[1]])
        heard = sorted({0, 1} - lost_ends) or [0, 1]
        g, h = g[heard].mean(axis=0), h[heard].mean(axis=0)

        # An error in current counts for as many ohms as the fault has, roughly.
        ohms = np.linalg.norm(g[0, phases]) / np.linalg.norm(mismatch[0, phases])
        allowance_fault = np.hypot(allowance_v, ohms * allowance_a.mean(axis=1, keepdims=True))
        self._equations = np.hstack(
            [
                compared * agreement / allowance_v[:, :, None],
                fault_equations(branches, g, h, mismatch) / allowance_fault[:, :, None],
            ]
        )

    def weigh(self, most: int) -> Weighing:
        """Weigh the healthy line and up to `most` faults, the latest inception first."""
        result = Weighing(np.full(M + 2, -1.0))
        result.error[0] = self._healthy.mean() / _EQUATIONS
        for count in range(1, ROWS + 1):
            faulted, older = self._age < count, self._age >= count + 2
            equations = _EQUATIONS * (faulted.sum() + older.sum())
            before, best = self._healthy[older].sum(), result.error[result.winner - 1]
            if before / equations > best:
                continue  # its healthy rows alone lose
            system = self._equations[faulted].reshape(-1, 6)
            x, after = least_squares(system[:, :-1], system[:, -1], self._upper)
            after += self._in_open[faulted].sum()
            number = 2 if count == ROWS else count + 4
            result.error[number - 1] = error = (before + after) / equations
            # A fault has freedom that the healthy line lacks: it must explain half the mismatch.
            gain = self._healthy[faulted].sum() - after
            if error < best and gain > self._in_faulted[faulted].sum() / 2:
                result.winner, result.faulted_rows, result.x = number, count, x
            if (most := most - 1) == 0:
                break
        return result
