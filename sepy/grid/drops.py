"""Bus voltages that fit what is asked of the drops along the branches.

A drop is the value at a branch's from bus less the value at its to bus, of the angle or of the
logarithm of the magnitude. Times the branch's admittance, it is roughly a power. So a tap of 0.95
on a branch of 1e-5 pu, between two buses at 1 pu, drives 5,000 pu, and Newton's method cannot
recover from such a start.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.grid.network import Network


def drops(net: Network, values: FloatArray) -> FloatArray:
    """Return the drop of a bus quantity along each live branch, and zero along the others."""
    return np.where(net.live_branches, values[net.from_index] - values[net.to_index], 0.0)


def idle_drops(
    net: Network, vm: FloatArray, va: FloatArray, branches: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return the changes of the drops at which some branches would carry no series current.

    Then ``V_f / V_t`` equals a branch's complex ratio. The first array is for the logarithm of the
    magnitude, and the second for the angle. Both are zero for the other branches.
    """
    of_magnitude = np.log(net.tap) - drops(net, np.log(vm))
    of_angle = net.shift - drops(net, va)
    of_angle = np.angle(np.exp(1j * of_angle))  # a whole turn drives no current
    return of_magnitude * branches, of_angle * branches


def fit_drops(net: Network, wanted: FloatArray, free: IntArray) -> FloatArray:
    """Return the bus values whose drops come nearest to those wanted, with 0 where not ``free``.

    Around a loop they cannot all be met. This is weighted least squares with the admittances as
    weights, so a stiff branch gets its drop, and what is left over falls on the long lines.
    """
    values = np.zeros(net.n_bus)
    live = net.live_branches
    if not (len(free) and wanted[live].any()):
        return values
    identity = sparse.eye_array(net.n_bus, format="csr")
    incidence = identity[net.from_index[live]] - identity[net.to_index[live]]
    A = incidence[:, free]
    w = 1 / np.hypot(net.r[live], net.x[live])
    G = A.T @ sparse.diags_array(w) @ A
    values[free] = spsolve(G.tocsc(), A.T @ (w * wanted[live]))
    return values
