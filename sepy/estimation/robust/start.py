"""A first state for the robust estimators, even where least squares diverges."""

import contextlib
from collections.abc import Callable

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError
from sepy.estimation.bad_data.screening import absurd_buses, possible_readings, robust_fit
from sepy.estimation.gauss_newton import History
from sepy.estimation.solvers import make_solver
from sepy.estimation.start import initial_state
from sepy.grid import State
from sepy.metering import MeasurementModel, Scan

_WILD = 1000.0  # a weighted residual beyond which least squares is no place to start from


def sound_history(model: MeasurementModel, run: Callable[[], History]) -> History | None:
    """Run an iteration, and return None if it diverges or ends somewhere absurd."""
    with contextlib.suppress(ConvergenceError):
        history = run()
        if not absurd_buses(model, history.states[-1]).any() and history.objectives[-1] < _WILD**2:
            return history
    return None


def rough_state(
    model: MeasurementModel, scan: Scan, used: BoolArray, start: State | None, solver: str
) -> FloatArray:
    """Return a rough state that wild readings have not dragged away."""
    possible = possible_readings(model, scan, used)
    x = initial_state(model, scan, possible, start)
    return np.array(robust_fit(model, scan, possible, x, make_solver(solver, model)))
