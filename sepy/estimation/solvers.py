"""The linear least-squares problem inside each step: by the normal equations, or by rotations.

``H`` has the form that `MeasurementModel.linearise` gives, and ``diagonal`` holds the weight with
which each state is kept where it is. In a Gauss-Newton step it is 1 for a state that is not an
unknown, such as the reference angle, and 0 for the others, which so see the plain ``G = H' W H``.
"""

import numpy as np

from sepy._frozen import FloatArray
from sepy.linalg.givens import prior_triangle, rotate
from sepy.linalg.ldl import GainFactor, SingularGainError, factorise_gain, transposed_product
from sepy.linalg.pattern import Pattern
from sepy.metering import MeasurementModel

SOLVERS = ("auto", "normal", "givens")

# The method of weighting (chapter 3): a constraint is a row with a tiny sigma, given here as a
# fraction of a typical one. Rotations bear the first, and meet the constraint to the last digit.
EXACT_SIGMA = 1e-8
# This one meets it to eight digits, and leaves eight for work that the first would ruin.
NEARLY_EXACT_SIGMA = 1e-4

# A pivot this small beside its diagonal entry ends the normal equations. "auto" gives up when
# cancellation has cost eleven of the sixteen digits, and "normal" when it has cost them all.
_SMALLEST_PIVOT = {"auto": 1e-11, "normal": 4 * float(np.finfo(float).eps)}


def solve_step(
    model: MeasurementModel,
    H: FloatArray,
    w: FloatArray,
    r: FloatArray,
    diagonal: FloatArray,
    solver: str,
) -> FloatArray:
    """Return the ``dx`` that minimises ``sum(w (r - H dx)**2) + sum(diagonal dx**2)``."""
    pattern = model.pattern
    if solver != "givens":
        try:
            # The normal equations, G dx = H' W r: equation (2.9).
            factors = factorise_gain(pattern, H, w, diagonal, _SMALLEST_PIVOT[solver])
            right_side = transposed_product(pattern, H, w * r)
            return factors.solve(right_side)
        except SingularGainError:
            if solver == "normal":
                raise

    # Givens rotations (chapter 3) take the rows into a triangle, and never form H' W H.
    triangle = rotate(prior_triangle(pattern, diagonal), H, w, r)
    return triangle.solve()


def factorise(
    pattern: Pattern, H: FloatArray, w: FloatArray, diagonal: FloatArray, solver: str
) -> GainFactor:
    """Return the factors of ``G = H' W H + diag(diagonal)``, for many right-hand sides."""
    if solver != "givens":
        try:
            return factorise_gain(pattern, H, w, diagonal, _SMALLEST_PIVOT[solver])
        except SingularGainError:
            if solver == "normal":
                raise

    no_residuals = np.zeros(len(w))
    triangle = rotate(prior_triangle(pattern, diagonal), H, w, no_residuals)
    return triangle.gain_factor()
