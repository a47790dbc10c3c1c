"""Give a ground to the parts of a feeder that have none, where nothing else sets their voltages.

Behind a delta winding, a wye-connected battery or load is all that sets the voltages to ground.
Its powers say nothing of them: adding one voltage to three balanced phases changes no power to
first order. So neither a power flow nor an estimate would settle. Nor would they where a switch's
round-off outweighs the slight leakage to ground that OpenDSS gives every transformer.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sepy._frozen import ComplexArray
from sepy.feeders.circuit import Circuit
from sepy.feeders.parts import GROUND, Element, Load, bus_of
from sepy.feeders.power_flow import factorise, network_matrix
from sepy.linalg.graph import connected_components

_FLOATING = 10.0  # per unit: a rise that no grounded network comes near
_SMALLEST_LOAD = 1e-3  # per unit, for a load that draws nothing in the snapshot
_STIFFNESS = 100.0  # the ground's admittance over that of the loads
_NOISE = 5e-9  # of a node's admittances: their round-off, over the 1e-7 pu that it may cause
_LEAKAGE = 1e-9  # per unit, to keep the matrix regular


def ground_floating_parts(
    circuit: Circuit, nodes: Sequence[str], loads: Sequence[Load], V: ComplexArray
) -> list[Element]:
    """Return a shunt for each such part, which carries no current at the voltages ``V``."""
    to_ground = [max(abs(load.power), _SMALLEST_LOAD) * (load.other == GROUND) for load in loads]
    sizes = abs(circuit.drawn) @ np.array(to_ground)
    sizes += _NOISE * circuit.term_sizes[: len(nodes)]

    # Let these currents all be in phase, so that they must return through the ground.
    A = network_matrix(circuit) + _LEAKAGE * sparse.eye_array(len(nodes))
    rise = factorise(A).solve((sizes / np.abs(V)).astype(complex))
    floating = np.abs(rise) > _FLOATING * np.abs(V)

    links = sparse.coo_array(circuit.ybus)
    inside = floating[links.row] & floating[links.col]
    ends = np.array([links.row[inside], links.col[inside]], np.int64)
    part = connected_components(len(nodes), *ends)
    buses = np.array([bus_of(node) for node in nodes])
    shunts = []
    for k in np.unique(part[floating]):
        members = np.flatnonzero(part == k)
        names, counts = np.unique(buses[members], return_counts=True)
        at = members[buses[members] == names[counts.argmax()]]  # a bus with all the phases
        if len(at) > 1:
            Y = _STIFFNESS * sizes[members].sum() * _common_mode(V[at])
            shunts.append(Element(tuple(nodes[node] for node in at), Y))
    return shunts


def _common_mode(V: ComplexArray) -> ComplexArray:
    """Return the admittances that resist a shift of all these voltages, but not their scaling."""
    shift = np.ones(len(V))
    shift = shift - V * np.vdot(V, shift) / np.vdot(V, V)
    return np.outer(shift, shift.conj()) / np.vdot(shift, shift)
