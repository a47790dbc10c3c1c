"""Engineering units, and measurements that are plainly in the wrong one."""

import math
from typing import NamedTuple

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.errors import InputError
from sepy.feeders import Feeder
from sepy.grid import Network
from sepy.metering import Scan
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, I_RE, KINDS, THETA, P, Q, V

# Each unit as a multiple of kV, MW, Mvar, kA or the radian.
_VOLTS = {"kV": 1.0, "V": 1e-3}
_ANGLES = {"rad": 1.0, "deg": math.pi / 180}
_AMPERES = {"kA": 1.0, "A": 1e-3}
_UNITS = {
    V: _VOLTS,
    THETA: _ANGLES,
    I_ANGLE: _ANGLES,
    P: {"MW": 1.0, "kW": 1e-3, "W": 1e-6},
    Q: {"Mvar": 1.0, "kvar": 1e-3, "var": 1e-6},
}
_HIGHEST_VOLTAGE = 3.0  # per unit
_FULL_TURN = 2 * np.pi + 0.1  # with room for noise
_FEEDER_REACH = 10.0  # per unit of 1 MVA a phase: no feeder carries twice this
_SPELLINGS = {"p.u.": "pu", "p.u": "pu", "°": "deg", "º": "deg", "degree": "deg", "degrees": "deg"}
_SPELLINGS |= {"radian": "rad", "radians": "rad"}
UNIT_NAMES = {"pu"} | {unit.lower() for units in (*_UNITS.values(), _AMPERES) for unit in units}


def unit_name(text: str) -> str:
    """Return a unit's usual spelling, in lower case."""
    return _SPELLINGS.get(text.lower(), text.lower())


def per_unit_factor(net: Network | Feeder, code: int, bus: int, unit: str) -> float:
    """Return what turns a value at the bus of this position into per unit or radians."""
    units, is_angle = _UNITS.get(code, _AMPERES), code in (THETA, I_ANGLE)
    name = unit_name(unit)
    if name == "" or (name == "pu" and not is_angle):
        return 1.0
    size = next((size for key, size in units.items() if key.lower() == name), None)
    if size is None:
        allowed = ", ".join([*units] if is_angle else [*units, "pu"])
        raise InputError(f"{unit!r} is not a unit of {KINDS[code]}. Use one of {allowed}.")
    if is_angle:
        return size
    if code in (P, Q):
        return size / net.base_mva
    if isinstance(net, Feeder):  # whose bases are those of one phase
        return size / net.base_kv[bus] if code == V else size * net.base_kv[bus] / net.base_mva
    if not (kv := float(net.base_kv[bus])) > 0:
        raise InputError(
            f"{unit} cannot be converted: the network gives no base kV for bus {net.bus_ids[bus]}."
        )
    return size / kv if code == V else size * math.sqrt(3) * kv / net.base_mva


class Suspect(NamedTuple):
    """A measurement that seems to be in the wrong unit."""

    position: int  # in the scan
    problem: str
    unit: str  # the one that it is probably in
    certain: bool  # False where a grid on the edge of collapse could give it


def impossible(codes: IntArray, values: FloatArray) -> BoolArray:
    """Mark the voltages and angles, in per unit and radians, that no instrument could show."""
    voltages = (codes == V) & ((values > _HIGHEST_VOLTAGE) | (values < -0.1))
    angles = ((codes == THETA) | (codes == I_ANGLE)) & (np.abs(values) > _FULL_TURN)
    return voltages | angles


def wrong_unit(net: Network | Feeder, scan: Scan) -> Suspect | None:
    """Find a measurement that no grid could give, and say what its unit probably is."""
    codes, (live, limit), size = scan.plan.codes, _reach(net, scan), np.abs(scan.values)
    voltages, angles = (codes == V) & live, (codes == THETA) | (codes == I_ANGLE)
    low = voltages & (size > 0) & (size < 0.2)
    suspects = [
        (voltages & (size > _HIGHEST_VOLTAGE), "pu is not a plausible voltage", "kV", True),
        (
            low & (low.sum() > max(1, voltages.sum() / 2)),
            "pu is not a plausible voltage",
            "pu",
            True,
        ),
        (angles & (size > _FULL_TURN), "rad is more than a full turn", "deg", True),
    ]

    prefix = "k" if isinstance(net, Feeder) else "M"
    for across, verb, certain in ((2, "could", True), (0.4, "would normally", False)):
        for kinds, unit in (([P], f"{prefix}W"), ([Q], f"{prefix}var"), ([I_MAG, I_RE, I_IM], "A")):
            flows = np.isin(codes, kinds) & live
            beyond = flows & (size > across * limit + 3 * scan.sigmas)
            # One absurd flow is bad data, for the estimator to find. Many are a wrong unit.
            many = beyond.sum() > max(2, flows.sum() / 4)
            problem = f"pu is more than the branches there {verb} carry, as are"
            suspects.append((beyond & many, f"{problem} {beyond.sum() - 1} others", unit, certain))

    for wrong, problem, unit, certain in suspects:
        if wrong.any():
            k = int(wrong.argmax())
            return Suspect(k, f"{scan.labels[k]} = {scan.values[k]:g} {problem}", unit, certain)
    return None


def _reach(net: Network | Feeder, scan: Scan) -> tuple[BoolArray, FloatArray]:
    """Say which measurements are live, and give the admittance of the branches at each.

    A flow over that admittance is about the voltage across it, in per unit. In MATPOWER's cases,
    three quarters of the flows stay under 0.18.
    """
    if isinstance(net, Feeder):
        return np.ones(len(scan), bool), np.full(len(scan), _FEEDER_REACH)
    where, reach = scan.plan.locate(net), np.append(np.abs(net.branch_admittances[1]), 0.0)
    ends = np.concatenate([net.from_index, net.to_index])
    at_bus = np.bincount(ends, np.tile(reach[:-1], 2), net.n_bus)
    return where.live, np.where(where.branch < 0, at_bus[where.bus], reach[where.branch])
