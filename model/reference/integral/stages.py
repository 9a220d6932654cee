"""Which rows after the trip belong to the fault: until a breaker opens or the fault goes out."""

from __future__ import annotations

import numpy as np

from faultfit.model.outcome import Status
from faultfit.model.reference.integral.findings import Branches, Findings
from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import Array, Mask, Plant
from faultfit.model.reference.integral.rows import CURRENT, Rows

_STOPPED_SHARE = 1 / 16  # of its peak, within which a current has stopped
_CARRYING = 8.0  # times what counts as zero, which a current must have reached to stop
_FLASHOVER = 4.0  # times the first cycle's peak, which begins a new stage
_ONSET_ROWS = 3  # in which the fault's own kink may pass for a CT's collapse
_UNTRUSTED = int(Status.CHANNEL_DEAD | Status.CHANNEL_STUCK)


class Stages:
    """A fault's rows, from `first` on. The relay tripped in block `tripped`.

    Only the silence after a current zero shows that it was the last. So `sound` is the rows up to
    when every current was last seen to flow, and `early` those before any sign of saturation.
    """

    def __init__(
        self,
        plant: Plant,
        rows: Rows,
        healthy: Healthy,
        first: int,
        tripped: int,
        branches: Branches,
    ) -> None:
        self._plant, self._rows, self._healthy = plant, rows, healthy
        self._trusted = rows.usable.copy()
        self._bend_a = plant.bend(rows.i)
        self._first = first  # row of this stage
        self._began = tripped  # the block from which its age counts
        self._first_cycle_a = 0.0  # the peak of its mismatch
        self._quiet = 0  # rows running with no mismatch
        self._peak_a = np.zeros((2, 3))
        self._stopped = np.zeros((2, 3), int)  # rows running

        self.sound, self.early = range(first, tripped + 1), range(0)
        self.branches = branches  # as they were at the end of `sound`
        self.saturated = np.zeros(2, bool)  # at each end
        self.complete = False

    def trusted(self, span: range) -> list[int]:
        """Return the rows of a span that can be used."""
        return [k for k in span if self._trusted[k]]

    def step(self, k: int, found: Findings, branches: Branches, carried_a: Array) -> None:
        """Take row k, which is usable. `carried_a` is each current's recent peak."""
        plant, phases = self._plant, list(branches.phases)
        self._trusted[k] = not found.status & _UNTRUSTED
        self._follow_growth(k)
        age = k - self._began

        flowing = not found.exceeded.isdisjoint(phases)
        self._quiet = 0 if flowing else self._quiet + 1
        if age >= _ONSET_ROWS:
            self.saturated |= self._collapses(k, carried_a)[:, phases].any(axis=1)
        if age >= plant.half:  # no breaker opens sooner
            stopped = self._is_stopped(k)
            self._stopped = np.where(stopped, self._stopped + 1, 0)
            flowing = flowing and not stopped.any()
        self.complete = max(self._quiet, int(self._stopped.max())) >= 2 * plant.half

        if flowing:
            if not (self.saturated.any() or found.guarded):
                self.early = self.sound
            self.sound, self.branches = range(self._first, k + 1), branches

    def _follow_growth(self, k: int) -> None:
        """When a small fault flashes over, the rows before say next to nothing: start afresh."""
        size = np.abs(self._healthy.mismatch_a[k]).max()
        if k - self._began <= 2 * self._plant.half:
            self._first_cycle_a = max(self._first_cycle_a, size)
        elif size > _FLASHOVER * self._first_cycle_a:
            self._first = self._began = k
            self._first_cycle_a, self.early = size, range(0)
            self.saturated[:] = False

    def _collapses(self, k: int, peak_a: Array) -> Mask:
        """Return the currents that turn to zero more sharply than a fault's or the far end's."""
        healthy, radians = self._healthy, self._plant.radians
        bend, reading = self._bend_a[k], self._rows.i[k - 1]
        natural = radians * (radians + 1 / 4) * peak_a
        most = natural + 2 * healthy.noise_a[k] + 4 * healthy.ringing_a[k]
        sharp = np.abs(bend) > np.maximum(most, 4 * np.abs(bend[::-1]))
        return np.asarray(sharp & (bend * reading < 0) & (np.abs(reading) > peak_a / 4))

    def _is_stopped(self, k: int) -> Mask:
        """Return the currents that have flowed in the fault, and are now next to nothing."""
        size = np.abs(self._rows.mean[k, :, CURRENT])
        zero = self._plant.offset_a + self._healthy.noise_a[k]
        self._peak_a = np.maximum(self._peak_a, size)
        small = size <= np.maximum(zero, _STOPPED_SHARE * self._peak_a)
        return np.asarray(small & (self._peak_a > _CARRYING * zero))
