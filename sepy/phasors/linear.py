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
    names = "magnitude", "angle", "sigma_magnitude", "sigma_angle"
    arrays = list(map(numbers, names, (magnitude, angle, sigma_magnitude, sigma_angle)))
    if not all((sigma > 0).all() for sigma in arrays[2:]):
        raise InputError("The standard deviations of a phasor must be positive.")
    if magnitude is None or angle is None:
        raise InputError("A phasor needs a magnitude and an angle, not None.")
    try:
        size, turn, along, sigma_turn = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(names, arrays, strict=True))
        raise InputError(f"The shapes do not match: {shapes}.") from None
    cos, sin, across = np.cos(turn), np.sin(turn), size * sigma_turn
    root = np.stack([cos * along, -sin * across, sin * along, cos * across], axis=-1)
    root = root.reshape(*size.shape, 2, 2)
    return size * np.exp(1j * turn), root @ np.swapaxes(root, -1, -2)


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
    model, plan = model_of(net, scan), scan.plan
    plan._refuse(plan.is_kind("P", "Q"), "The linear estimator takes phasors only, and not")
    halves = plan.positions(exclude)
    exclude = np.concatenate([halves, _partners(model)[halves]])
    problem = pose(net, scan, solver=solver, exclude=exclude, zero_injections=zero_injections)

    H, z, sigmas = _rectangular_model(problem)
    w, rows = problem.padded(problem.used, True) / sigmas**2, problem.rows
    solver = "normal" if solver == "normal" and not problem.zero_injections else "givens"
    try:
        real, imaginary = solve_step(rows, H, w, z, rows.held, solver)
    except SingularGainError as error:
        raise UnobservableError(
            f"The phasors do not determine the voltage near bus {net.bus_ids[error.column]}. "
            "The linear estimator needs both parts of each, and a voltage phasor to start from."
        ) from None

    x = np.array([np.arctan2(imaginary, real), np.hypot(real, imaginary) + ~net.energised])
    flat = np.array([np.zeros(net.n_bus), np.ones(net.n_bus)])
    J = [problem.squares(problem.linearise(state)[0][: len(scan)])[0] for state in (flat, x)]
    history = History(np.array([flat, x]), np.array([np.abs(x - flat).max()]), np.array(J))
    return make_estimate(problem, history, "linear phasor")


def _rectangular_model(problem: Problem) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return ``H``, ``z`` and the sigmas of rows that each measure ``Re(c X)`` of a phasor ``X``.

    ``c`` is 1 for a real part and ``-j`` for an imaginary one. For a polar phasor it also turns the
    measured direction onto the real axis: the part along it is the magnitude, and across it zero.
    """
    plan, z, sigmas = problem.scan.plan, problem.scan.values, problem.scan.sigmas
    partner = _partners(problem.model)
    is_magnitude, is_angle = plan.is_kind("V", "I"), plan.is_kind("theta", "I_angle")
    direction = z[partner] * is_magnitude + z * is_angle
    length = np.hypot(z[partner], sigmas[partner])  # never quite zero
    sigmas = np.where(is_angle, sigmas * length, sigmas)

    rows = problem.rows.plan  # the P and Q of a zero injection stand for its current's two parts
    c = np.exp(-1j * problem.padded(direction, 0.0))
    c *= np.where(rows.is_kind("theta", "I_angle", "I_im", "Q"), -1j, 1)
    start, _, admittances = problem.rows._rows
    row = np.repeat(np.arange(len(rows)), np.diff(start))
    slopes = c[row] * np.where(rows.is_kind("V", "theta")[row], 1, admittances)
    return (
        np.column_stack([slopes.real, -slopes.imag]),
        problem.padded(z * ~is_angle, 0.0),
        problem.padded(sigmas, EXACT_SIGMA * problem.typical_sigma),
    )


def _partners(model: MeasurementModel) -> IntArray:
    """Return the position of each polar half's other half. A rectangular part is its own."""
    where, groups = model.location, dict[tuple[int, int, int], list[int]]()
    keys = zip(model.plan.codes.tolist(), where.bus.tolist(), where.branch.tolist(), strict=True)
    for k, key in enumerate(keys):
        groups.setdefault(key, []).append(k)
    partner = np.arange(len(model.plan))
    for (code, bus, branch), rows in groups.items():
        if code in _PARTNER:
            others = groups.get((_PARTNER[code], bus, branch), [])
            partner[rows] = (others + [-1] * len(rows))[: len(rows)]
    model.plan._refuse(partner < 0, "Half of a polar phasor is missing beside")
    return partner
