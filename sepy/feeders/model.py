"""The measurement model of a feeder: the equations of a network, on other rows of admittances."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, ComplexArray, FloatArray, IntArray, read_only
from sepy.errors import InputError
from sepy.feeders.circuit import Circuit
from sepy.grid.admittance import Rows
from sepy.metering import MeasurementModel, Plan
from sepy.metering.kinds import I_ANGLE, I_IM, I_RE, THETA, P, Q, V
from sepy.metering.plan import Location

# A current is a sum of terms y V that nearly cancel, so it is known only to the round-off of those
# terms. A constraint's sigma is about a hundred times that. With a smaller one, the rotations would
# take its round-off for information. With a larger one, it would no longer hold a delta's voltages
# to ground, which only a transformer's leakage sets.
_ROUND_OFF = 3e-14


class FeederModel(MeasurementModel):
    """A plan bound to a feeder. Every node's angle and magnitude is an unknown."""

    balanced = False
    stiff = True

    def __init__(self, net: Any, plan: Plan, references: Iterable[int] | None = None) -> None:
        self._circuit: Circuit = net._circuit
        self._start: ComplexArray = net._start
        if plan.places != self._circuit.places:
            raise InputError(
                "These measurements are not of this feeder. Make them with its plan and "
                "pseudo_measurements, or with read_measurements."
            )
        self.network = net
        self.plan = plan
        self.references = ()  # the source's angle is a constraint instead
        self.nominal_vm = np.abs(self._start)

        node = self._circuit.node_of[plan.buses]
        terminal = np.where(plan.buses < net.n_bus, -1, plan.buses)
        self.active = read_only(np.ones(len(plan), bool))
        self.location = Location(node, terminal, terminal >= 0, self.active)
        self._angle_rows = np.flatnonzero(plan.is_kind("theta", "I_angle"))
        self._dead_rows = np.empty(0, np.int64)

        self.free = read_only(np.ones((2, net.n_bus), bool))
        self._free = self.free.astype(float)
        self.held = 1.0 - self._free

    @cached_property
    def _rows(self) -> Rows:  # type: ignore[override]
        """Made on first use: an estimate needs only the model that has the constraints too."""
        currents = self._circuit.currents[self.plan.buses]
        return _own_node_first(currents, self.location.bus, self.plan.codes)

    def flat(self) -> FloatArray:
        """Return the script's solution, or else one step of the power flow from no load."""
        return np.array([np.angle(self._start), np.abs(self._start)])

    def constraints(self, zero_injections: tuple[int, ...]) -> Plan:
        """Return the zero currents and the source's balance; without phasors, its angle too."""
        return self._constraints

    @cached_property
    def _constraints(self) -> Plan:
        circuit = self._circuit
        codes = np.repeat([I_RE, I_IM], len(circuit.zeros))
        rows = np.tile(circuit.zeros, 2)
        has_phasors = ((self.plan.codes == THETA) | (self.plan.codes >= I_ANGLE)).any()
        if not has_phasors:
            codes = np.append(codes, I_IM)
            rows = np.append(rows, len(circuit.places) - 1)
        return Plan(codes, rows, _ROUND_OFF * circuit.term_sizes[rows], places=circuit.places)

    def surely_observable(self, used: BoolArray) -> bool:
        """Say whether the rows hold a power flow's data: the loads, a magnitude and an angle."""
        circuit = self._circuit
        known = np.zeros((I_IM + 1, len(circuit.places)), bool)  # by kind and place
        known[self.plan.codes[used], self.plan.buses[used]] = True
        has_power = (known[P] & known[Q])[: self.network.n_bus]
        has_angle = known[THETA].any() or known[I_IM, -1]
        has_constraints = known[I_RE, circuit.zeros].all()
        return bool(
            has_power[circuit.loaded].all() and known[V].any() and has_angle and has_constraints
        )


def _own_node_first(currents: sparse.csr_array, node: IntArray, codes: IntArray) -> Rows:
    """Put each measurement's own node first in its row of admittances. A voltage needs no more."""
    y = sparse.coo_array(currents)
    m = len(node)
    is_own = y.col == node[y.row]
    own_admittance = np.zeros(m, complex)
    own_admittance[y.row[is_own]] = y.data[is_own]
    others = ~is_own & (codes[y.row] > THETA)

    # The others are already in order of their rows, and each own node goes in before them.
    others_start = np.searchsorted(y.row[others], np.arange(m + 1))
    columns = np.insert(y.col[others].astype(np.int64), others_start[:-1], node)
    values = np.insert(y.data[others], others_start[:-1], own_admittance)
    return others_start + np.arange(m + 1), columns, values


feeder_model = lru_cache(maxsize=16)(FeederModel)
