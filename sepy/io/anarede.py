"""ANAREDE ``.pwf`` files, in the layout with five-digit bus numbers."""

import cmath
import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sepy.errors import name_some
from sepy.grid import BusType, Network
from sepy.grid.admittance import pi_model
from sepy.io.builder import NetworkBuilder, Record, power_base
from sepy.io.text import Line, excerpt, numbered

_BUS_TYPES = {0: BusType.PQ, 1: BusType.PV, 2: BusType.SLACK, 3: BusType.PQ}
_READ = {"DCTE", "DGBT", "DBAR", "DLIN", "DSHL", "DBSH", "DCER"}
# Options, limits, names, monitoring and study set-ups, which leave the network as it is.
_DESCRIPTIVE = {
    *("DOPC", "DGLT", "DARE", "DGGB", "DGER", "DINC", "DCTG", "DCTR", "DTPF"),
    *("DMTE", "DMFL", "DMGR", "DMET", "DAGR", "DCMT"),
}


def read_anarede(text: str, name: str, notes: list[str]) -> Network:
    """Read the text of an ANAREDE file."""
    sections = _sections(text)
    base = 100.0
    for line in sections["DCTE"]:
        if found := re.search(r"\bBASE (.{1,6})", line.text, re.IGNORECASE):
            base = power_base(line, line.value(found[1], "BASE", 100.0))
    kv = {line.cut(1, 2): line.field(3, 8, "the base kV") for line in sections["DGBT"]}

    case = _Case(base)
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


def _sections(text: str) -> dict[str, list[Line]]:
    """Sort the records by their section's code."""
    sections: dict[str, list[Line]] = defaultdict(list)
    lines = numbered(text)
    for line in lines:
        code = line.text[:4].strip().upper()
        if code == "FIM":
            break
        if code == "TITU":
            next(lines, None)
        elif code in _READ | _DESCRIPTIVE:
            sections[code] += _records(line, lines)
        elif re.fullmatch(r"D[A-Z0-9]{3}", code):
            if list(_records(line, lines)):
                raise line.error(f"the section {code} changes the network and is not modelled.")
        elif line.text.strip() and not code.startswith(("(", "EX", "RELA")):  # batch commands
            raise line.error(f"{excerpt(line.text)} is not a known section or command.")
    return sections


def _records(heading: Line, lines: Iterator[Line]) -> Iterator[Line]:
    code = heading.text[:4].upper()
    for line in lines:
        old_heading = code in ("DBAR", "DLIN") and line.text.startswith(("(No)", "(De)"))
        if old_heading or line.text.rstrip() == "9999":
            raise line.error(
                f"{code} has the old layout with four-digit bus numbers, which is not read. "
                "Save the case again from a current ANAREDE."
            )
        if line.text.startswith("99999"):
            return
        if line.text.strip() and not line.text.startswith("("):
            yield line
    raise heading.error(f"the section {code} has no 99999 at its end: the file is cut short.")


def _is_on(line: Line, first: int, last: int) -> bool:
    state = line.cut(first, last).upper()
    if state not in ("", "L", "D"):
        raise line.error(f"the status in column {last} is {state!r}, not L or D.")
    return state != "D"


def _check_addition(line: Line, column: int) -> None:
    if (operation := line.cut(column, column).upper()) not in ("", "A", "0"):
        raise line.error(f"the operation {operation!r} edits an earlier case; only A is read.")


