"""A way in when an error is so gross that least squares diverges, or lands somewhere absurd.

Residual tests linearise at the estimate, so they need one that is roughly right. A robust fit
supplies it: Gauss-Newton with Cauchy's weights, under which a reading pulls less the further
off it is. The readings that this fit leaves far behind are set aside.
"""

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.estimation.gauss_newton import Solver, gauss_newton
from sepy.metering import MeasurementModel, Scan
from sepy.observability.guard import is_observable

_PLAUSIBLE_VOLTAGE = (0.5, 1.5)  # per unit
_LONGEST_STEP = np.array([[1.0], [0.1]])  # radians, per unit
_NARROWEST = 5.0  # the final width of the weights, in sigmas
_FAR = 10.0  # a reading this many sigmas from the robust fit is set aside
_STEPS = 40


def absurd_buses(model: MeasurementModel, x: FloatArray) -> BoolArray:
    """Mark the buses whose voltage no working grid has."""
    low, high = _PLAUSIBLE_VOLTAGE
    return model.free[1] & ((x[1] < low) | (x[1] > high))


def beside_the_unused(model: MeasurementModel, used: BoolArray) -> BoolArray:
    """Mark the meters that depend on a bus on which some meter left out depends too."""
    start, buses = model.row_pattern
    near = np.isin(buses, buses[np.repeat(model.active & ~used, np.diff(start))])
    return np.logical_or.reduceat(near, start[:-1])


def possible_readings(model: MeasurementModel, scan: Scan, used: BoolArray) -> BoolArray:
    """Leave out magnitudes far below zero, which no state can fit, if the grid can spare them."""
    possible = used & ~(scan.plan.is_kind("V", "I") & (scan.values < -_FAR * scan.sigmas))
    return possible if is_observable(model, possible) else used


def robust_fit(
    model: MeasurementModel, scan: Scan, used: BoolArray, x: FloatArray, solver: Solver
) -> FloatArray:
    """Return a rough state that a few wild readings cannot drag away."""
    width, steps = np.inf, 0

    def weights(r: FloatArray) -> FloatArray:
        # Start wide enough for nine readings in ten, and narrow as the fit improves.
        nonlocal width
        size = np.minimum(np.abs(r / scan.sigmas), 1e100)
        width = max(np.quantile(size[used], 0.9) if steps == 0 else width / 2, _NARROWEST)
        return used / scan.sigmas**2 / (1 + (size / width) ** 2)

    def short_step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        nonlocal steps
        steps += 1
        if steps == _STEPS:  # good enough to sort the readings, settled or not
            return np.zeros_like(x)
        dx = solver(H, w, r, x)
        return dx / max((np.abs(dx) / _LONGEST_STEP).max(), 1)

    run = gauss_newton(model, scan.values, weights, x, short_step, tol=1e-5, max_iterations=_STEPS)
    return run.states[-1]


def far_readings(model: MeasurementModel, scan: Scan, used: BoolArray, x: FloatArray) -> list[int]:
    """List the meters far from a state, worst first, leaving enough to observe the grid."""
    size = np.abs(model.residuals(scan.values, model.linearise(x)[0]) / scan.sigmas) * used
    far = sorted(np.flatnonzero(size > _FAR).tolist(), key=lambda k: -size[k])
    if is_observable(model, used & (size <= _FAR)):
        return far
    left = used.copy()
    for k in far:
        left[k] = False
        left[k] = not is_observable(model, left)
    return [k for k in far if not left[k]]
