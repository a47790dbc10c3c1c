"""Build your own estimator: the Lagrange multiplier test, and a parameter from many scans."""

from collections.abc import Callable

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError
from sepy.teaching.ch01.build import Model, h
from sepy.teaching.ch02.build import wls


def _information(H: FloatArray, H_p: FloatArray, w: FloatArray) -> FloatArray:
    """Return the diagonal of ``H_p' W S H_p``, without forming ``S``."""
    G = H.T @ (w[:, None] * H)
    # What a change of the state can imitate of a parameter's effect tells nothing.
    imitation = H @ np.linalg.solve(G, H.T @ (w[:, None] * H_p))
    SH_p = H_p - imitation
    return w @ SH_p**2


def parameter_multipliers(
    H: FloatArray, H_p: FloatArray, r: FloatArray, w: FloatArray
) -> FloatArray:
    """Return the normalised Lagrange multiplier of each column of ``H_p``.

    ``r`` and ``H`` are as `wls` returns them.
    """
    g = H_p.T @ (w * r)
    F = _information(H, H_p, w)  # the variance of g
    return g / np.sqrt(F)


def estimate_parameter(
    model_at: Callable[[float], Model], p: float, Z: FloatArray, w: FloatArray
) -> tuple[float, float]:
    """Estimate one positive parameter, together with the state of every scan.

    Parameters
    ----------
    model_at : callable
        Gives the model of the network in which the parameter has a given value.
    p : float
        The value in the database. No step changes it by more than a half.
    Z : ndarray, shape (T, m)
        A scan in each row.
    w : ndarray, shape (m,)

    Returns
    -------
    p, std : float
        The estimate, and its standard deviation.

    Raises
    ------
    ConvergenceError
        After 50 steps.
    """
    for _ in range(50):
        model = model_at(p)
        above = model_at(p + 1e-6)
        below = model_at(p - 1e-6)

        # Every scan adds its multiplier g and its information F.
        g = 0.0
        F = 0.0
        for z in Z:
            x, r, H = wls(model, z, w)
            H_p = (h(x, above) - h(x, below)) / 2e-6  # a central difference
            g += float(H_p @ (w * r))
            F += _information(H, H_p[:, None], w).item()

        dp = g / F
        if abs(dp) < 1e-6:
            return p + dp, F**-0.5
        p += float(np.clip(dp, -p / 2, p / 2))
    raise ConvergenceError("The parameter did not converge in 50 steps.")
