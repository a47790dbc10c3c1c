"""MATPOWER case files, format version 2."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import InputError, name_some
from sepy.grid import BusType, Network
from sepy.io.matlab import Workspace, refusal, split_statements
from sepy.io.text import Line

# What each of MATPOWER's index functions returns first: column numbers, counted from 1.
_BUS_TYPES = "PQ PV REF NONE"
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
_CONSTANTS = {"ANGMIN": 12.0, "ANGMAX": 13.0} | {
    name: float(k)
    for names in (_BUS_TYPES, *_COLUMNS.values())
    for k, name in enumerate(names.split(), 1)
}
_WIDTHS = {"bus": 10, "gen": 8, "branch": 11, "dcline": 9}  # the columns that are read
# Fields about cost, limits and names, which leave the network as it is.
_DESCRIPTIVE = re.compile(
    r"gencost|dclinecost|areas|gentype|genfuel|reserves|if|softlims|success|et|f|iterations|"
    r"name|description|\w*_(?:names?|coords?|geo)"
)
_DECLARATION = re.compile(r"\[([\w\s,]*)\]\s*=\s*idx_(bus|gen|brch|cost|dcline)")
_ENDS = ("end", "endif", "endfunction")
_MOST_FORMULAS = 200  # each may touch a whole table, so the time would grow as their product


def read_matpower(text: str, name: str, notes: list[str]) -> Network:
    """Read the text of a MATPOWER case."""
    case = _read_fields(text)
    base = case["baseMVA"]
    bus, gen, branch, dcline = (case[key].T for key in _WIDTHS)
    generators = [gen[0], gen[1] / base, gen[2] / base, gen[5], gen[7] > 0]
    bus_types = bus[1]

    if (dcline := dcline[:, dcline[2] > 0]).size:
        ends = dcline[:2].ravel()
        terminals = [ends, np.r_[-dcline[3], dcline[4]] / base, dcline[5:7].ravel() / base]
        terminals += [dcline[7:9].ravel(), np.ones(len(ends), bool)]
        generators = [np.concatenate(pair) for pair in zip(generators, terminals, strict=True)]
        bus_types = np.where(np.isin(bus[0], ends) & (bus[1] == BusType.PQ), BusType.PV, bus[1])
        lines = name_some(f"{f:.0f}-{t:.0f}" for f, t in dcline[:2].T)
        notes.append(f"Each dcline is read as a generator at both of its ends: {lines}.")

    columns = {
        "bus_ids": bus[0],
        "bus_types": bus_types,
        "bus_names": case.get("bus_name", ()),
        **dict(zip(("load_p", "load_q", "shunt_g", "shunt_b"), bus[2:6] / base, strict=True)),
        "bus_areas": bus[6],
        "area_references": case.get("area_references", ()),
        "stored_vm": bus[7],
        "stored_va": np.radians(bus[8]),
        "base_kv": bus[9],
        **dict(zip(("from_bus", "to_bus", "r", "x", "b"), branch[:5], strict=True)),
        "tap": np.where(branch[8] == 0, 1, branch[8]),
        "shift": np.radians(branch[9]),
        "in_service": branch[10] != 0,
    }
    keys = ("gen_bus", "gen_p", "gen_q", "gen_vm", "gen_in_service")
    return Network(name=name, base_mva=base, **columns, **dict(zip(keys, generators, strict=True)))


def _read_fields(text: str) -> dict[str, Any]:
    """Go through the statements, and return the fields of the case's structure."""
    strings: list[str] = []
    space, struct, formulas = Workspace(_CONSTANTS), "mpc", 0
    statements = split_statements(text, strings)
    for count, line in enumerate(statements):
        target, _, value = (part.strip() for part in line.text.partition("="))
        if count == 0 and re.match(r"function\b", target):
            if not (header := re.fullmatch(r"function[\s\[]+(\w+)[\s\]]*", target)):
                raise line.error("this is MATPOWER's format version 1; only version 2 is read.")
            struct = header[1]
        elif line.text == "return":
            break
        elif line.text in (*_ENDS, "define_constants"):
            continue
        elif declaration := _DECLARATION.fullmatch(line.text):
            _check_declaration(line, *declaration.groups())
        elif (condition := re.fullmatch(r"if\s+(\w+)", line.text)) is not None:
            if space.scalar(line, condition[1]) == 0:
                _skip_block(statements)
        elif (field := re.match(rf"{struct}\.(\w+)", target)) and _DESCRIPTIVE.fullmatch(field[1]):
            if target == f"{struct}.bus_name":
                found = map(int, re.findall(r"'(\d{1,9})'", value))
                space.values[target] = [strings[k].strip() for k in found if k < len(strings)]
        elif field and field[0] == target:
            space.values[target] = _field(space, line, field[1], value, strings)
        elif (formulas := formulas + 1) > _MOST_FORMULAS:
            raise line.error(f"the file has more than {_MOST_FORMULAS} computed statements.")
        else:
            space.assign(line, target, value)

    prefix = f"{struct}."
    case = {k.removeprefix(prefix): v for k, v in space.values.items() if k.startswith(prefix)}
    case.setdefault("dcline", np.empty((0, _WIDTHS["dcline"])))
    if missing := [prefix + key for key in ("baseMVA", *_WIDTHS) if key not in case]:
        raise InputError(f"The MATPOWER case has no {name_some(missing)}.")
    return case


def _check_declaration(line: Line, names: str, table: str) -> None:
    """Refuse column names in an order of their own: MATLAB would bind them by position."""
    usual = f"{_BUS_TYPES * (table == 'bus')} {_COLUMNS.get(table, '')}".split()
    for given, expected in zip(names.replace(",", " ").split(), usual, strict=False):
        if given != expected:
            raise line.error(f"idx_{table} gives {expected} where this line has {given}.")


def _field(space: Workspace, line: Line, key: str, value: str, strings: list[str]) -> Any:
    """Read the value given to one field of the case."""
    if key == "baseMVA":
        return space.scalar(line, value.strip("[]"))
    if key == "version":
        if value != "2" and not any(value == f"'{k}'" for k, s in enumerate(strings) if s == "2"):
            raise line.error("only version 2 of MATPOWER's format is read.")
        return 2
    if key == "area_references":  # sepy's own field
        return [line.whole(bus, "a bus") for bus in value.strip("[]").replace(",", " ").split()]
    if key not in _WIDTHS:
        raise line.error(
            f"the field {key!r} is not one that sepy models. If it does not change the network, "
            "comment it out."
        )
    if not (value.startswith("[") and value.endswith("]")):
        raise refusal(line)
    table: FloatArray = space.matrix(line, key, value[1:-1])
    if table.size and table.shape[1] < _WIDTHS[key]:
        raise line.error(f"{key} has {table.shape[1]} columns, and needs {_WIDTHS[key]} or more.")
    return table if table.size else np.empty((0, _WIDTHS[key]))


def _skip_block(statements: Iterator[Line]) -> None:
    """Pass over the body of an ``if`` whose switch is off."""
    for line in statements:
        if line.text in _ENDS:
            return
        if re.match(r"(?:if|else|elseif|for|while|switch|try)\b", line.text):
            raise refusal(line)
    raise InputError("An 'if' has no 'end'.")
