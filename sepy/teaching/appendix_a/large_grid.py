"""A grid of any size, made of copies of IEEE 118, and a stopwatch for the work done on it."""

from collections.abc import Callable
from math import ceil, sqrt
from time import process_time

import numpy as np

from sepy import cases
from sepy._frozen import IntArray
from sepy.grid import Network, State, solve_power_flow
from sepy.metering import Scan, full_plan, simulate

_NUMBERS_PER_COPY = 1000  # bus 23 of copy 42 is bus 42023
_TIED_ACROSS = (12, 59)  # the buses that are tied to the next copy in the row
_TIED_DOWN = (32, 100)  # and to the copy in the next row
_SHORTEST_TIMING = 0.05  # seconds; some systems count processor time in steps of 0.016


def tiled_scan(copies: int) -> tuple[Network, Scan]:
    """Lay copies of IEEE 118 out in a square, and return that grid with a scan of its full plan.

    A tie line joins the same bus of two neighbouring copies. Every copy is in the same state,
    so the ties carry nothing, and no large power flow need be solved.
    """
    unit = cases.ieee118()
    ties = _ties(copies)

    def renumbered(buses: IntArray) -> IntArray:
        return np.add.outer(_NUMBERS_PER_COPY * np.arange(copies), buses).ravel()

    def with_ties(column: np.ndarray, of_a_tie: float) -> np.ndarray:
        return np.concatenate([np.tile(column, copies), np.full(len(ties), of_a_tie)])

    net = Network(
        bus_ids=renumbered(unit.bus_ids),
        from_bus=np.concatenate([renumbered(unit.from_bus), ties[:, 0]]),
        to_bus=np.concatenate([renumbered(unit.to_bus), ties[:, 1]]),
        r=with_ties(unit.r, 0.01),
        x=with_ties(unit.x, 0.05),
        b=with_ties(unit.b, 0.0),
        tap=with_ties(unit.tap, 1.0),
        shunt_b=np.tile(unit.shunt_b, copies),
    )
    flow = solve_power_flow(unit)
    angles = flow.va - flow.va[0]  # the first bus is the new grid's reference
    truth = State(net, np.tile(flow.vm, copies), np.tile(angles, copies))
    return net, simulate(net, full_plan(net), truth, seed=1)


def _ties(copies: int) -> IntArray:
    """Return the two ends of each tie line, in a row of its own."""
    width = ceil(sqrt(copies))
    ends = []
    for copy in range(copies):
        neighbours = [(copy + width, _TIED_DOWN)]
        if (copy + 1) % width:
            neighbours.append((copy + 1, _TIED_ACROSS))
        for other, buses in neighbours:
            if other < copies:
                ends += [_NUMBERS_PER_COPY * np.array([copy, other]) + bus for bus in buses]
    return np.array(ends, dtype=int).reshape(-1, 2)


def seconds(function: Callable[..., object], *arguments: object) -> float:
    """Return the processor time of one call. A quick one is repeated, and the mean is taken."""
    start = process_time()
    calls = 0
    while process_time() - start < _SHORTEST_TIMING:
        function(*arguments)
        calls += 1
    return (process_time() - start) / calls
