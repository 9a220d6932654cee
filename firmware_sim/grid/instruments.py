"""From primary quantities to the samples that a relay gets."""

from __future__ import annotations

import math

import numpy as np

from faultfit.firmware_sim.grid.saturation import saturation_error
from faultfit.firmware_sim.grid.scenario import Defect, Scenario
from faultfit.firmware_sim.grid.waveform import Waveform
from faultfit.model.line import Matrix
from faultfit.model.signals import I1, I2


def _by_channel(volts: float, amperes: float) -> Matrix:
    return np.array(([volts] * 3 + [amperes] * 3) * 2)


def analogue(scenario: Scenario, primary: Waveform) -> Matrix:
    """Return samples after the CTs, the filter, the clocks and the ratio errors."""
    sensors, rate_hz, count = scenario.sensors, scenario.rate_hz, scenario.sample_count
    skew_s = sensors.skew_us * 1e-6
    seen = primary if sensors.anti_alias_hz is None else primary.low_passed(sensors.anti_alias_hz)
    if skew_s:
        local = seen.sample(0.0, rate_hz, count, slice(0, 6))
        samples = np.hstack((local, seen.sample(skew_s, rate_hz, count, slice(6, 12))))
    else:
        samples = seen.sample(0.0, rate_hz, count, slice(0, 12))
    for end, columns, start_s in ((1, I1, 0.0), (2, I2, skew_s)):
        if sensors.cores[end - 1] is not None:
            samples[:, columns] -= saturation_error(scenario, primary, end, start_s)
    if any(sensors.ratio_error_percent):
        samples *= 1 + np.array(sensors.ratio_error_percent) / 100
    return samples


def noise_rms(scenario: Scenario, samples: Matrix) -> Matrix:
    """Return each channel's noise level, given its noise-free record."""
    sensors = scenario.sensors
    variance = _by_channel(sensors.noise_floor_v, sensors.noise_floor_a) ** 2
    if sensors.snr_db is not None:
        power = np.einsum("ij,ij->j", samples, samples) / len(samples)
        variance += power * 10 ** (-sensors.snr_db / 10)
    return np.sqrt(variance)


def digitize(scenario: Scenario, clean: Matrix, noise: Matrix) -> Matrix:
    """Return samples with offsets, noise of this RMS, quantization and defects."""
    sensors = scenario.sensors
    samples = clean
    if sensors.defects:
        samples = clean.copy()
    for defect in sensors.defects:
        if defect.kind == "lost":
            samples[_span(defect, scenario), defect.channels] *= defect.level
    if noise.any():
        noisy = np.random.default_rng(scenario.seed).standard_normal(samples.shape)
        noisy *= noise
        samples = np.add(noisy, samples, out=noisy)
    if any(sensors.offset):
        samples = samples + sensors.offset
    if sensors.step_v or sensors.step_a:
        step = _by_channel(sensors.step_v, sensors.step_a)
        samples = np.where(step > 0, np.rint(samples / np.where(step > 0, step, 1)) * step, samples)
    for defect in sensors.defects:
        _spoil(samples[_span(defect, scenario)], defect)
    return samples


def _span(defect: Defect, scenario: Scenario) -> slice:
    first, stop = (
        math.ceil(min(max(time_s, 0.0), scenario.duration_s) * scenario.rate_hz - 1e-6)
        for time_s in (defect.time_s, defect.time_s + defect.duration_s)
    )
    return slice(first, stop)


def _spoil(samples: Matrix, defect: Defect) -> None:
    channels = defect.channels
    if defect.kind == "dead":
        samples[:, channels] = 0.0
    elif defect.kind == "stuck":
        samples[:, channels] = samples[:1, channels]
    elif defect.kind == "clipped":
        samples[:, channels] = samples[:, channels].clip(-defect.level, defect.level)
    elif defect.kind == "spike":
        samples[:1, channels] += defect.level
    elif defect.kind == "gap":
        samples[:, channels] = np.nan
