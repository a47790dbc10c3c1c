"""Build your own estimator: Baran and Kelley's branch-current method for a radial feeder."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.errors import ConvergenceError


class Radial(NamedTuple):
    """The N nodes below a feeder's head. Branch ``k`` feeds node ``k``."""

    parent: IntArray  # the node at its other end, always earlier; -1 for the head
    phase: IntArray  # 0, 1 or 2
    Z: ComplexArray  # N by N: the drop along each branch for a unit current in each
    Y_shunt: ComplexArray  # N by N: capacitors and line charging


def branch_current(
    tree: Radial, V_head: ComplexArray, metered: IntArray, S: ComplexArray, sigma: FloatArray
) -> ComplexArray:
    """Estimate the node voltages.

    Parameters
    ----------
    tree : Radial
    V_head : ndarray, shape (3,)
    metered : ndarray of int
        The branches whose power is measured, at the parent's end.
    S : ndarray
        The load at each of the N nodes, and then the flow in each metered branch.
    sigma : ndarray, shape (2, len(S))
        The standard deviations of their P and of their Q.
    """
    # A load's current is that of its own branch, less those of its children's branches.
    N = len(tree.parent)
    children = np.flatnonzero(tree.parent >= 0)
    A = np.eye(N)
    A[tree.parent[children], children] = -1
    H = np.vstack([A, np.eye(N)[metered]])

    # H is constant, so the two gain matrices are factorised once.
    w_P, w_Q = sigma**-2
    G_P = cho_factor(H.T @ (w_P[:, None] * H))
    G_Q = cho_factor(H.T @ (w_Q[:, None] * H))

    # Turned back by its phase's angle, a current has P's error in its real part and Q's
    # in its imaginary part.
    u = (V_head / np.abs(V_head))[tree.phase]
    u_rows = np.concatenate([u, u[metered]])

    V = V_head[tree.phase]
    V_parent = V.copy()
    for _ in range(50):
        # Turn the powers into currents at the latest voltages, and fit the branches'.
        loads = np.conj(S[:N] / V) + tree.Y_shunt @ V
        flows = np.conj(S[N:] / V_parent[metered])
        z = np.concatenate([loads, flows]) / u_rows
        real = cho_solve(G_P, H.T @ (w_P * z.real))
        imaginary = cho_solve(G_Q, H.T @ (w_Q * z.imag))
        I_b = u * (real + 1j * imaginary)

        # The forward sweep, from the head down.
        before = V.copy()
        drops = tree.Z @ I_b
        for k, parent in enumerate(tree.parent):
            V_parent[k] = V[parent] if parent >= 0 else V_head[tree.phase[k]]
            V[k] = V_parent[k] - drops[k]
        if np.abs(V - before).max() < 1e-8:
            return V
    raise ConvergenceError("The branch-current method did not converge in 50 passes.")
