"""Two classical robust criteria: Huber's, and the least absolute value."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sepy._arguments import require_positive, require_type
from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, warn
from sepy.estimation.identification import Search
from sepy.estimation.iteration import History, NotConvergedError
from sepy.estimation.problem import Problem, pose
from sepy.estimation.residuals import choose_threshold
from sepy.estimation.result import Estimate
from sepy.estimation.screening import far_from
from sepy.grid import Network, State
from sepy.metering import Scan

_PENALTY = 1e4  # the cost of missing a constraint, beside a measurement's: enough never to pay it
_RECENT = 10  # iterations
_LEVEL = 0.01  # a change of the loss over them that is nothing beside the 1 of a single sigma


def estimate_huber(
    net: Network,
    scan: Scan,
    *,
    corner: float = 1.5,
    alpha: float = 0.01,
    threshold: float | None = None,
    review: bool = True,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 500,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Minimise Huber's loss, by iteratively reweighted least squares.

    With ``u = r / sigma`` and the corner ``c``, each measurement costs::

        rho(u) = u**2  if |u| <= c,        c (2 |u| - c)  otherwise

    So a bad measurement still has an influence, but no more than one at the corner.

    Parameters
    ----------
    net : Network
    scan : Scan
    corner : float
        Where the loss turns linear, in standard deviations of each measurement.
    alpha, threshold : float
        A measurement whose weighted residual is beyond the threshold is listed as rejected. By
        default the threshold is `residual_threshold` for ``alpha``.
    review : bool
        Check that list as `eliminate_bad_data` would. A good measurement is then taken off it. A
        bad one that the criterion followed, as it does a leverage point, is left out, and the
        loss is minimised again. False gives the criterion alone, and warns of what it missed.
    solver, tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        Its standard deviations are those of least squares on the other measurements: a lower
        bound. ``details`` is the `EliminationLog` of the check.

    Warns
    -----
    SepyWarning
        If the loss has no single minimum; and as `eliminate_bad_data` does.

    References
    ----------
    P. J. Huber, "Robust estimation of a location parameter", Annals of Mathematical Statistics
    35(1), 1964.

    Examples
    --------
    >>> sepy.estimate_huber(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=1)).rejected
    ('V(2)',)
    """
    require_positive("corner", corner)
    problem = pose(
        net,
        scan,
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        exclude=exclude,
        zero_injections=zero_injections,
    )

    def minimise(problem: Problem, x: FloatArray) -> History:
        try:
            return problem.minimise(x, partial(huber_loss, problem, corner))
        except NotConvergedError as error:
            # Where two measurements share an error beyond the corner, the loss is the same
            # however they share it. The iterates then drift along the floor of that valley.
            history = error.history
            losses = history.objectives[-_RECENT:]
            if len(losses) < _RECENT or np.ptp(losses) > _LEVEL:
                raise
            warn(
                "Huber's loss has no single minimum, as when an error lies in a critical set. The "
                "estimate is one of the states that are equally good."
            )
            return history

    return _estimate("Huber", minimise, problem, alpha, threshold, review)


def huber_loss(
    problem: Problem, corner: float | FloatArray, r: FloatArray
) -> tuple[float, FloatArray]:
    """Return Huber's loss and its weights, for one corner or one for each measurement."""
    u = np.abs(r) / problem.scan.sigmas
    rho = np.where(u <= corner, u**2, corner * (2 * u - corner))
    w = problem.weights / np.maximum(u / corner, 1)  # beyond the corner, w r stays constant
    return float(problem.used @ rho), w


def estimate_lav(
    net: Network,
    scan: Scan,
    *,
    alpha: float = 0.01,
    threshold: float | None = None,
    review: bool = True,
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Minimise ``sum(|r| / sigma)``, by a sequence of linear programmes.

    Each step splits the residuals into positive and negative parts, and solves::

        minimise sum((u + v) / sigma)    subject to    H dx + u - v = r,    u, v >= 0

    Parameters
    ----------
    net : Network
    scan : Scan
    alpha, threshold, review
        As in `estimate_huber`. The estimate passes through some measurements exactly, noise and
        all, so without the review good ones are listed more often than ``alpha`` says.
    tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        As from `estimate_huber`.

    References
    ----------
    W. W. Kotiuga and M. Vidyasagar, "Bad data rejection properties of weighted least absolute
    value techniques applied to static state estimation", IEEE Transactions on Power Apparatus and
    Systems 101(4), 1982.

    Examples
    --------
    >>> sepy.estimate_lav(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=1)).rejected
    ('V(2)',)
    """
    problem = pose(
        net,
        scan,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        exclude=exclude,
        zero_injections=zero_injections,
    )
    return _estimate("LAV", _least_absolute_value, problem, alpha, threshold, review)


def _least_absolute_value(problem: Problem, x: FloatArray) -> History:
    """Take linear-programming steps, within a trust region that shrinks when they stop helping."""
    from scipy.optimize import linprog

    model = problem.rows
    rows = problem.padded(problem.used, True)
    sigma = problem.typical_sigma  # the programme's unit, so that its tolerances are slight
    costs = problem.padded(1 / problem.scan.sigmas, _PENALTY / sigma)[rows]
    m = len(costs)
    n = model.n_states
    unit = sparse.eye_array(m)

    lowest_cost = np.inf
    radius = 1.0
    last_step = 1.0

    def loss(r: FloatArray) -> tuple[float, FloatArray]:
        u = np.abs(r / problem.scan.sigmas)
        return float(problem.used @ u), problem.weights

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        nonlocal lowest_cost, radius, last_step
        cost = costs @ np.abs(r[rows])
        if cost >= lowest_cost:  # the optimum lies between two vertices, and the steps hop across
            radius = last_step / 4
        lowest_cost = min(lowest_cost, cost)

        # The unknowns are [dx, u, v], with H dx + u - v = r.
        solution = linprog(
            np.concatenate([np.zeros(n), costs, costs]) * sigma,
            A_eq=sparse.hstack([model.to_sparse(H)[rows] / sigma, unit, -unit]),
            b_eq=r[rows] / sigma,
            bounds=[(-radius, radius)] * n + [(0, None)] * (2 * m),
        )
        if not solution.success:
            raise ConvergenceError(f"The linear programme failed: {solution.message}")
        dx = np.zeros_like(x)
        dx[model.free] = solution.x[:n]
        last_step = np.abs(dx).max()
        return dx

    return problem.minimise(x, loss, step, line_search=False)


def _estimate(
    method: str,
    minimise: Callable[[Problem, FloatArray], History],
    problem: Problem,
    alpha: float,
    threshold: float | None,
    review: bool,
) -> Estimate:
    """Minimise a criterion from the least-squares state, and check what it leaves far behind."""
    require_type("review", review, bool)
    threshold = choose_threshold(problem.used, alpha, threshold)
    search = Search(problem, threshold, most=len(problem.z), clocks=review, review=review)
    problem = search.problem  # without the phasors of any wrong clock
    history = minimise(problem, search.x)

    # The criterion's suspects are what it left far behind. The search checks that list.
    x = history.states[-1].copy()
    far = far_from(problem, x, threshold)
    if review:
        far = [k for k in far if not search.is_scapegoat(k)]
    if far or search.rejected:
        search.screen(far, x)
    if not review:
        search.most = len(far)
    log = search.eliminate()

    # A bad measurement that the criterion followed must be taken from it.
    followed = [k for k in search.rejected if k not in far]
    if followed:
        history = minimise(problem.without(followed), search.x)
    return search.estimate(method, log, history)
