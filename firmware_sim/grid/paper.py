"""The test grid of Davydova, Shchetinin and Hug: their Tables I, II and IV."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from faultfit.firmware_sim.grid.scenario import Fault, Scenario, Sensors, Source, WindFarm
from faultfit.model.line import Line, phase_matrix

Place = Literal["line", "bus", "none"]

# The paper's four kinds of fault, and the types of each.
KINDS = {
    "K3": ("ABC",),
    "K2": ("AB", "BC", "CA"),
    "K2g": ("ABG", "BCG", "CAG"),
    "K1": ("AG", "BG", "CG"),
}
VOLTAGE_KV = 36.0
# The paper's record lengths for line faults, bus faults and normal operation.
_DURATION_S = {"line": 0.032, "bus": 0.070, "none": 0.020}


def paper_line(
    length_km: float = 40.0, r_ohm_per_km: float = 0.2, l_mh_per_km: float = 1.3
) -> Line:
    """Return a line with no capacitance; by default, the one of Table IV."""
    per_km = phase_matrix(length_km, 3 * length_km)
    return Line(
        length_km, 50.0, r_ohm_per_km * per_km, l_mh_per_km * 1e-3 * per_km, np.zeros((3, 3))
    )


def paper_source(rng: np.random.Generator, angle_deg: float = 0.0) -> Source:
    """Draw a source from Table I."""
    return Source(
        VOLTAGE_KV * rng.uniform(0.9, 1.1),
        rng.uniform(1.4, 19.4),
        rng.uniform(0.046, 0.25),
        angle_deg,
    )


def paper_grid(rng: np.random.Generator, line: Line | None = None) -> Scenario:
    """Draw a healthy grid from Table I, around this line if one is given."""
    drawn = paper_line(rng.uniform(10, 80), rng.uniform(0.2, 0.42), rng.uniform(1.3, 1.4))
    return Scenario(line or drawn, paper_source(rng), paper_source(rng, rng.uniform(-30, 30)))


def paper_fault(rng: np.random.Generator, kind: str | None = None) -> Fault:
    """Draw a line fault from Table II. `kind` is a key of KINDS, or a type such as "BG"."""
    kind = kind or list(KINDS)[rng.integers(len(KINDS))]
    types = KINDS.get(kind, (kind,))
    name = types[rng.integers(len(types))]
    a, b, c, g = rng.uniform(0, 100, 4).tolist()
    if name == "ABC":
        b = c = a
    elif len(name) == 2:
        a = b = c = a if "G" in name else a / 2
        g = 0.0
    return Fault(name, rng.uniform(0.005, 0.025), rng.uniform(0, 1), (a, b, c, g))


def paper_scenario(
    rng: np.random.Generator,
    place: Place = "line",
    kind: str | None = None,
    *,
    snr_db: float | None = None,
    leak_ohm: float | None = None,
    line: Line | None = None,
    wind: bool = False,
) -> Scenario:
    """Draw a grid and a fault. One on a bus is cleared after 15 to 30 ms."""
    grid = wind_grid(line) if wind else paper_grid(rng, line)
    fault = replace(paper_fault(rng, kind), leak_ohm=leak_ohm)
    if place == "bus":
        clear_s = fault.time_s + rng.uniform(0.015, 0.030)
        fault = replace(fault, bus=int(rng.integers(1, 3)), clear_s=clear_s)
    return replace(
        grid,
        faults=() if place == "none" else (fault,),
        sensors=Sensors(snr_db=snr_db),
        duration_s=_DURATION_S[place],
        seed=int(rng.integers(2**63)),
    )


def wind_grid(line: Line | None = None) -> Scenario:
    """Return the healthy grid of Table IV, which has the wind farm at end 2."""
    return Scenario(line or paper_line(), Source(VOLTAGE_KV, 1.4, 0.046), WindFarm(VOLTAGE_KV))
