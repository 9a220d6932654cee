"""The healthy line, and how far from it the stated uncertainties let a row be.

    mismatch = i1 + i2 - C/2 d(u1 + u2)/dt
    drop     = u1 - u2 - (R + L d/dt) (i1 - i2) / 2

Peaks and noise are followed over the usable rows alone: for them a gap takes no time.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from faultfit.model.line import sequence_values
from faultfit.model.reference.integral.plant import (
    LINE_ERROR,
    ROWS,
    SIGMAS,
    WARM_UP,
    Array,
    Mask,
    Plant,
    delayed,
)
from faultfit.model.reference.integral.rows import Rows

_NORMAL_FADE = 0.99  # in each half cycle
_NOISE_ROWS = 256  # that the variance is averaged over
_CLIP_VARIANCES = 9.0  # the most that one row counts for
_BATCH_ROWS, _BATCH_FACTOR = 16, 30.0  # the variance is at most this many times the last batch's
_ROUNDING = 1e-7  # the least noise, as a share of the signal


@dataclass(frozen=True, eq=False)
class Healthy:
    """One entry a row, NaN where it is not usable."""

    mismatch_a: Array  # (row, phase)
    systematic_a: Array  # what offsets, ratio error, clock error and ringing explain of it
    noise_a: Array  # (row, phase): what noise does
    allowance_a: Array  # (row, phase): both together
    drop_v: Array  # (row, phase)
    allowance_v: Array
    variance_a: Array  # (row, phase): of a row's mismatch
    variance_v: Array  # (row, phase): of a row's u1 - u2
    learnt: Array  # the number of second differences behind those
    phase_a: Array  # (row, phase): the recent peak of |i1| + |i2|
    current_a: Array  # the largest of the three
    voltage_v: Array  # the recent peak of |u1| + |u2|
    last_v: Array  # its peak in the last whole half cycle
    held_v: Array  # what two half cycles running have reached, fading over a second
    ringing_a: Array  # the recent peak of the charging current, and of its aliases

    def exceeded(self) -> Mask:
        """Return where the mismatch is past its allowance."""
        return np.abs(self.mismatch_a) > self.allowance_a


def fit_healthy(plant: Plant, rows: Rows) -> Healthy:
    """Return the mismatches and allowances of every row."""
    usable = rows.usable
    charging = rows.du @ plant.c_f.T / 2
    mismatch = (rows.i - charging).sum(axis=1)
    across = rows.u[:, 0] - rows.u[:, 1]
    resistive = (rows.i[:, 0] - rows.i[:, 1]) @ plant.r_ohm.T / 2
    inductive = (rows.di[:, 0] - rows.di[:, 1]) @ plant.l_h.T / 2

    phase_a = _recent_peak(np.abs(rows.i[usable]).sum(axis=1), plant.half)
    current_a = phase_a.max(axis=1)
    volts = np.abs(rows.u[usable]).sum(axis=1).max(axis=1)
    voltage_v = _recent_peak(volts, plant.half)
    last_v = delayed(_spans(volts, plant.half).max(axis=1), 1, 0.0)
    held_v = _fading_peak(np.minimum(last_v, delayed(last_v, 1, 0.0)), _NORMAL_FADE)
    charging_a = np.abs(charging[usable]).sum(axis=1).max(axis=1)
    steady_a = plant.omega * sequence_values(plant.c_f)[0] / 2 * voltage_v
    aliased_a = plant.aliasing * np.maximum(charging_a - steady_a, 0)
    ringing_a = _recent_peak(charging_a + aliased_a, plant.eighth)

    # White noise has four times its variance in a second difference of rows.
    squares_a, squares_v = (plant.bend(x)[usable] ** 2 / 4 for x in (mismatch, across))
    variance_a = _variances(squares_a, _ROUNDING * (current_a + plant.offset_a))
    variance_v = _variances(squares_v, _ROUNDING * voltage_v)

    # A clock error leaves itself times the steepest slope, for as long as itself.
    late = plant.clock_s * plant.per_second
    steepest = _fading_peak(np.abs(rows.di[usable]).max(axis=(1, 2)), late**2 / (late**2 + 1))
    systematic_a = (
        _offsets_a(plant, delayed(np.abs(mismatch).max(axis=1), ROWS - 1)[usable])
        + plant.current_error * current_a
        + plant.clock_s * steepest
        + ringing_a
    )
    noise_a = SIGMAS * rows.noise[usable, None] * np.sqrt(variance_a)
    allowance_v = (
        (plant.voltage_error + plant.omega * plant.clock_s / 2) * voltage_v
        + LINE_ERROR * (np.abs(resistive) + np.abs(inductive))[usable].max(axis=1)
        + SIGMAS * np.sqrt((variance_v + plant.block_ohm**2 * variance_a).mean(axis=1))
        + plant.block_ohm * ringing_a
        + plant.offset_a * (plant.r_ohm[0, 0] + plant.omega * plant.l_h[0, 0])
    )

    found = Healthy(
        mismatch_a=mismatch[usable],
        systematic_a=systematic_a,
        noise_a=noise_a,
        allowance_a=systematic_a[:, None] + noise_a,
        drop_v=(across - resistive - inductive)[usable],
        allowance_v=allowance_v,
        variance_a=variance_a,
        variance_v=variance_v,
        learnt=np.cumsum(~np.isnan(squares_a[:, 0]), dtype=np.float64),
        phase_a=phase_a,
        current_a=current_a,
        voltage_v=voltage_v,
        last_v=np.repeat(last_v, plant.half)[: len(volts)],
        held_v=np.repeat(held_v, plant.half)[: len(volts)],
        ringing_a=ringing_a,
    )
    return Healthy(*(_spread(getattr(found, field.name), usable) for field in fields(Healthy)))


def _spread(x: Array, usable: Mask) -> Array:
    """Return the values of the usable rows in their places among all rows."""
    every = np.full((len(usable), *x.shape[1:]), np.nan)
    every[usable] = x
    return every


def _spans(x: Array, span: int) -> Array:
    """Return x cut into spans, the last one filled up with zeros."""
    padded = np.concatenate([x, np.zeros((-len(x) % span, *x.shape[1:]))])
    return padded.reshape(len(padded) // span, span, *x.shape[1:])


def _recent_peak(x: Array, span: int) -> Array:
    """Return the largest x since the start of the span before the present one."""
    so_far = np.maximum.accumulate(_spans(x, span), axis=1)
    peak = np.maximum(so_far, delayed(so_far[:, -1:], 1, 0.0))
    return np.asarray(peak.reshape(len(peak) * span, *x.shape[1:])[: len(x)])


def _fading_peak(x: Array, fade: float) -> Array:
    """Return the largest x[j] * fade^(k - j) over j <= k."""
    if fade == 0:
        return x
    faded = np.arange(len(x)) * np.log(fade)
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(np.maximum.accumulate(np.log(x) - faded) + faded))


def _offsets_a(plant: Plant, window_ago_a: Array) -> Array:
    """Return what two offsets may add: no more than stood a window ago, give or take drift."""
    known = np.logical_or.accumulate(~np.isnan(window_ago_a))
    standing = np.where(known, _recent_peak(np.nan_to_num(window_ago_a), plant.half), np.inf)
    return np.asarray(np.minimum(2 * plant.offset_a, standing + 2 * plant.drift_a))


def _variances(squares: Array, least: Array) -> Array:
    """Return the running robust mean of each column. Rows of NaN leave it as it is."""
    known = ~np.isnan(squares[:, 0])
    floors = (least[known] ** 2).tolist()
    means = np.column_stack([_robust_mean(x.tolist(), floors) for x in squares[known].T])
    return np.asarray(means[np.cumsum(known)])


def _robust_mean(squares: list[float], floors: list[float]) -> list[float]:
    """Return the mean of the first 0, 1, 2, ... squares, fading, with outliers cut down."""
    means, counted = [0.0], []
    for n, (square, floor) in enumerate(zip(squares, floors, strict=True)):
        mean = means[-1]
        counted.append(square if n < WARM_UP else min(square, _CLIP_VARIANCES * mean + floor))
        mean += (counted[-1] - mean) / (min(n, _NOISE_ROWS) + 1)
        if len(counted) % _BATCH_ROWS == 0:
            mean = min(mean, _BATCH_FACTOR * sum(counted[-_BATCH_ROWS:]) / _BATCH_ROWS)
        means.append(mean)
    return means
