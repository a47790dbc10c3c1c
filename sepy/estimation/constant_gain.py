"""The quick way through a batch: every scan starts from one typical state and its gain matrix.

A step solves ``G dx = H(x)' W r(x)``. The right-hand side is exact, so the steps end on the scan's
own optimum even if ``G`` belongs to another state. If they then shrink too slowly, the scan is
tried again with its own ``G`` at each step.

Zero injections, ``h_eq(x) = 0``, are held by the method of multipliers. Their rows get a weight
``rho`` that is heavy, but light enough for the normal equations. Alone, it would leave a small
residual ``r_eq = -h_eq(x)``. So each also has a Lagrange multiplier, which takes over its pull::

    (H' W H + rho H_eq' H_eq) dx = H' W r + H_eq' (rho r_eq + mu)
    mu <- mu + rho (r_eq - H_eq dx)

When ``mu`` and ``x`` stop moving, ``r_eq`` is zero, whatever ``rho`` is. These steps always take
their own ``G``, since ``rho`` would magnify the error of another state's ``H_eq``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sepy._compiled import compiled, inlined
from sepy._frozen import FloatArray, IntArray
from sepy.errors import SepyError
from sepy.estimation.diagnosis import absurd_buses
from sepy.estimation.problem import Problem
from sepy.estimation.wls import solve
from sepy.grid.admittance import Rows
from sepy.linalg.ldl import _assemble, _factorise, add_rows, factorise_gain, substitute
from sepy.metering import MeasurementModel, Scan
from sepy.metering.equations import evaluate

_SAMPLE = 25  # scans whose median is taken as typical
_CONTRACTION = 0.5  # if each step is at most this much of the last, the rest add up to less than it
_HEAVY = 1e6  # rho, in weights of a typical measurement
_MET = 1e-14  # what a step may leave of a linearised constraint, in per unit
_LOST = 1e-13  # a pivot this small beside its diagonal entry has too few digits to steer by


class ConstantGain(NamedTuple):
    """A typical state, the factorised gain matrix there, and the constraints' weight in it."""

    x: FloatArray
    blocks: FloatArray
    rho: float


class Solutions(NamedTuple):
    """The estimates of some scans. One that is not solved has NaN, and zero iterations."""

    states: FloatArray  # shape (scans, 2, buses): angles, then magnitudes
    objectives: FloatArray
    iterations: IntArray


class _Structure(NamedTuple):
    """What all scans share, as the plain arrays that a compiled loop can take."""

    # From the MeasurementModel of the measurements and the constraints
    codes: IntArray
    admittances: Rows
    free: FloatArray
    held: FloatArray
    n_measurements: int
    # From its Pattern
    start: IntArray
    rows: IntArray
    order: IntArray
    pair_start: IntArray
    pairs: IntArray


def no_solutions(n_scans: int, n_bus: int) -> Solutions:
    """Make room for the estimates of some scans."""
    return Solutions(
        states=np.full((n_scans, 2, n_bus), np.nan),
        objectives=np.full(n_scans, np.nan),
        iterations=np.zeros(n_scans, np.int64),
    )


def typical_gain(problem: Problem, z: FloatArray, sigmas: FloatArray | None) -> ConstantGain | None:
    """Estimate the median of the scans in the rows of ``z``, and factorise its gain matrix.

    Return None if these scans must be estimated one by one.
    """
    plan = problem.model.plan
    if problem.start is not None or problem.solver == "givens":  # the user has chosen the way
        return None
    if type(problem.model) is not MeasurementModel or plan.is_kind("I", "I_angle").any():
        return None  # polar currents need a start and steps of their own

    stride = len(z) // _SAMPLE + 1
    sample = z[::stride]
    sample = sample[np.isfinite(sample).all(axis=1)]
    if len(sample) < 2:
        return None

    model = problem.rows
    try:
        typical = replace(problem, scan=Scan(plan, np.median(sample, axis=0), sigmas))
        x = solve(typical).states[-1].copy()
        _, H = model.linearise(x)
        rho = _HEAVY / typical.typical_sigma**2
        w = typical.padded(typical.weights, rho)
        G = factorise_gain(model.pattern, H, w, model.held, lost=_LOST)
    except SepyError:
        return None
    return ConstantGain(x, G.blocks, rho)


