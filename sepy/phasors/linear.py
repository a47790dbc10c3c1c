"""With phasors alone, and voltages in rectangular form, estimation is linear."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import numbers
from sepy._frozen import ComplexArray, FloatArray, IntArray
from sepy.errors import InputError, UnobservableError
from sepy.estimation import Estimate, History
from sepy.estimation.problem import Problem, model_of, pose
from sepy.estimation.result import make_estimate
from sepy.estimation.solvers import EXACT_SIGMA, solve_step
from sepy.grid import Network
from sepy.linalg.ldl import SingularGainError
from sepy.metering import MeasurementModel, Scan
from sepy.metering.kinds import I_ANGLE, I_MAG, THETA, V

_PARTNER = {V: THETA, THETA: V, I_MAG: I_ANGLE, I_ANGLE: I_MAG}


def polar_to_rectangular(
    magnitude: ArrayLike, angle: ArrayLike, sigma_magnitude: ArrayLike, sigma_angle: ArrayLike
) -> tuple[ComplexArray, FloatArray]:
    """Convert phasors and their uncertainty to rectangular form, to first order.

    The errors along and across a phasor are independent. With ``T`` the rotation by its angle::

        covariance = T diag(sigma_magnitude**2, (magnitude sigma_angle)**2) T'

    Parameters
    ----------
    magnitude, angle : array_like
        In per unit and radians.
    sigma_magnitude, sigma_angle : array_like
        The standard deviations of their independent errors.

    Returns
    -------
    phasor : ndarray of complex
    covariance : ndarray, shape (..., 2, 2)
        Of the real and the imaginary part, which are correlated.

    Examples
    --------
    >>> polar_to_rectangular(2, np.pi / 4, 0.1, 0.1)[1].round(3).tolist()
    [[0.025, -0.015], [-0.015, 0.025]]
    """
    given = {
        "magnitude": numbers("magnitude", magnitude),
        "angle": numbers("angle", angle),
        "sigma_magnitude": numbers("sigma_magnitude", sigma_magnitude),
        "sigma_angle": numbers("sigma_angle", sigma_angle),
    }
    if not ((given["sigma_magnitude"] > 0).all() and (given["sigma_angle"] > 0).all()):
        raise InputError("The standard deviations of a phasor must be positive.")
    if magnitude is None or angle is None:
        raise InputError("A phasor needs a magnitude and an angle, not None.")
    try:
        size, theta, sigma_size, sigma_theta = np.broadcast_arrays(*given.values())
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in given.items())
        raise InputError(f"The shapes do not match: {shapes}.") from None

    # The columns of T, each times its standard deviation: along the phasor, and across it.
    cos = np.cos(theta)
    sin = np.sin(theta)
    along = np.stack([cos, sin], axis=-1) * sigma_size[..., None]
    across = np.stack([-sin, cos], axis=-1) * (size * sigma_theta)[..., None]
    root = np.stack([along, across], axis=-1)
    covariance = root @ np.swapaxes(root, -1, -2)
    return size * np.exp(1j * theta), covariance


def estimate_linear(
    net: Network,
    scan: Scan,
    *,
    solver: str = "auto",
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Estimate from phasors alone, by one linear solve with no starting point.

    Voltages and currents are linear in ``x``, the real and imaginary parts of the bus voltages::

        z = H x + e,        (H' W H) x = H' W z

    A polar phasor is split into its parts along and across its own direction. Their errors are
    independent, so this weights it by its full rectangular covariance.

    Parameters
    ----------
    net : Network
    scan : Scan
        Pairs of ``V`` and ``theta``, pairs of ``I`` and ``I_angle``, and ``I_re`` and ``I_im``.
    solver : {"auto", "normal", "givens"}
        Here "auto" always takes rotations, since no later step will mend the round-off.
    exclude : labels, positions or mask, optional
        As in `estimate_wls`. Half of a polar phasor takes the other half with it.
    zero_injections : bool or iterable of int
        As in `estimate_wls`. They are held as zero currents, which are linear too.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        Naming power measurements, and halves of a polar phasor that have no partner.
    UnobservableError

    References
    ----------
    A. G. Phadke, J. S. Thorp and K. J. Karimi, "State estimation with phasor measurements", IEEE
    Transactions on Power Systems 1(1), 1986.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> truth = sepy.solve_power_flow(net)
    >>> scan = sepy.simulate(net, sepy.pmu_plan(net, [2, 6, 9]), truth, seed=1)
    >>> estimate = sepy.estimate_linear(net, scan, zero_injections=True)
    >>> estimate.iterations, bool(sepy.voltage_error(estimate, truth) < 0.005)
    (1, True)
    """
    model = model_of(net, scan)
    plan = scan.plan
    plan._refuse(plan.is_kind("P", "Q"), "The linear estimator takes phasors only, and not")
    halves = plan.positions(exclude)
    other_halves = _partners(model)[halves]
    exclude = np.concatenate([halves, other_halves])
    problem = pose(net, scan, solver=solver, exclude=exclude, zero_injections=zero_injections)

    # (H' W H) x = H' W z
    H, z, sigmas = _rectangular_model(problem)
    w = problem.padded(problem.used, True) / sigmas**2
    if solver == "auto" or problem.zero_injections:
        solver = "givens"
    try:
        V_re, V_im = solve_step(problem.rows, H, w, z, problem.rows.held, solver)
    except SingularGainError as error:
        raise UnobservableError(
            f"The phasors do not determine the voltage near bus {net.bus_ids[error.column]}. "
            "The linear estimator needs both parts of each, and a voltage phasor to start from."
        ) from None

    va = np.arctan2(V_im, V_re)
    vm = np.where(net.energised, np.hypot(V_re, V_im), 1.0)
    return make_estimate(problem, _as_one_step(problem, np.array([va, vm])), "linear phasor")


