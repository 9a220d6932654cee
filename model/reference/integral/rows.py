"""Samples to rows: every channel and its derivative, averaged under a triangle two blocks wide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faultfit.model.reference.integral.plant import SAMPLE_LIMIT, Array, Mask, Plant, delayed

VOLTAGE, CURRENT = 0, 1


@dataclass(frozen=True, eq=False)
class Rows:
    """Row k spans blocks k - 1 and k, and is NaN if either is lost.

    Channels have the axes (end, VOLTAGE or CURRENT, phase); u, du, i and di have (row, end, phase).
    """

    samples: Array  # as they came: (block, sample, channel axes)
    spoilt: Mask  # block k has lost an instant
    bad: Mask  # the channels to blame for that
    usable: Mask
    u: Array
    du: Array
    i: Array
    di: Array
    mean: Array  # of each channel over block k alone
    travel: Array  # how far it moves across that block
    noise: Array  # over that of a row with nothing lost
    weights: Array  # of the triangle


def make_rows(plant: Plant, samples: NDArray[np.floating]) -> Rows:
    """Return the rows of all whole blocks."""
    n = plant.block
    count = len(samples) // n
    raw = samples[: count * n].astype(np.float64).reshape(count, n, 2, 2, 3)
    lost = ~(np.abs(raw).sum(axis=(2, 3, 4)) < SAMPLE_LIMIT)
    bad = ~(np.abs(raw) < SAMPLE_LIMIT / 2) & lost[:, :, None, None, None]
    blocks, noise = _bridged(raw, lost)

    middles = (np.arange(2 * n) + 0.5) / n  # of the samples, in blocks
    triangle = (1 - np.abs(middles - 1)) / n
    rising, falling = (np.tensordot(side, blocks, (0, 1)) for side in (triangle[:n], triangle[n:]))
    value = delayed(rising, 1) + falling
    # By parts: the triangle's own slope is constant over each block.
    mean = blocks.mean(axis=1)
    slope = (mean - delayed(mean, 1)) * plant.per_second

    noise = np.maximum(noise, delayed(noise, 1))
    return Rows(
        samples=raw,
        spoilt=np.asarray(lost.any(axis=1)),
        bad=np.asarray(bad.any(axis=1)),
        usable=~np.isnan(noise),
        u=value[:, :, VOLTAGE],
        du=slope[:, :, VOLTAGE],
        i=value[:, :, CURRENT],
        di=slope[:, :, CURRENT],
        mean=mean,
        travel=6 * (rising - falling),
        noise=noise,
        weights=triangle,
    )


def _bridged(raw: Array, lost: Mask) -> tuple[Array, Array]:
    """Return the blocks with lost instants filled in, and the noise of each block's mean.

    An instant lost in any channel is lost in all. A block that has lost half is NaN.
    """
    n = raw.shape[1]
    blocks, noise = raw.copy(), np.ones(len(raw))
    hopeless = 2 * lost.sum(axis=1) >= n
    blocks[hopeless] = noise[hopeless] = np.nan
    for k in np.flatnonzero(lost.any(axis=1) & ~hopeless):
        good = np.flatnonzero(~lost[k])
        bridge = _bridge(good, n)
        first = raw[k, good[0]]  # taken out, so that a constant stays exactly constant
        blocks[k] = first + np.tensordot(bridge, raw[k, good] - first, 1)
        noise[k] = np.linalg.norm(bridge.sum(axis=0)) / np.sqrt(n)
    return blocks, noise


def _bridge(good: NDArray[np.intp], n: int) -> Array:
    """Return the matrix that takes the good samples to all n.

    It joins neighbours by straight lines, and goes on past the edges along the chord.
    """
    instants, unit = np.arange(n), np.eye(len(good))
    inside = np.column_stack([np.interp(instants, good, column) for column in unit])
    beyond = instants - np.clip(instants, good[0], good[-1])
    return np.asarray(inside + np.outer(beyond, unit[-1] - unit[0]) / (good[-1] - good[0]))
