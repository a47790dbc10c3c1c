"""The fast decoupled estimator: angles and magnitudes in turn, with constant gain matrices."""

from typing import Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, InputError, name_some
from sepy.estimation.problem import Problem, Step, model_of, pose
from sepy.estimation.result import Estimate, make_estimate
from sepy.estimation.solvers import factorise
from sepy.estimation.start import flat_start, given_start
from sepy.grid import Network, State
from sepy.grid.state import flat_angles
from sepy.linalg.ldl import GainFactor, forward_product, transposed_product
from sepy.metering import MeasurementModel, Scan
from sepy.metering.dc_model import dc_jacobian, require_reactances

__all__ = ["estimate_decoupled"]

_ANGLES = 0  # the rows of a state x, and the columns of a Jacobian's entries
_MAGNITUDES = 1

_WIDE_ANGLE = 20.0  # degrees; from here on, 1 - cos(angle) is above 6%
_PLAUSIBLE_J = 10.0  # for each measurement; a fit that is worse may have bent the angles itself


def estimate_decoupled(
    net: Network,
    scan: Scan,
    *,
    exact: bool = False,
    tol: float = 1e-6,
    max_iterations: int = 500,
    start: State | None = None,
    exclude: Any = (),
) -> Estimate:
    """Estimate the angles and the magnitudes in turn, with two gain matrices factorised once.

    From a flat start, with the constant Jacobians ``H_P`` and ``H_Q``, each iteration solves::

        (H_P' W H_P) dtheta = H_P' W r / V,    and then    (H_Q' W H_Q) dV = H_Q' W r / V

    Parameters
    ----------
    net : Network
        Its branches should have reactances well above their resistances. Wide angles across
        lines with heavy charging can make the classical method diverge.
    scan : Scan
        V, theta, P and Q measurements. A current belongs to neither half, and is refused.
    exact : bool
        The classical method (False) fits the angles to P and theta alone, and the magnitudes to
        Q and V alone. It ends near the WLS optimum but not on it, so its ``J`` is larger, and
        its standard deviations and normalised residuals, which are those of WLS, are only
        approximate. With True, the same two matrices act on the true gradient of ``J``. That
        takes more iterations, and ends on the optimum.
    tol : float
        Stop when no state moves by this much. Convergence is linear, so after many iterations
        the distance still to go can be many times ``tol``.
    max_iterations : int
        An iteration is a half-step of the angles and a half-step of the magnitudes.
    start : State, optional
    exclude : labels, positions or mask, optional
        As for `estimate_wls`.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If the scan has currents, or a branch has no reactance.
    UnobservableError
    ConvergenceError

    References
    ----------
    A. Garcia, A. Monticelli and P. Abreu, "Fast decoupled state estimation and bad data
    processing", IEEE Transactions on Power Apparatus and Systems 98(5), 1979.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    >>> fast, best = sepy.estimate_decoupled(net, scan), sepy.estimate_wls(net, scan)
    >>> bool(abs(fast.voltage - best.voltage).max() < 1e-3)
    True
    """
    model_of(net, scan)  # refuses anything but a network and a scan that fits it
    require_type("exact", exact, bool)
    currents = np.flatnonzero(~scan.plan.is_kind("V", "theta", "P", "Q"))
    if len(currents):
        raise InputError(
            f"Currents do not decouple: {name_some(scan.labels[k] for k in currents)}. "
            'Use estimate_wls, or pass scan.of_kind("V", "theta", "P", "Q").'
        )
    require_reactances(net)
    problem = pose(net, scan, tol=tol, max_iterations=max_iterations, exclude=exclude)
    x = flat_start(problem) if start is None else given_start(problem, start)
    step = _decoupled_step(problem, exact)
    try:  # the classical method does not minimise J, so J cannot control its steps
        history = problem.minimise(x, step=step, line_search=False)
    except ConvergenceError as error:
        if not net.live_branches.any():
            raise
        raise ConvergenceError(_why_not_converged(problem, error, exact)) from None
    method = "decoupled WLS" if exact else "fast decoupled"
    return make_estimate(problem, history, method)


def _decoupled_step(problem: Problem, exact: bool) -> Step:
    """Make the step that moves the angles, reads the residuals again, and moves the magnitudes."""
    model = problem.model
    H_P, H_Q = _constant_jacobians(model)
    active = _Half(model, H_P, _ANGLES, exact)
    reactive = _Half(model, H_Q, _MAGNITUDES, exact)

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        dtheta = active.step(H, w, r, x)
        x = x + dtheta
        r, H = problem.linearise(x)
        dV = reactive.step(H, w, r, x)
        return dtheta + dV

    return step


