"""Supervision of channels that freeze, and of voltages that the line cannot have."""

from __future__ import annotations

import numpy as np

from faultfit.model.outcome import Status
from faultfit.model.reference.integral.findings import Findings, channel_bit
from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import WARM_UP, Mask, Plant, delayed
from faultfit.model.reference.integral.rows import CURRENT, VOLTAGE, Rows

_STILL_SHARE = 2e-6  # of a constant, by which rounding in float32 can move it


def find_stuck(plant: Plant, rows: Rows, healthy: Healthy) -> Mask:
    """Return the channels that are stuck in each row.

    They are looked at every eighth of a cycle. One is stuck from the second look running at which
    it stands still at one value, unless that is zero.
    """
    usable = np.flatnonzero(rows.usable)
    looks = usable[plant.eighth - 1 :: plant.eighth]
    mean = rows.mean[looks]
    rounding = _STILL_SHARE * np.abs(mean)
    movement = np.maximum(np.abs(mean - rows.mean[looks - 1]), np.abs(rows.travel[looks]) / 6)
    still = np.where(movement <= rounding, mean, np.nan)
    zero = np.empty_like(mean)
    zero[:, :, CURRENT] = plant.offset_a
    zero[:, :, VOLTAGE] = plant.voltage_error * healthy.voltage_v[looks, None, None]
    verdicts = (np.abs(still - delayed(still, 1)) <= rounding) & (np.abs(still) > zero)

    stuck = np.zeros_like(rows.bad)
    looked = usable[plant.eighth - 1 :]
    stuck[looked] = np.repeat(verdicts, plant.eighth, axis=0)[: len(looked)]
    return stuck


class Voltages:
    """A wrong drop while the currents agree is the failing of the stuck or smaller voltage."""

    def __init__(self, plant: Plant, rows: Rows, healthy: Healthy, stuck: Mask) -> None:
        self._half, self._stuck = plant.half, stuck
        self._wrong = (np.abs(healthy.drop_v) > healthy.allowance_v[:, None]).tolist()
        self._warm = healthy.learnt >= WARM_UP
        self._excess_v = np.abs(rows.u[:, 0]) - np.abs(rows.u[:, 1])
        self._doubt = [0, 0, 0]  # up two for each wrong row, and down one for each right one
        self._local_excess_v = [0.0, 0.0, 0.0]  # fading, over the wrong rows
        self.lost_ends: set[int] = set()

    def is_lost(self, p: int) -> bool:
        """Return whether either end's voltage in this phase is."""
        return self._doubt[p] >= self._half

    def step(self, k: int, found: Findings, tripped: bool) -> None:
        """Take row k."""
        currents_agree = self._warm[k] and not (found.exceeded or found.excused or tripped)
        self.lost_ends = set()
        for p, wrong in enumerate(self._wrong[k]):
            doubt = self._doubt[p]
            found.doubted |= wrong or doubt > 0
            if currents_agree and wrong and doubt < 2 * self._half:
                remembered = self._local_excess_v[p] / 2 if doubt else 0.0
                self._local_excess_v[p] = remembered + self._excess_v[k, p]
                self._doubt[p] += 2
            elif currents_agree and not wrong and doubt:
                self._doubt[p] -= 1
                if doubt == 1:
                    found.status |= Status.UNEXPLAINED
            if self.is_lost(p):
                stuck = self._stuck[k, :, VOLTAGE, p]
                end = int(stuck.argmax() if stuck.any() else self._local_excess_v[p] >= 0)
                self.lost_ends.add(end)
                found.status |= Status.VOLTAGE_LOST
                found.suspects |= channel_bit(end, VOLTAGE, p)
