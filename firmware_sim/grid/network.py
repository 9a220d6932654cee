"""The circuit with its switches in one position: a linear system, solved by its modes."""

from __future__ import annotations

import functools
import math

import numpy as np

from faultfit.firmware_sim.grid.circuit import POLES, SOURCE_BRANCHES, Circuit
from faultfit.firmware_sim.grid.topology import Kind, find_loops
from faultfit.firmware_sim.grid.waveform import Complex
from faultfit.model.line import Matrix

# A network's outputs: the twelve channels, what a converter at end 2 measures, the current in each
# switch, and last the `store`: all branch currents and charged nodes' voltages.
BUS2_VOLTAGE, SOURCE2_CURRENT = slice(12, 15), slice(15, 18)
FIRST_SWITCH_CURRENT = 18

# Less than this is a short circuit. Across capacitance, a smaller resistance makes a mode so fast
# that rounding spoils the slow ones.
_LEAST_OHM, LEAST_OHM_ACROSS_CAPACITANCE = 1e-9, 1e-3


class Network:
    """dx/dt = a x + b emf and outputs = c x + d emf, for emfs in the sources and the switches.

    x holds inductive loop currents and free capacitor voltages, scaled so that x.x / 2 is the
    stored energy. Then `a` is close to normal, and its eigenvectors are well conditioned.

    Every emf is Re(exp(drive_rates * t) @ drive); `drive` is (rates, sources + switches).
    """

    def __init__(self, circuit: Circuit, switch_ohm: tuple[float, ...], drive_rates: Complex):
        branches, charged = len(circuit.graph.ends), circuit.graph.charged
        inputs = SOURCE_BRANCHES + circuit.switches
        least_ohm = LEAST_OHM_ACROSS_CAPACITANCE if charged else _LEAST_OHM
        kinds = [Kind.INDUCTIVE] * (branches - circuit.dampers) + [Kind.RESISTIVE] * circuit.dampers
        r_ohm = circuit.r_ohm.copy()
        for branch, ohm in enumerate(switch_ohm, SOURCE_BRANCHES):
            if least_ohm <= ohm < math.inf:
                kinds[branch], r_ohm[branch, branch] = Kind.RESISTIVE, ohm
            else:
                kinds[branch] = Kind.SHORT if ohm < least_ohm else Kind.OPEN
        loops = find_loops(circuit.graph, tuple(kinds))

        # Each quantity below is a matrix that gives it from the vector (x, emf).
        coils = _unit_energy(loops.inductive, circuit.l_h)
        plates = _unit_energy(loops.free, circuit.c_f)
        first_plate, states = coils.shape[1], coils.shape[1] + plates.shape[1]
        store = np.zeros((branches + charged, states + inputs))
        store[:branches, :first_plate], store[branches:, first_plate:states] = coils, plates
        current, voltage = store[:branches], store[branches:]
        emf = np.zeros_like(current)
        emf[:inputs, states:] = np.eye(inputs)

        push = loops.leaving.T @ voltage + emf
        if loops.resistive.size:  # loops without inductance follow the state at once
            around = loops.resistive.T
            current = current + loops.resistive @ np.linalg.solve(
                around @ r_ohm @ loops.resistive, around @ (push - r_ohm @ current)
            )
        resistive_drop = r_ohm @ current
        slope = coils.T @ (push - resistive_drop)
        drop = resistive_drop + circuit.l_h @ coils @ slope - emf
        watched = loops.from_drops[circuit.watched_nodes] @ drop
        if charged:
            leaving = loops.leaving @ current
            charging = -plates.T @ leaving
            slope = np.concatenate((slope, charging))
            current = current + loops.short_current @ (circuit.c_f @ plates @ charging + leaving)
            watched += loops.from_charged[circuit.watched_nodes] @ voltage
        poles = current[SOURCE_BRANCHES : SOURCE_BRANCHES + POLES]
        outputs = np.concatenate(
            (watched[:3], poles[:3], watched[3:6], poles[3:], watched[6:], current[3:inputs], store)
        )

        self._a, self._b = slope[:, :states], slope[:, states:]
        self._c, self._d = outputs[:, :states], outputs[:, states:]
        self._symmetric = not charged
        self._drive_rates = drive_rates
        # At a switching, each loop keeps its flux and each free node its charge.
        self._from_store = np.zeros((states, branches + charged))
        self._from_store[:first_plate, :branches] = coils.T @ circuit.l_h
        self._from_store[first_plate:, branches:] = plates.T @ circuit.c_f
        self.store = slice(FIRST_SWITCH_CURRENT + circuit.switches, None)

    def steady(self, drive: Complex) -> Complex:
        """Return the outputs' amplitudes, a row for each drive rate, once transients have gone."""
        systems = self._drive_rates[:, None, None] * np.eye(len(self._a)) - self._a
        state = np.linalg.solve(systems, (drive @ self._b.T)[:, :, None])[:, :, 0]
        amplitudes: Complex = state @ self._c.T + drive @ self._d.T
        return amplitudes

    @functools.cached_property
    def _modes(self) -> tuple[Complex, Complex, Complex, Complex]:
        """Return the eigenvalues, and maps from emf to modes, store to modes, modes to outputs."""
        if self._symmetric:
            values, vectors = np.linalg.eigh(self._a)
            inverse = vectors.T
        else:
            values, vectors = np.linalg.eig(self._a)
            inverse = np.linalg.inv(vectors)
        kept = values.imag >= 0  # a conjugate pair is twice the real part of one of them
        inverse = inverse[kept]
        vectors = vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)
        return (
            values[kept].astype(complex),
            (inverse @ self._b).T.astype(complex),
            (inverse @ self._from_store).astype(complex),
            (self._c @ vectors).T.astype(complex),
        )

    @functools.cached_property
    def rates(self) -> Complex:
        """The rates of a transient's terms: the drive's, then the modes'."""
        return np.concatenate((self._drive_rates, self._modes[0]))

    @functools.cached_property
    def _gains(self) -> tuple[Complex, Complex]:
        """Return each mode's gain at each drive rate, and at its conjugate."""
        rates, values = self._drive_rates[:, None], self._modes[0]
        return 0.5 / (rates - values), 0.5 / (rates.conj() - values)

    def transient(self, drive: Complex, store: Matrix) -> Complex:
        """Return the outputs' amplitudes, a row for each of `rates`, from this stored energy."""
        _, from_emf, from_store, to_outputs = self._modes
        forced = drive @ from_emf * self._gains[0]
        mirrored = drive.conj() @ from_emf * self._gains[1]
        free = from_store @ store - (forced + mirrored).sum(axis=0)
        driven = forced @ to_outputs + (mirrored @ to_outputs).conj() + drive @ self._d.T
        return np.concatenate((driven, free[:, None] * to_outputs))


def _unit_energy(basis: Matrix, weight: Matrix) -> Matrix:
    """Return a basis of the same space that is orthonormal under an L or C matrix."""
    if not basis.size:
        return basis
    scaled: Matrix = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ weight @ basis)).T
    return scaled
