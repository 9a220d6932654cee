"""A two-source grid around the protected line, solved exactly. See docs/simulator.md."""

from faultfit.firmware_sim.grid.answer import Truth, truth
from faultfit.firmware_sim.grid.mixed import Case, mixed_scenario
from faultfit.firmware_sim.grid.paper import (
    paper_fault,
    paper_grid,
    paper_line,
    paper_scenario,
    wind_grid,
)
from faultfit.firmware_sim.grid.run import Record, record, simulate
from faultfit.firmware_sim.grid.scenario import (
    CurrentTransformers,
    Defect,
    Fault,
    Harmonic,
    Scenario,
    Sensors,
    Source,
    Switching,
    WindFarm,
)

__all__ = [
    "Case",
    "CurrentTransformers",
    "Defect",
    "Fault",
    "Harmonic",
    "Record",
    "Scenario",
    "Sensors",
    "Source",
    "Switching",
    "Truth",
    "WindFarm",
    "mixed_scenario",
    "paper_fault",
    "paper_grid",
    "paper_line",
    "paper_scenario",
    "record",
    "simulate",
    "truth",
    "wind_grid",
]
