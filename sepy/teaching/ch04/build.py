"""Build your own estimator, step 4: normalised residuals, and the removal of bad data."""

from collections.abc import Callable

import numpy as np

from sepy._frozen import FloatArray
from sepy.teaching.ch01.build import Model
from sepy.teaching.ch02.build import wls


def normalized_residuals(H: FloatArray, r: FloatArray, w: FloatArray) -> FloatArray:
    """Return each residual over its own standard deviation, ``r_i sqrt(w_i / S_ii)``.

    The result is zero for a measurement that has no weight, or is critical.
    """
    G = H.T @ (w[:, None] * H)
    HC = np.linalg.solve(G, H.T).T  # C = inv(G) is the covariance of the estimate
    fitted_variances = np.sum(H * HC, axis=1)  # the diagonal of H C H'
    S_ii = 1 - w * fitted_variances
    testable = S_ii > 1e-6  # a critical measurement has no residual, however wrong
    r_N = np.zeros(len(r))
    r_N[testable] = r[testable] * np.sqrt(w[testable] / S_ii[testable])
    return r_N


def remove_bad_data(
    model: Model,
    z: FloatArray,
    w: FloatArray,
    threshold: float,
    estimate: Callable[..., tuple[FloatArray, FloatArray, FloatArray]] = wls,
    normalize: Callable[..., FloatArray] = normalized_residuals,
) -> tuple[FloatArray, list[int]]:
    """Apply the largest normalised residual test, as the textbooks give it.

    It does not look for ties: in a critical set, round-off picks the member to reject.

    Parameters
    ----------
    model : Model
    z, w : ndarray, shape (m,)
        The measured values and their weights. Neither is changed.
    threshold : float
        The size of normalised residual above which a measurement is rejected.
    estimate, normalize : callable
        Give `constrained_wls` and `normalized_multipliers` to test constraints too.

    Returns
    -------
    x : ndarray
        The estimate from the measurements that remain.
    rejected : list of int
        The positions of the others, in the order of rejection.
    """
    w = w.copy()
    x = None  # the first estimate starts flat, and each later one from the last
    rejected: list[int] = []
    while True:
        x, r, H = estimate(model, z, w, x)
        sizes = np.abs(normalize(H, r, w))
        worst = int(sizes.argmax())
        if sizes[worst] <= threshold:
            return x, rejected
        w[worst] = 0
        rejected.append(worst)