def _as_one_step(problem: Problem, x: FloatArray) -> History:
    """Write a solution as one step from a flat start, so that it has a history like any other."""
    flat = np.array([np.zeros_like(x[0]), np.ones_like(x[1])])
    objectives = []
    for state in (flat, x):
        r, _ = problem.linearise(state)
        J, _ = problem.squares(r[: len(problem.scan)])
        objectives.append(J)
    step = np.abs(x - flat).max()
    return History(np.array([flat, x]), np.array([step]), np.array(objectives))


def _rectangular_model(problem: Problem) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return ``H``, ``z`` and the sigmas of rows that each measure ``Re(c X)`` of a phasor ``X``.

    ``c`` is 1 for a real part and ``-j`` for an imaginary one. For a polar phasor it also turns the
    measured direction onto the real axis: the part along it is the magnitude, and across it zero.
    """
    scan = problem.scan
    partner = _partners(problem.model)
    is_magnitude = scan.plan.is_kind("V", "I")
    is_angle = scan.plan.is_kind("theta", "I_angle")

    # An angle's row measures the part across its phasor: zero, with a sigma of |X| sigma_angle.
    length = np.hypot(scan.values[partner], scan.sigmas[partner])  # |X|, but never quite zero
    z = np.where(is_angle, 0.0, scan.values)
    sigmas = np.where(is_angle, scan.sigmas * length, scan.sigmas)

    # c, for all the rows. The P and Q of a zero injection stand for its current's two parts.
    rows = problem.rows.plan
    direction = scan.values[partner] * is_magnitude + scan.values * is_angle
    c = np.exp(-1j * problem.padded(direction, 0.0))
    c[rows.is_kind("theta", "I_angle", "I_im", "Q")] *= -1j

    # X = sum_j y_j V_j, with y = 1 for a voltage. So Re(c X) = sum Re(c y) V_re - Im(c y) V_im.
    row_start, _, admittances = problem.rows._rows
    row_of_entry = np.repeat(np.arange(len(rows)), np.diff(row_start))
    y = np.where(rows.is_kind("V", "theta")[row_of_entry], 1, admittances)
    c_y = c[row_of_entry] * y
    H = np.column_stack([c_y.real, -c_y.imag])

    exact = EXACT_SIGMA * problem.typical_sigma
    return H, problem.padded(z, 0.0), problem.padded(sigmas, exact)


def _partners(model: MeasurementModel) -> IntArray:
    """Return the position of each polar half's other half. A rectangular part is its own."""
    plan = model.plan
    where = model.location
    rows_at: dict[tuple[int, int, int], list[int]] = {}
    places = zip(plan.codes.tolist(), where.bus.tolist(), where.branch.tolist(), strict=True)
    for k, place in enumerate(places):
        rows_at.setdefault(place, []).append(k)

    # Where a phasor is measured twice, the first magnitude goes with the first angle, and so on.
    partner = np.arange(len(plan))
    for (code, bus, branch), rows in rows_at.items():
        if code not in _PARTNER:
            continue
        others = rows_at.get((_PARTNER[code], bus, branch), [])
        for i, k in enumerate(rows):
            partner[k] = others[i] if i < len(others) else -1
    plan._refuse(partner < 0, "Half of a polar phasor is missing beside")
    return partner
