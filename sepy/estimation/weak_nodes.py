"""An estimate of a feeder in which a few weak nodes would otherwise cost the whole.

At the end of a long secondary, a vague or missing forecast can ask for more power than the line
carries at any voltage. Least squares then has no proper minimum. A loose prior on just those
voltages gives it one, and hardly moves the rest.
"""

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, warn
from sepy.estimation.iteration import History
from sepy.estimation.problem import Problem
from sepy.estimation.screening import is_sound
from sepy.estimation.start import flat_start
from sepy.linalg.givens import prior_triangle, rotate
from sepy.observability.rank import name_weakest, uncertainty

# Standard deviations, as fractions of a node's nominal voltage.
_AT_RISK = 0.04  # a few times this is the most that a line can drop before its voltage collapses
_PRIOR = 0.05


def with_weak_nodes_held(problem: Problem) -> History | None:
    """Minimise with a prior on the weak voltages. Return None if that does not help."""
    model = problem.rows
    spread = uncertainty(model, problem.with_heavy_rows(problem.weights))
    weak = spread > _AT_RISK
    if not weak.any():
        return None
    nominal = flat_start(problem)
    prior_weights = np.array([weak / _PRIOR**2, weak / (_PRIOR * model.nominal_vm) ** 2])

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        prior = prior_triangle(model.pattern, prior_weights, nominal - x)
        return rotate(prior, H, problem.with_heavy_rows(w), r).solve()

    try:  # J leaves the prior out, so it cannot guide a line search
        history = problem.minimise(nominal, step=step, line_search=False)
    except ConvergenceError:
        return None
    if not is_sound(problem, history.states[-1]):
        return None
    warn(
        f"Least squares found no sound voltage at {name_weakest(model, spread, _AT_RISK)}, which "
        f"the measurements barely determine. Each was taken to be within about {_PRIOR:.0%} of its "
        "nominal value."
    )
    return history
