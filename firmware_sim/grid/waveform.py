"""Signals in closed form: between switchings, each is a sum of complex exponentials."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faultfit.model.line import Matrix

Complex = NDArray[np.complex128]

# Samples are computed in runs of this many. Every run is the same arithmetic whatever follows it,
# which is what keeps samples bit-identical when a later switching cuts a piece short.
_RUN = 64
_BATCH = 128 * _RUN  # bounds the memory that a long piece needs


class Piece(NamedTuple):
    """The signals Re(exp(rates * (t - start_s)) @ amplitudes)."""

    start_s: float
    rates: Complex  # (terms,), in 1/s
    amplitudes: Complex  # (terms, signals)

    def at(self, time_s: float) -> Matrix:
        """Return the signals at one time."""
        values: Matrix = (np.exp(self.rates * (time_s - self.start_s)) @ self.amplitudes).real
        return values


@dataclass(frozen=True, eq=False)
class Waveform:
    """Pieces in order of time. The first is the steady state, and holds for all earlier time."""

    pieces: list[Piece]

    def sample(self, start_s: float, rate_hz: float, count: int, columns: slice) -> Matrix:
        """Return evenly spaced samples of some signals. One at a switching has the older value."""
        firsts = [
            min(max(math.floor((piece.start_s - start_s) * rate_hz + 1e-6) + 1, 0), count)
            for piece in self.pieces[1:]
        ]
        width = self.pieces[0].amplitudes[:, columns].shape[1]
        out = np.empty((count + _RUN, width))
        tables: dict[bytes, Matrix] = {}
        for piece, first, stop in zip(self.pieces, [0, *firsts], [*firsts, count], strict=True):
            if first == stop:
                continue
            key = piece.rates.tobytes()
            if key not in tables:
                within = np.exp(np.arange(_RUN)[:, None] / rate_hz * piece.rates)
                tables[key] = np.concatenate((within.real, -within.imag), axis=1)
            for at in range(first, stop, _BATCH):
                ages_s = np.arange(at, min(at + _BATCH, stop), _RUN) / rate_hz
                growth = np.exp((ages_s[:, None] + (start_s - piece.start_s)) * piece.rates)
                runs = growth[:, :, None] * piece.amplitudes[:, columns]
                np.matmul(
                    tables[key],
                    np.concatenate((runs.real, runs.imag), axis=1),
                    out=out[at : at + len(runs) * _RUN].reshape(len(runs), _RUN, width),
                )
        return out[:count]

    def low_passed(self, corner_hz: float) -> Waveform:
        """Return the exact output of an analogue second-order Butterworth filter."""
        pole, residue = butterworth(corner_hz)
        pieces: list[Piece] = []
        # For a real input x the output is 2 Re(residue * z), where dz/dt = pole * z + x.
        forced = mirrored = free = np.zeros(0, complex)
        for before, piece in zip([None, *self.pieces], self.pieces, strict=False):
            z: Complex | None = None
            if before is not None:
                age_s = piece.start_s - before.start_s
                growth = np.exp(before.rates * age_s)
                z = growth @ forced + (growth @ mirrored).conj()
                if free.any():  # never in the steady state, whose age may be negative
                    z += free * np.exp(pole * age_s)
            forced = piece.amplitudes * (0.5 / (piece.rates - pole))[:, None]
            mirrored = piece.amplitudes * (0.5 / (piece.rates - pole.conjugate()))[:, None]
            settled = forced.sum(axis=0) + mirrored.sum(axis=0).conj()
            rates, amplitudes = piece.rates, 2 * (residue * forced + residue.conjugate() * mirrored)
            free = np.zeros_like(settled)
            if z is not None:
                free = z - settled
                rates = np.append(rates, pole)
                amplitudes = np.vstack((amplitudes, 2 * residue * free))
            pieces.append(Piece(piece.start_s, rates, amplitudes))
        return Waveform(pieces)


def butterworth(corner_hz: float) -> tuple[complex, complex]:
    """Return the upper pole of a second-order Butterworth low-pass filter, and its residue."""
    omega = 2 * math.pi * corner_hz
    pole = omega * complex(-1, 1) / math.sqrt(2)
    return pole, omega**2 / (2j * pole.imag)
