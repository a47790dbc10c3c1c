"""PSS/E ``.raw`` files, version 33."""

import math
import re
from collections.abc import Iterator

from sepy.errors import InputError, name_some
from sepy.grid import BusType, Network
from sepy.io.builder import NetworkBuilder, Record, power_base
from sepy.io.text import Line, numbered

_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "inter-area transfer", "owner", "FACTS"),
    *("switched shunt", "GNE device", "induction machine"),
)
# Sections that leave the network as it is, with the most fields that a record of each has.
# A correction table is refused where it is used.
_DESCRIPTIVE = {"area": 5, "zone": 2, "owner": 2, "inter-area transfer": 4}
_DESCRIPTIVE |= {"impedance correction": 23, "multi-section line": 13}
_TOKEN = re.compile(r"""'[^']*+'|"[^"]*+"|/.*|,|[^\s,/]+""")


class _Fields:
    """A record's fields, separated by commas or spaces and counted from 1."""

    def __init__(self, line: Line) -> None:
        self.line, self.items, expecting = line, [], True
        for token in _TOKEN.findall(line.text):
            if token.startswith("/"):
                break
            if token != "," or expecting:
                self.items.append("" if token == "," else token.strip("'\"").strip())
            expecting = token == ","

    def text(self, k: int) -> str:
        return self.items[k - 1] if k <= len(self.items) else ""

    def real(self, k: int, default: float | None = 0.0) -> float:
        return self.line.value(self.text(k), f"field {k}", default)

    def whole(self, k: int, default: int | None = None) -> int:
        return self.line.whole(self.text(k), f"field {k}", default)

    def pair(self, k: int) -> complex:
        return complex(self.real(k), self.real(k + 1))


def read_psse(text: str, name: str, notes: list[str]) -> Network:
    """Read the text of a PSS/E version 33 file."""
    lines = (line for line in numbered(text) if not line.text.startswith("@!"))
    head = _Fields(next(lines))
    if head.whole(3, 0) != 33:
        version = head.text(3) or "30 or older"
        raise head.line.error(f"this is PSS/E version {version}; only version 33 is read.")
    if head.whole(1) != 0:
        raise head.line.error("this is a change case (IC = 1), not a whole network.")
    case = _Case(power_base(head.line, head.real(2, 100.0)))
    next(lines, None)  # two lines of title
    next(lines, None)

    records = (_Fields(line) for line in lines if line.text.strip())
    for section, record in _by_section(records):
        if section == "transformer":
            case.transformer(record, records)
        elif read := getattr(case, f"read_{section.replace(' ', '_')}", None):
            read(record)
        elif section not in _DESCRIPTIVE:
            raise record.line.error(f"the {section} data change the network and are not modelled.")
        elif any(record.items[_DESCRIPTIVE[section] :]):
            raise record.line.error(
                f"this record is too long for the {section} data. Is a section missing above it? "
                "Each one ends with a 0, even if it is empty."
            )
    if case.converted_loads:
        buses = name_some(case.converted_loads)
        notes.append(f"Voltage-dependent loads are fixed at their stored voltage: bus {buses}.")
    if case.stars:
        buses = name_some(case.stars)
        notes.append(f"Three-winding transformers got new buses as star points: {buses}.")
    return case.build(name, case.base)


def _by_section(records: Iterator[_Fields]) -> Iterator[tuple[str, _Fields]]:
    for section in _SECTIONS:
        for record in records:
            if record.text(1).upper() == "Q":
                return
            if record.text(1) == "0":
                break
            yield section, record
        else:
            if section not in _SECTIONS[-2:]:  # some programs stop after the switched shunts
                raise InputError(f"The file is cut short in its {section} data.")


