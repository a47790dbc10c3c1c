"""Where the iteration starts: at 1 pu, with the angles of the DC estimate."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError
from sepy.estimation.currents import in_rectangular_form
from sepy.estimation.problem import Problem
from sepy.grid import State
from sepy.metering import MeasurementModel
from sepy.metering.dc_model import dc_jacobian, dc_values
from sepy.metering.kinds import I_ANGLE, I_MAG, THETA

_DAMPINGS = 10.0 ** np.arange(4, -3, -1)  # times the weight of a typical measurement


def starts(problem: Problem, warm: FloatArray | None = None) -> Iterator[FloatArray]:
    """Give the first iterates to try, in order. Each is worked out only if it is asked for."""
    if warm is not None:
        yield warm
    if problem.start is not None:
        yield given_start(problem, problem.start)

    # The usual one: 1 pu, with the angles of the DC estimate.
    flat = flat_start(problem)
    if problem.model.balanced:
        yield with_currents(problem, dc_start(problem, flat))
    else:
        yield flat

    if problem.max_iterations > len(_DAMPINGS):  # its steps are iterations too
        yield with_currents(problem, damped_start(problem, flat))


def given_start(problem: Problem, start: State) -> FloatArray:
    """Turn a state to the problem's reference. A bus that was dead in it starts afresh."""
    model = problem.model
    net = model.network
    if isinstance(start, State) and start.network.n_bus == net.n_bus:
        was_dead = net.energised & ~start.network.energised
        if was_dead.any():
            fresh = dc_start(problem, flat_start(problem))
            va, vm = np.where(was_dead, fresh, [start.va, start.vm])
            start = State(start.network, vm, va)
    x = model.pack(start)

    # Where no phasor sets the frame, the reference bus must be at zero.
    has_reference = net.energised & ~model.free[0, net.reference_index]
    x[0] -= np.where(has_reference, x[0, net.reference_index], 0.0)
    x[1, ~model.free[1]] = 1.0
    return x


def flat_start(problem: Problem) -> FloatArray:
    """Return 1 pu and equal angles, turned to face the measured angles if there are any."""
    return facing_the_angles(problem, problem.model.flat())


def facing_the_angles(problem: Problem, x: FloatArray) -> FloatArray:
    """Return a state with each part of the grid turned to face its measured angles."""
    model = problem.model
    net = model.network
    x = x.copy()
    angles = problem.used & (model.plan.codes == THETA)
    if not angles.any():
        return x

    # Average the turns as unit phasors, so that +179 and -179 degrees agree.
    buses = model.location.bus[angles]
    turns = np.exp(1j * (problem.scan.values[angles] - x[0, buses]))
    heading = np.zeros(net.n_bus, complex)  # each part's is kept at its reference bus
    np.add.at(heading, net.reference_index[buses], turns)
    turn = np.angle(heading)[net.reference_index]
    x[0, : net.n_bus] += turn * model.free[0, : net.n_bus]
    return x


def dc_start(problem: Problem, flat: FloatArray) -> FloatArray:
    """Fit the angles to the active powers by the DC model, which takes one linear solve.

    A zero injection counts as an ordinary measurement. A weight of 1 on each flat angle, slight
    beside any measurement's, keeps in place those that only currents determine.
    """
    model = problem.rows
    H = dc_jacobian(model)
    r = model.residuals(problem.z, dc_values(model, flat[0]))
    w = problem.padded(problem.weights, problem.weights.max())
    dx = problem.solve_step(model, H, w, r, np.ones_like(flat), "auto")
    return flat + dx


def damped_start(problem: Problem, x: FloatArray) -> FloatArray:
    """Approach the optimum by Levenberg-Marquardt steps, ``(G + mu I) dx = H' W r``.

    The DC model knows no losses. On a thin plan it may send them all through one weak branch, and
    start beyond that branch's limit. As ``mu`` falls, the well-measured states settle first, and
    the losses with them.
    """
    model = problem.rows
    typical_weight = problem.typical_sigma**-2
    w = problem.padded(problem.weights, typical_weight)
    w = w * ~_is_polar(model)  # these have no slope where no current flows
    for mu in typical_weight * _DAMPINGS:
        r, H = problem.linearise(x)
        dx = problem.solve_step(model, H, w, r, np.full_like(x, mu), "auto")
        x = x + dx
    return x


def with_currents(problem: Problem, x: FloatArray) -> FloatArray:
    """Improve a start by a rough estimate, where measured currents would mislead the first step.

    Polar currents are taken in rectangular form, which has a slope where no current flows. A part
    of the grid whose only phasors are currents may face anywhere, so it is tried facing four ways.
    """
    model = problem.model
    net = model.network
    has_currents = model.plan.codes.max(initial=0) >= I_MAG
    if not (has_currents and model.balanced):
        return x
    unframed = _references_without_an_angle(problem)
    if not (unframed.any() or _is_polar(model)[problem.used].any()):
        return x

    # The rough problem: no polar current, and an angle held in each part that measures none.
    current_angles = problem.used & (model.plan.codes == I_ANGLE)
    scan = in_rectangular_form(model, problem.scan, current_angles)
    references = (*model.references, *net.bus_ids[unframed].tolist())
    model = model.with_plan(scan.plan, references)
    used = problem.used & ~_is_polar(model)
    rough = replace(problem, model=model, scan=scan, used=used, tol=1e-3, max_iterations=20)

    turns = (0, np.pi / 2, -np.pi / 2, np.pi) if unframed.any() else (0,)
    turning = unframed[net.reference_index] & net.energised
    runs = []
    for turn in turns:
        turned = np.array([x[0] + turn * turning, x[1]])
        with contextlib.suppress(ConvergenceError):  # the estimate proper will report it
            runs.append(rough.minimise(turned))
    if not runs:
        return x
    best = min(runs, key=lambda run: run.objectives[-1])
    return best.states[-1].copy()


def _is_polar(model: MeasurementModel) -> BoolArray:
    return (model.plan.codes == I_MAG) | (model.plan.codes == I_ANGLE)


def _references_without_an_angle(problem: Problem) -> BoolArray:
    """Mark the reference bus of each part in which no angle is held, and none is measured."""
    model = problem.model
    net = model.network
    references = model.free[0] & (net.reference_index == np.arange(net.n_bus))
    measured = model.location.bus[problem.used & (model.plan.codes == THETA)]
    references[net.reference_index[measured]] = False
    return references
