"""The measurement model: a plan bound to a network."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, ComplexArray, FloatArray, IntArray, read_only
from sepy.errors import InputError, name_some
from sepy.grid import Network, State
from sepy.grid.admittance import Rows
from sepy.grid.state import flat_angles
from sepy.linalg.pattern import Pattern, analyse_pattern
from sepy.metering.equations import evaluate, meter_rows
from sepy.metering.kinds import I_ANGLE, I_RE, THETA
from sepy.metering.plan import Plan
from sepy.metering.zero_injections import zero_injection_plan


class UnbalancedNetwork(ABC):
    """A network with a voltage for each phase, which makes its own measurement model."""

    @abstractmethod
    def _model(self, plan: Plan) -> "MeasurementModel": ...


class MeasurementModel:
    """The functions ``h(x)`` and ``H(x)`` of a plan's measurements on a network.

    `measure` and `jacobian` take a `State` and give what a textbook would. `linearise` is the
    form that the estimators iterate on. Prefer `measurement_model`, which remembers models.

    Parameters
    ----------
    net : Network
    plan : Plan
    references : iterable of int, optional
        The buses whose angle is held. By default, the reference bus of each energised part
        that has no phasor to set its frame.

    Attributes
    ----------
    location : Location
        The bus and branch of each measurement.
    active : ndarray of bool
        The measurements that tell something about the state; not those on dead buses or branches.
    references : tuple of int
    free : ndarray of bool, shape (2, buses)
        Which angles (first row) and magnitudes (second row) are unknowns.
    held : ndarray, shape (2, buses)
        1 for the other states and 0 for those: the diagonal that completes a gain matrix.
    balanced : bool
        False for a feeder, to which the DC model and decoupled observability do not apply.
    stiff : bool
        True for a feeder, whose admittances span ten orders. Its constraints bring their own
        sigmas, and its variances are found in square-root form.
    nominal_vm : float or ndarray
        The magnitude that is normal at each bus.
    """

    balanced = True
    stiff = False
    nominal_vm: float | FloatArray = 1.0

    def __init__(self, net: Network, plan: Plan, references: Iterable[int] | None = None) -> None:
        if not (isinstance(net, Network) and isinstance(plan, Plan)):
            given = f"{type(net).__name__} and {type(plan).__name__}"
            raise InputError(f"Expected a Network and a Plan, not {given}.")
        self.network = net
        self.plan = plan
        self.location = plan.locate(net)
        self.active = read_only(self._usable())
        self._dead_rows = (~self.location.live).nonzero()[0]
        is_angle = (plan.codes == THETA) | (plan.codes == I_ANGLE)
        self._angle_rows = is_angle.nonzero()[0]

        if references is None:
            # A phasor ties its part of the grid to the PMUs' clock, so no angle is held there.
            is_rectangular = plan.codes >= I_RE
            phasors = self.active & (is_angle | is_rectangular)
            phasor_buses = self.location.bus[phasors]
            is_reference = net.reference_index == np.arange(net.n_bus)
            is_reference[net.reference_index[phasor_buses]] = False
            self._reference_index = is_reference.nonzero()[0]
        else:
            self._reference_index = net.bus_index(list(references))
        self.references = tuple(net.bus_ids[self._reference_index].tolist())

        self.free = read_only(self._unknowns())
        self._free = self.free.astype(float)  # as the factor that clears a held state's column
        self.held = 1.0 - self._free

        shunts = net.shunt_g + 1j * net.shunt_b
        self._rows = self._admittance_rows(net.branch_admittances, shunts)

    def _usable(self) -> BoolArray:
        """Return `active`. The DC model and a feeder's model have rules of their own."""
        return self.location.live

    def _unknowns(self) -> BoolArray:
        """Return `free`: both states of every energised bus, but for the reference angles."""
        energised = self.network.energised
        free = np.array([energised, energised])
        free[0, self._reference_index] = False
        return free

    def _admittance_rows(self, y: ComplexArray, shunts: ComplexArray) -> Rows:
        """Return the admittances of each measurement's current, from these branches and shunts."""
        net = self.network
        where = self.location
        ybus = net._ybus_rows(y, shunts)
        return meter_rows(
            self.plan.codes,
            where.bus,
            where.branch,
            where.at_from,
            net.from_index,
            net.to_index,
            y,
            ybus,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.plan, self.references)

    def with_plan(self, plan: Plan, references: Iterable[int] | None = None) -> "MeasurementModel":
        """Return the same kind of model for another plan, by default with the same references."""
        if references is None:
            references = self.references
        return type(self)(self.network, plan, references)

    def __repr__(self) -> str:
        return f"<Measurement model: {len(self.plan)} measurements, {self.n_states} states>"

    @property
    def n_states(self) -> int:
        """The number of unknowns."""
        return int(self.free.sum())

    @property
    def state_labels(self) -> tuple[str, ...]:
        """The unknowns, in the order of the Jacobian's columns: angles, then magnitudes."""
        ids = self.network.bus_ids
        angles = [f"theta({bus})" for bus in ids[self.free[0]]]
        magnitudes = [f"V({bus})" for bus in ids[self.free[1]]]
        return tuple(angles + magnitudes)

    def measure(self, state: State) -> FloatArray:
        """Return ``h(x)``: what each measurement would be, without error, in this state."""
        h, _ = self.linearise(self.pack(state))
        return h

    def jacobian(self, state: State) -> sparse.csr_array:
        """Return the sparse ``H(x)``, a row per measurement and a column per `state_labels`."""
        _, H = self.linearise(self.pack(state))
        return self.to_sparse(H)

    def residuals(self, z: FloatArray, h: FloatArray) -> FloatArray:
        """Return ``z - h``, with differences of angles wrapped into [-pi, pi]."""
        r = z - h
        if len(self._angle_rows):
            whole_turns = np.round(r[self._angle_rows] / (2 * np.pi))
            r[self._angle_rows] -= 2 * np.pi * whole_turns
        return r

    # The form that the solvers work with

    def flat(self) -> FloatArray:
        """Return the ``x`` to start from when nothing has been measured."""
        va = flat_angles(self.network)
        vm = np.ones(self.network.n_bus)
        return np.array([va, vm])

    def constraints(self, zero_injections: tuple[int, ...]) -> Plan:
        """Return the quantities that are exactly zero, as rows of a plan."""
        return zero_injection_plan(zero_injections)

    def surely_observable(self, used: BoolArray) -> bool:
        """Offer a proof of observability that spares a model which is not `balanced` its test."""
        return False

    def pack(self, state: State) -> FloatArray:
        """Return a state as the array ``x`` of shape (2, buses): angles, then magnitudes."""
        net = self.network
        if not isinstance(state, State):
            raise InputError(
                f"Expected a power flow, estimate or State, not {type(state).__name__}."
            )
        if state.network is not net and not np.array_equal(state.network.bus_ids, net.bus_ids):
            raise InputError("The state belongs to a network with other buses.")
        # A dead bus gets a flat voltage, so that its NaN cannot spread through the sums.
        x = np.where(net.energised, [state.va, state.vm], [[0.0], [1.0]])
        finite = np.isfinite(x)
        if not finite.all():
            missing = name_some(net.bus_ids[~finite.all(axis=0)])
            raise InputError(f"The state has no finite voltage at bus {missing}.")
        return x

    def unpack(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``vm`` and ``va`` from the array ``x``, with NaN at dead buses."""
        va, vm = np.where(self.network.energised, x, np.nan)
        return vm, va

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``h(x)``, and ``H(x)`` as an array of shape (entries, 2) on `pattern`.

        Each entry holds the derivatives by one bus's angle and magnitude, or zero for a state
        that is held.
        """
        h, H = evaluate(self.plan.codes, self._rows, x, self._free)
        if len(self._dead_rows):
            h[self._dead_rows] = 0.0
        return h, H

    @property
    def row_pattern(self) -> tuple[IntArray, IntArray]:
        """The buses that each measurement depends on, in compressed rows, its own bus first."""
        start, buses, _ = self._rows
        return start, buses

    @cached_property
    def pattern(self) -> Pattern:
        """The ordering and the sparsity of the gain matrix, worked out once."""
        start, buses = self.row_pattern
        return analyse_pattern(start, buses, self.network.n_bus)

    def to_sparse(self, H: FloatArray) -> sparse.csr_array:
        """Turn the ``H`` of `linearise` into a sparse matrix over the unknowns."""
        start, buses = self.row_pattern
        n = self.network.n_bus
        # An entry at bus j holds two columns: j for the angle, and n + j for the magnitude.
        columns = np.column_stack([buses, buses + n]).ravel()
        shape = (len(self.plan), 2 * n)
        by_every_state = sparse.csr_array((H.ravel(), columns, 2 * start), shape)
        unknowns = np.flatnonzero(self.free)
        return by_every_state[:, unknowns].sorted_indices()


def measurement_model(net: Network | UnbalancedNetwork, plan: Plan) -> MeasurementModel:
    """Return the measurement model of a plan on a network.

    The latest models are remembered, so that scans of one plan share their symbolic analysis.

    Parameters
    ----------
    net : Network or Feeder
    plan : Plan

    Returns
    -------
    MeasurementModel

    Raises
    ------
    InputError
        If a measurement's bus or branch is unknown, or its circuit is ambiguous.
    """
    if isinstance(net, UnbalancedNetwork):
        return net._model(plan)
    if isinstance(net, Network) and isinstance(plan, Plan):
        return _remembered(net, plan)
    # The cache would fail on hashing a list, say. The model names the wrong type.
    return MeasurementModel(net, plan)


_remembered = lru_cache(maxsize=16)(MeasurementModel)
