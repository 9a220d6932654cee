"""Run a scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace

from faultfit.firmware_sim.grid import instruments
from faultfit.firmware_sim.grid.checks import check
from faultfit.firmware_sim.grid.scenario import Scenario
from faultfit.firmware_sim.grid.solver import Opening, solve
from faultfit.model.line import Matrix
from faultfit.model.signals import Signals


@dataclass(frozen=True, eq=False)
class Record:
    """A simulated record, and what a real one would not tell."""

    signals: Signals
    clean: Matrix  # (n, 12) in float64, before offsets, noise, quantization and defects
    noise_rms: Matrix  # (12,)
    openings: tuple[Opening, ...]  # of breaker poles, in order of time


def record(scenario: Scenario) -> Record:
    """Solve a scenario and sample it through its instruments. Raises InputError if it cannot be."""
    check(scenario)
    solution = solve(scenario)
    clean = untripped = instruments.analogue(scenario, solution.channels)
    if scenario.trips and scenario.sensors.snr_db is not None:
        # The noise level must not depend on what a relay does about the record.
        untripped = instruments.analogue(scenario, solve(replace(scenario, trips=())).channels)
    noise = instruments.noise_rms(scenario, untripped)
    samples = instruments.digitize(scenario, clean, noise)
    return Record(Signals(scenario.rate_hz, samples), clean, noise, solution.openings)


def simulate(scenario: Scenario) -> Signals:
    """Return the samples that a relay would get."""
    return record(scenario).signals
