"""Two classical robust criteria: least absolute value, and Huber's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, InputError
from sepy.estimation.bad_data.detection import label_of, threshold_for
from sepy.estimation.gauss_newton import History, Solver, gauss_newton
from sepy.estimation.prepare import meters_in_use, model_of
from sepy.estimation.result import Estimate
from sepy.estimation.robust.start import rough_state, sound_history
from sepy.estimation.solvers import make_solver
from sepy.estimation.start import initial_state
from sepy.grid import Network, State
from sepy.metering import MeasurementModel, Scan
from sepy.observability.guard import is_observable, require_observable


def estimate_huber(
    net: Network,
    scan: Scan,
    *,
    corner: float = 1.5,
    alpha: float = 0.01,
    threshold: float | None = None,
    solver: str = "normal",
    tol: float = 1e-6,
    max_iterations: int = 500,
    start: State | None = None,
    exclude: Any = (),
) -> Estimate:
    """Minimise Huber's loss, by reweighted least squares.

    The loss is quadratic up to ``corner`` sigmas and linear beyond, so a bad reading still pulls,
    but no harder than one at the corner.

    Parameters
    ----------
    net : Network
    scan : Scan
    corner : float
        Where the loss turns linear, in standard deviations of each meter.
    alpha, threshold : float
        Only for the report: a meter whose weighted residual is beyond the threshold is listed as
        rejected. By default the threshold is `residual_threshold` for ``alpha``.
    solver, tol, max_iterations, start, exclude
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        Its standard deviations are those of least squares on the other meters: a lower bound.
    """
    if not 0 < corner < np.inf:
        raise InputError(f"corner must be a positive number of sigmas, not {corner}.")
    model = model_of(net, scan)
    used, excluded = meters_in_use(model, exclude, scan)
    step, limit = make_solver(solver, model), threshold_for(int(used.sum()), alpha, threshold)

    def weights(r: FloatArray) -> FloatArray:
        return used / scan.sigmas**2 / np.maximum(np.abs(r) / (corner * scan.sigmas), 1)

    def run(x: FloatArray) -> History:
        return gauss_newton(
            model, scan.values, weights, x, step, tol=tol, max_iterations=max_iterations
        )

    history = _from_least_squares(run, model, scan, used, start, solver)
    return _report("Huber", history, model, scan, used, excluded, limit)


def estimate_lav(
    net: Network,
    scan: Scan,
    *,
    alpha: float = 0.01,
    threshold: float | None = None,
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
) -> Estimate:
    """Minimise ``sum(abs(r / sigma))``, by a sequence of linear programmes.

    Parameters
    ----------
    net : Network
    scan : Scan
    alpha, threshold : float
        Only for the report, as in `estimate_huber`. The estimate passes through some readings
        exactly, noise and all, so good meters are listed more often than ``alpha`` says.
    tol, max_iterations, start, exclude
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        Its standard deviations are those of least squares on the other meters: a lower bound.
    """
    model = model_of(net, scan)
    used, excluded = meters_in_use(model, exclude, scan)
    limit, weights = threshold_for(int(used.sum()), alpha, threshold), used / scan.sigmas**2

    def run(x: FloatArray) -> History:
        step = _linear_programme(model, used)
        return gauss_newton(
            model, scan.values, weights, x, step, tol=tol, max_iterations=max_iterations
        )

    history = _from_least_squares(run, model, scan, used, start, "normal")
    return _report("LAV", history, model, scan, used, excluded, limit)


def _linear_programme(model: MeasurementModel, used: BoolArray) -> Solver:
    """Make the step that minimises ``sum(abs(r - H dx) / sigma)`` within a trust region."""
    from scipy.optimize import linprog

    m, n = int(used.sum()), model.n_states
    slacks, cost = sparse.eye_array(m), np.r_[np.zeros(n), np.ones(2 * m)]
    best, radius, last = np.inf, 1.0, 1.0

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        nonlocal best, radius, last
        scale = np.sqrt(w[used])
        total = np.abs(scale * r[used]).sum()
        if total >= best:  # the optimum lies between two vertices, and the steps hop across it
            radius = last / 4
        best = min(best, total)
        A = sparse.hstack([sparse.diags_array(scale) @ model.to_sparse(H)[used], slacks, -slacks])
        bounds = [(-radius, radius)] * n + [(0, None)] * (2 * m)
        solution = linprog(cost, A_eq=A, b_eq=scale * r[used], bounds=bounds)
        if not solution.success:
            raise ConvergenceError(f"The linear programme failed: {solution.message}")
        dx = np.zeros_like(x)
        dx[model.free] = solution.x[:n]
        last = np.abs(dx).max()
        return dx

    return step


def _from_least_squares(
    run: Callable[[FloatArray], History],
    model: MeasurementModel,
    scan: Scan,
    used: BoolArray,
    start: State | None,
    solver: str,
) -> History:
    """Run a robust iteration from the WLS estimate, or from a rough fit where that is wrecked."""
    require_observable(model, used)
    x, step = initial_state(model, scan, used, start), make_solver(solver, model)
    z, weights = scan.values, used / scan.sigmas**2
    wls = sound_history(
        model, lambda: gauss_newton(model, z, weights, x, step, tol=1e-4, max_iterations=20)
    )
    return run(
        rough_state(model, scan, used, start, solver) if wls is None else wls.states[-1].copy()
    )


def _report(
    method: str,
    history: History,
    model: MeasurementModel,
    scan: Scan,
    used: BoolArray,
    excluded: tuple[str, ...],
    limit: float,
) -> Estimate:
    """List the meters that the fit left far behind, worst first, as far as they can be spared."""
    fitted = model.linearise(history.states[-1].copy())[0]
    size = np.abs(model.residuals(scan.values, fitted)) / scan.sigmas * used
    far, left = sorted(np.flatnonzero(size > limit).tolist(), key=lambda k: -size[k]), used.copy()
    for k in far:
        left[k] = False
        left[k] = not is_observable(model, left)
    rejected = excluded + tuple(label_of(scan.plan, k) for k in far if not left[k])
    return Estimate._at_end(history, model, scan, method=method, used=left, rejected=rejected)