class _Case(NetworkBuilder):
    """The network so far, with one method for each kind of record."""

    def __init__(self, base: float) -> None:
        super().__init__()
        self.base = base
        self.converted_loads: list[int] = []
        self.stars: list[int] = []

    def _bus_of(self, record: _Fields, k: int = 1) -> Record:
        return self.bus(record.line, abs(record.whole(k)))  # a minus sign marks the metered end

    def _add(self, bus: Record, real: str, imaginary: str, mva: complex) -> None:
        bus[real] += mva.real / self.base
        bus[imaginary] += mva.imag / self.base

    def read_bus(self, record: _Fields) -> None:
        self.add_bus(
            record.line,
            record.whole(1),
            bus_names=record.text(2),
            base_kv=record.real(3),
            bus_types=record.whole(4, 1),
            bus_areas=record.whole(5, 1),
            stored_vm=record.real(8, 1.0),
            stored_va=math.radians(record.real(9)),
        )

    def read_load(self, record: _Fields) -> None:
        bus = self._bus_of(record)
        if record.whole(3, 1):
            vm = bus["stored_vm"]
            varying = record.pair(8) * vm + record.pair(10).conjugate() * vm**2
            self._add(bus, "load_p", "load_q", record.pair(6) + varying)
            if varying:
                self.converted_loads.append(bus["bus_ids"])

    def read_fixed_shunt(self, record: _Fields) -> None:
        if record.whole(3, 1):
            self._add(self._bus_of(record), "shunt_g", "shunt_b", record.pair(4))

    def read_switched_shunt(self, record: _Fields) -> None:
        if record.whole(4, 1):
            self._add(self._bus_of(record), "shunt_g", "shunt_b", 1j * record.real(10))

    def read_generator(self, record: _Fields) -> None:
        bus = self._bus_of(record)
        if record.pair(12):
            raise record.line.error("a step-up transformer inside a generator is not modelled.")
        remote = record.whole(8, 0) not in (0, bus["bus_ids"])
        self.add_generator(
            record.line,
            bus["bus_ids"],
            gen_p=record.real(3) / self.base,
            gen_q=record.real(4) / self.base,
            gen_vm=bus["stored_vm"] if remote else record.real(7, 1.0),
            gen_in_service=record.whole(15, 1) != 0,
        )

    def read_branch(self, record: _Fields) -> None:
        self.add_branch(
            record.line,
            abs(record.whole(1)),
            abs(record.whole(2)),
            r=record.real(4),
            x=record.real(5, None),
            b=record.real(6),
            shunt_from=record.pair(10),
            shunt_to=record.pair(12),
            in_service=record.whole(14, 1) != 0,
        )

    def transformer(self, head: _Fields, records: Iterator[_Fields]) -> None:
        """Read the four lines of a two-winding transformer, or the five of a three-winding one."""
        buses = [self._bus_of(head, k) for k in ((1, 2, 3) if head.whole(3, 0) else (1, 2))]
        rest = [record for _, record in zip(range(len(buses) + 1), records, strict=False)]
        if len(rest) <= len(buses):
            raise head.line.error("the file is cut short in this transformer.")
        if not {head.whole(5, 1), head.whole(6, 1)} <= {1, 2, 3} or head.whole(7, 1) not in (1, 2):
            raise head.line.error("CW and CZ must be 1, 2 or 3, and CM 1 or 2.")
        impedances, *windings = rest
        taps = [_ratio(head, *pair) for pair in zip(windings, buses, strict=True)]
        status, z_12 = head.whole(12, 1), self._impedance(head, impedances, 1)

        if len(buses) == 2:  # move the second winding's ratio across the impedance
            legs = [(buses[1]["bus_ids"], z_12 * taps[1] ** 2, taps[0] / taps[1], status != 0)]
        else:
            z_23, z_31 = (self._impedance(head, impedances, k) for k in (4, 7))
            star, half = self._add_star(head, impedances, buses[0]), (z_12 + z_23 + z_31) / 2
            each = zip((z_23, z_31, z_12), taps, (4, 2, 3), strict=True)
            legs = [(star, half - z, tap, status not in (0, off)) for z, tap, off in each]
            if any(on and abs(z) < 1e-12 for _, z, _, on in legs):
                raise impedances.line.error(
                    "one of these impedances is the sum of the others, so a winding has zero "
                    "impedance. Change one of them slightly."
                )
        for bus, winding, (to_bus, z, tap, on) in zip(buses, windings, legs, strict=False):
            self.add_branch(
                head.line,
                bus["bus_ids"],
                to_bus,
                r=z.real,
                x=z.imag,
                tap=tap,
                shift=math.radians(winding.real(3)),
                shunt_from=self._magnetising(head, rest, bus) if bus is buses[0] else 0j,
                in_service=on,
            )

    def _add_star(self, head: _Fields, impedances: _Fields, first: Record) -> int:
        self.stars.append((self.stars[-1] if self.stars else max(self.buses)) + 1)
        self.add_bus(
            head.line,
            self.stars[-1],
            bus_names=f"star {head.text(11)}".strip(),
            bus_types=BusType.PQ,
            bus_areas=first["bus_areas"],
            stored_vm=impedances.real(10, 1.0),
            stored_va=math.radians(impedances.real(11)),
        )
        return self.stars[-1]

    def _impedance(self, head: _Fields, record: _Fields, k: int) -> complex:
        """Return the impedance that starts at field k, in per unit on the system base."""
        r, x, code = record.real(k), record.real(k + 1, None), head.whole(6, 1)
        if code == 1:
            return complex(r, x)
        rating = power_base(record.line, record.real(k + 2, self.base))
        if code == 3:  # load loss in watts, and the size of the impedance
            r /= 1e6 * rating
            x = _other_part(record.line, x, r)
        return complex(r, x) * self.base / rating

    def _magnetising(self, head: _Fields, rest: list[_Fields], bus: Record) -> complex:
        y = head.pair(8)
        if head.whole(7, 1) == 1 or not y:
            return y
        rating = power_base(rest[0].line, rest[0].real(3, self.base))
        g = y.real / (1e6 * rating)  # no-load loss in watts, and the exciting current
        y = complex(g, -_other_part(head.line, y.imag, g))
        return y * rating / self.base / _rated_over_base(rest[1], bus) ** 2


def _other_part(line: Line, size: float, real: float) -> float:
    if abs(real) > size:
        raise line.error("the losses are too large for the impedance or the exciting current.")
    return math.sqrt(size**2 - real**2)


def _rated_over_base(winding: _Fields, bus: Record) -> float:
    return winding.real(2) / _base_kv(winding, bus) if winding.real(2) else 1.0


def _base_kv(winding: _Fields, bus: Record) -> float:
    if not bus["base_kv"] > 0:
        raise winding.line.error(f"this winding needs the base kV of bus {bus['bus_ids']}.")
    return bus["base_kv"]


def _ratio(head: _Fields, winding: _Fields, bus: Record) -> float:
    """Return a winding's turns ratio in per unit of its bus's base voltage."""
    if winding.whole(14, 0):
        raise winding.line.error("a transformer's impedance correction table is not modelled.")
    code = head.whole(5, 1)
    if code == 2:
        ratio = winding.real(1, bus["base_kv"]) / _base_kv(winding, bus)
    else:
        ratio = winding.real(1, 1.0) * (_rated_over_base(winding, bus) if code == 3 else 1)
    if not ratio > 0:
        raise winding.line.error("a winding's ratio must be positive.")
    return ratio
