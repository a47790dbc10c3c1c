"""Build your own estimator, step 11: an estimate as a prior, in the information form."""

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError
from sepy.teaching.ch01.build import Model, h
from sepy.teaching.ch02.build import jacobian


def wls_with_prior(
    model: Model,
    z: FloatArray,
    w: FloatArray,
    x_prior: FloatArray,
    G_prior: FloatArray,
    tol: float = 1e-8,
) -> tuple[FloatArray, FloatArray]:
    """Add measurements to an estimate, by Gauss-Newton steps from it.

    Each step solves::

        (G_prior + H' W H) dx = H' W r + G_prior (x_prior - x)

    Returns
    -------
    x, G : ndarray
        The new estimate and its information matrix, which can be the next prior.

    Raises
    ------
    ConvergenceError
        After 50 steps.
    """
    x = x_prior
    for _ in range(50):
        r = z - h(x, model)
        H = jacobian(x, model)
        G = G_prior + H.T @ (w[:, None] * H)
        pull_of_prior = G_prior @ (x_prior - x)
        dx = np.linalg.solve(G, H.T @ (w * r) + pull_of_prior)
        x = x + dx
        if np.abs(dx).max() < tol:
            return x, G
    raise ConvergenceError("Gauss-Newton did not converge in 50 steps.")


def check_against_prior(
    model: Model, z: FloatArray, w: FloatArray, x_prior: FloatArray, G_prior: FloatArray
) -> FloatArray:
    """Return each innovation ``z - h(x_prior)`` over its standard deviation."""
    innovations = z - h(x_prior, model)
    H = jacobian(x_prior, model)
    HC = np.linalg.solve(G_prior, H.T).T
    variances = 1 / w + np.sum(H * HC, axis=1)  # the diagonal of R + H C H'
    return innovations / np.sqrt(variances)
