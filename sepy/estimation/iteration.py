"""The one iteration: linearise, solve, step. Every estimator supplies its own linearisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sepy._frozen import FloatArray, Tabular
from sepy.errors import ConvergenceError, counted

if TYPE_CHECKING:
    import pandas as pd

_HALVINGS = 8
_RUNAWAY = 1e6  # no iteration comes back from a step this long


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
        The objective (``J``, for least squares) at the start and after each step.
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
        return f"History of {counted(len(self.steps), 'iteration')}"

    def to_frame(self) -> "pd.DataFrame":
        """Return the objective at each iterate, and the step that led to it."""
        import pandas as pd

        table = pd.DataFrame({"objective": self.objectives, "step": [np.nan, *self.steps]})
        return table.rename_axis("iteration")


class Iterate(NamedTuple):
    """What a method knows at one value of its unknowns."""

    objective: float
    step: Callable[[], FloatArray]  # solves the linearised problem there
    violation: float = 0.0  # of the equality constraints, if there are any


class NotConvergedError(ConvergenceError):
    """The iteration gave up. ``history`` holds its iterates, for the caller to find the cause."""

    history: History


def gauss_newton(
    iterate_at: Callable[[FloatArray], Iterate],
    x: FloatArray,
    *,
    tol: float,
    max_iterations: int,
    line_search: bool = True,
) -> History:
    """Repeat ``x <- x + t dx`` until no entry of the full step ``dx`` reaches ``tol``.

    These are steps 2 to 5 of chapter 2's algorithm, with its step control. The loop sees neither
    ``H`` nor ``r``, so that it can serve any unknowns: for WLS, `Problem.minimise` supplies them.

    Parameters
    ----------
    iterate_at : callable
        Gives the `Iterate` at ``x``.
    x : ndarray
        The start, of any shape.
    tol : float
    max_iterations : int
    line_search : bool
        Halve ``t`` until the step brings progress. Otherwise ``t`` is always 1.

    Returns
    -------
    History

    Raises
    ------
    NotConvergedError
    """
    here = iterate_at(x)  # step 2: the residuals and the Jacobian
    states = [x]
    objectives = [here.objective]
    steps: list[float] = []

    size = np.inf
    while size >= tol and len(steps) < max_iterations:  # step 5
        dx = here.step()  # step 3: solve G dx = H' W r. For WLS, this is `Problem.step`
        size = np.abs(dx).max()
        if not size < _RUNAWAY:  # written so as to catch NaN too
            break

        # Step 4, and step 2 at the new x. The step is shortened if it would raise J.
        if line_search and size >= tol:
            t, here = _backtrack(iterate_at, x, dx, here)
        else:
            t = 1.0
            here = iterate_at(x + dx)
        x = x + t * dx

        states.append(x)
        steps.append(t * size)
        objectives.append(here.objective)

    history = History(np.array(states), np.array(steps), np.array(objectives))
    if size < tol:
        return history

    if size < _RUNAWAY:
        error = NotConvergedError(
            f"The estimate did not converge in {counted(len(steps), 'iteration')}: the last step "
            f"was {size:.3g}, against a tolerance of {tol:.3g}."
        )
    else:
        error = NotConvergedError(f"The estimate diverged in iteration {len(steps) + 1}.")
    error.history = history
    raise error


def _backtrack(
    iterate_at: Callable[[FloatArray], Iterate], x: FloatArray, dx: FloatArray, here: Iterate
) -> tuple[float, Iterate]:
    """Find the first of ``t = 1, 1/2, 1/4, ...`` that lowers the objective or the violation.

    If none of the first eight does, the whole step is taken, even if the objective rises. That is
    usually because it is level to within round-off.
    """
    for halvings in range(_HALVINGS):
        t = 0.5**halvings
        there = iterate_at(x + t * dx)
        if there.objective <= here.objective or there.violation < here.violation:
            return t, there
    return 1.0, iterate_at(x + dx)
