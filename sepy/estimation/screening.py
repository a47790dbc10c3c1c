"""A way in when an error is so gross that least squares diverges, or lands somewhere absurd.

Residual tests linearise at the estimate, so they need one that is roughly right. Cauchy's loss,
``c**2 log(1 + (r / c)**2)``, gives it: the further off a measurement is, the less it counts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sepy._frozen import FloatArray
from sepy.estimation.diagnosis import absurd_buses
from sepy.estimation.iteration import NotConvergedError
from sepy.estimation.problem import Problem
from sepy.estimation.start import flat_start, with_currents

WILD = 300.0  # a weighted residual beyond which the linearisation is not to be trusted
_NARROWEST = 5.0  # the last c, in sigmas
FAR = 10.0  # a measurement this many sigmas from the robust fit is set aside


def distances(problem: Problem, x: FloatArray) -> FloatArray:
    """Return how many sigmas each measurement in use is from a state."""
    m = len(problem.scan)
    r, _ = problem.linearise(np.array(x))
    return np.abs(r[:m]) / problem.scan.sigmas * problem.used


def is_sound(problem: Problem, x: FloatArray, wild: float = WILD) -> bool:
    """Say whether an estimate is near enough to the truth for its residuals to be tested."""
    return distances(problem, x).max() < wild and not absurd_buses(problem.model, x).any()


def robust_state(problem: Problem) -> FloatArray:
    """Return a rough state that a few wild measurements have not dragged away.

    ``c`` starts wide enough for nine measurements in ten, and narrows as the fit improves.
    """
    scan = problem.scan
    # No state gives a negative magnitude, and the search for one would end at zero.
    negative = scan.plan.is_kind("V", "I") & (scan.values < -FAR * scan.sigmas)
    impossible = np.flatnonzero(negative & problem.used)
    problem = problem.without(problem.dispensable(impossible))
    problem = replace(problem, tol=1e-3, max_iterations=10)

    def cauchy(c: float, r: FloatArray) -> tuple[float, FloatArray]:
        u = np.minimum(np.abs(r / scan.sigmas / c), 1e100)  # so that its square is finite
        loss = c**2 * float(problem.used @ np.log1p(u**2))
        w = problem.weights / (1 + u**2)
        return loss, w

    x = with_currents(problem, flat_start(problem))
    sizes = distances(problem, x)[problem.used]
    c = max(float(np.quantile(sizes, 0.9)), _NARROWEST)
    while True:
        try:
            history = problem.minimise(x, partial(cauchy, c))
        except NotConvergedError as error:  # settled or not, it sorts the measurements
            history = error.history
        x = history.states[-1].copy()
        if c == _NARROWEST:
            return x
        c = max(c / 4, _NARROWEST)


def far_from(problem: Problem, x: FloatArray, limit: float) -> list[int]:
    """List the measurements beyond ``limit`` sigmas, worst first, as far as they can be spared."""
    sizes = distances(problem, x)
    far = np.flatnonzero(sizes > limit)
    worst_first = far[np.argsort(-sizes[far], kind="stable")]
    return problem.dispensable(worst_first)
