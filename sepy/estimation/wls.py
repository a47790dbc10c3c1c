"""The weighted-least-squares estimator."""

from typing import Any

from sepy.estimation.gauss_newton import gauss_newton
from sepy.estimation.prepare import meters_in_use, model_of
from sepy.estimation.result import Estimate
from sepy.estimation.solvers import make_solver
from sepy.estimation.start import initial_state
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.observability.guard import require_observable


def estimate_wls(
    net: Network,
    scan: Scan,
    *,
    solver: str = "normal",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
) -> Estimate:
    """Find the state that minimises ``J = sum((r / sigma)**2)``, by Gauss-Newton.

    Parameters
    ----------
    net : Network
    scan : Scan
        Any mix of SCADA and phasor meters. Phasors set the angle frame; without them the
        reference bus is at zero.
    solver : {"normal", "givens"}
        The sparse normal equations, or orthogonal rotations for ill-conditioned problems.
    tol : float
        Stop when no state moves by this much, in per unit or radians.
    max_iterations : int
    start : State, optional
        The first iterate, such as an earlier estimate. By default, a flat start.
    exclude : labels, positions or mask, optional
        Meters to give no weight. They keep their residuals, and are listed as rejected.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If a meter does not fit the network.
    UnobservableError
        If the meters do not determine the state.
    ConvergenceError
        If the iteration diverges or does not settle.
    """
    model = model_of(net, scan)
    step = make_solver(solver, model)
    used, rejected = meters_in_use(model, exclude)
    require_observable(model, used)
    x, weights = initial_state(model, scan, used, start), used / scan.sigmas**2
    history = gauss_newton(
        model, scan.values, weights, x, step, tol=tol, max_iterations=max_iterations
    )
    return Estimate._at_end(history, model, scan, method="WLS", used=used, rejected=rejected)
