"""The maximum-correntropy estimator of Freitas (2020), chapters 3 and 4."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import require_count, require_type
from sepy._frozen import FloatArray, column
from sepy.errors import ConvergenceError, InputError, require_choice
from sepy.estimation.identification import Search
from sepy.estimation.iteration import History
from sepy.estimation.problem import Problem, pose
from sepy.estimation.residuals import choose_threshold
from sepy.estimation.result import Estimate
from sepy.estimation.robust.log import WindowLog, WindowPass
from sepy.estimation.start import flat_start
from sepy.estimation.wls import solve
from sepy.grid import Network, State
from sepy.metering import Scan

_LEAST_KERNEL = 1e-8  # a trusted measurement never loses all its weight, so G keeps its rank
_THESIS_WINDOW = 10.0  # per unit
_THESIS_B_HAT = 3.0


def estimate_correntropy(
    net: Network,
    scan: Scan,
    *,
    solver: str = "auto",
    weights: str = "kernel",
    step: str = "reweighted",
    stop: str = "normalized",
    review: bool = True,
    alpha: float = 0.01,
    threshold: float | None = None,
    initial_window: float | None = None,
    windows: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iterations: int = 100,
    max_passes: int | None = None,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Estimate by maximum correntropy, narrowing one kernel bandwidth for each measurement.

    For fixed bandwidths ``b``, the inner loop maximises::

        sum((b_i / sigma_i)**2 exp(-r_i**2 / (2 b_i**2)))

    by least squares with the weights ``exp(-r_i**2 / (2 b_i**2)) / sigma_i**2``. The outer loop
    sets ``b_i = sqrt(Omega_ii) max|r_N|``, which puts the worst measurement on the edge of its
    Parzen window. A measurement on or beyond its edge becomes a suspect and has no weight. The
    defaults are the reliable choices; the others are the thesis's own, for comparison.

    Parameters
    ----------
    net : Network
    scan : Scan
    weights : {"kernel", "literal"}
        The weights above, or eq. 3.22 of the thesis as printed, which also divides by ``b_i**2``
        and so reweights the good measurements.
    step : {"reweighted", "newton"}
        Use those weights as they are, or with the kernel's curvature (eqs. 3.26 to 3.28). Both
        seek the same maximum. Newton's step is longer and, as in the thesis, starts flat.
    stop : {"normalized", "b_hat"}
        Stop when the largest normalised residual, or its b-hat, is below the threshold.
    review : bool
        Look for wrong clocks, and exchange suspects for neighbours, as `eliminate_bad_data` does.
        This is not in the thesis, and is never done with the b-hat rule.
    alpha : float
        The probability that a clean scan loses a measurement, with the default stop rule.
    threshold : float, optional
        A fixed threshold in place of the one that ``alpha`` gives. For b-hat the default is 3.
    initial_window : float, optional
        The bandwidth of the first pass, in per unit. By default it is infinite, which gives WLS,
        or the thesis's 10 with the literal weights.
    windows : sequence of float, optional
        A fixed schedule, in per unit: all measurements share each bandwidth in turn, with no stop
        rule, and those beyond the last are rejected.
    max_passes : int, optional
        By default 30, plus one for every ten measurements.
    solver, tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`. The limits are those of each inner loop.

    Returns
    -------
    Estimate
        ``rejected`` holds the final suspects, and ``details`` a `WindowLog` of every pass.

    Raises
    ------
    InputError, UnobservableError, ConvergenceError

    Warns
    -----
    SepyWarning
        As `eliminate_bad_data` does.

    References
    ----------
    Freitas (2020), chapters 3 and 4. V. Miranda, A. Santos and J. Pereira, "State estimation
    based on correntropy: a proof of concept", IEEE Transactions on Power Systems 24(4), 2009.

    Examples
    --------
    >>> estimate = sepy.estimate_correntropy(sepy.cases.three_bus(), sepy.cases.three_bus_scan(2))
    >>> estimate.rejected, len(estimate.details.passes)
    (('P(3)', 'P(1-3)'), 3)
    """
    require_choice("weights", weights, "kernel", "literal")
    require_choice("step", step, "reweighted", "newton")
    require_choice("stop", stop, "normalized", "b_hat")
    require_type("review", review, bool)
    literal = weights == "literal"
    b_hat = stop == "b_hat"
    if windows is not None and not (initial_window is None and threshold is None):
        raise InputError("A schedule of windows takes no initial_window and no threshold.")
    if initial_window is None:
        initial_window = _THESIS_WINDOW if literal else np.inf
    if windows is None:
        schedule = column("initial_window", initial_window, 1, float)
    else:
        schedule = column("windows", windows, np.size(windows), float)
    positive = len(schedule) > 0 and (schedule > 0).all()
    if not positive or (literal and np.isinf(schedule).any()):
        raise InputError(f"Windows must be positive, and finite for literal weights: {schedule}.")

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
    if step == "newton" and start is None:
        va, vm = flat_start(problem)
        problem = replace(problem, start=State(net, vm, va))
    max_passes = 30 + len(scan) // 10 if max_passes is None else max_passes
    require_count("max_passes", max_passes, least=1)
    if b_hat and threshold is None:
        threshold = _THESIS_B_HAT
    limit = choose_threshold(problem.used, alpha, threshold)

    kernel = Kernel(np.full(len(scan), schedule[0]), literal=literal, newton=step == "newton")
    clocks = review and not b_hat and windows is None
    search = Search(problem, limit, kernel.maximise, most=len(scan), clocks=clocks)
    if windows is None:
        log = narrow_windows(search, kernel, b_hat=b_hat, review=review, max_passes=max_passes)
    else:
        log = _follow(search, kernel, schedule)
    return search.estimate("correntropy", log)


