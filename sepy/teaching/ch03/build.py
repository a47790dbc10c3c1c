"""Build your own estimator, step 3: equality constraints, by Hachtel's augmented matrix.

A weight of ``np.inf`` makes a row a constraint, and a weight of zero leaves it out.
"""

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError
from sepy.teaching.ch01.build import Model, h
from sepy.teaching.ch02.build import flat_start, jacobian


def augmented_matrix(H: FloatArray, w: FloatArray) -> FloatArray:
    """Return Hachtel's ``[[R, H], [H', 0]]`` for the rows whose weight is not zero."""
    used = w > 0
    n = H.shape[1]
    R = np.diag(1 / w[used])  # a constraint has no variance
    return np.block([[R, H[used]], [H[used].T, np.zeros((n, n))]])


def hachtel_step(H: FloatArray, r: FloatArray, w: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Solve ``R mu + H dx = r`` and ``H' mu = 0``, and return ``dx`` and ``mu``.

    A row that is left out has a multiplier of zero.
    """
    used = w > 0
    n = H.shape[1]
    right_side = np.concatenate([r[used], np.zeros(n)])
    solution = np.linalg.solve(augmented_matrix(H, w), right_side)
    dx = solution[-n:]
    mu = np.zeros(len(w))
    mu[used] = solution[:-n]
    return dx, mu


def constrained_wls(
    model: Model, z: FloatArray, w: FloatArray, x: FloatArray | None = None, tol: float = 1e-8
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Do as `wls` does, and hold ``h(x) = z`` exactly in the rows of infinite weight.

    Returns
    -------
    x, r, H : ndarray
        The estimate, and the residuals and Jacobian of every measurement there.

    Raises
    ------
    ConvergenceError
        After 50 steps.
    """
    if x is None:
        x = flat_start(model)
    for _ in range(50):
        r = z - h(x, model)
        H = jacobian(x, model)
        dx, _ = hachtel_step(H, r, w)
        x = x + dx
        if np.abs(dx).max() < tol:
            return x, z - h(x, model), jacobian(x, model)
    raise ConvergenceError("Gauss-Newton did not converge in 50 steps.")


def normalized_multipliers(H: FloatArray, r: FloatArray, w: FloatArray) -> FloatArray:
    """Return each row's Lagrange multiplier over its standard deviation.

    The result is zero for a row that is left out or critical.
    """
    used = np.flatnonzero(w)
    n = H.shape[1]

    # The inverse's upper left block gives the multipliers, and is their covariance too.
    C_mu = np.linalg.inv(augmented_matrix(H, w))[:-n, :-n]
    mu = C_mu @ r[used]
    variances = np.diag(C_mu)

    # A variance is w_i S_ii. A constraint's is judged against a typical weight instead.
    typical_weight = np.median(w[np.isfinite(w) & (w > 0)])
    checked = variances > 1e-6 * np.minimum(w[used], typical_weight)
    normalized = np.zeros(len(w))
    normalized[used[checked]] = mu[checked] / np.sqrt(variances[checked])
    return normalized
