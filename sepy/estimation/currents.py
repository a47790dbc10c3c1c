"""Keeping Gauss-Newton steady where a metered current magnitude is small.

The magnitude ``|I|`` is a cone over the complex plane. Gauss-Newton sees its slope but not its
curvature, which grows as ``1 / |I|``, and so steps back and forth across the tip for ever. The
missing curvature of a term ``w (z - |I|)^2`` is that of a meter on the current's angle with the
weight ``w |I| (|I| - z)`` and no residual. Adding it changes the path, and not the optimum.
"""

from collections.abc import Callable

import numpy as np

from sepy._frozen import FloatArray
from sepy.estimation.gauss_newton import Solver
from sepy.metering import MeasurementModel, Plan
from sepy.metering.equations import NO_CURRENT
from sepy.metering.kinds import I_ANGLE, I_MAG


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
