"""Build your own estimator, chapter 15: a Kalman filter that screens its innovations."""

from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.teaching.ch01.build import Model, h
from sepy.teaching.ch02.build import jacobian, wls
from sepy.teaching.ch11.build import wls_with_prior


def kalman_update(
    model: Model, z: FloatArray, w: FloatArray, x_bar: FloatArray, C_bar: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the estimate and its covariance, from a scan and a forecast.

    The forecast is a prior. A weight of zero leaves a measurement out.
    """
    G_bar: Any = np.linalg.inv(C_bar)
    x, G = wls_with_prior(model, z, w, x_bar, G_bar)
    C: Any = np.linalg.inv(G)
    return x, C


def kalman_filter(
    model: Model, Z: FloatArray, w: FloatArray, Q: FloatArray, threshold: float = 4.0
) -> FloatArray:
    """Return an estimate for each row of ``Z``, starting from WLS on the first.

    A measurement whose normalised innovation exceeds the threshold in size is left out
    of that scan's update.
    """
    x, _, H = wls(model, Z[0], w)
    C = np.linalg.inv(H.T @ (w[:, None] * H))
    estimates = [x]
    for z in Z[1:]:
        C_bar = C + Q  # the forecast is the last estimate, less certain by now
        innovations = z - h(x, model)
        H = jacobian(x, model)
        variances = 1 / w + np.sum((H @ C_bar) * H, axis=1)
        passed = np.abs(innovations) <= threshold * np.sqrt(variances)
        x, C = kalman_update(model, z, w * passed, x, C_bar)
        estimates.append(x)
    return np.array(estimates)
