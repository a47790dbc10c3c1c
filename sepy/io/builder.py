"""Collects the records of a network file, one at a time, into a Network."""

from typing import Any

from sepy.errors import InputError
from sepy.grid import Network
from sepy.io.text import Line

Record = dict[str, Any]


class NetworkBuilder:
    """Buses, branches and generators as records whose keys are the columns of `Network`."""

    def __init__(self) -> None:
        self.buses: dict[int, Record] = {}
        self.branches: list[Record] = []
        self.generators: list[Record] = []

    def add_bus(self, line: Line, number: int, **columns: Any) -> Record:
        """Add a bus, with no load or shunt unless given."""
        if number in self.buses:
            raise line.error(f"bus {number} is defined twice.")
        nothing = dict.fromkeys(("load_p", "load_q", "shunt_g", "shunt_b"), 0.0)
        self.buses[number] = {"bus_ids": number, **nothing, **columns}
        return self.buses[number]

    def bus(self, line: Line, number: int) -> Record:
        """Return the record of a bus that a line refers to."""
        if number not in self.buses:
            raise line.error(f"bus {number} is not among the buses.")
        return self.buses[number]

    def add_branch(self, line: Line, from_bus: int, to_bus: int, **columns: Any) -> Record:
        """Add a branch between known buses."""
        self.bus(line, from_bus)
        self.bus(line, to_bus)
        self.branches.append({"from_bus": from_bus, "to_bus": to_bus, **columns})
        return self.branches[-1]

    def add_generator(self, line: Line, bus: int, **columns: Any) -> None:
        """Add a generator at a known bus."""
        self.bus(line, bus)
        self.generators.append({"gen_bus": bus, **columns})

    def build(self, name: str, base_mva: float) -> Network:
        """Make the network. A column that a record lacks takes its default."""
        if not self.branches:
            raise InputError("The file has no branches.")
        fields, columns = Network.__dataclass_fields__, {}
        for records in (list(self.buses.values()), self.branches, self.generators):
            for key in {key for record in records for key in record}:
                columns[key] = [record.get(key, fields[key].default) for record in records]
        return Network(name=name, base_mva=base_mva, **columns)


def power_base(line: Line, value: float) -> float:
    """Check the MVA base before anything is divided by it."""
    if not value > 0:
        raise line.error(f"the MVA base must be positive, not {value:g}.")
    return value
