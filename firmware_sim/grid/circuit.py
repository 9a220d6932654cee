"""A scenario's plant as nodes and branches."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from faultfit.firmware_sim.grid.scenario import Scenario, Source
from faultfit.firmware_sim.grid.topology import EARTH, Graph
from faultfit.model.line import Matrix

# The branches, in order: both sources' phases, the switches, the line's sections, their dampers.
SOURCE_BRANCHES = 6
# The switches, in order: both breakers' poles, then a, b, c and earth of each fault.
POLES = 6

# Places on the line closer than this are one node: a shorter section only adds rounding error.
_SAME_PLACE_KM, _SAME_PLACE_WITH_CAPACITANCE_KM = 1e-6, 2e-4


def pole(end: int, phase: int) -> int:
    """Return the number of the switch that is a breaker's pole."""
    return 3 * (end - 1) + phase


def fault_switch(fault: int, branch: int) -> int:
    """Return the number of the switch that is a fault's branch a, b, c or earth (0 to 3)."""
    return POLES + 4 * fault + branch


@dataclass(frozen=True, eq=False)
class Circuit:
    """Branch k obeys v[start] - v[stop] + emf[k] = (r_ohm @ i + l_h @ di/dt)[k]."""

    graph: Graph
    switches: int
    dampers: int
    r_ohm: Matrix  # zero for the switches
    l_h: Matrix
    c_f: Matrix  # of the charged nodes
    watched_nodes: list[int]  # the line's two ends, then bus 2


def _places(scenario: Scenario, sections: int, same_km: float) -> list[float]:
    """Return where the line's nodes are: at each fault, and at most 1 / sections apart."""
    fixed, same_pu = [0.0], same_km / scenario.line.length_km
    for place in sorted(fault.location_pu for fault in scenario.faults if fault.bus is None):
        if fixed[-1] + same_pu < place < 1 - same_pu:
            fixed.append(place)
    places = []
    for start, stop in itertools.pairwise([*fixed, 1.0]):
        count = max(1, math.ceil((stop - start) * sections - 1e-9))
        places += [start + (stop - start) * k / count for k in range(count)]
    return [*places, 1.0]


def build_circuit(scenario: Scenario, sources: tuple[Source, Source]) -> Circuit:
    """Return the circuit with every switch that the scenario's faults and breakers need."""
    line = scenario.line
    capacitive = bool(line.c_f.any())
    if capacitive:
        places = _places(scenario, scenario.sections, _SAME_PLACE_WITH_CAPACITANCE_KM)
    else:
        places = _places(scenario, 1, _SAME_PLACE_KM)
    line_nodes = 3 * len(places)
    terminals, buses = (0, line_nodes - 3), (line_nodes, line_nodes + 3)
    new_node = itertools.count(line_nodes + 6)

    ends = []
    for source, bus in zip(sources, buses, strict=True):
        star = EARTH if source.earthed else next(new_node)
        ends += [(star, bus + phase) for phase in range(3)]
    for bus, terminal in zip(buses, terminals, strict=True):
        ends += [(bus + phase, terminal + phase) for phase in range(3)]
    for fault in scenario.faults:
        distances = [abs(place - fault.location_pu) for place in places]
        node = buses[fault.bus - 1] if fault.bus else 3 * distances.index(min(distances))
        star = next(new_node)
        ends += [(node, star), (node + 1, star), (node + 2, star), (star, EARTH)]
    first_section = len(ends)
    ends += [(node, node + 3) for node in range(line_nodes - 3)]
    dampers = line_nodes - 3 if capacitive and scenario.damping_us else 0
    ends += ends[first_section : first_section + dampers]

    r_ohm, l_h = np.zeros((2, len(ends), len(ends)))
    for end, source in enumerate(sources):
        block = slice(3 * end, 3 * end + 3)
        coupling = np.eye(3) + (source.zero_ratio - 1) / 3
        r_ohm[block, block], l_h[block, block] = source.r_ohm * coupling, source.l_h * coupling
    charged = line_nodes if capacitive else 0
    c_f = np.zeros((charged, charged))
    for section, (start, stop) in enumerate(itertools.pairwise(places)):
        share = stop - start
        block = slice(first_section + 3 * section, first_section + 3 * section + 3)
        r_ohm[block, block], l_h[block, block] = share * line.r_ohm, share * line.l_h
        if dampers:
            across = slice(block.start + dampers, block.stop + dampers)
            r_ohm[across, across] = l_h[block, block] / (scenario.damping_us * 1e-6)
        if capacitive:
            for node in (3 * section, 3 * section + 3):
                c_f[node : node + 3, node : node + 3] += share / 2 * line.c_f

    return Circuit(
        Graph(tuple(ends), next(new_node), charged),
        first_section - SOURCE_BRANCHES,
        dampers,
        r_ohm,
        l_h,
        c_f,
        [node + phase for node in (*terminals, buses[1]) for phase in range(3)],
    )
