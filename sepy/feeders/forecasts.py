"""Load forecasts as pseudo-measurements, and the load level that the real meters show."""

import numpy as np
from numpy.polynomial import Polynomial

from sepy._frozen import ComplexArray, FloatArray
from sepy.feeders.circuit import Circuit
from sepy.metering import Plan, Scan
from sepy.metering.kinds import P, Q

LEVELS = (0.0, 0.5, 1.0)  # of the load, at which the meters are worked out
_SMALLEST_LOAD = 1e-3  # per unit, for the sigma of a load whose nominal power is nothing
_LEAST_SHARE = 0.1  # of a node's apparent power, for the sigma of a P or Q that is near zero
_WIDE_FLOW = 0.2  # of all consumption: one phase of the head carries about a third
_POSSIBLE = (-0.05, 3.0)  # a level outside these comes of a wrong sign or unit
_LOWEST_LEVEL = 0.01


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
    """Return the factor on the nominal loads that a scan's active powers show, or else 1.

    ``readings`` has a row for each of the `LEVELS`, with what the meters would show there. Each
    meter that sees a good part of the ``consumption`` gives a factor. Their median is safe from
    one that has failed.
    """
    swing = readings[-1] - readings[0]
    telling = (scan.plan.codes == P) & (np.abs(swing) > _WIDE_FLOW * consumption)
    if not (consumption > 0 and telling.any()):
        return 1.0
    # A curve and not a line, since the losses grow faster than the load.
    levels = [
        Polynomial.fit(readings[:, k], LEVELS, deg=2)(scan.values[k])
        for k in np.flatnonzero(telling)
    ]
    possible = [level for level in levels if _POSSIBLE[0] < level < _POSSIBLE[1]]
    return max(float(np.median(possible)), _LOWEST_LEVEL) if possible else 1.0


def unmeasured(forecasts: Scan, scan: Scan) -> Scan:
    """Return the forecasts of those quantities that a scan does not hold."""
    n_places = len(scan.plan.places)
    wanted = forecasts.plan.codes * n_places + forecasts.plan.buses
    given = scan.plan.codes * n_places + scan.plan.buses
    return forecasts.select(np.flatnonzero(~np.isin(wanted, given)))
