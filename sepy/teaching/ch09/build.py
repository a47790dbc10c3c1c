"""Build your own estimator: two robust estimators that allow for leverage."""

from collections.abc import Callable

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError
from sepy.teaching.ch01.build import Model, h
from sepy.teaching.ch02.build import jacobian, wls


def _irls(
    model: Model, z: FloatArray, w: FloatArray, q: Callable[[FloatArray], FloatArray], x: FloatArray
) -> FloatArray:
    """Take Gauss-Newton steps with the weights ``w q(u)``, where ``u = r sqrt(w)``."""
    for _ in range(1000):
        r = z - h(x, model)
        H = jacobian(x, model)
        weights = w * q(r * np.sqrt(w))
        G = H.T @ (weights[:, None] * H)
        dx = np.linalg.solve(G, H.T @ (weights * r))
        x = x + dx
        if np.abs(dx).max() < 1e-8:
            return x
    raise ConvergenceError("Reweighted least squares did not converge in 1000 steps.")


def _residual_spread(H: FloatArray, w: FloatArray) -> FloatArray:
    """Return ``sqrt(S_ii)``, kept above zero for the sake of critical measurements."""
    G = H.T @ (w[:, None] * H)
    HC = np.linalg.solve(G, H.T).T
    S_ii = 1 - w * np.sum(H * HC, axis=1)
    return np.sqrt(np.maximum(S_ii, 1e-6))


def schweppe_huber(model: Model, z: FloatArray, w: FloatArray, c: float = 1.5) -> FloatArray:
    """Minimise Huber's loss, with its corners at ``c sqrt(S_ii)`` sigmas."""
    x, _, H = wls(model, z, w)
    corner = c * _residual_spread(H, w)

    def huber(u: FloatArray) -> FloatArray:
        return corner / np.maximum(np.abs(u), corner)  # 1 between the corners

    return _irls(model, z, w, huber, x)


def halving_correntropy(
    model: Model, z: FloatArray, w: FloatArray, threshold: float
) -> tuple[FloatArray, set[int]]:
    """Maximise correntropy, with bandwidths of ``c sqrt(S_ii)`` sigmas, halving ``c``.

    Return the state, and the positions of the measurements that are more than
    `threshold` sigmas from it.
    """
    x, r, H = wls(model, z, w)
    spread = _residual_spread(H, w)
    c = np.abs(r * np.sqrt(w) / spread).max()  # the largest normalised residual

    def kernel(u: FloatArray) -> FloatArray:
        return np.exp(-0.5 * (u / (c * spread)) ** 2)

    while True:
        c = max(c / 2, threshold)
        x = _irls(model, z, w, kernel, x)
        if c == threshold:
            u = (z - h(x, model)) * np.sqrt(w)
            outliers = np.flatnonzero(np.abs(u) > threshold)
            return x, set(outliers.tolist())
