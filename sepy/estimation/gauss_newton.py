"""The one Gauss-Newton loop. A method gives it weights, or a linear solver, or both."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import ConvergenceError, InputError
from sepy.linalg.ldl import SingularGainError
from sepy.metering import MeasurementModel

if TYPE_CHECKING:
    import pandas as pd

# solver(H, weights, residuals, x) returns the step, of the shape (2, buses) like x.
Solver = Callable[[FloatArray, FloatArray, FloatArray, FloatArray], FloatArray]
Weights = FloatArray | Callable[[FloatArray], FloatArray]

_RUNAWAY = 1e6  # no iteration comes back from a step this long
_ADVICE = (
    "A gross error (a flipped sign, a wrong unit) is the usual cause: eliminate_bad_data copes "
    "with those. Otherwise check the network data, raise max_iterations, give a better start, or "
    'try solver="givens" if the weights differ by many orders of magnitude.'
)


@dataclass(frozen=True, eq=False, repr=False)
class History(Tabular):
    """The iterates of an estimate.

    Attributes
    ----------
    states : ndarray, shape (iterations + 1, 2, buses)
        The angles and magnitudes at the start and after each step.
    steps : ndarray, shape (iterations,)
        The largest change of a state in each step.
    objectives : ndarray, shape (iterations + 1,)
        The weighted sum of squared residuals at the start and after each step.
    """

    states: FloatArray
    steps: FloatArray
    objectives: FloatArray

    @property
    def va(self) -> FloatArray:
        """The angles, with a row for the start and for each iteration."""
        return self.states[:, 0]

    @property
    def vm(self) -> FloatArray:
        """The magnitudes, with a row for the start and for each iteration."""
        return self.states[:, 1]

    def summary(self) -> str:
        """Describe the history in one line."""
        return f"History of {len(self.steps)} iterations"

    def to_frame(self) -> "pd.DataFrame":
        """Return the objective at each iterate, and the step that led to it."""
        import pandas as pd

        table = pd.DataFrame({"objective": self.objectives, "step": [np.nan, *self.steps]})
        return table.rename_axis("iteration")


def check_limits(tol: float, max_iterations: int) -> None:
    """Raise an InputError unless both limits of an iteration are positive numbers."""
    with contextlib.suppress(TypeError):
        if 0 < tol < np.inf and max_iterations >= 1:
            return
    raise InputError(f"tol and max_iterations must be positive, not {tol}, {max_iterations}.")


def gauss_newton(
    model: MeasurementModel,
    z: FloatArray,
    weights: Weights,
    x: FloatArray,
    solver: Solver,
    *,
    tol: float,
    max_iterations: int,
) -> History:
    """Linearise, solve and step, until no state moves by ``tol`` or more.

    Parameters
    ----------
    model : MeasurementModel
    z : ndarray
        The readings.
    weights : ndarray or callable
        One weight per meter, or a function that gives them from the residuals at each iterate.
    x : ndarray, shape (2, buses)
        The start.
    solver : callable
        Gives the step from ``(H, weights, residuals, x)``.
    tol : float
    max_iterations : int

    Returns
    -------
    History

    Raises
    ------
    ConvergenceError
    """
    check_limits(tol, max_iterations)
    states, steps, objectives = [x], [], []  # type: ignore[var-annotated]
    while True:
        h, H = model.linearise(x)
        r = model.residuals(z, h)
        w = weights(r) if callable(weights) else weights
        objectives.append(np.dot(w * r, r))
        if steps and steps[-1] < tol:
            break
        if len(steps) >= max_iterations:
            raise ConvergenceError(
                f"The estimate did not converge in {len(steps)} iterations: the last step was "
                f"{steps[-1]:.3g}, against a tolerance of {tol:.3g}. {_ADVICE}"
            )
        try:
            dx = solver(H, w, r, x)
        except SingularGainError as error:
            raise ConvergenceError(
                f"The gain matrix is singular to working precision near bus "
                f"{model.network.bus_ids[error.column]}, in iteration {len(steps) + 1}. {_ADVICE}"
            ) from None
        steps.append(np.abs(dx).max())
        if not steps[-1] < _RUNAWAY:
            raise ConvergenceError(f"The estimate diverged in iteration {len(steps)}. {_ADVICE}")
        x = x + dx
        states.append(x)

    if x[1].min() <= 0:
        bus = model.network.bus_ids[x[1].argmin()]
        raise ConvergenceError(f"The estimate ended on a negative voltage at bus {bus}. {_ADVICE}")
    return History(np.array(states), np.array(steps), np.array(objectives))
