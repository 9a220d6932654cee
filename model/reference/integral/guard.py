"""CT saturation. A change of through current with no mismatch puts a phase on guard, and on guard
a mismatch is believed only if it does what no saturating CT can."""

from __future__ import annotations

import math
from typing import NamedTuple

from faultfit.model.reference.integral.plant import RUN, Plant

_GUARD_HALF_CYCLES = 16  # after the last sign of trouble
_PATIENCE_HALF_CYCLES = 100  # after the last change, for which a mismatch is such a sign
_LOBE_SHARE = 0.25  # of its peak, above which a wave is large


class PhaseRow(NamedTuple):
    """One phase of a row, in amperes."""

    local: float
    remote: float
    mismatch: float
    allowance: float
    noise: float  # the part of the allowance that is for it

    @property
    def exceeded(self) -> bool:
        """Whether the mismatch is past its allowance."""
        return abs(self.mismatch) > self.allowance

    @property
    def through(self) -> float:
        """The current that both ends agree is passing through; negative if both feed the line."""
        return math.copysign(min(abs(self.local), abs(self.remote)), -self.local * self.remote)


class Lobe:
    """The last half wave of a mismatch."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.peak_a = 0.0  # signed
        self.length = 0  # rows for which it was large
        self.pause = 0  # rows since

    def swings(self, mismatch: float, visible: bool) -> bool:
        """Take a row. True if a long lobe has just reversed, too fast for a core to refill."""
        plant, agreement = self._plant, mismatch * self.peak_a
        if visible and abs(mismatch) > _LOBE_SHARE * abs(self.peak_a):
            swift = self.length >= plant.quarter and self.pause <= plant.transit
            self.pause = 0
            if agreement < 0:
                self.peak_a, self.length = mismatch, 1
                return swift
            self.peak_a = max(self.peak_a, mismatch, key=abs)
            self.length += 1
            return False

        self.pause += 1
        if self.pause > plant.transit:
            self.length = 0
        if self.pause > plant.eighth and not (visible and agreement > 0):
            self.peak_a = 0.0
        return False


class _Watch:
    """The evidence for a fault on the line, gathered during one spell on guard."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.lobe = Lobe(plant)
        self.through_a = 0.0  # the largest so far
        self._lone_a = 0.0  # signed peak of the mismatch since the ends last agreed on a current
        self._feeding = 0  # rows running in which both ends fed the line
        self._following = False  # there has been a mismatch
        self._swung_in = False  # the present lobe began with a swing
        self._past = 0  # its rows that were past the allowance
        self._since_proof = math.inf  # rows

    def interrupt(self, current_a: float) -> None:
        """Forget what needs an unbroken record. The gap may have hidden this through current."""
        self.through_a = max(self.through_a, current_a)
        self._lone_a, self._feeding, self.lobe.length = 0.0, 0, 0

    def believes(self, row: PhaseRow) -> bool:
        """Take a row. True from each proof that saturation is not the cause to the wave's peak."""
        self.through_a = max(self.through_a, row.through)
        self._following |= row.exceeded
        if not self._following:
            return False
        feeding = row.exceeded and -row.through > self.through_a / 2
        self._feeding = self._feeding + 1 if feeding else 0
        swung = self._swings(row)
        alone = self._reverses_alone(
            row.mismatch, row.through, row.exceeded and self.lobe.length > RUN
        )
        proved = swung or alone or self._feeding >= self._plant.eighth
        self._since_proof = 0 if proved else self._since_proof + 1
        return self._since_proof < self._plant.quarter + RUN

    def _swings(self, row: PhaseRow) -> bool:
        """Whether the mismatch has swung through zero: once if plainly, or else twice running.

        Two CTs that saturate almost alike can leave one swing, out of a small or brief lobe.
        """
        lobe, last_a, again = self.lobe, abs(self.lobe.peak_a), self._swung_in
        visible = abs(row.mismatch) > row.noise + _LOBE_SHARE * (row.allowance - row.noise)
        swung = lobe.swings(row.mismatch, visible) and last_a > row.allowance
        if lobe.length == 0 or (lobe.length, lobe.pause) == (1, 0):  # it is over, or new
            self._swung_in = swung
        plain = _LOBE_SHARE * last_a >= row.allowance and self._past >= self._plant.quarter
        self._past = row.exceeded + (self._past if lobe.length > 1 else 0)
        return swung and (plain or again)

    def _reverses_alone(self, mismatch: float, through: float, lasting: bool) -> bool:
        """Whether the mismatch has been large both ways, the ends never agreeing in between."""
        lone = self._lone_a
        if through > max(abs(mismatch), _LOBE_SHARE * abs(lone)):
            self._lone_a = 0.0
            return False
        if not lasting or abs(mismatch) <= _LOBE_SHARE * max(abs(lone), self.through_a):
            return False
        self._lone_a = mismatch if mismatch * lone < 0 else max(lone, mismatch, key=abs)
        return mismatch * lone < 0


class Guard:
    """One phase's guard."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._watch = _Watch(plant)
        self._changed = 0  # the block in which through current last did
        self.rows_left = 0

    def on_change(self, k: int) -> None:
        """Through current has changed in block k."""
        self._raise(k, _GUARD_HALF_CYCLES)

    def on_gap(self, k: int, current_a: float) -> None:
        """A gap that ended in block k may have hidden such a change. Guard for a cycle."""
        self._raise(k, 2)
        self._watch.interrupt(current_a)

    def on_lost_row(self) -> None:
        """Time passes unseen."""
        self._watch.lobe.pause += 1

    def excuses(self, k: int, row: PhaseRow) -> bool:
        """Spend row k on guard. True if its mismatch is put down to saturation."""
        self.rows_left -= 1
        if self._watch.believes(row) or not row.exceeded:
            return False
        if k - self._changed < _PATIENCE_HALF_CYCLES * self._plant.half:
            self.rows_left = _GUARD_HALF_CYCLES * self._plant.half
        return True

    def _raise(self, k: int, half_cycles: int) -> None:
        if not self.rows_left:
            self._watch = _Watch(self._plant)
        self._changed = k
        self.rows_left = max(self.rows_left, half_cycles * self._plant.half)
