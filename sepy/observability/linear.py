"""The decoupled linear model ``z = H x``, on which observability is decided.

Each measurement is one row on one of two sides. On the active side the unknowns are the angles,
and on the reactive side the magnitudes. A flow is the difference across its branch, an injection a
weighted sum of such differences, and a voltage its own bus. The weights of an injection are random
susceptances, so that no rows are dependent by a coincidence of values.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sepy._arguments import require_type
from sepy._frozen import BoolArray, IntArray
from sepy.errors import InputError
from sepy.grid import Network
from sepy.linalg.modular import PRIME, ModularFactor, factorise_modular, products, sums
from sepy.metering import MeasurementModel, Plan, Scan, measurement_model
from sepy.metering.kinds import I_ANGLE, I_MAG, I_RE, THETA, P
from sepy.metering.zero_injections import zero_injection_buses, zero_injection_plan

Islands = tuple[tuple[int, ...], ...]


def plan_of(meters: Scan | Plan) -> Plan:
    """Return the plan of a scan, or the plan itself."""
    if not isinstance(meters, Scan | Plan):
        raise InputError(
            f"Expected a Scan or a Plan, not {type(meters).__name__}. "
            "Plan.from_labels makes a plan from a list of labels."
        )
    return meters.plan if isinstance(meters, Scan) else meters


def model_with_constraints(
    net: Network, meters: Scan | Plan, zero_injections: bool | Iterable[int]
) -> tuple[MeasurementModel, BoolArray]:
    """Return the model, with zero injections as its last rows, and a mask of the other rows."""
    require_type("net", net, Network)
    plan = plan_of(meters)
    model = measurement_model(net, plan)  # first, so that an error names the user's own rows
    buses = zero_injection_buses(net, zero_injections)
    if buses:
        model = measurement_model(net, plan + zero_injection_plan(buses))
    measured = np.arange(len(model.plan)) < len(plan)
    return model, measured


def random_numbers(size: int, stream: int) -> IntArray:
    """Draw non-zero numbers modulo the prime: the same on every call for one stream."""
    return np.random.default_rng(stream).integers(1, PRIME, size)


class LinearModel:
    """The rows of a measurement model, in integers modulo the prime.

    Attributes
    ----------
    start, buses, values : ndarray
        The rows, compressed, each with its own bus first.
    row : ndarray
        The measurement of each entry.
    direct, injection : ndarray of bool
        The measurements of a bus's own voltage, and those of a bus's power or current.
    part : ndarray
        For each bus, the position of its part's reference bus, or -1 where it is dead.
    weights, anything : ndarray
        A random number for each row, and one for each bus.
    """

    def __init__(self, model: MeasurementModel) -> None:
        self.network = model.network
        self.plan = model.plan
        self.location = model.location
        self.free = model.free
        self.pattern = model.pattern
        self.start, self.buses = model.row_pattern
        self.n = self.network.n_bus
        self.part = self.network.reference_index

        codes = self.plan.codes
        m = len(codes)
        self.direct = codes <= THETA
        self.injection = ~self.direct & (self.location.branch < 0)
        self._on_active_side = np.isin(codes, (THETA, P, I_RE, I_ANGLE))
        self.row = np.repeat(np.arange(m), np.diff(self.start))
        self._own = self.location.bus[self.row]  # for each entry, the bus of its measurement

        # Each pair of buses has one random susceptance, whichever measurement looks at it.
        pair = self._pair(self._own, self.buses)
        pairs, which = np.unique(pair, return_inverse=True)
        susceptances = random_numbers(len(pairs), 0)
        b = np.where(self._own == self.buses, 0, susceptances[which])

        # A row has -b at each neighbour, and their sum at its own bus; a voltage has 1 there.
        self.values = -b % PRIME
        own_entries = self.start[:-1]
        self.values[own_entries] = np.where(self.direct, 1, sums(self.row, b, m))

        self.weights = random_numbers(m, 1)
        self.anything = random_numbers(self.n, 2)

    def _pair(self, a: IntArray, b: IntArray) -> IntArray:
        """Give each pair of buses one number, the same in either order."""
        return np.minimum(a, b) * self.n + np.maximum(a, b)

    @cached_property
    def unit_values(self) -> IntArray:
        """The entries of ``H`` with unit reactances. An injection counts each parallel branch."""
        net = self.network
        joined = self._pair(net.from_index, net.to_index)[net.live_branches]
        joined = np.sort(joined)

        # How often an entry's pair of buses occurs there is its number of parallel branches.
        pair = self._pair(self._own, self.buses)
        circuits = joined.searchsorted(pair, side="right") - joined.searchsorted(pair)
        is_neighbour = self._own != self.buses
        b = np.where(self.injection[self.row], circuits, 1) * is_neighbour

        values = -b
        own_entries = self.start[:-1]
        values[own_entries] = np.where(self.direct, 1, np.bincount(self.row, b))
        return values

    @cached_property
    def place(self) -> IntArray:
        """A number for each measurement that is shared by the measurements at the same terminal."""
        terminal = self.location.branch * self.n + self.location.bus
        _, place = np.unique(terminal, return_inverse=True)
        return place

    def sides(self, used: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Split the used rows into those of the active and those of the reactive side.

        A current's magnitude or angle alone leaves two solutions, so they count only as a pair.
        """
        magnitudes = used & (self.plan.codes == I_MAG)
        angles = used & (self.plan.codes == I_ANGLE)
        polar = magnitudes | angles
        if polar.any():
            with_both = np.intersect1d(self.place[magnitudes], self.place[angles])
            paired = np.isin(self.place, with_both)
            used = used & (paired | ~polar)
        return used & self._on_active_side, used & ~self._on_active_side

    def factorise(self, rows: BoolArray, held: BoolArray | None = None) -> ModularFactor:
        """Factorise the gain matrix of some rows. Held buses, and dead ones, count as known."""
        known = self.part < 0
        if held is not None:
            known = known | held
        weights = self.weights * rows
        diagonal = self.anything * known  # as if each known bus were measured
        return factorise_modular(self.pattern, self.values, weights, diagonal)

    def times(self, x: IntArray) -> IntArray:
        """Return ``H x``."""
        terms = products(self.values, x[self.buses])
        return sums(self.row, terms, len(self.plan))

    def weighted_residuals(self, factor: ModularFactor, rows: BoolArray, z: IntArray) -> IntArray:
        """Fit the values ``z`` of the rows that were factorised, and return ``W (z - H x)``."""
        w = self.weights * rows

        # Solve the normal equations, G x = H' W z.
        Wz = products(w, z)
        terms = products(self.values, Wz[self.row])
        right_side = sums(self.buses, terms, self.n)
        x = factor.solve(right_side)

        r = (z - self.times(x)) % PRIME
        return products(w, r)

    def spanning(self, groups: NDArray[Any]) -> BoolArray:
        """Return a mask of the measurements whose buses are not all in one group."""
        differs = groups[self.buses] != groups[self._own]
        return np.bincount(self.row[differs], minlength=len(self.plan)) > 0

    def groups(self, values: NDArray[Any]) -> IntArray:
        """Give one number to the buses of a part that have equal values, and -1 to dead buses."""
        _, rank = np.unique(values, return_inverse=True)
        value_and_part = rank * (self.n + 1) + self.part
        _, first, which = np.unique(value_and_part, return_index=True, return_inverse=True)
        first_bus_of_group = first[which]
        return np.where(self.part < 0, -1, first_bus_of_group)

    def islands(self, groups: IntArray) -> Islands:
        """List the bus numbers of each group, in rising order within and between the groups."""
        members: dict[int, list[int]] = {}
        numbers = self.network.bus_ids.tolist()
        for bus, group in sorted(zip(numbers, groups.tolist(), strict=True)):
            if group >= 0:
                members.setdefault(group, []).append(bus)
        return tuple(map(tuple, members.values()))

    def branches_between(self, groups: NDArray[Any]) -> IntArray:
        """Return the positions of the live branches that join two groups."""
        net = self.network
        ends_differ = groups[net.from_index] != groups[net.to_index]
        return np.flatnonzero(net.live_branches & ends_differ)

    def labels(self, rows: NDArray[Any]) -> tuple[str, ...]:
        """Return the labels of the rows in a mask, or at some positions."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        return tuple(self.plan.labels[k] for k in positions.tolist())

    # The frame of the phasors

    def floating_parts(self, used: BoolArray) -> IntArray:
        """Return the parts that have neither a held angle nor a measured one."""
        held_buses = ~self.free[0]
        measured_buses = self.location.bus[used & (self.plan.codes == THETA)]
        fixed = np.zeros(self.n + 1, bool)  # dead buses land on the extra entry
        fixed[self.part[held_buses]] = True
        fixed[self.part[measured_buses]] = True
        names_a_part = self.part == np.arange(self.n)
        return np.flatnonzero(names_a_part & ~fixed[:-1])

    def lone_angles(self, used: BoolArray) -> BoolArray:
        """Return the current angles that have no magnitude. They can still show the frame."""
        active, _ = self.sides(used)
        return used & (self.plan.codes == I_ANGLE) & ~active

    def frame_rotation(self) -> IntArray:
        """Return a change in the current phasors alone, such as a turn of their frame makes."""
        is_current = self.plan.codes >= I_MAG
        return self.times(self.anything) * is_current

    def framed_by_currents(self, used: BoolArray) -> IntArray:
        """Return the parts where other rows would notice a rotation of the current phasors."""
        noticed = self.lone_angles(used)
        currents = used & (self.plan.codes >= I_MAG)
        if currents.any():
            rotation = self.frame_rotation()
            for rows in self.sides(used):
                # A residual is left where no change of the state can imitate the rotation.
                residuals = self.weighted_residuals(self.factorise(rows), rows, rotation)
                noticed |= residuals != 0
        return np.unique(self.part[self.location.bus[noticed]])

    def unframed_parts(self, used: BoolArray) -> IntArray:
        """Return the parts that could turn as a whole with no measurement changed."""
        floating = self.floating_parts(used)
        if len(floating) == 0:
            return floating
        return np.setdiff1d(floating, self.framed_by_currents(used))


_REMEMBERED: WeakKeyDictionary[MeasurementModel, LinearModel] = WeakKeyDictionary()


def linear_model(model: MeasurementModel) -> LinearModel:
    """Return the linear model of a measurement model, which is built once."""
    if model not in _REMEMBERED:
        _REMEMBERED[model] = LinearModel(model)
    return _REMEMBERED[model]
