"""Load forecasts as pseudo-measurements, and the load level that the real meters show."""

import numpy as np
from numpy.polynomial import Polynomial

from sepy._frozen import ComplexArray, FloatArray
from sepy.errors import name_some
from sepy.feeders.circuit import Circuit
from sepy.metering import Plan, Scan
from sepy.metering.kinds import I_MAG, THETA, P, Q

LEVELS = (0.0, 0.5, 1.0)  # of the load, at which the meters are worked out
_SMALLEST_LOAD = 1e-3  # per unit, for the sigma of a load whose nominal power is nothing
_LEAST_SHARE = 0.1  # of a node's apparent power, for the sigma of a P or Q that is near zero
_WIDE_FLOW = 0.2  # of all consumption: one phase of the head carries about a third
_POSSIBLE = (-0.05, 3.0)  # a level outside these comes of a wrong sign or unit
_LOWEST_LEVEL = 0.01
_HIGH_LEVEL = 1.5  # a script usually holds the peak load
_SAME_TAPS = 0.2  # a change of level that moves a regulator by a step or so
_NOT_NOISE = 5.0  # sigmas


def forecast_scan(
    circuit: Circuit, consumption: ComplexArray, generation: ComplexArray, accuracy: float
) -> Scan:
    """Return ``P`` and then ``Q`` at each loaded node, from the injections of its two kinds."""
    nodes = np.flatnonzero(circuit.loaded)
    parts = np.array([consumption[nodes], generation[nodes]])
    P_and_Q = np.hstack([parts.real, parts.imag])

    # The two kinds err independently, however nearly their powers cancel.
    sizes = np.hypot(*P_and_Q)
    apparent = np.maximum(np.hypot(*np.abs(parts)), _SMALLEST_LOAD)
    sigmas = accuracy * np.maximum(sizes, _LEAST_SHARE * np.tile(apparent, 2))
    codes = np.repeat([P, Q], len(nodes))
    plan = Plan(codes, np.tile(nodes, 2), sigmas, places=circuit.places)
    return Scan(plan, P_and_Q.sum(axis=0))


def load_level(scan: Scan, readings: FloatArray, consumption: float) -> float:
    """Return the factor on the nominal loads that a scan's meters show, or else 1.

    ``readings`` has a row for each of the `LEVELS`, with what the meters would show there. Each
    meter that sees a good part of the ``consumption`` gives a factor. Their median is safe from
    one that has failed. Ammeters serve where no active power does.
    """
    swing = readings[-1] - readings[0]
    sees_much = np.abs(swing) > _WIDE_FLOW * consumption  # near 1 pu, a current is a power
    telling = (scan.plan.codes == P) & sees_much
    if not telling.any():
        # Capacitors and generators can make one current fit two levels, unless it only rises.
        rises = (np.diff(readings, axis=0) > 0).all(axis=0)
        telling = (scan.plan.codes == I_MAG) & sees_much & rises
    if not (consumption > 0 and telling.any()):
        return 1.0
    levels = []
    for k in np.flatnonzero(telling):
        power = 2 if scan.plan.codes[k] == I_MAG else 1  # a current's square is nearly a parabola
        levels.append(_level_at(scan.values[k] ** power, readings[:, k] ** power))
    possible = [level for level in levels if _POSSIBLE[0] < level < _POSSIBLE[1]]
    return max(float(np.median(possible)), _LOWEST_LEVEL) if possible else 1.0


def _level_at(value: float, readings: FloatArray) -> float:
    """Return the level at which a meter would show this value; NaN if there is none.

    The readings follow a parabola and not a line, since the losses grow faster than the load.
    """
    roots = (Polynomial.fit(LEVELS, readings, deg=2) - value).roots()
    by_a_line = (value - readings[0]) / (readings[-1] - readings[0])
    nearest = roots[np.abs(roots - by_a_line).argmin()]
    return float(nearest.real) if nearest.imag == 0 else np.nan


def forecast_doubts(
    circuit: Circuit, scan: Scan, level: float, controls: tuple[str, ...]
) -> list[str]:
    """Word the warnings for a scan that the script cannot describe.

    They quote no value, so that a day of such scans repeats one message.
    """
    doubts = []
    if controls and abs(level - 1) > _SAME_TAPS:
        doubts.append(
            f"The load differs from the script's by over {_SAME_TAPS:.0%}, so "
            f"{name_some(controls, 3)} will have acted. The estimate keeps the script's taps and "
            "capacitors: the voltages behind them may be off by several per cent, beyond their "
            "error bars, and a sound voltmeter there may be rejected. Put the real taps in the "
            "script, or solve it at this load."
        )
    if level > _HIGH_LEVEL:
        doubts.append(
            f"The load is over {_HIGH_LEVEL:g} times the script's. Check that each power is that "
            "of one phase, and not the total of three."
        )

    plan = scan.plan
    at_a_node = plan.buses < len(circuit.loaded)
    injections = np.flatnonzero(at_a_node & (plan.codes > THETA))
    nodes = plan.buses[injections]
    unloaded = ~circuit.loaded[nodes] & ~np.isin(nodes, circuit.source_nodes)
    flowing = np.abs(scan.values[injections]) > _NOT_NOISE * scan.sigmas[injections]
    strays = injections[unloaded & flowing]
    if len(strays):
        doubts.append(
            f"{name_some(scan.labels[k] for k in strays)}: an injection is measured where the "
            "feeder has no load. If it is a flow, name the far bus too, in the column 'to'."
        )
    return doubts


def unmeasured(forecasts: Scan, scan: Scan) -> Scan:
    """Return the forecasts of those quantities that a scan does not hold."""
    n_places = len(scan.plan.places)
    wanted = forecasts.plan.codes * n_places + forecasts.plan.buses
    given = scan.plan.codes * n_places + scan.plan.buses
    return forecasts.select(np.flatnonzero(~np.isin(wanted, given)))
