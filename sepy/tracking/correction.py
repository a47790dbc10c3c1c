"""The measurement update of the Kalman filter: least squares with the forecast as a prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, advice
from sepy.estimation.iteration import History, Iterate, gauss_newton
from sepy.estimation.problem import Problem
from sepy.estimation.solvers import NEARLY_EXACT_SIGMA
from sepy.metering import MeasurementModel


@dataclass(frozen=True, eq=False)
class Prior:
    """A forecast, of the shape (2, buses), and the inverse of the covariance of its unknowns."""

    x: FloatArray
    G: FloatArray


class Correction:
    """The problem of one scan and its prior, linearised at ``x``.

    With ``d = x - x_prior``, the estimate minimises ``J = r' W r + d' G_prior d``, by steps::

        (G_prior + H' W H) dx = H' W r - G_prior d

    The tests need the innovations ``v`` and their covariance ``Sigma = H inv(G_prior) H' + R`` only
    in products that follow from that step, so no matrix of m by m is formed.

    Zero injections are the constraints ``A dx = c``. They are met by Lagrange multipliers, in a
    second step that is itself a Kalman update, by measurements with almost no error.
    """

    def __init__(self, problem: Problem, prior: Prior, x: FloatArray) -> None:
        self.problem = problem
        self.prior = prior
        self.x = x
        self.d = (x - prior.x)[problem.model.free]

        # The measurements' rows come first, and the constraints' after them.
        m = len(problem.scan)
        residuals, jacobian = problem.linearise(x)
        self.r, self.c = np.split(residuals, [m])
        self.H, self.A = np.split(to_dense(problem.rows, jacobian), [m])

        J_scan, _ = problem.squares(self.r)
        self.objective = J_scan + float(self.d @ prior.G @ self.d)

    @cached_property
    def _G_scan(self) -> FloatArray:
        weighted = self.H * np.sqrt(self.problem.weights)[:, None]
        return weighted.T @ weighted

    @cached_property
    def _factor(self) -> tuple[FloatArray, bool]:
        # As ordinary measurements, the constraints change nothing once they are met. But without
        # them a scan that has no prior may be unobservable.
        A = self.A / self.problem.typical_sigma
        return factor(self.prior.G + self._G_scan + A.T @ A)

    def _solve(self, right: FloatArray) -> FloatArray:
        return linalg.cho_solve(self._factor, right, check_finite=False)

    @cached_property
    def _K_constraints(self) -> FloatArray:
        """The gain ``C A' inv(A C A')`` of the second step, with the ``C`` of the first."""
        CA = self._solve(self.A.T)
        variance = (NEARLY_EXACT_SIGMA * self.problem.typical_sigma) ** 2
        return linalg.cho_solve(factor(self.A @ CA + variance * np.eye(len(self.c))), CA.T).T

    @cached_property
    def dx(self) -> FloatArray:
        """The Gauss-Newton step. From the forecast itself, it is the Kalman gain times ``v``."""
        pull = self.H.T @ (self.problem.weights * self.r) - self.prior.G @ self.d
        dx = self._solve(pull + self.A.T @ self.c / self.problem.typical_sigma**2)
        if len(self.c):
            dx += self._K_constraints @ (self.c - self.A @ dx)
        return dx

    @cached_property
    def C(self) -> FloatArray:
        """The covariance of the estimate: ``inv(G_prior + H' W H)``, less what is held."""
        C = self._solve(np.eye(len(self.d)))
        if len(self.c):
            C -= self._K_constraints @ (self.A @ C)
        return C

    @cached_property
    def KH(self) -> FloatArray:
        """The Kalman gain times ``H``: the share of a forecast's error that the scan removes."""
        if len(self.c):
            return np.eye(len(self.d)) - self.C @ self.prior.G
        return self.C @ self._G_scan

    @cached_property
    def g(self) -> FloatArray:
        """``H' inv(Sigma) v``: the evidence that the state has moved further than was forecast."""
        return self.prior.G @ (self.d + self.dx)

    @cached_property
    def M(self) -> FloatArray:
        """``H' inv(Sigma) H``: the covariance of `g`."""
        return self.prior.G @ self.KH

    @cached_property
    def leverage(self) -> FloatArray:
        """The variance of each fitted value over that of its measurement."""
        return np.sum(self.H @ self.C * self.H, axis=1) / self.problem.scan.sigmas**2

    def step(self) -> FloatArray:
        """Return `dx` in the shape of ``x``."""
        step = np.zeros_like(self.x)
        step[self.problem.model.free] = self.dx
        return step


def correct(problem: Problem, prior: Prior, x: FloatArray) -> History:
    """Iterate from ``x`` to the minimum of ``J``: the iterated extended Kalman filter's update."""

    def linearise(x: FloatArray) -> Iterate:
        here = Correction(problem, prior, x)
        return Iterate(here.objective, here.step, np.abs(here.c).max(initial=0.0))

    with np.errstate(over="ignore", invalid="ignore"):  # reported as divergence
        return gauss_newton(linearise, x, tol=problem.tol, max_iterations=problem.max_iterations)


def to_dense(model: MeasurementModel, H: FloatArray) -> FloatArray:
    """Turn the ``H`` of ``model.linearise`` into a dense matrix over the unknowns."""
    start, buses = model.row_pattern
    m = len(model.plan)
    full = np.zeros((m, *model.free.shape))
    full[np.repeat(np.arange(m), np.diff(start)), :, buses] = H
    return full[:, model.free]


def factor(matrix: FloatArray) -> tuple[FloatArray, bool]:
    """Return the Cholesky factor of a covariance or a gain matrix."""
    try:
        return linalg.cho_factor(matrix)
    except ValueError:  # not positive definite, or not finite
        raise ConvergenceError(
            "The filter's equations are singular to working precision. Look for a sigma that is "
            "far smaller than the others or a branch of almost no impedance, or use "
            + advice('method="wls".', "--tracker wls.")
        ) from None
