"""What single samples say of a mismatch: is it a current, or a spike or a burst of noise?"""

from __future__ import annotations

import math

import numpy as np

from faultfit.model.reference.integral.healthy import Healthy
from faultfit.model.reference.integral.plant import SAMPLE_LIMIT, SIGMAS, Array, Mask, Plant
from faultfit.model.reference.integral.rows import CURRENT, Rows

_RECENT = 16  # the fewest samples that a scatter is judged from


def is_current(plant: Plant, rows: Rows, healthy: Healthy) -> tuple[Mask, Mask]:
    """Return, for each row and phase, whether the mismatch stands out and whether it is smooth.

    It stands out if it is large beside the scatter of the newest samples of i1 + i2, and at least
    half of it is still there in the last quarter of the block. Blocks too short to show a burst as
    it begins must also end on a smooth curve.
    """
    mismatch = healthy.mismatch_a
    with np.errstate(invalid="ignore", divide="ignore"):
        inflow = _newest(rows.samples[:, :, :, CURRENT].sum(axis=2), max(plant.block, _RECENT))
        bends = np.diff(inflow, 2, axis=1)
        squares, count = _sound_mean(bends**2, bends)
        tail = inflow[:, -math.ceil(plant.block / 4) :]
        latest = _sound_mean(tail, tail)[0] - (rows.i.sum(axis=1) - mismatch)

    # A second difference of white noise has six times its variance.
    deviation = np.sqrt(squares / 6) * np.linalg.norm(rows.weights) * rows.noise[:, None]
    stands_out = (
        (count >= (_RECENT - 2) / 3)
        & (np.abs(mismatch) > SIGMAS * deviation)
        & (latest * np.sign(mismatch) > np.abs(mismatch) / 2)
    )
    most = np.abs(mismatch) / 2 + 2 * healthy.allowance_a
    kinked = (np.abs(bends[:, -3:]) > most[:, None]).any(axis=1)
    return stands_out, np.asarray(~kinked | (plant.block >= _RECENT))


def is_flat(samples: Array) -> bool:
    """Return whether one channel's block has one value over its newest quarter, as if clipped."""
    newest = samples[np.abs(samples) < SAMPLE_LIMIT][-math.ceil(len(samples) / 4) - 1 :]
    return len(newest) > 1 and bool(np.ptp(newest) == 0)


def _newest(blocks: Array, count: int) -> Array:
    """Return the `count` samples up to the end of each block, with NaN before the record."""
    length, size, width = blocks.shape
    padded = np.concatenate([np.full((count, width), np.nan), blocks.reshape(-1, width)])
    return np.asarray(padded[size * np.arange(1, length + 1)[:, None] + np.arange(count)])


def _sound_mean(x: Array, source: Array) -> tuple[Array, Array]:
    """Return the mean and the number of the x whose source no bad sample has spoilt."""
    sound = np.abs(source) < SAMPLE_LIMIT / 2
    count = sound.sum(axis=1)
    return x.sum(axis=1, where=sound) / count, count
