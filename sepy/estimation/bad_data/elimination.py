"""The largest normalised residual test: estimate, remove the worst measurement, and repeat."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sepy._arguments import require_count, require_type
from sepy.errors import require_choice
from sepy.estimation.identification import Search
from sepy.estimation.problem import model_of, pose
from sepy.estimation.residuals import choose_threshold
from sepy.estimation.result import Estimate
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.metering.model import UnbalancedNetwork


def eliminate_bad_data(
    net: Network | UnbalancedNetwork,
    scan: Scan,
    *,
    action: str = "remove",
    test: str = "normalized",
    alpha: float = 0.01,
    threshold: float | None = None,
    review: bool = True,
    max_rejected: int | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Estimate by least squares, and remove bad measurements one at a time until the rest agree.

    Each pass removes the measurement with the largest normalised residual, if::

        |r_i| / sqrt(Omega_ii) > threshold,        Omega = R - H inv(G) H'

    If the first estimate diverges or is absurd, a robust fit screens out the wildest measurements.
    An error in a critical measurement normally goes unnoticed. A measurement that fails but cannot
    be spared is kept, with a warning, and so is a critical set whose members tie.

    Parameters
    ----------
    net : Network or Feeder
    scan : Scan
    action : {"remove", "recover"}
        With "recover", the result's ``scan`` has each bad measurement replaced by its fitted value,
        which to first order is ``z - R_ii r_i / Omega_ii`` (the course's 4.9). The state is the
        same. Recovered values add no information, so they do not count as ``used``.
    test : {"normalized", "weighted"}
        The residual whose largest value names the suspect.
    alpha : float
        A bound on the probability that a clean scan loses a measurement.
    threshold : float, optional
        A fixed threshold, such as the textbook's 3, in place of the one that ``alpha`` gives.
    review : bool
        Once the test passes, take back rejected measurements that now fit, and exchange those that
        interact for neighbours that explain the residuals better. Unless ``max_rejected`` is
        given, a PMU's wrong clock also competes, as one fault. False is the textbook's method.
    max_rejected : int, optional
        Stop, with a warning, rather than reject more. By default a third of the degrees of
        freedom, and at least 10.
    solver, tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        ``rejected`` holds the labels, and ``details`` an `EliminationLog`.

    Raises
    ------
    InputError, UnobservableError
        As in `estimate_wls`.
    ConvergenceError
        If no estimate is found even without the wildest measurements.

    Warns
    -----
    SepyWarning
        If bad data are known to remain, a rejection was a guess, the rejections have the wrong
        sign or gather around one branch, whose model may be wrong, or the state is absurd.

    References
    ----------
    E. Handschin, F. C. Schweppe, J. Kohlas and A. Fiechter, "Bad data analysis for power system
    state estimation", IEEE Transactions on Power Apparatus and Systems 94(2), 1975.

    Examples
    --------
    >>> sepy.eliminate_bad_data(sepy.cases.three_bus(), sepy.cases.three_bus_scan(2)).rejected
    ('P(3)', 'P(1-3)')
    """
    require_choice("action", action, "remove", "recover")
    require_choice("test", test, "normalized", "weighted")
    require_type("review", review, bool)
    if max_rejected is not None:
        require_count("max_rejected", max_rejected)
    model = model_of(net, scan, feeders=True)  # h(x) and H(x); a feeder is allowed too
    problem = pose(
        net,
        scan,
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        exclude=exclude,
        zero_injections=zero_injections,
        model=model,
    )
    threshold = choose_threshold(problem.used, alpha, threshold)

    # Step 1 of chapter 4's test, the first estimate, is made here. `eliminate` does the rest.
    search = Search(
        problem,
        threshold,
        most=max_rejected,
        clocks=review and max_rejected is None,
        weighted=test == "weighted",
        review=review,
    )
    log = search.eliminate()
    estimate = search.estimate("WLS with bad-data removal", log)
    if action == "recover":
        return _recovered(estimate, search.clocks.phasors + search.rejected)
    return estimate


def _recovered(estimate: Estimate, bad: list[int]) -> Estimate:
    """Put the fitted values in the places of the bad measurements."""
    scan = estimate.scan
    values = np.array(scan.values)
    values[bad] = estimate.fitted[bad]

    log = estimate.details
    passes = [
        replace(step, action="recovered") if step.action == "removed" else step
        for step in log.passes
    ]
    return replace(
        estimate,
        scan=Scan(scan.plan, values, scan.sigmas),
        method="WLS with bad-data recovery",
        details=replace(log, passes=tuple(passes)),
    )
