"""Find when a current in closed form first reaches a level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faultfit.firmware_sim.grid.waveform import Complex, Piece

# A current this close to a level has reached it.
TOLERANCE_A = 1e-6

# The search looks this often. A current that only touches its level in between is passed over,
# as a breaker passes over the zeros of a fast oscillation.
_STEP_S = 25e-6
_AGES_S = _STEP_S * np.arange(129)


class Guard(NamedTuple):
    """The condition side * (current - level_a) > 0 on one output."""

    output: int
    level_a: float
    side: float


class Search:
    """Searches pieces that all have these rates."""

    def __init__(self, rates: Complex):
        self._table = np.exp(_AGES_S[:, None] * rates)

    def first(self, piece: Piece, guards: list[Guard], until_s: float) -> tuple[float, int] | None:
        """Return when a guard first fails, and which. `until_s` never changes the time found."""
        sides = np.array([guard.side for guard in guards])
        levels = sides * [guard.level_a for guard in guards]
        amplitudes = piece.amplitudes[:, [guard.output for guard in guards]] * sides
        start_s = piece.start_s
        while start_s < until_s:
            margins = (self._table @ amplitudes).real - levels
            failed = margins <= 0
            step = int(failed.any(axis=1).argmax())
            if failed[step].any():
                age_s, which = min(
                    (_root(piece.rates, amplitudes[:, k], levels[k], step), int(k))
                    for k in np.flatnonzero(failed[step])
                )
                return (start_s + age_s, which) if start_s + age_s < until_s else None
            amplitudes = amplitudes * self._table[-1][:, None]
            start_s += float(_AGES_S[-1])
        return None


def _root(rates: Complex, amplitudes: Complex, level: float, step: int) -> float:
    """Return the crossing just before this step, by Newton's method kept inside its bracket."""
    if step == 0:
        return 0.0
    low, high = (step - 1) * _STEP_S, step * _STEP_S
    terms = np.array((amplitudes, amplitudes * rates))
    age_s = (low + high) / 2
    for _ in range(60):
        value, slope = (terms @ np.exp(rates * age_s)).real.tolist()
        value -= level
        if abs(value) < TOLERANCE_A / 100:
            break
        low, high = (age_s, high) if value > 0 else (low, age_s)
        guess = age_s - value / slope if slope else low
        age_s = guess if low < guess < high else (low + high) / 2
    return float(age_s)
