"""How each end's current has changed: a steady one cancels itself half a cycle ago."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import STEADY_SHARE, Array, Mask, Plant
from faultfit.model.reference.integral.rows import Rows


@dataclass(frozen=True, eq=False)
class Change:
    """Each has the axes (row, end, phase)."""

    change_a: Array  # i(t) + i(t - half a cycle); NaN until that is known
    disturbed: Mask  # it is large enough to be an event on the grid
    stirred: Mask  # it is more than a wrong frequency makes

    def passes_through(self, large: Mask) -> Mask:
        """Return where a large change came in at one end and left at the other: (row, phase)."""
        return np.asarray(large.all(axis=1) & (self.change_a.prod(axis=1) < 0))


def find_change(plant: Plant, rows: Rows, healthy: Healthy) -> Change:
    """Return the changes. Only every `stride`-th row has a new one; the last stands till then."""
    index = np.arange(len(rows.usable))
    kept = index[plant.stride - 1 :: plant.stride]
    lag = plant.echoes

    # A lost row is taken to be what a steady current would have been.
    current = np.concatenate([np.full((lag, 2, 3), np.nan), rows.i[kept]])
    for lost in np.flatnonzero(~rows.usable[kept]):
        current[lost + lag] = -current[lost]
    change = np.full_like(rows.i, np.nan)
    change[kept] = current[lag:] + current[:-lag]
    fresh = np.isin(index, kept) & rows.usable
    change = change[np.maximum.accumulate(np.where(fresh, index, 0))]

    def beyond(share: float) -> Mask:
        steady_a = (share + plant.echo_error) * healthy.phase_a / 2
        return np.abs(change) > (steady_a + 2 * plant.offset_a + healthy.noise_a)[:, None]

    return Change(change, beyond(STEADY_SHARE), beyond(STEADY_SHARE / 2))
