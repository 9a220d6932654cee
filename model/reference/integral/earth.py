"""Whether a fault's current returns through the earth.

A saturated CT also unbalances the mismatches, so their sum is taken at its word only before a core
can have filled. Later it needs a witness.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from faultfit.model.reference.integral.findings import Findings
from faultfit.model.reference.integral.guard import Lobe
from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import RUN, SIGMAS, Array, Mask, Plant
from faultfit.model.reference.integral.rows import Rows


class Run:
    """Rows running in which something has had one sign."""

    def __init__(self) -> None:
        self._positive, self._length = False, 0

    def extend(self, value: float) -> bool:
        """Take a row. True if the run is now long enough to believe."""
        self._length = self._length + 1 if (value > 0) == self._positive else 1
        self._positive = value > 0
        return self._length >= RUN

    def end(self) -> None:
        """Start afresh."""
        self._length = 0


@dataclass(frozen=True, eq=False)
class EarthSigns:
    """One entry a row."""

    current_a: Array  # the sum of the three mismatches
    above_noise: Mask
    exceeded: Mask  # it is more than a healthy line explains
    witnessed: Mask  # both ends feed it, or there is a zero-sequence voltage


def find_earth_signs(plant: Plant, rows: Rows, healthy: Healthy) -> EarthSigns:
    """Return what each row says of earth current."""
    current = healthy.mismatch_a.sum(axis=1)
    noise_a = SIGMAS * np.sqrt(healthy.variance_a.sum(axis=1))
    noise_v = SIGMAS * np.sqrt(healthy.variance_v.sum(axis=1) / 2)
    i0, u0 = rows.i.sum(axis=2), rows.u.sum(axis=2)
    each_a = 2 * plant.offset_a + plant.current_error * healthy.current_a + noise_a / 2
    fed = (i0.prod(axis=1) > 0) & (np.abs(i0).min(axis=1) > each_a)
    shifted = np.abs(u0).max(axis=1) > plant.voltage_error * healthy.voltage_v + noise_v
    return EarthSigns(
        current_a=current,
        above_noise=np.abs(current) > noise_a,
        exceeded=np.abs(current) > 2 * healthy.systematic_a + noise_a,
        witnessed=fed | shifted,
    )


class Earth:
    """The evidence since the line was last calm."""

    def __init__(self, plant: Plant, signs: EarthSigns) -> None:
        self._plant, self._signs = plant, signs
        self._lobe = Lobe(plant)
        self._age = self._witnessed = 0  # rows
        self._exceeded = self._swung = False  # ever; and through zero, after that
        self.run = Run()
        self.seen = False

    def step(self, k: int, found: Findings, saturated: bool) -> None:
        """Take row k. `saturated` says that a CT has been seen to collapse."""
        if self.seen:
            return
        plant, signs = self._plant, self._signs
        current, exceeded = float(signs.current_a[k]), bool(signs.exceeded[k])
        self._age += 1
        self._swung |= self._lobe.swings(current, bool(signs.above_noise[k])) and self._exceeded
        self._exceeded |= exceeded

        counts = exceeded and not found.excused
        self._witnessed = self._witnessed + 1 if counts and signs.witnessed[k] else 0
        if counts and self._age <= plant.transit and not found.guarded:
            self.seen = self.run.extend(current)
        else:
            self.run.end()
        self.seen |= self._witnessed >= plant.quarter and not (saturated or found.guarded)
        self.seen |= self._witnessed > 0 and self._swung
