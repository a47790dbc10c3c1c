"""Residual analysis: how errors show in the residuals, and how large a residual is too large.

Everything here is in sigmas, as in section 4.2: ``residuals`` holds the weighted residuals ``r_W``.
Weighted errors ``e`` leave ``r_W = S e``, where::

    S = I - W^1/2 H inv(G) H' W^1/2

is the residual sensitivity matrix, in its weighted form. That has the same diagonal as the ``S``
of (4.1). It is also symmetric, and a projection, and so it is the covariance of ``r_W``. All of it
would be dense: its diagonal comes from the sparse inverse, and a column from one solve.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sepy._arguments import require_count, require_positive
from sepy._frozen import BoolArray, FloatArray
from sepy.errors import InputError
from sepy.estimation.linear_fit import LinearFit, SquareRootFit
from sepy.estimation.problem import Problem
from sepy.estimation.solvers import NEARLY_EXACT_SIGMA

# A measurement that shows less than this share of its own error in its residual is not tested.
CRITICAL_SENSITIVITY = 1e-6
_UNCHECKED = math.sqrt(CRITICAL_SENSITIVITY)


class ResidualAnalysis:
    """The weighted residuals of a problem at a state, and their covariance.

    Arrays follow ``problem.rows``: the measurements, and then the constraints. A measurement that
    is not in use has a residual too, and an entry in each column.

    Attributes
    ----------
    problem : Problem
    x : ndarray, shape (2, buses)
    residuals : ndarray
        ``(z - h(x)) / sigma``.
    used, exact : ndarray of bool
        The rows that have a weight, and those with so much that their residual is always zero.
    """

    def __init__(self, problem: Problem, x: FloatArray, used: BoolArray | None = None) -> None:
        self.problem = problem
        self.x = x
        self.used = problem.padded(problem.used, True) if used is None else used

        # A constraint, or a still tighter measurement, needs some digits for its column of S.
        m = len(problem.scan)
        sigmas = problem.padded(problem.scan.sigmas, problem.constraint_sigmas)
        floor = NEARLY_EXACT_SIGMA * problem.typical_sigma
        self.sigmas = np.maximum(sigmas, floor)
        self.exact = self.used & (sigmas <= floor)
        self.exact[m:] = self.used[m:]

        r, self.H = problem.linearise(np.array(x))
        self.residuals = r / self.sigmas
        self._fit = LinearFit(problem, self.H, self.sigmas, self.used, self.exact)
        if problem.model.stiff:  # only a feeder's is
            self._fit = SquareRootFit(problem, self.H, self.sigmas, self.used, self.exact, sigmas)
            # A prior on its weak nodes may have kept x from the minimum.
            self.residuals = self.project(self.residuals)

    # The diagonal of S

    @property
    def normalized(self) -> FloatArray:
        """The normalised residuals, and zero where not `testable`."""
        testable = self.testable
        r_W = np.where(testable, self.residuals, 0)
        S_ii = np.where(testable, self.variances, 1)
        return r_W / np.sqrt(S_ii)  # (4.5)

    @property
    def testable(self) -> BoolArray:
        """The measurements in use whose residual shows a part of their error."""
        return self.used & (self.variances > CRITICAL_SENSITIVITY)

    @cached_property
    def variances(self) -> FloatArray:
        """The variance of each weighted residual: ``S_ii = Omega_ii / sigma_i**2``, by (4.3).

        For a measurement that is not in use, its error and that of the fit are independent.
        """
        K_ii = self.leverage
        return np.where(self.used, 1 - K_ii, 1 + K_ii)

    @property
    def leverage(self) -> FloatArray:
        """``K_ii``: the variance of each fitted value over that of its measurement."""
        return self._diagonals[1]

    @property
    def state_variances(self) -> FloatArray:
        """The diagonal of ``inv(G)``, of the shape (2, buses)."""
        return self._diagonals[0]

    @cached_property
    def _diagonals(self) -> tuple[FloatArray, FloatArray]:
        return self._fit.diagonals()  # one sparse inverse gives both

    # Its columns

    def project(self, e: FloatArray) -> FloatArray:
        """Return ``S e``: the weighted residuals that these weighted errors would leave."""
        return e - self._fit.absorbed(e * self.used)

    def unit_error(self, k: int) -> FloatArray:
        """Return the weighted errors when row ``k`` alone is off, by one sigma."""
        e = np.zeros(len(self.sigmas))
        e[k] = 1.0
        return e

    def column(self, k: int) -> FloatArray:
        """Return column ``k`` of ``S``.

        For a row not in use, the same formula is applied to it. The entries of the rows in use then
        say how its return would move their residuals; its own variance is in `variances`.
        """
        e = self.unit_error(k)
        return e - self._fit.absorbed(e)

    def nearness_of_exact_rows(self, k: int) -> FloatArray:
        """Return how much an error in each `exact` row would show in the residual of row ``k``."""
        return np.abs(self._fit.absorbed_by_exact_rows(self.unit_error(k)))

    def normalized_multiplier(self, k: int) -> float:
        """Return the normalised Lagrange multiplier of an `exact` row, whose residual is no use.

        Since ``S`` is a projection, ``r_k`` is its column times ``r`` and ``S_kk`` the column's
        squared length. The other rows give both to full precision.
        """
        column = self.column(k) * (self.used & ~self.exact)
        length = np.linalg.norm(column)
        if length <= NEARLY_EXACT_SIGMA * _UNCHECKED:  # no measurement checks this row
            return 0.0
        return float(column @ self.residuals / length)

    @property
    def objective(self) -> float:
        """``J``, the sum of the squared weighted residuals in use."""
        return float(np.sum(self.residuals[self.used] ** 2))

    def reduction(self, errors: Iterable[FloatArray]) -> float:
        """Return how much of ``J`` some patterns of weighted error, of any sizes, could explain.

        With the patterns as the columns of ``E`` and ``A = S E``, that is ``r' A inv(A' A) A' r``.
        For one measurement it is the square of the normalised residual, and for a constraint or a
        parameter the square of the normalised Lagrange multiplier.
        """
        explained = self._explained_by(errors)
        return float(self.residuals[self.used] @ explained[self.used])

    def allowing_for(self, errors: Iterable[FloatArray]) -> "ResidualAnalysis":
        """Return the analysis whose residuals have lost all that these patterns can explain."""
        rest = copy.copy(self)  # shares the factors of G
        rest.residuals = self.residuals - self._explained_by(errors)
        return rest

    def _explained_by(self, errors: Iterable[FloatArray]) -> FloatArray:
        """Return the residuals that these patterns leave, at the sizes that fit best."""
        A = np.array([self.project(e) for e in errors]).T
        sizes = np.linalg.lstsq(A[self.used], self.residuals[self.used], rcond=1e-8)[0]
        return A @ sizes

    def without(self, rows: Sequence[int]) -> "ResidualAnalysis":
        """Return the analysis of least squares without these rows, on the same linearisation.

        With no rows, that turns the residuals of a robust estimate into those of least squares.
        """
        if len(rows):
            used = self.used.copy()
            used[list(rows)] = False
            rest = ResidualAnalysis(self.problem, self.x, used)
        else:
            rest = copy.copy(self)  # shares the factors of G
        rest.residuals = rest.project(rest.residuals)
        return rest


def chi_square_threshold(dof: int, *, alpha: float = 0.01) -> float:
    """Return the objective that a clean scan exceeds with probability ``alpha``.

    Parameters
    ----------
    dof : int
        Measurements minus states. With none to spare nothing can be detected: the result is inf.
    alpha : float
        The false-alarm probability.

    Returns
    -------
    float

    Examples
    --------
    >>> round(sepy.chi_square_threshold(10), 3)
    23.209
    """
    from scipy.special import chdtri

    _require_probability(alpha)
    require_count("dof", dof, least=-math.inf)
    return float(chdtri(dof, alpha)) if dof > 0 else math.inf


def residual_threshold(n_meters: int, *, alpha: float = 0.01) -> float:
    """Return the size that a clean scan's largest normalised residual rarely exceeds.

    Each of ``m`` measurements gets the probability ``1 - (1 - alpha)**(1 / m)``. That is exact for
    independent residuals, and by Šidák's inequality errs on the safe side for correlated ones.

    Parameters
    ----------
    n_meters : int
        The number of measurements.
    alpha : float
        The false-alarm probability of the whole scan.

    Returns
    -------
    float

    Examples
    --------
    >>> [round(sepy.residual_threshold(m), 2) for m in (1, 100, 10_000)]
    [2.58, 3.89, 4.89]
    """
    from scipy.special import ndtri

    _require_probability(alpha)
    require_count("n_meters", n_meters)
    each = -math.expm1(math.log1p(-alpha) / max(n_meters, 1))  # (4.8), without cancellation
    return float(-ndtri(each / 2))  # half of it lies in each tail of the normal distribution


def choose_threshold(used: BoolArray, alpha: float, threshold: float | None) -> float:
    """Check both options, and return the user's threshold or else the one that alpha gives."""
    automatic = residual_threshold(int(used.sum()), alpha=alpha)
    if threshold is None:
        return automatic
    require_positive("threshold", threshold)
    return float(threshold)


def _require_probability(alpha: Any) -> None:
    require_positive("alpha", alpha)
    if alpha >= 1:
        raise InputError(f"alpha is a probability between 0 and 1, not {alpha}.")
