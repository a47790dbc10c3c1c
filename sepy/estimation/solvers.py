"""The linear solvers that the Gauss-Newton loop can be given."""

from collections.abc import Callable

from sepy._frozen import FloatArray
from sepy.errors import InputError
from sepy.estimation.currents import steady_currents
from sepy.estimation.gauss_newton import Solver
from sepy.linalg.ldl import factorise_gain, transposed_product
from sepy.metering import MeasurementModel


def normal_equations(model: MeasurementModel) -> Solver:
    """Make the solver of ``(H' W H) dx = H' W r``."""
    pattern, held = model.pattern, 1.0 * ~model.free

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        return factorise_gain(pattern, H, w, held).solve(transposed_product(pattern, H, w * r))

    return step


SOLVERS: dict[str, Callable[[MeasurementModel], Solver]] = {"normal": normal_equations}


def make_solver(name: str, model: MeasurementModel) -> Solver:
    """Make the solver of this name for a model."""
    if name not in SOLVERS:
        raise InputError(f"solver must be {' or '.join(map(repr, SOLVERS))}, not {name!r}.")
    return steady_currents(SOLVERS[name], model)
