"""Where the iteration starts: flat, unless the meters make that a bad place."""

import contextlib

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError
from sepy.estimation.gauss_newton import gauss_newton
from sepy.estimation.solvers import normal_equations
from sepy.grid import State
from sepy.grid.state import flat_angles
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, I_RE, THETA


def initial_state(
    model: MeasurementModel, scan: Scan, used: BoolArray, start: State | None = None
) -> FloatArray:
    """Return the first iterate, of shape (2, buses): the given state, or else a flat start."""
    net, codes = model.network, scan.plan.codes
    if start is not None:
        x = model.pack(start)
        held = net.energised & ~model.free[0, net.reference_index]
        x[0] -= np.where(held, x[0, net.reference_index], 0.0)
        x[1, ~model.free[1]] = 1.0
        return x

    x = np.array([flat_angles(net), np.ones(net.n_bus)])
    # Phasors have a frame of their own, anywhere on the circle: turn each part to face it.
    angles = used & (codes == THETA)
    unframed = model.free[0] & (net.reference_index == np.arange(net.n_bus))
    if angles.any():
        buses, heading = model.location.bus[angles], np.zeros(net.n_bus, complex)
        part = net.reference_index[buses]
        np.add.at(heading, part, np.exp(1j * (scan.values[angles] - x[0, buses])))
        x[0] += np.angle(heading)[net.reference_index] * model.free[0]
        unframed[part] = False
    if unframed.any() or (used & ((codes == I_MAG) | (codes == I_ANGLE))).any():
        return _warm_up(model, scan.select(used), x, unframed)
    return x


def _warm_up(model: MeasurementModel, scan: Scan, x: FloatArray, unframed: BoolArray) -> FloatArray:
    """Make a rough estimate from the meters that have a derivative at a flat start.

    No current flows there. So a polar current has no slope, and a rectangular one cannot show
    the frame: the reference of a part that has no other phasor is held, facing four ways in turn.
    """
    net, scan = model.network, _without_polar_currents(scan)
    rough = MeasurementModel(net, scan.plan, (*model.references, *net.bus_ids[unframed].tolist()))
    solver, turning, tries = normal_equations(rough), unframed[net.reference_index], []
    for turn in (0, np.pi / 2, -np.pi / 2, np.pi) if unframed.any() else (0,):
        turned = np.array([x[0] + turn * (turning & net.energised), x[1]])
        with contextlib.suppress(ConvergenceError):  # the estimate proper will report it
            z, weights = scan.values, scan.sigmas**-2
            tries.append(
                gauss_newton(rough, z, weights, turned, solver, tol=1e-3, max_iterations=20)
            )
    return min(tries, key=lambda run: run.objectives[-1]).states[-1].copy() if tries else x


def _without_polar_currents(scan: Scan) -> Scan:
    """Turn pairs of I and I_angle into I_re and I_im, and drop those that have no partner."""
    plan = scan.plan
    places = list(zip(plan.buses, plan.to_buses, np.maximum(plan.circuits, 1), strict=True))
    angle_at = {places[k]: k for k in np.flatnonzero(plan.codes == I_ANGLE)}
    pairs = [
        (k, angle_at[places[k]])
        for k in np.flatnonzero(plan.codes == I_MAG)
        if places[k] in angle_at
    ]
    size, angle = np.array(pairs, np.int64).reshape(-1, 2).T
    current = scan.values[size] * np.exp(1j * scan.values[angle])
    sigma = np.hypot(scan.sigmas[size], scan.values[size] * scan.sigmas[angle])
    both = np.tile(size, 2)
    rectangular = Plan(
        np.repeat([I_RE, I_IM], len(size)),
        plan.buses[both],
        np.tile(sigma, 2),
        to_buses=plan.to_buses[both],
        circuits=plan.circuits[both],
    )
    others = scan.select(~plan.is_kind("I", "I_angle"))
    return others + Scan(rectangular, np.concatenate([current.real, current.imag]))
