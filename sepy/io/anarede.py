"""ANAREDE ``.pwf`` files, in the current layout and the old one."""

import cmath
import math
import re
from collections.abc import Iterator

import numpy as np

from sepy.errors import name_some
from sepy.grid import BusType, Network
from sepy.grid.admittance import pi_model
from sepy.io.anarede_layout import Columns, split_sections
from sepy.io.builder import NetworkBuilder, Record, power_base
from sepy.io.text import Line

_BUS_TYPES = {0: BusType.PQ, 1: BusType.PV, 2: BusType.SLACK, 3: BusType.PQ}


def read_anarede(text: str, name: str, notes: list[str]) -> Network:
    """Read the text of an ANAREDE file."""
    sections, columns = split_sections(text)
    base = 100.0
    for line in sections["DCTE"]:
        if found := re.search(r"\bBASE\s+(?![A-Z]{4})(\S+)", line.text, re.IGNORECASE):
            base = power_base(line, line.value(found[1], "BASE"))
    kv = {line.cut(1, 2): line.field(3, 8, "the base kV") for line in sections["DGBT"]}

    case = _Case(base, columns)
    for line in sections["DBAR"]:
        case.read_bus(line, kv)
    for line in sections["DLIN"]:
        case.read_branch(line)
    for line in sections["DSHL"]:
        case.read_line_shunts(line)
    banks = iter(sections["DBSH"])
    for line in banks:
        case.read_banks(line, banks)
    if buses := [case.read_compensator(line) for line in sections["DCER"]]:
        notes.append(
            f"Each DCER compensator is a fixed shunt at its output: bus {name_some(buses)}."
        )
    if half_open := [case.open_one_end(*item) for item in case.half_open]:
        notes.append(
            "A branch open at one end is out of service, and its charging is a shunt at the "
            f"other: {name_some(half_open)}."
        )
    return case.build(name, base)


def _is_on(line: Line, first: int, last: int) -> bool:
    state = line.cut(first, last).upper()
    if state not in ("", "L", "D"):
        raise line.error(f"the status in column {last} is {state!r}, not L or D.")
    return state != "D"


def _near_one(line: Line, first: int, last: int, what: str) -> float:
    """Read a voltage or a tap. One that is far from 1 has slipped out of its columns."""
    value = line.field(first, last, what, implied=3) or 1.0
    if not 0.2 < value < 5:
        raise line.error(
            f"{what} (columns {first}-{last}) reads as {value:g} pu. Check the columns: without "
            "a point, the last three digits are decimals."
        )
    return value


def _check_addition(line: Line, first: int, last: int) -> None:
    if (operation := line.cut(first, last).upper()) not in ("", "A", "0"):
        raise line.error(f"the operation {operation!r} edits an earlier case; only A is read.")


