"""Thresholds that hold the false-alarm rate of a whole scan, whatever its size."""

import math

from sepy.errors import InputError


def chi_square_threshold(dof: int, *, alpha: float = 0.01) -> float:
    """Return the objective that a clean scan exceeds with probability ``alpha``.

    Parameters
    ----------
    dof : int
        Meters minus states. With none to spare nothing can be detected, and the result is inf.
    alpha : float
        The false-alarm probability.

    Returns
    -------
    float
    """
    from scipy.special import chdtri

    _check(alpha)
    return float(chdtri(dof, alpha)) if dof > 0 else math.inf


def residual_threshold(n_meters: int, *, alpha: float = 0.01) -> float:
    """Return the size that a clean scan's largest normalized residual rarely exceeds.

    Each meter gets the probability ``1 - (1 - alpha)**(1 / n_meters)``. That is exact for
    independent residuals, and by Šidák's inequality errs on the safe side for correlated ones.

    Parameters
    ----------
    n_meters : int
    alpha : float
        The false-alarm probability of the whole scan.

    Returns
    -------
    float
    """
    from scipy.special import ndtri

    _check(alpha)
    each = -math.expm1(math.log1p(-alpha) / max(n_meters, 1))
    return float(-ndtri(each / 2))


def _check(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha is a probability between 0 and 1, not {alpha}.")
