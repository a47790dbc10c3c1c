"""The residual covariance ``Omega``, a few columns at a time: the whole of it is dense."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.estimation.result import CRITICAL_SENSITIVITY, Estimate
from sepy.estimation.solvers import variances_by_rotation
from sepy.estimation.wls import _GivensEstimate
from sepy.linalg.givens import prior_triangle, rotate
from sepy.linalg.inverse import inverse_diagonals
from sepy.linalg.ldl import SingularGainError, factorise_gain, transposed_product

INSEPARABLE = 0.99  # two residuals correlated beyond this make a critical set, in effect


class ResidualCovariance:
    """The covariance of an estimate's weighted residuals, from one factorisation of its gain.

    Everything here is in units of each meter's sigma, so the diagonal is ``S_ii``.

    Parameters
    ----------
    est : Estimate
    used : ndarray of bool, optional
        The meters that have weight, if not those of the estimate.
    """

    def __init__(self, est: Estimate, used: BoolArray | None = None) -> None:
        self.model, self.sigmas, self.H = est.model, est.scan.sigmas, est._linearised[1]
        self.used = est.used if used is None else used
        self.weights, self.rotated = self.used / self.sigmas**2, isinstance(est, _GivensEstimate)
        pattern, held = self.model.pattern, 1.0 * ~self.model.free
        if not self.rotated:
            try:
                self.factor = factorise_gain(pattern, self.H, self.weights, held)
            except SingularGainError:
                self.rotated = True
        if self.rotated:
            triangle = rotate(prior_triangle(pattern, held), self.H, self.weights, 0 * self.weights)
            self.factor = triangle.gain_factor()

    @cached_property
    def diagonal(self) -> FloatArray:
        """The variance of each weighted residual: below 1 for a used meter, above for another."""
        if self.rotated:
            fitted = variances_by_rotation(self.model, self.H, self.weights)[1] / self.sigmas**2
        else:
            fitted = inverse_diagonals(self.factor, self.H)[1] / self.sigmas**2
        return np.maximum(np.where(self.used, 1 - fitted, 1 + fitted), 0)

    def columns(self, meters: Sequence[int] | IntArray) -> FloatArray:
        """Return these columns of ``I - W^1/2 H inv(G) H' W^1/2``, by one solve for each."""
        (start, buses), H = self.model.row_pattern, self.H
        columns = np.empty((len(meters), len(self.sigmas)))
        for column, k in zip(columns, meters, strict=True):
            unit = np.zeros(len(self.sigmas))
            unit[k] = 1.0
            x = self.factor.solve(transposed_product(self.model.pattern, H, unit / self.sigmas))
            fitted = np.add.reduceat(H[:, 0] * x[0, buses] + H[:, 1] * x[1, buses], start[:-1])
            column[:] = unit - fitted / self.sigmas
        return columns.T


class Evidence:
    """Weighted residuals and their variances, as they would be without some of the meters.

    Taking a meter out is one step of Gaussian elimination on ``Omega``. No estimate is repeated,
    so the result is exact for a linear model and good to first order for a grid.
    """

    def __init__(self, est: Estimate, covariance: ResidualCovariance) -> None:
        self.covariance = covariance
        self.residuals = est.weighted_residuals * est.used
        self.variances = covariance.diagonal * est.used
        self._eliminated: list[FloatArray] = []

    @property
    def testable(self) -> BoolArray:
        """The meters in use whose residual shows a part of their error."""
        return self.variances > CRITICAL_SENSITIVITY

    @property
    def normalized(self) -> FloatArray:
        """The normalised residuals, with zero for a meter that cannot be tested."""
        testable = self.testable
        return self.residuals * testable / np.sqrt(np.where(testable, self.variances, 1))

    def column(self, k: int) -> FloatArray:
        """Return the covariance of each residual with meter ``k``'s."""
        column = self.covariance.columns([k])[:, 0] * self.covariance.used
        for earlier in self._eliminated:
            column -= earlier * earlier[k]
        return column

    def correlations(self, k: int) -> FloatArray:
        """Return the correlation of each testable residual with meter ``k``'s."""
        testable = self.testable
        spread = np.sqrt(np.where(testable, self.variances, 1))
        return self.column(k) * testable / (spread * spread[k])

    def discount(self, k: int) -> None:
        """Take out all that an error in meter ``k`` could explain."""
        if self.testable[k]:
            spread = np.sqrt(self.variances[k])
            column = self.column(k) / spread
            self.residuals = self.residuals - column * (self.residuals[k] / spread)
            self.variances = self.variances - column**2
            self.variances[k] = 0.0
            self._eliminated.append(column)


def stand_ins(columns: FloatArray, members: Sequence[int], left: FloatArray) -> BoolArray:
    """Mark, for each member of a set, the meters whose error could pass for the member's.

    ``columns`` are the members' columns of ``Omega``, and ``left`` is its diagonal once they are
    all taken out. A stand-in would owe nearly all its variance to that one member's return.
    """
    inverse = np.linalg.inv(columns[members])
    owed = (columns @ inverse) ** 2 / np.diag(inverse)
    twins = owed > np.maximum(INSEPARABLE**2 * (owed + left[:, None]), CRITICAL_SENSITIVITY)
    twins[members] = False
    return twins
