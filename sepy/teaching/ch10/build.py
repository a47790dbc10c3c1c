"""Build your own estimator: phasors alone, and phasors with SCADA in one stage."""

import numpy as np

from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.errors import ConvergenceError
from sepy.grid import Network
from sepy.teaching.ch01.build import Model, h, measurement_admittances
from sepy.teaching.ch02.build import jacobian


def phasor_matrix(net: Network, bus: IntArray, branch: IntArray) -> ComplexArray:
    """Return the matrix that turns the bus voltages into the measured phasors.

    Phasor i is the current from ``bus[i]`` into ``branch[i]``, or that bus's voltage
    where ``branch[i]`` is -1.
    """
    current_rows = measurement_admittances(net, bus, branch)
    voltage_rows = np.eye(net.n_bus)[bus]
    return np.where(branch[:, None] == -1, voltage_rows, current_rows)


def linear_wls(
    net: Network, bus: IntArray, branch: IntArray, z: ComplexArray, w: FloatArray
) -> ComplexArray:
    """Return the bus voltages that minimise ``sum(w |z - H V|**2)``."""
    H = phasor_matrix(net, bus, branch)
    G = H.conj().T @ (w[:, None] * H)
    V = np.linalg.solve(G, H.conj().T @ (w * z))
    return np.asarray(V, complex)


def hybrid_wls(
    model: Model,
    z: FloatArray,
    w: FloatArray,
    H_pmu: ComplexArray,
    z_pmu: ComplexArray,
    w_pmu: FloatArray,
) -> ComplexArray:
    """Return the bus voltages, in the PMUs' frame, that best fit SCADA and phasors.

    The first phasor must be a voltage: its angle is the start for every bus.
    """
    N = H_pmu.shape[1]
    reference = model.reference
    theta = np.full(N, np.angle(z_pmu[0]))
    V = np.ones(N)
    weights = np.concatenate([w, w_pmu, w_pmu])  # a phasor counts as two real rows
    for _ in range(50):
        # SCADA sees only the angles from the reference bus.
        x = np.concatenate([np.delete(theta - theta[reference], reference), V])
        r_scada = z - h(x, model)
        H_scada = jacobian(x, model)
        # To turn the reference is to turn all the other buses the opposite way.
        by_reference = -H_scada[:, : N - 1].sum(axis=1)
        H_scada = np.insert(H_scada, reference, by_reference, axis=1)

        unit = np.exp(1j * theta)
        r_pmu = z_pmu - H_pmu @ (V * unit)
        slopes = np.hstack([H_pmu * (1j * V * unit), H_pmu * unit])

        r = np.concatenate([r_scada, r_pmu.real, r_pmu.imag])
        H = np.vstack([H_scada, slopes.real, slopes.imag])
        G = H.T @ (weights[:, None] * H)
        dx = np.linalg.solve(G, H.T @ (weights * r))
        theta = theta + dx[:N]
        V = V + dx[N:]
        if np.abs(dx).max() < 1e-8:
            return V * np.exp(1j * theta)
    raise ConvergenceError("Gauss-Newton did not converge in 50 steps.")
