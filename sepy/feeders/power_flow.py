"""The power flow of a feeder with fixed taps, by the fixed-point iteration on its currents."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from sepy._frozen import ComplexArray, FloatArray
from sepy.errors import ConvergenceError, InputError, advice
from sepy.feeders.circuit import Circuit
from sepy.feeders.parts import BALANCED, GROUND, Load, Source
from sepy.feeders.wiring import summing

_TOLERANCE = 1e-8  # per unit
_ROUND_OFF = 1e-5  # a smaller step that has stopped shrinking is the noise of the arithmetic
_MAX_ITERATIONS = 200


class PowerFlow:
    """Solves ``A V + C I(V) = E``, where the loads draw the currents ``I(V)`` from the nodes.

    ``A`` is Ybus, but for the rows of the source's nodes, which say that ``V + Z I`` is the
    source's voltage ``E``. Each step corrects ``V`` by a constant matrix: ``A`` with the loads as
    admittances. Without them it would be nearly singular behind a delta winding.

    Attributes
    ----------
    start : ndarray
        The voltages given as ``solution``, or else those with no load.
    """

    def __init__(
        self, circuit: Circuit, loads: Sequence[Load], source: Source, solution: ComplexArray | None
    ) -> None:
        self._circuit = circuit
        self._A = network_matrix(circuit)
        self._E = np.zeros(len(circuit.loaded), complex)
        self._E[circuit.source_nodes] = source.voltage * BALANCED
        self._power = np.array([load.power for load in loads], complex)
        self._exponent = np.array([load.exponent for load in loads])
        self._rated = np.where([load.other == GROUND for load in loads], 1.0, np.sqrt(3))
        self.start = factorise(self._A).solve(self._E) if solution is None else solution

        admittances = sparse.diags_array(
            self.load_currents(self.start) / (circuit.across @ self.start)
        )
        self._factor = factorise(self._A + circuit.drawn @ admittances @ circuit.across)

    def load_currents(self, V: ComplexArray) -> ComplexArray:
        """Return the current that each load draws at these voltages."""
        U = self._circuit.across @ V
        S = self._power * (np.abs(U) / self._rated) ** self._exponent
        return np.conj(S / U)

    def step(self, V: ComplexArray) -> ComplexArray:
        """Return the correction to some voltages, which is zero at the solution."""
        drawn = self._circuit.drawn @ self.load_currents(V)
        return self._factor.solve(self._E - self._A @ V - drawn)

    def first_iterate(self) -> ComplexArray:
        """Return the voltages after one step, which exist even if the load is too great."""
        return self.start + self.step(self.start)

    def solve(self) -> ComplexArray:
        """Return the voltages, or raise a ConvergenceError."""
        V = self.start
        last_size = np.inf
        for _ in range(_MAX_ITERATIONS):
            dV = self.step(V)
            V = V + dV
            size = np.abs(dV).max()
            if size < _TOLERANCE or last_size <= size < _ROUND_OFF:
                return V
            last_size = size
        raise ConvergenceError(
            "The power flow did not converge. The load may be more than the feeder can carry"
            + advice(": try feeder.with_load(0.5).", ".")
        )


def network_matrix(circuit: Circuit) -> sparse.csr_array:
    """Return ``A``: Ybus, with ``V + Z I`` in the rows of the source's nodes."""
    n = len(circuit.loaded)
    elsewhere: FloatArray = np.ones(n)
    elsewhere[circuit.source_nodes] = 0.0
    to_source = summing(circuit.source_nodes, np.arange(3), (n, 3))
    return sparse.diags_array(elsewhere) @ circuit.ybus + to_source @ circuit.behind


def factorise(A: sparse.csr_array) -> SuperLU:
    """Factorise a matrix of the network, or say that a part of it floats."""
    try:
        return splu(A.tocsc())
    except RuntimeError:
        raise InputError("A part of the feeder has no path to the source or ground.") from None
