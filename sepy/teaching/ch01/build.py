"""Build your own estimator, step 1: the admittances and the measurement function h(x).

Everything is dense NumPy. Buses and branches go by their positions in the network's arrays. The
state ``x`` holds every angle but the reference's, and then every magnitude.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.errors import InputError, name_some
from sepy.grid import Network, State
from sepy.metering import Plan


class Model(NamedTuple):
    """All that h(x) and H(x) need to know about a network and its m measurements.

    Attributes
    ----------
    kinds : ndarray of str, shape (m,)
        ``"V"``, ``"P"`` or ``"Q"``.
    bus : ndarray of int, shape (m,)
        The position of the bus at which each measurement is taken.
    Y_m : ndarray of complex, shape (m, N)
        The measurement admittances: ``Y_m @ V`` is the current at each measurement.
    reference : int
        The position of the reference bus.
    """

    kinds: np.ndarray
    bus: IntArray
    Y_m: ComplexArray
    reference: int


def branch_matrix(net: Network, branch: int) -> ComplexArray:
    """Return the 2 by 2 matrix from a branch's (from, to) voltages to its currents."""
    if not net.in_service[branch]:
        return np.zeros((2, 2), complex)
    y_s = 1 / (net.r[branch] + 1j * net.x[branch])
    y_own = y_s + 0.5j * net.b[branch]  # half of the charging is at each end
    ratio = net.tap[branch] * np.exp(1j * net.shift[branch])  # 1 for a line
    from_row = [y_own / abs(ratio) ** 2, -y_s / np.conj(ratio)]
    to_row = [-y_s / ratio, y_own]
    line_reactors = np.diag([net.shunt_from[branch], net.shunt_to[branch]])
    return np.array([from_row, to_row]) + line_reactors


def ybus(net: Network) -> ComplexArray:
    """Return the bus admittance matrix: the bus shunts, plus every branch's matrix."""
    Y = np.diag(net.shunt_g + 1j * net.shunt_b)
    for branch in range(net.n_branch):
        ends = [net.from_index[branch], net.to_index[branch]]
        Y[np.ix_(ends, ends)] += branch_matrix(net, branch)
    return Y


def measurement_admittances(net: Network, bus: IntArray, branch: IntArray) -> ComplexArray:
    """Return ``Y_m``, whose row i turns the bus voltages into measurement i's current.

    That is the current from ``bus[i]`` into ``branch[i]``, or the current injected at
    ``bus[i]`` where ``branch[i]`` is -1.
    """
    Y_m = ybus(net)[bus]  # right for the injections; the flows' rows are replaced
    for i in np.flatnonzero(branch != -1):
        ends = [net.from_index[branch[i]], net.to_index[branch[i]]]
        measured_end = ends.index(bus[i])
        Y_m[i] = 0
        Y_m[i, ends] = branch_matrix(net, branch[i])[measured_end]
    return Y_m


def make_model(
    net: Network,
    plan: Plan,
    admittances: Callable[[Network, IntArray, IntArray], ComplexArray] = measurement_admittances,
) -> Model:
    """Gather the arrays of a plan on a network. You may give your own `admittances`.

    Raises
    ------
    InputError
        Unless the network is in one piece, and the plan measures only V, P and Q.
    """
    if not isinstance(net, Network) or not isinstance(plan, Plan):
        raise InputError(
            "make_model takes a Network and a Plan. For a scan, give scan.plan.",
        )
    others = ~plan.is_kind("V", "P", "Q")
    if others.any():
        labels = name_some(plan.select(others).labels)
        raise InputError(
            f"This model has only V, P and Q measurements, and not {labels}.",
        )
    if len(net.reference_buses) > 1 or not net.energised.all():
        raise InputError(
            "This model needs a network in one piece, with every bus energised.",
        )

    where = plan.locate(net)  # the position of each measurement's bus and branch
    Y_m = admittances(net, where.bus, where.branch)
    reference = int(net.reference_index[0])
    return Model(plan.kinds, where.bus, Y_m, reference)


def state_vector(state: State) -> FloatArray:
    """Return the ``x`` of a power flow or of one of sepy's estimates."""
    reference = state.network.reference_index[0]
    theta = state.va - state.va[reference]
    return np.concatenate([np.delete(theta, reference), state.vm])


def voltages(x: FloatArray, model: Model) -> ComplexArray:
    """Return the N voltage phasors of a state."""
    N = model.Y_m.shape[1]
    theta = np.insert(x[: N - 1], model.reference, 0.0)  # x leaves this angle out
    magnitudes = x[N - 1 :]
    return magnitudes * np.exp(1j * theta)


def h(x: FloatArray, model: Model) -> FloatArray:
    """Return what each measurement would be, without error, in the state ``x``."""
    V = voltages(x, model)
    V_k = V[model.bus]
    current = model.Y_m @ V
    S = V_k * np.conj(current)
    is_P = model.kinds == "P"
    is_Q = model.kinds == "Q"
    return np.select([is_P, is_Q], [S.real, S.imag], default=np.abs(V_k))