class Kernel:
    """The Gaussian kernel with a bandwidth for each measurement, and the inner loop."""

    def __init__(self, windows: FloatArray, *, literal: bool = False, newton: bool = False) -> None:
        self.initial = windows
        self.windows = windows
        self.literal = literal
        self.newton = newton

    def loss(self, problem: Problem, r: FloatArray) -> tuple[float, FloatArray]:
        """Return the correntropy lost, which for small residuals is ``J``, and the weights."""
        w = problem.weights / self.windows**2 if self.literal else problem.weights
        u = np.maximum(0.5 * (r / self.windows) ** 2, 1e-300)
        # 2 b**2 (1 - exp(-u)), in a form that gives r**2 for an infinite bandwidth b.
        lost = r**2 * -np.expm1(-u) / u
        kernel = np.maximum(np.exp(-u), _LEAST_KERNEL)
        return float(w @ lost), w * kernel

    def maximise(self, problem: Problem, x: FloatArray | None) -> History:
        """Run the inner loop (Algorithm 2), from ``x`` or from a cold start."""
        m = len(self.windows)

        def newton(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
            # Eqs. 3.26 to 3.28. Beyond its window a row curves the wrong way, and is skipped.
            curvature = 1 - (r[:m] / self.windows) ** 2
            inside = curvature > _LEAST_KERNEL
            r = r / problem.padded(np.where(inside, curvature, 1), 1)
            return problem.step(H, w * curvature * inside, r, x)

        loss = partial(self.loss, problem)
        step = newton if self.newton else None
        return solve(problem, x, loss, step)

    def narrow(self, search: Search, largest: float) -> None:
        """Apply eq. 4.15. A critical measurement, whose residual is zero, keeps its window."""
        analysis = search.analysis
        m = len(self.windows)
        spread = (analysis.sigmas * np.sqrt(analysis.variances))[:m]
        self.windows = np.where(analysis.testable[:m], spread * largest, self.initial)


def narrow_windows(
    search: Search, kernel: Kernel, *, b_hat: bool = False, review: bool = True, max_passes: int
) -> WindowLog:
    """Run the outer loop (Algorithm 1), until the trusted measurements meet the stop rule."""
    passes = [_record(search, kernel, b_hat)]
    while True:
        last = passes[-1]
        statistic = last.b_hat if b_hat else last.statistic
        if statistic > search.threshold:
            kernel.narrow(search, last.statistic)
            search.reject(last.worst)
            search.reject_all(_beyond_their_windows(search, kernel))
        else:
            kernel.windows = kernel.initial  # whatever comes back starts with a wide window
            changed = search.take_back(weighted=b_hat)
            if review and not (b_hat or changed):
                changed = search.exchange()
            if not changed:
                break
        if len(passes) >= max_passes:
            raise ConvergenceError(
                f"The windows had not settled after {len(passes)} passes. So many suspects suggest "
                "wrong sigmas, parameters or topology; otherwise raise max_passes."
            )
        passes.append(_record(search, kernel, b_hat))
    return _conclude(search, passes)


def _follow(search: Search, kernel: Kernel, schedule: FloatArray) -> WindowLog:
    """Give all measurements each bandwidth in turn, and reject those beyond the last."""
    passes = [_record(search, kernel)]
    for window in schedule[1:]:
        kernel.windows = np.full(len(kernel.windows), window)
        search.refit([], search.x)
        passes.append(_record(search, kernel))
    search.reject_all(_beyond_their_windows(search, kernel))
    log = _conclude(search, passes)
    search.history = passes[-1].history  # the maximum for the last bandwidth, over all of them
    return log


def _beyond_their_windows(search: Search, kernel: Kernel) -> list[int]:
    """Apply step 6 of Algorithm 1: list the measurements that the fit has left behind."""
    problem = search.analysis.problem
    excess = np.abs(_residuals(search)) / kernel.windows * problem.used
    beyond = np.flatnonzero(excess > 1)
    return beyond[np.argsort(-excess[beyond])].tolist()


def _residuals(search: Search) -> FloatArray:
    """Return ``z - h(x)`` in per unit, where the analysis holds it in sigmas."""
    r = search.analysis.residuals * search.analysis.sigmas
    return r[: len(search.problem.scan)]


def _record(search: Search, kernel: Kernel, b_hat: bool = False) -> WindowPass:
    """Describe the latest pass. A suspect's window is the residual at which it returns (4.16)."""
    analysis = search.analysis
    problem = analysis.problem
    r = _residuals(search)
    suspects = search.problem.used & ~problem.used
    spread = analysis.sigmas * (1 if b_hat else np.sqrt(analysis.variances))
    k, largest = search.largest_residual()
    return WindowPass(
        windows=np.where(suspects, search.threshold * spread[: len(r)], kernel.windows),
        weights=kernel.loss(problem, r)[1],
        residuals=r,
        suspects=suspects,
        worst=k,
        statistic=largest,
        b_hat=largest / float(np.sqrt(analysis.variances[k])) if largest else 0.0,
        history=search.history,
    )


def _conclude(search: Search, passes: list[WindowPass]) -> WindowLog:
    found = search.conclude()
    plan = search.problem.scan.plan
    return WindowLog(
        plan, tuple(passes), search.threshold, found.unresolved, found.ties, found.clocks
    )
