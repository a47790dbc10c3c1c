"""The bus-branch model of a power network."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sepy._frozen import BoolArray, ComplexArray, FloatArray, IntArray, Tabular, column, read_only
from sepy.errors import InputError, counted, name_some
from sepy.grid.admittance import Rows, bus_admittance_rows, pi_model
from sepy.grid.topology import find_references
from sepy.grid.validation import as_array, check_network, network_columns

if TYPE_CHECKING:
    import pandas as pd


class BusType(IntEnum):
    """The role of a bus in the power flow, with MATPOWER's codes."""

    PQ = 1
    PV = 2
    SLACK = 3
    ISOLATED = 4


# Defaults that `Network` spreads over all the rows of a column.
_ZERO: Any = 0
_ONE: Any = 1
_NOT_GIVEN: Any = None
_NO_ROWS: Any = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Network(Tabular):
    """Buses, branches and generators, in per unit and radians.

    Each column may be a sequence, or one value for all rows. Buses are named by the user's
    numbers, and every per-bus array in sepy follows the order of ``bus_ids``.

    Parameters
    ----------
    bus_ids : sequence of int
        Any distinct numbers from 0 up, in any order.
    from_bus, to_bus : sequence of int
        The ends of each branch. Parallel branches are circuits 1, 2, ... in this order.
    r, x, b : sequence of float
        Series resistance and reactance, and total charging susceptance.
    tap, shift : sequence of float
        Ratio (1 for a line) and phase shift of the ideal transformer at the from end.
    shunt_from, shunt_to : sequence of complex
        Admittances at a branch's terminals that are switched and measured with it (line reactors).
    in_service : sequence of bool
    bus_types : sequence of BusType
        By default the first bus is the slack and the others are PQ.
    load_p, load_q, shunt_g, shunt_b : sequence of float
        Loads, and bus shunt admittances (``shunt_b`` is positive for a capacitor).
    base_kv : sequence of float
        Rated line-to-line voltages, or 0 where unknown.
    stored_vm, stored_va : sequence of float
        The operating point that came with the data, where the power flow starts.
    bus_names : sequence of str, optional
    bus_areas : sequence of int
    area_references : sequence of int, optional
        The bus that each area takes as its own angle reference.
    gen_bus, gen_p, gen_q, gen_vm, gen_in_service : sequence
        Generators: bus, output and set voltage. A bus may have several.
    base_mva : float
    name : str

    Examples
    --------
    >>> Network(bus_ids=[1, 2], from_bus=[1], to_bus=[2], x=0.1, load_p=[0, 0.5])
    <Network: 2 buses, 1 branch, 0 generators>
    """

    bus_ids: IntArray
    from_bus: IntArray
    to_bus: IntArray
    x: FloatArray
    r: FloatArray = _ZERO
    b: FloatArray = _ZERO
    tap: FloatArray = _ONE
    shift: FloatArray = _ZERO
    shunt_from: ComplexArray = _ZERO
    shunt_to: ComplexArray = _ZERO
    in_service: BoolArray = _ONE
    bus_types: IntArray = _NOT_GIVEN
    load_p: FloatArray = _ZERO
    load_q: FloatArray = _ZERO
    shunt_g: FloatArray = _ZERO
    shunt_b: FloatArray = _ZERO
    base_kv: FloatArray = _ZERO
    stored_vm: FloatArray = _ONE
    stored_va: FloatArray = _ZERO
    bus_names: tuple[str, ...] = ()
    bus_areas: IntArray = _ONE
    area_references: tuple[int, ...] = ()
    gen_bus: IntArray = _NO_ROWS
    gen_p: FloatArray = _ZERO
    gen_q: FloatArray = _ZERO
    gen_vm: FloatArray = _ONE
    gen_in_service: BoolArray = _ONE
    base_mva: float = 100.0
    name: str = ""

    if TYPE_CHECKING:  # a column is stored as an array, but may be given as a list or one value

        def __init__(self, **columns: Any) -> None: ...

    def __post_init__(self) -> None:
        given = self.__dict__  # the class is frozen, so its fields are set through this
        if given["bus_types"] is None:
            n_bus = as_array("bus_ids", self.bus_ids).size
            is_first = np.arange(n_bus) == 0
            given["bus_types"] = np.where(is_first, BusType.SLACK, BusType.PQ)
        given.update(network_columns(given))
        check_network(self)

    @property
    def n_bus(self) -> int:
        """The number of buses."""
        return len(self.bus_ids)

    @property
    def n_branch(self) -> int:
        """The number of branches, in service or not."""
        return len(self.from_bus)

    @property
    def areas(self) -> dict[int, int]:
        """The area of each bus, by bus number."""
        return dict(zip(self.bus_ids.tolist(), self.bus_areas.tolist(), strict=True))

    # Finding buses and branches

    @cached_property
    def _sorted_buses(self) -> tuple[IntArray, IntArray]:
        order = np.argsort(self.bus_ids, kind="stable")
        return self.bus_ids[order], order

    @cached_property
    def _position_by_number(self) -> IntArray | None:
        """Return a look-up table that ends in -1, unless the bus numbers are too far apart."""
        ids = self.bus_ids
        if ids.min() < 0 or ids.max() > 20 * len(ids) + 1000:
            return None
        table = np.full(ids.max() + 2, -1)
        table[ids] = np.arange(len(ids))
        return table

    def find_buses(self, buses: IntArray) -> IntArray:
        """Return the position of each bus number in `bus_ids`, or -1 where there is none."""
        table = self._position_by_number
        if table is not None:
            # A number outside the table is sent to its last entry, which is -1.
            entry = np.minimum(np.maximum(buses, -1), len(table) - 1)
            return table[entry]
        ids, order = self._sorted_buses
        place = np.minimum(ids.searchsorted(buses), len(ids) - 1)
        found = ids[place] == buses
        return np.where(found, order[place], -1)

    def bus_index(self, buses: ArrayLike) -> Any:
        """Return the position of a bus number, or of several, in every per-bus array."""
        given = as_array("A bus number", buses)
        numbers = column("A bus number", given, given.size, np.int64)
        index = self.find_buses(numbers)
        if (index < 0).any():
            raise InputError(f"The network has no bus {name_some(numbers[index < 0])}.")
        return index if given.ndim else int(index[0])

    @cached_property
    def from_index(self) -> IntArray:
        """The position of each branch's from bus."""
        return read_only(self.find_buses(self.from_bus))

    @cached_property
    def to_index(self) -> IntArray:
        """The position of each branch's to bus."""
        return read_only(self.find_buses(self.to_bus))

    @cached_property
    def circuits(self) -> IntArray:
        """Each branch's circuit number among its parallels, from 1; 0 where it has none."""
        ends = np.sort([self.from_bus, self.to_bus], axis=0)  # 1-2 and 2-1 are parallel
        pairs = list(zip(*ends.tolist(), strict=True))
        total = Counter(pairs)
        so_far: Counter[tuple[int, ...]] = Counter()
        circuits = np.zeros(self.n_branch, np.int64)
        for k, pair in enumerate(pairs):
            if total[pair] > 1:
                so_far[pair] += 1
                circuits[k] = so_far[pair]
        return read_only(circuits)

    @cached_property
    def branch_labels(self) -> tuple[str, ...]:
        """The name of each branch, such as ``"1-2"`` or, among parallels, ``"42-49#2"``."""
        rows = zip(self.from_bus, self.to_bus, self.circuits, strict=True)
        return tuple(f"{f}-{t}#{circuit}" if circuit else f"{f}-{t}" for f, t, circuit in rows)

    def branch_index(self, label: str) -> int:
        """Return the position of a branch, named from either end as ``"7-9"`` or ``"42-49#2"``."""
        ends, _, circuit = str(label).replace(" ", "").partition("#")
        one, _, other = ends.partition("-")
        if not (one.isdecimal() and other.isdecimal() and (circuit or "1").isdecimal()):
            raise InputError(f'{label!r} is not a branch label such as "1-2" or "42-49#2".')

        forwards = (self.from_bus == int(one)) & (self.to_bus == int(other))
        backwards = (self.from_bus == int(other)) & (self.to_bus == int(one))
        found = np.flatnonzero(forwards | backwards)
        if len(found) > 1 and not circuit:
            raise InputError(f'{len(found)} branches join {ends}: say which, as "{ends}#1".')
        number = int(circuit or 1)
        if not 1 <= number <= len(found):
            raise InputError(f"The network has no branch {label}.")
        return int(found[number - 1])

    # What is connected to what

    @cached_property
    def _topology(self) -> tuple[BoolArray, IntArray]:
        """Return the branches that carry current, and each bus's reference (-1 if dead)."""
        f = self.from_index
        t = self.to_index
        present = self.bus_types != BusType.ISOLATED.value
        closed = self.in_service & present[f] & present[t]
        generators = self.find_buses(self.gen_bus[self.gen_in_service])
        is_slack = self.bus_types == BusType.SLACK.value
        reference = find_references(f, t, closed, is_slack, generators)
        if reference.max() < 0:
            raise InputError("The network has no slack bus and no generator to energise it.")
        live = closed & (reference[f] >= 0)
        return read_only(live), read_only(reference)

    @property
    def live_branches(self) -> BoolArray:
        """Which branches are in service between energised buses."""
        return self._topology[0]

    @property
    def reference_index(self) -> IntArray:
        """For each bus, the position of its part's reference bus; -1 where not energised."""
        return self._topology[1]

    @cached_property
    def energised(self) -> BoolArray:
        """Which buses are connected to a slack bus, or by a branch to a generator."""
        return read_only(self.reference_index >= 0)

    @property
    def reference_buses(self) -> tuple[int, ...]:
        """The reference of each energised part: its first slack bus, or else generator bus."""
        is_reference = self.reference_index == np.arange(self.n_bus)
        return tuple(self.bus_ids[is_reference].tolist())

    @property
    def zero_injection_buses(self) -> tuple[int, ...]:
        """The energised buses with neither load nor generator."""
        has_load = (self.load_p != 0) | (self.load_q != 0)
        has_generator = np.isin(self.bus_ids, self.gen_bus[self.gen_in_service])
        is_slack = self.bus_types == BusType.SLACK  # it supplies power, generator or not
        passive = ~(has_load | has_generator | is_slack)
        return tuple(self.bus_ids[passive & self.energised].tolist())

    # Admittances

    @cached_property
    def branch_admittances(self) -> ComplexArray:
        """The rows ``y_ff, y_ft, y_tf, y_tt`` of every branch; zero where it is not live."""
        live = self.live_branches
        impedance = np.where(live, self.r + 1j * self.x, 1.0)  # an open branch may have none
        series: Any = 1 / impedance
        ratio = self.tap * np.exp(1j * self.shift)
        y = pi_model(series, self.b, ratio)
        # Line reactors stand at the terminals, outside the transformer.
        y[0] += self.shunt_from
        y[3] += self.shunt_to
        return read_only(y * live)

    def _branch_currents(self, V: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the current into each branch at its from end, and at its to end."""
        V_f = V[self.from_index]
        V_t = V[self.to_index]
        y_ff, y_ft, y_tf, y_tt = self.branch_admittances
        I_f = y_ff * V_f + y_ft * V_t
        I_t = y_tf * V_f + y_tt * V_t
        return I_f, I_t

    def _ybus_rows(self, y: ComplexArray, shunts: ComplexArray) -> Rows:
        """Return the Ybus that these admittances give, on the live branches and buses only."""
        live = self.live_branches
        f = self.from_index[live]
        t = self.to_index[live]
        y_live = y.compress(live, axis=1)
        return bus_admittance_rows(f, t, y_live, shunts * self.energised)

    @property
    def ybus(self) -> sparse.csr_array:
        """The sparse bus admittance matrix, bus shunts included."""
        shunts = self.shunt_g + 1j * self.shunt_b
        start, columns, values = self._ybus_rows(self.branch_admittances, shunts)
        Y = sparse.csr_array((values, columns, start), (self.n_bus, self.n_bus))
        return Y.sorted_indices()

    # Changed copies

    def replace(self, **columns: Any) -> "Network":
        """Return a copy with whole columns changed, as in ``net.replace(r=0)``."""
        unknown = columns.keys() - self.__dataclass_fields__.keys()
        if unknown:
            raise InputError(f"A network has no column {name_some(sorted(unknown))}.")
        return dataclasses.replace(self, **columns)

    def with_branch(self, label: str, **parameters: complex) -> "Network":
        """Return a copy with one branch changed, as in ``net.with_branch("7-9", x=0.41)``.

        The parameters are ``r``, ``x``, ``b``, ``tap``, ``shift`` and ``in_service``.
        """
        unknown = parameters.keys() - {"r", "x", "b", "tap", "shift", "in_service"}
        if unknown:
            raise InputError(f"A branch has no parameter {name_some(sorted(unknown))}.")
        for key, new in parameters.items():
            value = as_array(key, new, bool if key == "in_service" else float)
            if value.size != 1 or value.dtype.kind not in "biuf":
                raise InputError(f"{key} must be one number, not {new!r}.")
        chosen = np.arange(self.n_branch) == self.branch_index(label)
        columns = {}
        for key, new in parameters.items():
            columns[key] = np.where(chosen, new, getattr(self, key))
        return self.replace(**columns)

    def with_load(self, factor: ArrayLike) -> "Network":
        """Return a copy with the loads scaled by one factor, or one per bus.

        Generators keep their schedule, so the slack bus takes up the difference.
        """
        given = as_array("The load factor", factor)
        scale = column("The load factor", given, self.n_bus, float)
        return self.replace(load_p=self.load_p * scale, load_q=self.load_q * scale)

    # Display

    def summary(self) -> str:
        """Describe the network in one line."""
        sizes = {"bus": self.n_bus, "branch": self.n_branch, "generator": len(self.gen_bus)}
        census = ", ".join(counted(number, noun) for noun, number in sizes.items())
        title = f"Network {self.name}".strip()
        return f"{title}: {census}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of buses, in per unit."""
        import pandas as pd

        table: dict[str, Any] = {"name": self.bus_names} if self.bus_names else {}
        type_names = ("PQ", "PV", "slack", "isolated")
        table["type"] = [type_names[code - 1] for code in self.bus_types]
        gen_at = self.find_buses(self.gen_bus)
        output = self.gen_p * self.gen_in_service
        table["gen_p"] = np.bincount(gen_at, output, self.n_bus)  # a bus's generators add up
        for key in ("load_p", "load_q", "shunt_g", "shunt_b"):
            table[key] = getattr(self, key)
        return pd.DataFrame(table, index=pd.Index(self.bus_ids, name="bus"))

    def branch_frame(self) -> "pd.DataFrame":
        """Return the table of branches, in per unit, with the phase shift in degrees."""
        import pandas as pd

        table = {key: getattr(self, key) for key in ("r", "x", "b", "tap")}
        table["shift_deg"] = np.degrees(self.shift)
        table["in_service"] = self.in_service
        return pd.DataFrame(table, index=pd.Index(self.branch_labels, name="branch"))
