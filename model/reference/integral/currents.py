"""Supervision of the current channels. A failed one changes alone; a fault changes others too."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

import numpy as np

from faultfit.model.outcome import Status
from faultfit.model.reference.integral.change import Change
from faultfit.model.reference.integral.channels import Voltages
from faultfit.model.reference.integral.findings import Findings, channel_bit
from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import RUN, STEADY_SHARE, Array, Plant
from faultfit.model.reference.integral.rows import CURRENT, Rows
from faultfit.model.reference.integral.scatter import is_flat

_SHORTED_SHARE = 1 / 16  # of the current that a shorted CT still passes
_LOAD_VOLTS = 3.0  # a loaded line's voltage is over this many times its drop
_LOAD_TANGENT = 0.176  # reactive over real power that instrument errors may explain
_NORMAL_SHARE = 0.8  # of the highest voltage, above which a grid is not faulted
_LIVE_SHARE = 0.25  # of it, below which a line was dead

Reading = enum.Enum("Reading", "LIVE ZERO FLAT")
Verdict = enum.Enum("Verdict", "BELIEVE WAIT BLAME")


@dataclass
class _Trial:
    """The half cycle after a channel is first blamed."""

    rows: int = 0
    blamed: int = 0  # in how many of them
    peak_v: float = 0.0  # of the phase's voltage meanwhile
    voltage_normal: bool = False  # so that the channel has failed, and not the grid


class Currents:
    """The six current channels."""

    def __init__(
        self, plant: Plant, rows: Rows, healthy: Healthy, change: Change, voltages: Voltages
    ) -> None:
        self._voltages = voltages
        self._plant, self._rows, self._healthy, self._change = plant, rows, healthy, change
        self._size_a = np.abs(rows.mean[:, :, CURRENT])
        self._fade = plant.cycle / (plant.cycle + 0.25)  # over four cycles
        self._trials: dict[tuple[int, int], _Trial] = {}  # by end and phase
        self.carried_a: Array = np.zeros((2, 3))  # each one's recent peak, held while on trial

    def long_in_doubt(self) -> set[int]:
        """Return the phases that have had a channel on trial for an eighth of a cycle."""
        return {p for (_, p), trial in self._trials.items() if trial.rows >= self._plant.eighth}

    def step(self, k: int, found: Findings, tripped: bool, seen_healthy: bool) -> None:
        """Take row k, and excuse the phases whose mismatch a channel is to blame for."""
        carried = np.maximum(self._fade * self.carried_a, self._size_a[k])
        for channel in self._trials:
            carried[channel] = self.carried_a[channel]
        self.carried_a = carried

        accused = set() if tripped else found.exceeded
        for end, p in {(end, p) for end in (0, 1) for p in accused} | set(self._trials):
            reading = self._read(k, end, p)
            trial = self._trials.pop((end, p), None)
            if reading is Reading.LIVE:
                continue
            if trial and trial.rows >= self._plant.half:
                # A verdict reached on a dead line does not outlast its energizing.
                was_live = 2 * trial.peak_v >= _LIVE_SHARE * self._healthy.held_v[k]
                excused = reported = reading is Reading.FLAT or (trial.voltage_normal and was_live)
                self._trials[end, p] = trial
            else:
                verdict = None
                if p in accused:
                    failed = trial is not None and trial.blamed >= self._plant.eighth
                    verdict = self._judge(k, end, p, failed, p in found.on_guard, seen_healthy)
                excused = verdict in (Verdict.WAIT, Verdict.BLAME)
                blamed = self._go_on(k, end, p, trial, verdict)
                reported = verdict is Verdict.BLAME and reading is Reading.FLAT and blamed > RUN
            if excused:
                found.excused.add(p)
            if reported:
                dead = reading is Reading.ZERO
                found.status |= Status.CHANNEL_DEAD if dead else Status.CHANNEL_STUCK
                found.suspects |= channel_bit(end, CURRENT, p)

    def _go_on(
        self, k: int, end: int, p: int, trial: _Trial | None, verdict: Verdict | None
    ) -> int:
        """Open, continue or drop a trial. Return the rows in which it has blamed the channel."""
        if verdict is Verdict.BELIEVE or not (trial or verdict is Verdict.BLAME):
            return 0
        trial = trial or _Trial()
        trial.rows += 1
        trial.blamed += verdict is Verdict.BLAME
        # The far end's voltage is the witness; this end's too if one of the two is lost.
        volts = np.abs(self._rows.u[k, :, p])
        trial.peak_v = max(
            trial.peak_v, volts.max() if self._voltages.is_lost(p) else volts[1 - end]
        )
        normal_v = max(self._healthy.held_v[k], self._healthy.last_v[k])
        trial.voltage_normal = 2 * trial.peak_v >= _NORMAL_SHARE * normal_v
        # Blame that was brief was a glitch at the other end.
        if trial.rows < self._plant.half or trial.blamed >= self._plant.eighth:
            self._trials[end, p] = trial
        return trial.blamed

    def _read(self, k: int, end: int, p: int) -> Reading:
        """A current reads zero if it is, and stays, within offset, noise and a shorted CT's."""
        plant, rows, noise = self._plant, self._rows, self._healthy.noise_a[k, p]
        peak = plant.offset_a + _SHORTED_SHARE * self.carried_a[1 - end, p]
        travel = abs(rows.travel[k, end, CURRENT, p])
        if self._size_a[k, end, p] <= peak + noise and travel <= plant.radians * peak + 4 * noise:
            return Reading.ZERO
        return Reading.FLAT if is_flat(rows.samples[k, :, end, CURRENT, p]) else Reading.LIVE

    def _judge(
        self, k: int, end: int, p: int, failed: bool, on_guard: bool, seen_healthy: bool
    ) -> Verdict:
        """Return what to make of a mismatch in phase p, whose current at `end` is not live.

        `failed` says that the channel has been blamed at length already.
        """
        plant, rows, healthy = self._plant, self._rows, self._healthy
        readings = [self._read(k, end, q) for q in range(3)]
        others = [q for q in range(3) if q != p]
        near, far = (plant.phasor(rows.i[k, e], rows.di[k, e]) for e in (end, 1 - end))
        change = self._change.change_a[k, 1 - end]
        mismatch, noise = healthy.mismatch_a[k, p], healthy.noise_a[k]
        size, far_earth = abs(mismatch), far.sum()
        earth_a = (
            2 * plant.offset_a + plant.current_error * healthy.current_a[k] + math.hypot(*noise)
        )

        earth_changed = abs(change.sum()) > earth_a + STEADY_SHARE * abs(far_earth)
        borne_out = earth_changed or self._change.disturbed[k, 1 - end, p]
        if readings[p] is Reading.FLAT:  # a clipped current is at least what it reads
            clipped_fault = borne_out and mismatch * rows.mean[k, end, CURRENT, p] > 0
            return Verdict.BELIEVE if clipped_fault else Verdict.BLAME

        far_balanced = abs(far_earth.real) <= max(earth_a, size / 3)
        # One dead channel unbalances its own end alone.
        if far_balanced and not earth_changed and abs(near.sum().real) > size / 2:
            return Verdict.BLAME
        if borne_out:
            return Verdict.BLAME if failed else Verdict.BELIEVE

        more_dead = any(readings[q] is not Reading.LIVE for q in others)
        was_unbalanced = abs(change.sum() - far_earth.real) > size / 4
        carried = self.carried_a[end, p]
        lost_its_load = (
            not on_guard  # when what it carried was a fault current
            and carried > plant.offset_a + noise[p]
            and size < (1 + STEADY_SHARE) * carried + healthy.allowance_a[k, p]
        )
        if (more_dead or was_unbalanced) and lost_its_load:
            return Verdict.BLAME

        # It may have been dead from the start.
        third_has_load = more_dead and far_balanced and np.abs(near[others]).max() > size / 2
        dead = [q for q in range(3) if readings[q] is Reading.ZERO]
        if not (third_has_load or self._feeds_load(k, end, dead)):
            return Verdict.BELIEVE
        if math.isnan(change[p]):
            return Verdict.BELIEVE if seen_healthy else Verdict.WAIT
        return Verdict.BLAME

    def _feeds_load(self, k: int, end: int, dead: list[int]) -> bool:
        """Whether the far end's current in these phases is plainly a load's.

        If their poles were open here, their voltage would be a fault's, which takes real power and
        no reactive power.
        """
        plant, rows = self._plant, self._rows
        u, i = plant.phasor(rows.u[k], rows.du[k])[:, dead], plant.phasor(rows.i[k], rows.di[k])
        series = (plant.r_ohm + 1j * plant.omega * plant.l_h) @ i[1 - end]
        near_v, far_v, series_v = map(np.linalg.norm, (u[end], u[1 - end], series[dead]))
        power = np.vdot(i[1 - end, dead], u[end])
        doubt = _LOAD_TANGENT * power.real + near_v * np.linalg.norm(self._healthy.allowance_a[k])
        no_fault = near_v < far_v / 2 or power.real < 0 or abs(power.imag) > doubt
        return bool(far_v > _LOAD_VOLTS * series_v and no_fault)