class _Case(NetworkBuilder):
    """The network so far, with one method for each kind of record."""

    def __init__(self, base: float) -> None:
        super().__init__()
        self.base = base
        self.circuits: dict[tuple[frozenset[int], int], Record] = {}
        self.half_open: list[tuple[Record, bool]] = []

    def read_bus(self, line: Line, kv: dict[str, float]) -> None:
        _check_addition(line, 6)
        number, kind = line.code(1, 5, "the bus number"), line.code(8, 8, "the bus type", 0)
        if kind not in _BUS_TYPES:
            raise line.error(f"the bus type is {kind}, not 0, 1, 2 or 3.")
        vm = line.field(25, 28, "the voltage", implied=3) or 1.0
        self.add_bus(
            line,
            number,
            bus_types=_BUS_TYPES[kind] if _is_on(line, 7, 7) else BusType.ISOLATED,
            base_kv=kv.get(line.cut(9, 10) or "0", 0.0),
            bus_names=line.cut(11, 22),
            stored_vm=vm,
            stored_va=math.radians(line.field(29, 32, "the angle")),
            load_p=line.field(59, 63, "the load in MW") / self.base,
            load_q=line.field(64, 68, "the load in Mvar") / self.base,
            shunt_b=line.field(69, 73, "the shunt") / self.base,
            bus_areas=line.code(74, 76, "the area", 1),
        )
        p, q = line.field(33, 37, "Pg") / self.base, line.field(38, 42, "Qg") / self.base
        if kind in (1, 2) or p or q:
            self.add_generator(line, number, gen_p=p, gen_q=q, gen_vm=vm)

    def read_branch(self, line: Line) -> None:
        _check_addition(line, 8)
        ends = line.code(1, 5, "the from bus"), line.code(11, 15, "the to bus")
        on, from_closed, to_closed = (_is_on(line, column, column) for column in (18, 6, 10))
        branch = self.add_branch(
            line,
            *ends,
            r=line.field(21, 26, "R%", implied=2) / 100,
            x=line.field(27, 32, "X%", implied=2) / 100,
            b=line.field(33, 38, "the charging", implied=3) / self.base,
            tap=line.field(39, 43, "the tap", implied=3) or 1.0,
            shift=-math.radians(line.field(54, 58, "the phase shift", implied=2)),
            shunt_from=0j,
            shunt_to=0j,
            in_service=on and from_closed and to_closed,
        )
        self.circuits.setdefault((frozenset(ends), line.code(16, 17, "the circuit", 1)), branch)
        if on and from_closed != to_closed:
            self.half_open.append((branch, from_closed))

    def _add_line_shunt(self, line: Line, at: int, other: int, circuit: int, mvar: float) -> None:
        if (branch := self.circuits.get((frozenset((at, other)), circuit))) is None:
            raise line.error(f"DLIN has no circuit {circuit} between buses {at} and {other}.")
        branch["shunt_from" if at == branch["from_bus"] else "shunt_to"] += 1j * mvar / self.base

    def read_line_shunts(self, line: Line) -> None:
        _check_addition(line, 7)
        one, other = line.code(1, 5, "the from bus"), line.code(10, 14, "the to bus")
        circuit = line.code(15, 16, "the circuit", 1)
        at_one = line.field(18, 23, "the shunt") * _is_on(line, 31, 32)
        at_other = line.field(24, 29, "the shunt") * _is_on(line, 34, 35)
        self._add_line_shunt(line, one, other, circuit, at_one)
        self._add_line_shunt(line, other, one, circuit, at_other)

    def read_banks(self, line: Line, following: Iterator[Line]) -> None:
        _check_addition(line, 7)
        mvar = 0.0
        for bank in following:
            if bank.text.upper().startswith("FBAN"):
                break
            units = bank.code(13, 15, "the units in use", bank.code(9, 11, "the units", 1))
            mvar += units * bank.field(17, 22, "the shunt") * _is_on(bank, 7, 7)
        else:
            raise line.error("these DBSH banks have no FBAN at their end.")
        one, other = line.code(1, 5, "the bus"), line.code(9, 13, "the to bus", 0)
        if not other:
            self.bus(line, one)["shunt_b"] += mvar / self.base
            return
        at = line.code(47, 51, "the end", one)
        circuit = line.code(15, 16, "the circuit", 1)
        self._add_line_shunt(line, at, one + other - at, circuit, mvar)

    def read_compensator(self, line: Line) -> int:
        _check_addition(line, 7)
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
