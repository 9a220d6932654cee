"""Aligned samples from both ends of a line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Columns of `Signals.samples`: phases a, b, c of each. End 1 is local.
U1, I1, U2, I2 = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
CHANNELS = tuple(
    f"{end} {kind}{phase}" for end in ("local", "remote") for kind in "VI" for phase in "ABC"
)

# The rates that the core accepts. Records at other rates are resampled first.
MIN_RATE_HZ = 1_000.0
MAX_RATE_HZ = 100_000.0


@dataclass(frozen=True, eq=False)
class Signals:
    """Evenly spaced primary volts and amperes, currents positive into the line. NaN is lost."""

    rate_hz: float
    samples: NDArray[np.float32]  # (n, 12)
    start_s: float = 0.0  # time of samples[0], counted from the local record's first sample
    # Resampling looks ahead: sample k may depend on recorded ones up to this much later.
    lookahead_s: float = 0.0

    def time_s(self, index: float) -> float:
        """Return the time of a sample."""
        return self.start_s + index / self.rate_hz
