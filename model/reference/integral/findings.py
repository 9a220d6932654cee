"""What one step finds, and sets of phases and channels as bits."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from faultfit.model.outcome import Branch
from faultfit.model.reference.integral.plant import Mask

if TYPE_CHECKING:
    from faultfit.model.reference.integral.hypotheses import Weighing

EARTH = int(Branch.G)


@dataclass
class Findings:
    """Phases are sets of 0, 1 and 2; status and suspects are as in `Outcome`."""

    exceeded: set[int]  # the mismatch is past its allowance
    excused: set[int]  # an instrument is to blame for that
    status: int
    suspects: int
    guarded: bool = False  # a CT may saturate
    on_guard: set[int] = field(default_factory=set)  # the phases that stay so after this row
    doubted: bool = False  # a voltage is in doubt
    weighing: Weighing | None = None


@dataclass(frozen=True)
class Branches:
    """The phases of a fault, and whether it reaches the earth."""

    phases: tuple[int, ...]
    earthed: bool

    @classmethod
    def of(cls, phases: set[int], earth_seen: bool) -> Branches:
        """Current in one phase alone has nowhere to go but the earth."""
        return cls(tuple(sorted(phases)), earth_seen or len(phases) == 1)

    @property
    def bits(self) -> int:
        """As in `Branch`."""
        return sum(1 << p for p in self.phases) + EARTH * self.earthed


def channel_bit(end: int, kind: int, phase: int) -> int:
    """Return a channel's bit in `suspect_channels`."""
    return 1 << (6 * end + 3 * kind + phase)


def channel_bits(channels: Mask) -> list[int]:
    """Return `suspect_channels` for each row of a mask of channels."""
    bits: list[int] = (channels.reshape(-1, 12) @ (1 << np.arange(12))).tolist()
    return bits
