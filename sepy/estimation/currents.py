"""Currents in polar form, which are awkward near zero.

The magnitude ``|I|`` is a cone over the complex plane. At its tip there is no angle and no slope.
Beside the tip, Gauss-Newton sees the slope but not the curvature, which grows as ``1 / |I|``, and
so steps back and forth across it for ever.
"""

from functools import lru_cache

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.equations import NO_CURRENT
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, I_RE

_IDLE = 4.0  # sigmas


def idle_angles(model: MeasurementModel, scan: Scan) -> BoolArray:
    """Mark the angles of currents whose measured magnitude is no more than its own noise."""
    codes = scan.plan.codes
    angles = codes == I_ANGLE
    if not angles.any():
        return angles
    terminal = _terminals(model)
    small = (codes == I_MAG) & (np.abs(scan.values) < _IDLE * scan.sigmas)
    return angles & np.isin(terminal, terminal[small])


def in_rectangular_form(model: MeasurementModel, scan: Scan, angles: BoolArray) -> Scan:
    """Put ``I_re`` and ``I_im`` in the places of these current angles and their magnitudes."""
    plan = scan.plan
    terminal = _terminals(model)
    codes = plan.codes.copy()
    z = scan.values.copy()
    sigmas = scan.sigmas.copy()
    for angle in np.flatnonzero(angles):
        magnitudes = np.flatnonzero((codes == I_MAG) & (terminal == terminal[angle]))
        if len(magnitudes) == 0:
            continue
        magnitude = magnitudes[0]
        pair = [magnitude, angle]
        codes[pair] = I_RE, I_IM
        # Both parts take the error along the phasor and the error across it.
        sigmas[pair] = np.hypot(sigmas[magnitude], z[magnitude] * sigmas[angle])
        z[pair] = z[magnitude] * np.cos(z[angle]), z[magnitude] * np.sin(z[angle])

    rectangular = Plan(
        codes,
        plan.buses,
        sigmas,
        to_buses=plan.to_buses,
        circuits=plan.circuits,
        repeats=plan.repeats,
        names=plan.names,
        places=plan.places,
    )
    return Scan(rectangular, z)


def _terminals(model: MeasurementModel) -> IntArray:
    """Give the same number to the measurements at one end of one branch, or of one injection."""
    return model.location.branch * model.network.n_bus + model.location.bus


def add_curvature(
    model: MeasurementModel, w: FloatArray, r: FloatArray, x: FloatArray
) -> tuple[MeasurementModel, FloatArray, FloatArray, FloatArray]:
    """Return a model, ``H``, ``w`` and ``r`` with the curvature of each ``|I|`` as an extra row.

    The curvature of a term ``w (z - |I|)**2`` is that of a measurement of the current's angle,
    with the weight ``w |I| (|I| - z)`` and no residual. It changes the path, and not the optimum.
    """
    rows = np.flatnonzero(model.plan.codes == I_MAG)
    extended = _with_angles(model)
    h, H = extended.linearise(x)
    size = np.maximum(h[rows], NO_CURRENT)
    curvature = w[rows] * size * np.maximum(-r[rows], 0)
    w = np.concatenate([w, curvature])
    r = np.concatenate([r, np.zeros(len(rows))])

    # Noise can make a measurement negative. Aim at the tip, not through it, with the same w r.
    overshoot = np.maximum(-r[rows] / size, 1)
    w[rows] *= overshoot
    r[rows] /= overshoot
    return extended, H, w, r


@lru_cache(maxsize=4)
def _with_angles(model: MeasurementModel) -> MeasurementModel:
    sizes = model.plan.of_kind("I")
    angles = Plan(
        I_ANGLE,
        sizes.buses,
        1.0,
        to_buses=sizes.to_buses,
        circuits=sizes.circuits,
        places=sizes.places,
    )
    return model.with_plan(model.plan + angles)
