"""The controls of a farm of Type 4 turbines, as one averaged grid-side converter.

The converter is an emf behind its filter and transformer, so the network solver carries it
exactly. At each control step the controller sets a new target, which the emf approaches with a
lag. Quantities are complex space vectors, per unit of the farm's rated peak voltage and current.
The figures are usual ones for such converters, and describe no maker's product.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from faultfit.firmware_sim.grid.network import BUS2_VOLTAGE, SOURCE2_CURRENT
from faultfit.firmware_sim.grid.scenario import Source, WindFarm
from faultfit.firmware_sim.grid.waveform import Complex
from faultfit.model.errors import InputError
from faultfit.model.line import Matrix

CONTROL_STEP_S = 200e-6
_LAG_S = 100e-6  # stands for the modulator and the time to compute
_FILTER_PU, _TRANSFORMER_PU, _RESISTANCE_PU = 0.15, 0.06, 0.005
_MOST_EMF_PU = 1.3  # what the DC link allows
_CURRENT_LOOP_RAD_S = 2 * math.pi * 250
_INTEGRAL_S = 0.02
_PLL_RAD_S = 2 * math.pi * 8  # natural frequency, damped at 0.7
_PLL_RANGE_RAD_S = 2 * math.pi * 3
_PLL_HOLD_PU = 0.2  # below this voltage the PLL coasts
_DEAD_BAND_PU, _SUPPORT_GAIN = 0.1, 2.0  # reactive current for each unit of voltage beyond the band

_PHASES = np.exp(-2j * np.pi / 3 * np.arange(3))
_CLARKE = 2 / 3 * _PHASES.conj()


def passive_part(farm: WindFarm, frequency_hz: float) -> Source:
    """Return the filter and transformer. Its delta winding keeps earth current off the filter."""
    base_ohm = farm.voltage_kv**2 / (farm.turbines * farm.turbine_mw)
    reactance_pu = _FILTER_PU + _TRANSFORMER_PU
    l_h = reactance_pu * base_ohm / (2 * math.pi * frequency_hz)
    return Source(0.0, _RESISTANCE_PU * base_ohm, l_h, zero_ratio=_TRANSFORMER_PU / reactance_pu)


class Converter:
    """PLL, ride-through, current limit and current control."""

    def __init__(self, farm: WindFarm, nominal_hz: float, grid_hz: float):
        self._farm = farm
        self._base_v = farm.voltage_kv * 1e3 * math.sqrt(2 / 3)
        self._base_a = farm.turbines * farm.turbine_mw * 1e6 / (1.5 * self._base_v)
        self._omega = 2 * math.pi * grid_hz
        inductance = (_FILTER_PU + _TRANSFORMER_PU) / (2 * math.pi * nominal_hz)
        self._impedance = complex(_RESISTANCE_PU, self._omega * inductance)
        self._gain = _CURRENT_LOOP_RAD_S * inductance
        self.rates = (1j * self._omega, 1j * self._omega - 1 / _LAG_S)

        # All of these are in the frame that turns with the grid, where steady state is constant.
        self._stepped_s = -math.inf
        self._target = self._behind = 0j  # emf = target + behind * exp(-age / lag)
        self._positive = self._negative = 0j  # sequence parts of the measured voltage
        self._angle = self._slip = 0.0  # the PLL
        self._integral = 0j

    def _reference(self, voltage: float) -> complex:
        """Return the current to deliver, relative to the voltage. Reactive current comes first."""
        limit = self._farm.current_limit_pu
        sag = math.copysign(max(abs(1 - voltage) - _DEAD_BAND_PU, 0.0), 1 - voltage)
        reactive = min(max(_SUPPORT_GAIN * sag, -limit), limit)
        active = min(self._farm.power_pu / max(voltage, 1e-3), math.sqrt(limit**2 - reactive**2))
        return complex(active, -reactive)

    def settle(self, idle: Complex, driven: Complex) -> None:
        """Find the load flow, from the outputs' phasors with emfs of zero and of `unit_emf`."""
        v_idle, i_idle = self._measure(idle / 2)
        v_gain, i_gain = self._measure((driven - idle) / 2)
        voltage = v_idle
        for _ in range(500 if abs(v_idle) > 1e-6 else 0):
            current = self._reference(abs(voltage)) * voltage / abs(voltage)
            emf = (current - i_idle) / i_gain
            change = v_idle + v_gain * emf - voltage
            if abs(change) < 1e-13 and abs(emf) < _MOST_EMF_PU:
                self._target, self._positive, self._angle = emf, voltage, cmath.phase(voltage)
                return
            voltage += change / 3
        raise InputError(
            "the wind farm has no steady state: it needs a closed line to a grid of its own "
            "voltage that is strong enough for its power"
        )

    def unit_emf(self) -> Complex:
        """Return the phasors of an emf of one per unit."""
        phasors: Complex = self._base_v * _PHASES
        return phasors

    def _measure(self, outputs: Matrix | Complex) -> tuple[complex, complex]:
        return (
            complex(_CLARKE @ outputs[BUS2_VOLTAGE]) / self._base_v,
            complex(_CLARKE @ outputs[SOURCE2_CURRENT]) / self._base_a,
        )

    def _remaining(self, time_s: float) -> complex:
        return self._behind * math.exp((self._stepped_s - time_s) / _LAG_S)

    def emf(self, time_s: float) -> tuple[complex, complex]:
        """Return the emf's amplitudes at each of `rates`, as multiples of `unit_emf`."""
        turn = cmath.exp(1j * self._omega * time_s)
        return self._target * turn, self._remaining(time_s) * turn

    def step(self, time_s: float, outputs: Matrix) -> None:
        """Sample the bus and set the next target."""
        back = cmath.exp(-1j * self._omega * time_s)
        voltage, current = (value * back for value in self._measure(outputs))

        # Two cross-coupled filters part the sequences, so that unbalance does not shake the PLL.
        self._negative *= cmath.exp(-2j * self._omega * CONTROL_STEP_S)
        share = self._omega / math.sqrt(2) * CONTROL_STEP_S
        correction = share * (voltage - self._positive - self._negative)
        self._positive += correction
        self._negative += correction

        size = abs(self._positive)
        lead = math.sin(cmath.phase(self._positive) - self._angle) if size > _PLL_HOLD_PU else 0.0
        slip = self._slip + _PLL_RAD_S**2 * lead * CONTROL_STEP_S
        self._slip = min(max(slip, -_PLL_RANGE_RAD_S), _PLL_RANGE_RAD_S)
        self._angle += (self._slip + 1.4 * _PLL_RAD_S * lead) * CONTROL_STEP_S
        frame = cmath.exp(1j * self._angle)

        push = self._gain * (self._reference(size) * frame - current)
        target = voltage + self._impedance * current + push + self._integral * frame
        if abs(target) > _MOST_EMF_PU:
            target *= _MOST_EMF_PU / abs(target)
        else:
            self._integral += push / frame * CONTROL_STEP_S / _INTEGRAL_S
        self._behind = self._target + self._remaining(time_s) - target
        self._target, self._stepped_s = target, time_s
