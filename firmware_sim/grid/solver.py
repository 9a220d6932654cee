"""Solve a scenario exactly, from one switching to the next."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from faultfit.firmware_sim.grid.circuit import POLES, SOURCE_BRANCHES, build_circuit
from faultfit.firmware_sim.grid.crossing import Search
from faultfit.firmware_sim.grid.network import Network
from faultfit.firmware_sim.grid.scenario import PHASES, Harmonic, Scenario, Source
from faultfit.firmware_sim.grid.switches import Switches
from faultfit.firmware_sim.grid.waveform import Complex, Piece, Waveform
from faultfit.model.errors import InputError

# An arc's voltage is a drive at this rate, in 1/s. At exactly zero it would resonate with trapped
# charge; this loses ten parts in a million over a half cycle.
_ARC_RATE = -1e-3
# More switchings than this at one instant mean that the switches have no consistent state.
_MOST_AT_ONCE = 200
_PHASE_LAG = -2j * np.pi / 3 * np.arange(3)


@dataclass(frozen=True)
class Opening:
    """A breaker pole interrupted its current."""

    end: int
    phase: str
    time_s: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The primary quantities at every instant."""

    channels: Waveform  # the columns of `Signals.samples`
    openings: tuple[Opening, ...]


def _source_drive(sources: tuple[Source, Source], hz: float) -> dict[complex, Complex]:
    """Return the six sources' phasors at time zero, by rate."""
    drive: dict[complex, Complex] = {}
    for end, source in enumerate(sources):
        peak_v = source.voltage_kv * 1e3 * math.sqrt(2 / 3)
        for part in (Harmonic(1, 100.0), *source.harmonics):
            rate = 2j * math.pi * (hz + source.slip_hz) * part.order
            angle = math.radians(part.order * source.angle_deg + part.angle_deg)
            phasors = peak_v * part.percent / 100 * np.exp(1j * angle + part.order * _PHASE_LAG)
            drive.setdefault(rate, np.zeros(SOURCE_BRANCHES, complex))[3 * end :][:3] += phasors
    return drive


def _timetable(scenario: Scenario, switches: Switches) -> deque[tuple[float, Callable[[], None]]]:
    events: list[tuple[float, Callable[[], None]]] = []
    for index, fault in enumerate(scenario.faults):
        events.append((fault.time_s, functools.partial(switches.strike, index)))
        if fault.clear_s is not None:
            events.append((fault.clear_s, functools.partial(switches.quench, index)))
    for switching in (*scenario.switchings, *scenario.trips):
        events.append((switching.time_s, functools.partial(switches.operate, switching)))
    return deque(sorted(events, key=lambda event: event[0]))


def solve(scenario: Scenario) -> Solution:
    """Return the voltages and currents at the line's ends, before any instrument."""
    assert isinstance(scenario.source2, Source)
    sources = (scenario.source1, scenario.source2)
    circuit = build_circuit(scenario, sources)
    switches = Switches(scenario)
    events = _timetable(scenario, switches)

    by_rate = _source_drive(sources, scenario.grid_frequency_hz)
    arcing = any(fault.arc_v for fault in scenario.faults)
    if arcing:
        by_rate[_ARC_RATE] = np.zeros(SOURCE_BRANCHES, complex)
    rates = np.array(list(by_rate), complex)
    phasors = np.zeros((len(rates), SOURCE_BRANCHES + circuit.switches), complex)
    phasors[:, :SOURCE_BRANCHES] = list(by_rate.values())

    networks: dict[tuple[float, ...], Network] = {}
    searches: dict[Network, Search] = {}

    def present_network() -> Network:
        key = tuple(switches.ohm)
        if key not in networks:
            networks[key] = Network(circuit, key, rates)
        return networks[key]

    network = present_network()
    piece = Piece(0.0, rates, network.steady(phasors))
    pieces = [piece._replace(amplitudes=piece.amplitudes[:, :12])]
    openings = []
    end_s = scenario.duration_s + abs(scenario.sensors.skew_us) * 1e-6
    now_s = events[0][0] if events else end_s
    at_once = 0
    while now_s < end_s:
        store = piece.at(now_s)[network.store]
        while events and events[0][0] <= now_s:
            events.popleft()[1]()
        network = present_network()
        drive = phasors * np.exp(rates * now_s)[:, None]
        if arcing:
            drive[-1, SOURCE_BRANCHES:] = switches.emf_v
        piece = Piece(now_s, network.rates, network.transient(drive, store))
        pieces.append(Piece(now_s, piece.rates, piece.amplitudes[:, :12].copy()))

        now_s = min(events[0][0], end_s) if events else end_s
        if (arcing or switches.parting) and (guards := switches.guards(piece.at(piece.start_s))):
            if network not in searches:
                searches[network] = Search(network.rates)
            if crossing := searches[network].first(piece, guards, now_s):
                now_s = crossing[0]
                opened = switches.cross(guards[crossing[1]])
                if opened is not None and opened < POLES:
                    openings.append(Opening(opened // 3 + 1, PHASES[opened % 3], now_s))
        at_once = at_once + 1 if now_s == piece.start_s else 0
        if at_once > _MOST_AT_ONCE:
            raise InputError(f"the arcs cannot be solved at {now_s:g} s: add fault resistance")
    return Solution(Waveform(pieces), tuple(openings))
