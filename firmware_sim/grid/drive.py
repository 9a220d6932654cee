"""The emfs that drive the network: sources, the wind farm's converter, and arcs."""

from __future__ import annotations

import math

import numpy as np

from faultfit.firmware_sim.grid.circuit import SOURCE_BRANCHES
from faultfit.firmware_sim.grid.network import Network
from faultfit.firmware_sim.grid.scenario import Harmonic, Scenario, WindFarm
from faultfit.firmware_sim.grid.switches import Switches
from faultfit.firmware_sim.grid.waveform import Complex, Piece
from faultfit.firmware_sim.grid.windfarm import Converter, passive_part

# An arc's voltage is a drive at this rate, in 1/s. At exactly zero it would resonate with trapped
# charge; this loses ten parts in a million over a half cycle.
_ARC_RATE = -1e-3
_PHASE_LAG = -2j * np.pi / 3 * np.arange(3)


class Drive:
    """Amplitudes by rate (rows) and branch (columns), as `Network` takes them."""

    def __init__(self, scenario: Scenario, switches: Switches):
        nominal_hz, grid_hz = scenario.line.frequency_hz, scenario.grid_frequency_hz
        self._switches = switches
        self._arcing = any(fault.arc_v for fault in scenario.faults)
        self.converter = None
        source2 = scenario.source2
        if isinstance(source2, WindFarm):
            self.converter = Converter(source2, nominal_hz, grid_hz)
            source2 = passive_part(source2, nominal_hz)
        self.sources = (scenario.source1, source2)

        # The converter's rates come first and the arcs' last.
        width = SOURCE_BRANCHES + len(switches.ohm)
        rows = {
            r: np.zeros(width, complex) for r in (self.converter.rates if self.converter else ())
        }
        for end, source in enumerate(self.sources):
            peak_v = source.voltage_kv * 1e3 * math.sqrt(2 / 3)
            for part in (Harmonic(1, 100.0), *source.harmonics):
                rate = 2j * math.pi * (grid_hz + source.slip_hz) * part.order
                angle = math.radians(part.order * source.angle_deg + part.angle_deg)
                phasors = peak_v * part.percent / 100 * np.exp(1j * angle + part.order * _PHASE_LAG)
                rows.setdefault(rate, np.zeros(width, complex))[3 * end : 3 * end + 3] += phasors
        if self._arcing:
            rows[_ARC_RATE] = np.zeros(width, complex)
        self.rates = np.array(list(rows), complex)
        self._at_zero = np.array(list(rows.values()))

    def steady_state(self, network: Network) -> Piece:
        """Return the outputs before anything happens."""
        if self.converter:
            probe = self._at_zero.copy()
            probe[0, 3:SOURCE_BRANCHES] = self.converter.unit_emf()
            self.converter.settle(network.steady(self._at_zero)[0], network.steady(probe)[0])
        lasting = self.rates.real == 0
        return Piece(0.0, self.rates[lasting], network.steady(self.at(0.0))[lasting])

    def at(self, time_s: float) -> Complex:
        """Return the amplitudes for a piece that starts at this time."""
        amplitudes: Complex = self._at_zero * np.exp(1j * time_s * self.rates.imag)[:, None]
        if self.converter:
            emf = np.multiply.outer(self.converter.emf(time_s), self.converter.unit_emf())
            amplitudes[:2, 3:SOURCE_BRANCHES] = emf
        if self._arcing:
            amplitudes[-1, SOURCE_BRANCHES:] = self._switches.emf_v
        return amplitudes
