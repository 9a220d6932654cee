"""The state of breaker poles, fault branches and arcs, and what changes it."""

from __future__ import annotations

import math

from faultfit.firmware_sim.grid.circuit import POLES, fault_switch, pole
from faultfit.firmware_sim.grid.crossing import TOLERANCE_A, Guard
from faultfit.firmware_sim.grid.network import FIRST_SWITCH_CURRENT, LEAST_OHM_ACROSS_CAPACITANCE
from faultfit.firmware_sim.grid.scenario import PHASES, Scenario, Switching
from faultfit.firmware_sim.grid.waveform import Piece

# An arc holds its full voltage above this current, and is a resistance below it.
ARC_KNEE_A = 5.0
# A burning arc's least resistance: without one it would short an emf across capacitance.
ARC_LEAST_OHM = 0.05
# An arc changes state only this far past its knee, so that rounding cannot change it back.
# This is the margin of a burning arc; one that is out has the same margin in volts.
_ARC_MARGIN_A = 0.01


class Switches:
    """Numbered as in `circuit`. An open switch has infinite resistance."""

    def __init__(self, scenario: Scenario):
        self._faults = scenario.faults
        self._capacitive = bool(scenario.line.c_f.any())
        self.ohm = [
            math.inf if phase in poles else 0.0 for poles in scenario.open_poles for phase in PHASES
        ] + [math.inf] * (4 * len(scenario.faults))
        self.emf_v = [0.0] * len(self.ohm)
        self.parting: set[int] = set()  # these open at their next current zero
        self._arcs: dict[int, int] = {}  # the sign of each one's current; 0 below the knee

    def operate(self, switching: Switching) -> None:
        """Close a breaker's poles, or part their contacts."""
        for phase in switching.phases:
            switch = pole(switching.end, PHASES.index(phase))
            if switching.close:
                self.ohm[switch] = 0.0
                self.parting.discard(switch)
            elif self.ohm[switch] == 0:
                self.parting.add(switch)

    def strike(self, index: int) -> None:
        """Start a fault."""
        fault = self._faults[index]
        # A true short on a bus would empty the line's last capacitor in no time, and the CT
        # between them would miss that charge.
        least_ohm = LEAST_OHM_ACROSS_CAPACITANCE if fault.bus and self._capacitive else 0.0
        for branch, letter in enumerate("ABCG"):
            switch = fault_switch(index, branch)
            if letter not in fault.kind:
                self.ohm[switch] = fault.leak_ohm or math.inf
            elif fault.arc_v and letter != "G":
                self._set_arc(switch, 0)
            else:
                self.ohm[switch] = max(fault.resistance_ohm[branch], least_ohm)

    def quench(self, index: int) -> None:
        """Let a fault go out at its current zeros."""
        self.parting.update(self._faulted_phases(index))

    def guards(self, piece: Piece) -> list[Guard]:
        """Return the conditions under which every switch stays as it is."""
        guards = []
        for switch in sorted(self.parting):
            output = FIRST_SWITCH_CURRENT + switch
            current_a = float(piece.amplitudes[:, output].real.sum())
            # With no current to interrupt, this guard fails at once.
            side = math.copysign(1.0, current_a) if abs(current_a) > TOLERANCE_A else 0.0
            guards.append(Guard(output, 0.0, side))
        for switch, sign in self._arcs.items():
            output = FIRST_SWITCH_CURRENT + switch
            if sign:
                guards.append(Guard(output, sign * (ARC_KNEE_A - _ARC_MARGIN_A), sign))
            else:
                level_a = ARC_KNEE_A + _ARC_MARGIN_A * self._burning_ohm(switch) / self.ohm[switch]
                guards += [Guard(output, level_a, -1.0), Guard(output, -level_a, 1.0)]
        return guards

    def cross(self, guard: Guard) -> int | None:
        """Act on a guard that has failed. Return the switch, if it opened."""
        switch = guard.output - FIRST_SWITCH_CURRENT
        if guard.level_a:
            self._set_arc(switch, 0 if self._arcs[switch] else -int(guard.side))
            return None
        self.ohm[switch], self.emf_v[switch] = math.inf, 0.0
        self.parting.discard(switch)
        self._arcs.pop(switch, None)
        if switch >= POLES:
            index = (switch - POLES) // 4
            if self.parting.isdisjoint(self._faulted_phases(index)):  # the leaks go with the last
                self.ohm[fault_switch(index, 0) : fault_switch(index, 4)] = [math.inf] * 4
        return switch

    def _faulted_phases(self, index: int) -> list[int]:
        kind = self._faults[index].kind
        return [fault_switch(index, k) for k, phase in enumerate(PHASES) if phase in kind]

    def _burning_ohm(self, switch: int) -> float:
        index, branch = divmod(switch - POLES, 4)
        return max(self._faults[index].resistance_ohm[branch], ARC_LEAST_OHM)

    def _set_arc(self, switch: int, sign: int) -> None:
        fault, burning_ohm = self._faults[(switch - POLES) // 4], self._burning_ohm(switch)
        self._arcs[switch] = sign
        self.ohm[switch] = burning_ohm if sign else burning_ohm + fault.arc_v / ARC_KNEE_A
        self.emf_v[switch] = -sign * fault.arc_v
