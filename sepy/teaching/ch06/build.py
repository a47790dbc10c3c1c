"""Build your own estimator, step 6: the largest normalised residual test, area by area."""

from collections.abc import Callable

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.teaching.ch01.build import Model
from sepy.teaching.ch05.build import multi_area_wls, share_out


def area_residuals(
    H: FloatArray,
    r: FloatArray,
    w: FloatArray,
    inner: BoolArray,
    boundary: BoolArray,
    C_b: FloatArray,
) -> FloatArray:
    """Return an area's normalised residuals, given the boundary's covariance ``C_b``.

    The result is zero for a measurement that has no weight, or is critical.
    """
    H_i = H[:, inner]
    H_b = H[:, boundary]
    G_ii = H_i.T @ (w[:, None] * H_i)

    # H C H' = H_i inv(G_ii) H_i' + E C_b E', where E = H_b - H_i inv(G_ii) G_ib.
    inner_part = H_i @ np.linalg.solve(G_ii, H_i.T)
    E = H_b - inner_part @ (w[:, None] * H_b)
    fitted_variances = np.diag(inner_part + E @ C_b @ E.T)

    S_ii = 1 - w * fitted_variances
    S_ii[S_ii <= 1e-6] = np.inf  # so that a critical measurement gets zero
    return r * np.sqrt(w / S_ii)


def multi_area_removal(
    model: Model,
    z: FloatArray,
    w: FloatArray,
    area: IntArray,
    threshold: float,
    normalize: Callable[..., FloatArray] = area_residuals,
) -> tuple[FloatArray, list[int]]:
    """Reject the largest normalised residual of all the areas, until all of them pass.

    Return the state, and the positions of the rejected measurements in their order.
    """
    parts, boundary = share_out(model, area)
    w = w.copy()
    x = None
    rejected: list[int] = []
    while True:
        x, r, H, G_c = multi_area_wls(model, z, w, area, x)
        C_b = np.linalg.inv(G_c)  # all that the coordinator has to send back
        r_N = np.zeros(len(z))
        for rows, inner in parts:
            r_N[rows] = normalize(H[rows], r[rows], w[rows], inner, boundary, C_b)
        worst = int(np.abs(r_N).argmax())
        if abs(r_N[worst]) <= threshold:
            return x, rejected
        rejected.append(worst)
        w[worst] = 0.0