class _Case(NetworkBuilder):
    """The network so far, with one method for each kind of record."""

    def __init__(self, base: float, columns: Columns) -> None:
        super().__init__()
        self.base, self.columns = base, columns
        self.circuits: dict[tuple[frozenset[int], int], Record] = {}
        self.half_open: list[tuple[Record, bool]] = []

    def read_bus(self, line: Line, kv: dict[str, float]) -> None:
        at = self.columns
        _check_addition(line, *at["bus operation"])
        number = line.code(*at["bus"], "the bus number")
        if (kind := line.code(*at["type"], "the bus type", 0)) not in _BUS_TYPES:
            raise line.error(f"the bus type is {kind}, not 0, 1, 2 or 3.")
        vm = _near_one(line, *at["V"], "the voltage")
        self.add_bus(
            line,
            number,
            bus_types=_BUS_TYPES[kind] if _is_on(line, *at["bus status"]) else BusType.ISOLATED,
            base_kv=kv.get(line.cut(*at["kV group"]) or "0", 0.0),
            bus_names=line.cut(*at["name"]),
            stored_vm=vm,
            stored_va=math.radians(line.field(*at["angle"], "the angle")),
            load_p=line.field(*at["Pl"], "the load in MW") / self.base,
            load_q=line.field(*at["Ql"], "the load in Mvar") / self.base,
            shunt_b=line.field(*at["Sh"], "the shunt") / self.base,
            bus_areas=line.code(*at["area"], "the area", 1),
        )
        p, q = (line.field(*at[name], name) / self.base for name in ("Pg", "Qg"))
        if kind in (1, 2) or p or q:
            self.add_generator(line, number, gen_p=p, gen_q=q, gen_vm=vm)

    def read_branch(self, line: Line) -> None:
        at = self.columns
        _check_addition(line, *at["branch operation"])
        ends = line.code(*at["bus"], "the from bus"), line.code(*at["to"], "the to bus")
        switches = ("branch status", "from breaker", "to breaker")
        on, from_closed, to_closed = (_is_on(line, *at[name]) for name in switches)
        branch = self.add_branch(
            line,
            *ends,
            r=line.field(*at["R%"], "R%", implied=2) / 100,
            x=line.field(*at["X%"], "X%", implied=2) / 100,
            b=line.field(*at["Mvar"], "the charging", implied=3) / self.base,
            tap=_near_one(line, *at["Tap"], "the tap"),
            shift=-math.radians(line.field(*at["Phs"], "the phase shift", implied=2)),
            shunt_from=0j,
            shunt_to=0j,
            in_service=on and from_closed and to_closed,
        )
        circuit = line.code(*at["circuit"], "the circuit", 1)
        self.circuits.setdefault((frozenset(ends), circuit), branch)
        if on and from_closed != to_closed:
            self.half_open.append((branch, from_closed))

    def _add_line_shunt(self, line: Line, at: int, other: int, circuit: int, mvar: float) -> None:
        if (branch := self.circuits.get((frozenset((at, other)), circuit))) is None:
            raise line.error(f"DLIN has no circuit {circuit} between buses {at} and {other}.")
        branch["shunt_from" if at == branch["from_bus"] else "shunt_to"] += 1j * mvar / self.base

    def read_line_shunts(self, line: Line) -> None:
        _check_addition(line, 7, 7)
        one, other = line.code(1, 5, "the from bus"), line.code(10, 14, "the to bus")
        circuit = line.code(15, 16, "the circuit", 1)
        at_one = line.field(18, 23, "the shunt") * _is_on(line, 31, 32)
        at_other = line.field(24, 29, "the shunt") * _is_on(line, 34, 35)
        self._add_line_shunt(line, one, other, circuit, at_one)
        self._add_line_shunt(line, other, one, circuit, at_other)

    def read_banks(self, line: Line, following: Iterator[Line]) -> None:
        _check_addition(line, 7, 7)
        mvar = 0.0
        for bank in following:
            if bank.text.upper().startswith("FBAN"):
                break
            units = bank.code(13, 15, "the units in use", bank.code(9, 11, "the units", 1))
            mvar += units * bank.field(17, 22, "the shunt") * _is_on(bank, 7, 7)
        else:
            raise line.error("these DBSH banks have no FBAN at their end.")
        one, other = line.code(1, 5, "the bus"), line.code(9, 14, "the to bus", 0)
        if not other:
            self.bus(line, one)["shunt_b"] += mvar / self.base
            return
        if (at := line.code(47, 51, "the end", one)) not in (one, other):
            raise line.error(f"bus {at} (columns 47-51) is not an end of branch {one}-{other}.")
        circuit = line.code(15, 16, "the circuit", 1)
        self._add_line_shunt(line, at, one + other - at, circuit, mvar)

    def read_compensator(self, line: Line) -> int:
        _check_addition(line, 7, 7)
        bus = self.bus(line, line.code(1, 5, "the bus"))
        mvar = line.field(28, 32, "Qg") * _is_on(line, 46, 46)
        bus["shunt_b"] += mvar / self.base / bus["stored_vm"] ** 2
        return bus["bus_ids"]

    def open_one_end(self, branch: Record, from_closed: bool) -> str:
        """Leave at the closed end the admittance that the branch shows with the other open."""
        series = 1 / np.complex128(complex(branch["r"], branch["x"]))
        ratio = np.asarray(cmath.rect(branch["tap"], branch["shift"]))
        y_ff, y_ft, y_tf, y_tt = pi_model(np.asarray(series), branch["b"], ratio)
        y_ff, y_tt = y_ff + branch["shunt_from"], y_tt + branch["shunt_to"]
        y = y_ff - y_ft * y_tf / y_tt if from_closed else y_tt - y_ft * y_tf / y_ff
        bus = self.buses[branch["from_bus" if from_closed else "to_bus"]]
        bus["shunt_g"] += y.real
        bus["shunt_b"] += y.imag
        return f"{branch['from_bus']}-{branch['to_bus']}"