def _constant_jacobians(model: MeasurementModel) -> tuple[FloatArray, FloatArray]:
    """Return H_P, from the reactances alone, and H_Q, the slopes of Q / V at a flat start."""
    net = model.network
    plan = model.plan
    row_start, _ = model.row_pattern
    H_P = dc_jacobian(model)

    flat = np.array([flat_angles(net), np.ones(net.n_bus)])
    h, H = model.linearise(flat)
    # The quotient rule: at 1 pu, d(Q / V) = dQ - Q dV. V is at the row's own bus, its first entry.
    H[row_start[:-1], _MAGNITUDES] -= h * plan.is_kind("Q")

    # Keep only the slopes of the Q and V measurements by the magnitudes.
    is_reactive = np.repeat(plan.is_kind("Q", "V"), np.diff(row_start))
    H_Q = np.zeros_like(H)
    H_Q[is_reactive, _MAGNITUDES] = H[is_reactive, _MAGNITUDES]
    return H_P, H_Q


class _Half:
    """Half of the problem, with its constant Jacobian: ``H_P`` for the angles, or ``H_Q``."""

    def __init__(
        self, model: MeasurementModel, H_constant: FloatArray, states: int, exact: bool
    ) -> None:
        self.model = model
        self.H_constant = H_constant
        self.exact = exact
        self.is_power = model.plan.is_kind("P", "Q")
        self.moving = np.zeros_like(model.free)
        self.moving[states] = model.free[states]
        self.G: GainFactor | None = None

    def step(self, H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        """Return the change of this half's states. ``H`` and ``r`` are the true ones at ``x``."""
        pattern = self.model.pattern
        if self.G is None:  # G_P = H_P' W H_P, or G_Q, factorised once
            held = 1.0 * ~self.moving
            self.G = factorise(pattern, self.H_constant, w, held, "auto")

        if not self.exact:
            # G_P dtheta = H_P' W r / V, or likewise with H_Q. Only a power is divided by V.
            V = np.where(self.is_power, x[_MAGNITUDES, self.model.location.bus], 1.0)
            return self.G.solve(transposed_product(pattern, self.H_constant, w * (r / V)))

        # The constant gain turns the true gradient, g = H' W r, into a direction d.
        g = transposed_product(pattern, H, w * r) * self.moving
        d = self.G.solve(g)
        # Along it, the linearised J is least at t = g' d / (d' H' W H d).
        curvature = w @ forward_product(pattern, H, d) ** 2
        t = np.vdot(g, d) / curvature if curvature else 0.0
        return t * d


def _why_not_converged(problem: Problem, error: ConvergenceError, exact: bool) -> str:
    """Keep an error's first sentence, and add what decoupling needs."""
    what_happened = str(error).split(". ")[0]
    net = problem.model.network
    live = np.flatnonzero(net.live_branches)
    remedy = "estimate_wls" if exact else "exact=True or estimate_wls"

    angles = _branch_angles(problem)
    if angles is not None and angles[live].max() > _WIDE_ANGLE:
        widest = live[angles[live].argmax()]
        return (
            f"{what_happened}. Decoupling needs small angles, above all where lines have heavy "
            f"charging, and the angle reaches {angles[widest]:.0f} degrees across "
            f"{net.branch_labels[widest]}. Try {remedy}."
        )

    ratios = np.abs(net.r[live] / net.x[live])
    worst = net.branch_labels[live[ratios.argmax()]]
    return (
        f"{what_happened}. Decoupling needs small angles, low resistances (r/x reaches "
        f"{ratios.max():.2g} on {worst}) and no huge gross error. Try {remedy}."
    )


def _branch_angles(problem: Problem) -> FloatArray | None:
    """Return the degrees across each branch's impedance, or None if WLS finds no plausible fit.

    The decoupled iterates cannot tell, since they may have gone anywhere.
    """
    try:
        history = problem.minimise(flat_start(problem))
    except ConvergenceError:
        return None
    if history.objectives[-1] > _PLAUSIBLE_J * len(problem.scan):
        return None
    net = problem.model.network
    va = history.states[-1][_ANGLES]
    across = va[net.from_index] - va[net.to_index] - net.shift
    return np.abs(np.angle(np.exp(1j * across), deg=True))  # whole turns do not count
