"""The linear solvers that the Gauss-Newton loop can be given."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import InputError
from sepy.estimation.currents import steady_currents
from sepy.estimation.gauss_newton import Solver
from sepy.linalg.givens import prior_triangle, rotate
from sepy.linalg.inverse import inverse_diagonals
from sepy.linalg.ldl import factorise_gain, transposed_product
from sepy.metering import MeasurementModel

# prior(x) returns the weights of prior values of the states, and those values minus x. Both have
# the shape (2, buses). A weight of zero means no prior.
Prior = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def normal_equations(model: MeasurementModel, prior: Prior | None = None) -> Solver:
    """Make the solver of ``(H' W H) dx = H' W r``."""
    pattern, held = model.pattern, 1.0 * ~model.free

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        diagonal, t = held, transposed_product(pattern, H, w * r)
        if prior is not None:
            diagonal, offsets = _prior_at(model, prior, x)
            t += diagonal * offsets
        return factorise_gain(pattern, H, w, diagonal).solve(t)

    return step


def givens_rotations(model: MeasurementModel, prior: Prior | None = None) -> Solver:
    """Make the solver that rotates the rows of ``H dx = r``, and never forms ``H' W H``."""
    pattern = model.pattern
    empty = prior_triangle(pattern, 1.0 * ~model.free)

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        start = empty if prior is None else prior_triangle(pattern, *_prior_at(model, prior, x))
        return rotate(start, H, w, r).solve()

    return step


def _prior_at(model: MeasurementModel, prior: Prior, x: FloatArray) -> tuple[FloatArray, ...]:
    """Evaluate a prior, and pin the step of each held state to zero."""
    weights, offsets = prior(x)
    known = model.free & (weights > 0)
    return np.where(known, weights, 1.0 * ~model.free), np.where(known, offsets, 0.0)


SOLVERS: dict[str, Callable[..., Solver]] = {"normal": normal_equations, "givens": givens_rotations}


def check_solver(name: str) -> None:
    """Raise an InputError unless a solver has this name."""
    if not (isinstance(name, str) and name in SOLVERS):
        raise InputError(f"solver must be {' or '.join(map(repr, SOLVERS))}, not {name!r}.")


def make_solver(name: str, model: MeasurementModel, prior: Prior | None = None) -> Solver:
    """Make the solver of this name for a model, with prior information on the states if given."""
    check_solver(name)
    return steady_currents(partial(SOLVERS[name], prior=prior), model)


def variances_by_rotation(
    model: MeasurementModel, H: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the variances of the states and of the fitted values, without forming the gain.

    A meter so precise that its residual's variance is lost in round-off comes out as critical.
    """
    pattern = model.pattern
    triangle = rotate(prior_triangle(pattern, 1.0 * ~model.free), H, weights, 0.0 * weights)
    states, fitted = inverse_diagonals(triangle.gain_factor(), H)
    spread = np.sqrt(np.abs(states))[model.free]
    round_off = 16 * np.finfo(float).eps * (abs(model.to_sparse(H)) @ spread) ** 2
    lost = weights * (np.maximum(fitted, 0) + round_off) >= 1
    fitted[lost] = 1 / weights[lost]
    return states, fitted
