"""The weighted-least-squares estimator."""

from collections.abc import Iterable
from typing import Any

from sepy._frozen import FloatArray
from sepy.estimation.constrained import constrained_buses, estimate_constrained
from sepy.estimation.gauss_newton import gauss_newton
from sepy.estimation.prepare import meters_in_use, model_of
from sepy.estimation.result import Estimate
from sepy.estimation.solvers import check_solver, make_solver, variances_by_rotation
from sepy.estimation.start import initial_state
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.observability.guard import require_observable


class _GivensEstimate(Estimate):
    """An estimate whose variances come from rotations too, so that they survive what it did."""

    def _find_variances(self) -> tuple[FloatArray, FloatArray]:
        weights = self.used / self.scan.sigmas**2
        return variances_by_rotation(self.model, self._linearised[1], weights)


def estimate_wls(
    net: Network,
    scan: Scan,
    *,
    solver: str = "normal",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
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
    zero_injections : bool or iterable of int
        Buses at which to hold ``P = Q = 0`` exactly; True takes ``net.zero_injection_buses``.
        These constraints count towards observability and the degrees of freedom.

    Returns
    -------
    Estimate
        With zero injections, a `ConstrainedEstimate`, which adds their Lagrange multipliers.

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
    check_solver(solver)
    used, rejected = meters_in_use(model, exclude, scan)
    if zero_injections is not False and (buses := constrained_buses(net, zero_injections)):
        options: dict[str, Any] = {"start": start, "tol": tol, "max_iterations": max_iterations}
        return estimate_constrained(model, scan, buses, used, rejected, solver=solver, **options)

    require_observable(model, used)
    step = make_solver(solver, model)
    x, weights = initial_state(model, scan, used, start), used / scan.sigmas**2
    history = gauss_newton(
        model, scan.values, weights, x, step, tol=tol, max_iterations=max_iterations
    )
    result = _GivensEstimate if solver == "givens" else Estimate
    return result._at_end(history, model, scan, method="WLS", used=used, rejected=rejected)
