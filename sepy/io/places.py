"""What a row of a table measures, and where that is in the network or the feeder."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sepy.errors import InputError
from sepy.feeders import Feeder
from sepy.grid import Network
from sepy.io.cells import Row
from sepy.io.units import per_unit_factor
from sepy.metering import Plan
from sepy.metering.kinds import KINDS, NO_BUS, THETA, P, format_label, kind_code

_PHASES = {"1": 1, "2": 2, "3": 3, "a": 1, "b": 2, "c": 3}


class Place(NamedTuple):
    """What a row measures, and where."""

    code: int
    bus: int
    to: int = NO_BUS
    circuit: int = 0


class Finder:
    """Finds each row's place in the network, so that an error can name the row."""

    net: Network | Feeder
    places: tuple[str, ...] = ()

    def __init__(self, net: Network) -> None:
        self.net = net
        self.buses = {bus: k for k, bus in enumerate(net.bus_ids.tolist())}
        ends = zip(net.from_bus.tolist(), net.to_bus.tolist(), strict=True)
        self.parallels = Counter(map(frozenset, ends))

    def label(self, place: Place) -> str:
        """Name the measurement at a place."""
        return format_label(*place)

    def plan(self, places: Sequence[Place], sigmas: ArrayLike, names: Sequence[str]) -> Plan:
        """Make the plan of the measurements at these places."""
        codes, buses, to, circuits = np.array(places, np.int64).reshape(-1, 4).T
        return Plan(
            codes, buses, sigmas, to_buses=to, circuits=circuits, names=names, places=self.places
        )

    def per_unit(self, row: Row, place: Place) -> float:
        """Return what turns a number in the row's unit into per unit or radians."""
        unit = "" if row.is_missing("unit") else row.text("unit")
        try:
            return per_unit_factor(self.net, place.code, self.buses[place.bus], unit)
        except InputError as error:
            raise row.error("unit", str(error)) from None

    def sigma(self, row: Row, place: Place) -> float:
        """Read a row's standard deviation, in its own unit."""
        sigma = self.number(row, "sigma", place)
        if not sigma > 0:
            problem = f"it must be positive, not {sigma:g}. The measurement is {self.label(place)}."
            raise row.error("sigma", problem)
        return sigma

    def number(self, row: Row, column: str, place: Place) -> float:
        """Read a number, and name the measurement in any error."""
        try:
            return row.number(column)
        except InputError as error:
            raise InputError(f"{error} The measurement is {self.label(place)}.") from None

    def branch(self, row: Row) -> str:
        """Name the branch whose status a row gives."""
        if isinstance(self.net, Feeder):
            raise row.error("kind", "a feeder's switches are those of its script.")
        if row.is_missing("to"):
            raise row.error("to", "a status is that of a branch, so it needs the far bus.")
        _, bus, to, circuit = self._locate(row, P, "the status of {place}")
        return self.net.branch_labels[self.net.branch_index(f"{bus}-{to}#{circuit or 1}")]

    def code(self, row: Row) -> int:
        """Read a row's kind of measurement."""
        kind = row.text("kind")[:60]
        try:
            return kind_code(kind)
        except InputError as error:
            advice = " A note must start with #, and units belong in a column 'unit'."
            raise row.error("kind", f"{error}{advice * row.is_missing('bus')}") from None

    def place(self, row: Row) -> Place:
        """Read what a row measures, and check that the network has that place."""
        code = self.code(row)
        return self._locate(row, code, KINDS[code] + "({place})")

    def _locate(self, row: Row, code: int, wording: str) -> Place:
        bus = row.whole("bus")
        to = NO_BUS if row.is_missing("to") else row.whole("to")
        circuit = None if row.is_missing("circuit") else row.whole("circuit")
        where = str(bus) + f"-{to}" * (to != NO_BUS) + f"#{circuit}" * bool(circuit)
        label = wording.format(place=where)

        if bus not in self.buses:
            raise row.error("bus", f"the network has no bus {bus}, for {label}.")
        if to == NO_BUS:
            if circuit not in (None, 0, 1):
                raise row.error("circuit", f"{label} has a circuit but no 'to' bus.")
            return Place(code, bus)
        if code <= THETA:
            raise row.error("to", f"{label} is a voltage, measured at a bus: leave it empty.")
        count = self.parallels[frozenset((bus, to))]
        if count == 0:
            raise row.error("to", f"the network has no branch {bus}-{to}, for {label}.")
        if circuit is None and count > 1:
            raise row.error(
                "circuit", f"{label} is on one of {count} parallel branches: say which."
            )
        if circuit is not None and not 1 <= circuit <= count:
            raise row.error("circuit", f"{label} needs a circuit from 1 to {count}, not {circuit}.")
        return Place(code, bus, to, (circuit or 0) if count > 1 else 0)


class NodeFinder(Finder):
    """Finds each row's place in a feeder, from the names of its buses and its phase."""

    def __init__(self, feeder: Feeder) -> None:
        self.net = feeder
        self.places = feeder._circuit.places
        self.find = feeder._place
        self.buses = dict(enumerate(feeder._circuit.node_of.tolist()))

    def label(self, place: Place) -> str:
        """Name the measurement at a place."""
        return format_label(place.code, self.places[place.bus])

    def place(self, row: Row) -> Place:
        """Read what a row measures, and check that the feeder has that place."""
        code = self.code(row)
        phase = _PHASES.get(row.text("phase").lower())
        if phase is None:
            raise row.error("phase", "each row for a feeder needs 1, 2 or 3, or A, B or C.")
        if not row.is_missing("circuit") and row.whole("circuit") > 1:
            raise row.error("circuit", "a feeder's flow is that of all circuits between two buses.")
        node = f"{row.text('bus')}.{phase}"
        if row.is_missing("to"):
            return Place(code, self._found(row, "bus", node))
        if code <= THETA:
            raise row.error("to", "a voltage is measured from a node to ground: leave it empty.")
        self._found(row, "bus", node)
        return Place(code, self._found(row, "to", f"{node}-{row.text('to')}"))

    def _found(self, row: Row, column: str, name: str) -> int:
        try:
            return self.find(name)
        except InputError as error:
            raise row.error(column, str(error)) from None


def finder_for(net: Network | Feeder) -> Finder:
    """Return the finder that suits a network or a feeder."""
    return NodeFinder(net) if isinstance(net, Feeder) else Finder(net)
