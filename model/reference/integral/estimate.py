"""The estimate: the winning hypothesis, fitted again to every row since its inception."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from faultfit.model.outcome import Estimate
from faultfit.model.reference.integral.digest import Digest, make_digest
from faultfit.model.reference.integral.findings import Branches
from faultfit.model.reference.integral.hypotheses import fault_equations, upper_bounds
from faultfit.model.reference.integral.place import Locator, Place
from faultfit.model.reference.integral.plant import Array, Plant
from faultfit.model.reference.integral.rows import Rows
from faultfit.model.reference.integral.stages import Stages
from faultfit.model.reference.qp import least_squares

_FEWEST_ROWS = 3  # that make a digest
_DURING_CYCLES = 8.0  # over which it fades


@dataclass(frozen=True, eq=False)
class Fault:
    """The fault that tripped the relay."""

    rows: Rows
    inception_sample: float
    first_row: int  # that is surely free of the inception
    x: Array  # the winning hypothesis's resistances and alpha
    locator: Locator
    stages: Stages

    def estimate(self, has_voltages: bool) -> Estimate:
        """Return the best estimate so far."""
        branches = self.stages.branches
        place, ohms = self._fit() if has_voltages else (Place(math.nan, 1.0), np.full(4, np.nan))
        location = float(np.clip(place.alpha, 0, 1))
        reach = max(place.reach, abs(place.alpha - location))  # a fit past an end is that far out
        low, high = np.clip([location - reach, location + reach], 0, 1).tolist()
        return Estimate(
            branches=branches.bits,
            inception_sample=self.inception_sample,
            location_pu=location,
            location_low_pu=low,
            location_high_pu=high,
            resistance_ohm=_named(branches, ohms),
            complete=self.stages.complete,
        )

    def _fit(self) -> tuple[Place, Array]:
        stages, winner = self.stages, Place(float(self.x[4]), 1.0)
        digest = self._digest(stages.sound)
        if digest.terms < _FEWEST_ROWS:
            return winner, self.x[:4]
        place = self.locator.find(digest, stages.saturated)

        # The few rows before a CT saturated may say more than all of them.
        if stages.saturated.any() and (early := self._digest(stages.early)).terms >= _FEWEST_ROWS:
            rival = self.locator.find(early, np.zeros(2, bool))
            if rival and (place is None or rival.reach < place.reach):
                place, digest = rival, early
        place = place or winner
        alpha = float(np.clip(place.alpha, 0, 1))
        return place, _resistances(self.locator.plant, digest, stages.branches, alpha)

    def _digest(self, span: range) -> Digest:
        starts = self.stages.trusted(span)
        return make_digest(self.locator.plant, self.rows, starts, self.first_row, 1, _DURING_CYCLES)


def _resistances(plant: Plant, digest: Digest, branches: Branches, alpha: float) -> Array:
    """Return the resistances that best fit a fault at alpha."""
    shares = np.array([[alpha], [1 - alpha]])
    j, dj = digest.series_current(plant, (alpha, 1 - alpha))
    # The nearer end knows the fault's voltage better.
    voltage = (shares[::-1] * (digest.u - shares * plant.series_v(j, dj))).sum(axis=1)
    current = (digest.i - digest.du @ plant.c_f.T / 2).sum(axis=1)
    system = fault_equations(branches, voltage, np.zeros_like(voltage), current).reshape(-1, 6)
    return least_squares(system[:, :-1], system[:, -1], upper_bounds(branches))[0][:4]


def _named(branches: Branches, ohms: Array) -> tuple[float, float, float, float]:
    """Mark open branches. Of two phases with no earth only the sum is known, so they share it."""
    phases = list(branches.phases)
    named = np.full(4, np.inf)
    pair = len(phases) == 2 and not branches.earthed
    named[phases] = ohms[phases].mean() if pair else ohms[phases]
    if branches.earthed:
        named[3] = ohms[3]
    a, b, c, earth = named.tolist()
    return a, b, c, earth
