"""Least squares on one linearisation: the sparse algebra under the residual analysis.

Errors are weighted, that is, in sigmas. Both classes answer the same two questions: how far some
errors would move the state, and what variances the state and the fitted values have.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.estimation.problem import Problem
from sepy.estimation.solvers import factorise
from sepy.linalg import covariance
from sepy.linalg.givens import Triangle, prior_triangle, rotate
from sepy.linalg.inverse import inverse_diagonals
from sepy.linalg.ldl import GainFactor, forward_product, transposed_product

_NEGLIGIBLE = 1e-16  # a share of a weight that changes no digit of G


@dataclass(eq=False)
class LinearFit:
    """The fit by the factors of the gain matrix. Its arrays are those of `ResidualAnalysis`."""

    problem: Problem
    H: FloatArray
    sigmas: FloatArray
    used: BoolArray
    exact: BoolArray

    @cached_property
    def _factors(self) -> GainFactor:
        model = self.problem.rows
        needs_rotations = self.exact.any() or self.problem.solver == "givens"
        solver = "givens" if needs_rotations else "auto"
        w = self.used / self.sigmas**2
        return factorise(model.pattern, self.H, w, model.held, solver)

    def state_change(self, e: FloatArray) -> FloatArray:
        """Return ``dx = inv(G) H' W^1/2 e``."""
        right_side = transposed_product(self.problem.rows.pattern, self.H, e / self.sigmas)
        return self._factors.solve(right_side)

    def absorbed(self, e: FloatArray) -> FloatArray:
        """Return ``W^1/2 H dx``: the part of these errors that the state absorbs."""
        return self._in_sigmas(self.state_change(e))

    def absorbed_by_exact_rows(self, e: FloatArray) -> FloatArray:
        """Return `absorbed` for the exact rows, and zero for the others."""
        return self.absorbed(e) * self.exact

    def _in_sigmas(self, dx: FloatArray) -> FloatArray:
        return forward_product(self.problem.rows.pattern, self.H, dx) / self.sigmas

    def diagonals(self) -> tuple[FloatArray, FloatArray]:
        """Return the diagonal of ``C = inv(G)``, and that of the hat matrix ``K``."""
        C_ii, fitted_variances = inverse_diagonals(self._factors, self.H)  # of C, and of H C H'
        C_ii = np.maximum(C_ii, 0)
        K_ii = fitted_variances / self.sigmas**2  # K = H C H' W, equation (4.1)
        return C_ii * self.problem.model.free, self._without_round_off(K_ii, C_ii)

    def _without_round_off(self, K_ii: FloatArray, C_ii: FloatArray) -> FloatArray:
        # Each K_ii is a sum of terms of this size. Beside a very short branch they are huge, and
        # cancel. A solve does not suffer from that.
        spread = forward_product(self.problem.rows.pattern, np.abs(self.H), np.sqrt(C_ii))
        terms = (spread / self.sigmas) ** 2
        for k in np.flatnonzero((terms > 1e11) & ~self.exact).tolist():
            e = np.zeros(len(K_ii))
            e[k] = 1.0
            K_ii[k] = self.absorbed(e)[k]
            terms[k] = 0.0

        # One that is within round-off of 1 is that of a critical measurement.
        round_off = 16 * np.finfo(float).eps * terms
        critical = self.used & (K_ii > 1 - round_off)
        K_ii[self.exact | critical] = 1.0
        return np.maximum(K_ii, 0)


@dataclass(eq=False)
class SquareRootFit(LinearFit):
    """The fit for a stiff model, such as a feeder's, by rotations alone.

    Forming ``G`` or ``H' W e`` would square a condition number that is already huge. Rotations also
    bear the constraints' ``true_sigmas``, which such a model needs.
    """

    true_sigmas: FloatArray

    def state_change(self, e: FloatArray) -> FloatArray:
        """Return ``dx = inv(G) H' W^1/2 e``."""
        return self._rotated(self.true_sigmas, e).solve()

    def absorbed_by_exact_rows(self, e: FloatArray) -> FloatArray:
        """Use the milder ``sigmas``: with their true ones, these rows show only round-off."""
        dx = self._rotated(self.sigmas, e).solve()
        return self._in_sigmas(dx) * self.exact

    def diagonals(self) -> tuple[FloatArray, FloatArray]:
        """Return the diagonal of ``C = inv(G)``, and that of the hat matrix ``K``."""
        triangle = self._rotated(self.true_sigmas, np.zeros(len(self.sigmas)))
        C_ii, fitted_variances = covariance.variances(triangle, self.H)
        K_ii = fitted_variances / self.sigmas**2
        K_ii[self.exact | (self.used & (K_ii > 1))] = 1.0
        return C_ii, K_ii

    def _rotated(self, sigmas: FloatArray, e: FloatArray) -> Triangle:
        """Rotate the rows, with these sigmas, and with the errors on the right."""
        # An error in a row that is not in use must add to H' W e, and its row nothing to G.
        share = np.where(self.used | (e == 0), 1.0, _NEGLIGIBLE)
        w = (self.used | (e != 0)) * share / sigmas**2
        model = self.problem.rows
        prior = prior_triangle(model.pattern, model.held)
        return rotate(prior, self.H, w, e * self.sigmas / share)
