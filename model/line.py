"""Facts about the protected line and its instruments."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


@dataclass(frozen=True)
class Instruments:
    """Nameplate accuracy, the same at both ends. The defaults are ordinary protection class."""

    current_error_percent: float = 5.0  # IEC 61869-2 class 5P, composite error
    voltage_error_percent: float = 3.0  # IEC 61869-3 class 3P
    clock_error_us: float = 100.0  # between the ends; IEC 61850-5 class T2
    rated_current_a: float = 1000.0  # of the CT primary; scales the offset that a channel may have


@dataclass(frozen=True, eq=False)
class Line:
    """A line as 3x3 phase matrices, each for its whole length."""

    length_km: float
    frequency_hz: float
    r_ohm: Matrix
    l_h: Matrix
    c_f: Matrix  # shunt (Maxwell) capacitance: charging current = c_f @ du/dt
    instruments: Instruments = field(default_factory=Instruments)


def phase_matrix(positive: float, zero: float) -> Matrix:
    """Return the phase matrix of a transposed line with these sequence values."""
    return positive * np.eye(3) + (zero - positive) / 3 * np.ones((3, 3))


def sequence_values(matrix: Matrix) -> tuple[float, float]:
    """Return the positive- and zero-sequence values of a phase matrix, as if transposed."""
    zero = float(matrix.sum()) / 3
    return (float(np.trace(matrix)) - zero) / 2, zero
