"""Keeping Gauss-Newton steady where a metered current magnitude is small.

The magnitude ``|I|`` is a cone over the complex plane. Gauss-Newton sees its slope but not its
curvature, which grows as ``1 / |I|``, and so steps back and forth across the tip for ever. The
missing curvature of a term ``w (z - |I|)^2`` is that of a meter on the current's angle with the
weight ``w |I| (|I| - z)`` and no residual. Adding it changes the path, and not the optimum.
"""

from collections.abc import Callable

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.estimation.gauss_newton import Solver
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.equations import NO_CURRENT
from sepy.metering.kinds import I_ANGLE, I_MAG

_IDLE = 4.0  # sigmas


def idle_angles(model: MeasurementModel, scan: Scan) -> BoolArray:
    """Mark the angles of currents whose magnitude reads no more than its own noise."""
    codes, where = scan.plan.codes, model.location
    idle = codes == I_ANGLE
    if idle.any():
        place = where.branch * model.network.n_bus + where.bus
        idle &= np.isin(
            place, place[(codes == I_MAG) & (np.abs(scan.values) < _IDLE * scan.sigmas)]
        )
    return idle


def steady_currents(make: Callable[[MeasurementModel], Solver], model: MeasurementModel) -> Solver:
    """Make a solver for a model, with the curvature of its current magnitudes if it has any."""
    plan = model.plan
    rows = np.flatnonzero(plan.codes == I_MAG)
    if len(rows) == 0:
        return make(model)
    angles = Plan(
        I_ANGLE, plan.buses[rows], 1.0, to_buses=plan.to_buses[rows], circuits=plan.circuits[rows]
    )
    extended = MeasurementModel(model.network, plan + angles, model.references)
    solver = make(extended)

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        h, H = extended.linearise(x)
        size = np.maximum(h[rows], NO_CURRENT)
        w = np.concatenate([w, w[rows] * size * np.maximum(-r[rows], 0)])
        r = np.concatenate([r, np.zeros(len(rows))])
        # Noise can make a reading negative. Aim at the tip, not through it, with the same pull.
        overshoot = np.maximum(-r[rows] / size, 1)
        w[rows] *= overshoot
        r[rows] /= overshoot
        return solver(H, w, r, x)

    return step