def solve_scans(
    problem: Problem, gain: ConstantGain, z: FloatArray, sigmas: FloatArray | None
) -> Solutions:
    """Estimate the scans in the rows of ``z``, except those whose steps do not shrink quickly."""
    model = problem.rows
    plan = problem.model.plan
    n_scans, m = z.shape

    # The constraints follow the measurements, with the value zero and the weight rho.
    values = np.zeros((n_scans, len(model.plan)))
    values[:, :m] = z
    weights = np.full_like(values, gain.rho)
    weights[:, :m] = problem.used / (plan.sigmas_at(z) if sigmas is None else sigmas) ** 2

    # The loop does not wrap residuals, so put measured angles in the typical state's turn.
    h, H = model.linearise(gain.x)
    angles = model.plan.is_kind("theta")
    values[:, angles] = h[angles] + np.angle(np.exp(1j * (values[:, angles] - h[angles])))

    pattern = model.pattern
    structure = _Structure(
        codes=model.plan.codes,
        admittances=model._rows,
        free=model._free,
        held=model.held,
        n_measurements=m,
        start=pattern.start,
        rows=pattern.rows,
        order=pattern.order,
        pair_start=pattern.pair_start,
        pairs=pattern.pairs,
    )
    found = no_solutions(n_scans, model.network.n_bus)
    tol = float(problem.tol)  # one type of each, and so one compilation
    max_iterations = int(problem.max_iterations)
    _solve_each(structure, gain, h, H, values, weights, tol, max_iterations, found)

    absurd = absurd_buses(model, found.states).any(axis=1)
    failed = absurd | (found.iterations == 0)
    found.states[failed] = np.nan
    found.objectives[failed] = np.nan
    found.iterations[failed] = 0
    return found


@compiled
def _solve_each(
    s: _Structure,
    gain: ConstantGain,
    h: FloatArray,
    H: FloatArray,
    z: FloatArray,
    w: FloatArray,
    tol: float,
    max_iterations: int,
    found: Solutions,
) -> None:
    """Fill in ``found``, scan by scan. Compiled whole, this lets threads run freely."""
    constrained = z.shape[1] > s.n_measurements
    for k in range(len(z)):
        x = found.states[k]
        for own_gain in (False, True):
            if constrained and not own_gain:
                continue
            J, iterations = _solve_one(s, gain, own_gain, h, H, z[k], w[k], tol, max_iterations, x)
            if iterations > 0:
                found.objectives[k] = J
                found.iterations[k] = iterations
                break


@inlined
def _solve_one(
    s: _Structure,
    gain: ConstantGain,
    own_gain: bool,
    h: FloatArray,
    H: FloatArray,
    z: FloatArray,
    w: FloatArray,
    tol: float,
    max_iterations: int,
    x: FloatArray,
) -> tuple[float, int]:
    """Iterate from the typical state, to which ``h`` and ``H`` belong. Leave the result in ``x``.

    Return ``J`` and the number of iterations, which is zero if the scan is given up.
    """
    row_start, row_columns, _ = s.admittances
    n_bus = x.shape[1]
    for state in range(2):
        for bus in range(n_bus):
            x[state, bus] = gain.x[state, bus]
    G = gain.blocks
    mu = np.zeros(len(z))  # stays zero in the rows of measurements
    pull = np.empty(len(z))
    last_size = np.inf

    for iteration in range(1, max_iterations + 1):
        if own_gain:  # G = H' W H, overwritten by its factors
            G = np.zeros(G.shape)
            _assemble(s.pair_start, s.pairs, H, w, G)
            failed_column = _factorise(s.start, s.rows, s.order, s.held, _LOST, G)
            if failed_column >= 0:
                break

        # G dx = H' (W r + mu), with the constraints among the rows of H, W and r
        J = 0.0
        for i in range(len(z)):
            r = z[i] - h[i]
            pull[i] = w[i] * r + mu[i]
            J += w[i] * r * r + 2 * mu[i] * r  # the Lagrangian, which is J once r_eq = 0
        gradient = np.zeros(x.shape)
        add_rows(row_start, row_columns, H, pull, gradient)
        dx = substitute(s.start, s.rows, s.order, G, gradient)

        # x <- x + dx
        size = 0.0
        for state in range(2):
            for bus in range(n_bus):
                x[state, bus] += dx[state, bus]
                J -= gradient[state, bus] * dx[state, bus]  # what this step takes off
                size = max(size, abs(dx[state, bus]))

        # mu <- mu + rho (r_eq - H_eq dx)
        violation = 0.0
        for i in range(s.n_measurements, len(z)):
            left = z[i] - h[i]
            for a in range(row_start[i], row_start[i + 1]):
                bus = row_columns[a]
                left -= H[a, 0] * dx[0, bus] + H[a, 1] * dx[1, bus]
            mu[i] += gain.rho * left
            violation = max(violation, abs(left))

        if not (np.isfinite(J) and size <= _CONTRACTION * last_size):
            break
        if size < tol and violation < _MET:
            return max(J, 0.0), iteration

        h, H = evaluate(s.codes, s.admittances, x, s.free)
        last_size = size
    return np.nan, 0
