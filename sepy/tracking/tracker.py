"""The tracking estimator: forecast, test the innovations, correct."""

import contextlib
import math
import statistics
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import numbers, require_count, require_positive, require_type
from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, InputError, SepyError, require_choice, warn
from sepy.estimation import Estimate
from sepy.estimation.explanations import price
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem, measurements_in_use, model_of
from sepy.estimation.residuals import choose_threshold
from sepy.estimation.result import make_estimate
from sepy.estimation.start import facing_the_angles
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.observability.guard import require_observable
from sepy.tracking.anomalies import Account, explain
from sepy.tracking.correction import Correction, Prior
from sepy.tracking.frame import Frame
from sepy.tracking.process import SOURCES, LoadModel
from sepy.tracking.result import FilteredEstimate, TrackingLog

_METHODS = {"kalman": "Kalman filter", "holt": "Holt's forecasting", "wls": "tracking WLS"}
_MOST_BUSES = 500  # the covariance is dense, so time grows with the cube of this
_RECENT = 25  # the scans that set the usual interval
_LEVEL, _TREND = 0.8, 0.5  # Holt's two smoothing constants


class Tracker:
    """The estimator of `track`, to be fed one scan at a time. It takes the same options.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scans, _ = sepy.simulate_series(net, sepy.full_plan(net), [1, 1, 1, 1.2], seed=1)
    >>> tracker = sepy.Tracker(net)
    >>> [tracker.update(scan).details.verdict for scan in scans]
    ['normal', 'normal', 'normal', 'sudden change']
    """

    def __init__(
        self,
        net: Network,
        *,
        method: str = "kalman",
        process_noise: ArrayLike | None = None,
        alpha: float = 0.01,
        threshold: float | None = None,
        tol: float = 1e-6,
        max_iterations: int = 50,
    ) -> None:
        require_type("net", net, Network)
        require_choice("method", method, *_METHODS)
        choose_threshold(np.ones(1, bool), alpha, threshold)
        require_positive("tol", tol)
        require_count("max_iterations", max_iterations, least=1)
        if method != "wls" and net.n_bus > _MOST_BUSES:
            raise InputError(
                f"The filter keeps a dense covariance, and serves up to {_MOST_BUSES:,} buses, not "
                f'{net.n_bus:,}. Tracking WLS, sepy.track(net, scans, method="wls"), has no limit.'
            )
        if method == "wls" and process_noise is not None:
            raise InputError("Tracking WLS makes no forecast, so it takes no process_noise.")
        self._net, self._method, self._loads = net, method, LoadModel(net)
        self._alpha, self._threshold = alpha, threshold
        self._limits: dict[str, Any] = {"tol": tol, "max_iterations": max_iterations}
        n = self._loads.inputs.n_states
        self._Q = None if process_noise is None else _covariance(process_noise, n)
        self._times: deque[Any] = deque(maxlen=_RECENT)
        self._last: Estimate | None = None
        # In the frame of the reference bus: the forecast but for its trend, that trend for each
        # interval, and the forecast's covariance but for Q.
        self._x, self._trend = np.zeros((2, 2, net.n_bus))
        self._C = np.zeros((0, 0))

    def update(self, scan: Scan, time: Any = None) -> Estimate:
        """Estimate the state from this scan and those before it.

        Parameters
        ----------
        scan : Scan
            Of any plan. After an error the tracker is as it was, and can take the next scan.
        time : number or datetime, optional
            ``Q`` grows in proportion to the time since the last scan. By default scans count 0, 1,
            2 and so on.

        Returns
        -------
        Estimate
        """
        require_type("time", time, Real, date, timedelta, np.datetime64, optional=True)
        if time is None:
            before = self._times[-1] if self._times else -1
            require_type("The time before a scan without one", before, Real)
            time = before + 1
        try:
            estimate = self._update(scan, time)
        except SepyError as error:
            error.args = (f"Scan {time}: {error}",)
            raise
        self._last = estimate
        self._times.append(time)
        return estimate

    def _update(self, scan: Scan, time: Any) -> Estimate:
        elapsed = _intervals(self._times, time)
        problem = self._pose(scan)
        threshold = choose_threshold(problem.used, self._alpha, self._threshold)
        if self._last is None or self._method == "wls":
            require_observable(problem.model, problem.used)
            return self._conclude(self._alone(problem, threshold), time, None, restarted=True)

        self._loads.linearise(self._x)
        Q = self._loads.covariance() if self._Q is None else self._Q
        forecast = self._x + elapsed * self._trend
        frame = Frame(problem.model)
        G_prior = frame.information(self._C + elapsed * Q)
        prior = Prior(facing_the_angles(problem, forecast), G_prior)

        # The state may have changed in any way at all. That explanation is the scan alone.
        alone, budget = None, math.inf
        if problem.observable:
            with contextlib.suppress(ConvergenceError):
                alone = self._alone(problem, threshold)
                budget = alone.cost - alone.history.objectives[-1]
        jumps = {bus: frame.padded(D) for bus, D in self._loads.jumps().items()}
        try:
            account = explain(problem, prior, jumps, threshold, budget)
        except ConvergenceError:
            if alone is None:
                raise
            account = alone
        if alone and alone.cost < account.cost:
            account = alone
        return self._conclude(account, time, prior.x, account is alone, problem.observable)

    def _pose(self, scan: Scan) -> Problem:
        """Make the scan's problem, which need not be observable."""
        model = model_of(self._net, scan)
        used = measurements_in_use(model)[0]
        problem = Problem(model, scan, used, start=self._last, **self._limits)
        problem, note = problem.without_idle_angles()
        if note:
            warn(note)
        return problem

    def _alone(self, problem: Problem, threshold: float) -> Account:
        """Estimate without the past, as `eliminate_bad_data` does, and pay for every state."""
        search = Search(problem, threshold)
        faults = len(search.eliminate().clocks) + len(search.rejected)
        n = problem.model.n_states
        cost = search.history.objectives[-1] + faults * threshold**2 + price(n, threshold)
        rest = replace(search.problem.without(search.rejected), excluded=())
        no_prior = Prior(search.x, np.broadcast_to(0.0, (n, n)))
        rejected = search.clocks.phasors + search.rejected
        return Account(rest, no_prior, search.history, cost, rejected, doubts=search.doubts)

    def _conclude(
        self,
        account: Account,
        time: Any,
        forecast: FloatArray | None,
        restarted: bool,
        observable: bool = True,
    ) -> Estimate:
        """Prepare the next forecast, and report this scan."""
        problem, model = account.problem, account.problem.model
        changed = bool(account.changes) or (restarted and forecast is not None)
        extra: dict[str, Any] = {}
        if self._method != "wls":
            final = Correction(problem, account.prior, account.history.states[-1])
            self._remember(final, steady=observable and not (changed or restarted))
            if not restarted:
                self._loads.learn(*Frame(model).evidence(final))
                variances = np.zeros(model.free.shape)
                variances[model.free] = np.diag(final.C)
                extra = {"kind": FilteredEstimate, "_diagonals": (variances, final.leverage)}
            elif changed:
                self._loads.surprise()

        learnt = self._method != "wls" and self._Q is None
        log = TrackingLog(
            time=time,
            verdict="sudden change" if changed else "bad data" if account.rejected else "normal",
            changed_buses=tuple(change.bus for change in account.changes if change.bus is not None),
            restarted=restarted,
            observable=observable,
            forecast=None if forecast is None else State(self._net, *model.unpack(forecast)),
            levels=dict(zip(SOURCES, self._loads.levels.tolist(), strict=True)) if learnt else {},
        )
        for doubt in account.doubts:
            warn(f"Scan {time}: {doubt}")
        name, rejected = _METHODS[self._method], account.rejected
        return make_estimate(
            problem, account.history, name, rejected=rejected, details=log, **extra
        )

    def _remember(self, final: Correction, steady: bool) -> None:
        """Keep the estimate as the next forecast or, with Holt's method, smooth it first."""
        frame = Frame(final.problem.model)
        x, C = frame.state(final.x), frame.covariance(final.C)
        if self._method == "holt" and steady:
            forecast = frame.state(final.prior.x)
            level = _LEVEL * x + (1 - _LEVEL) * forecast
            self._trend = _TREND * (level - self._x) + (1 - _TREND) * self._trend
            self._x, self._C = level, (_LEVEL * (1 + _TREND)) ** 2 * C
        else:
            self._x, self._trend, self._C = x, np.zeros_like(x), C


def track(
    net: Network,
    scans: Iterable[Scan] | Mapping[Any, Scan],
    *,
    method: str = "kalman",
    process_noise: ArrayLike | None = None,
    alpha: float = 0.01,
    threshold: float | None = None,
    tol: float = 1e-6,
    max_iterations: int = 50,
    progress: bool = False,
) -> list[Estimate]:
    """Estimate the state at each of a series of scans, from that scan and those before it.

    The last estimate is the forecast, with the covariance ``C_prior = C + Q``. The new estimate
    and its covariance are those of the iterated extended Kalman filter::

        minimise  r' W r + (x - x_prior)' inv(C_prior) (x - x_prior)
        C = inv(inv(C_prior) + H' W H)

    Where a scan contradicts the forecast, bad measurements and sudden changes compete to explain
    it. The first are rejected, and the second followed at once. Only the first scan has to be
    observable: later, what is not measured keeps its forecast, with a growing variance.

    Parameters
    ----------
    net : Network
        Of up to 500 buses, except for tracking WLS.
    scans : iterable of Scan, or dict
        In order of time, with any plans. A dictionary from times to scans, as `read_series`
        gives, may have uneven intervals.
    method : {"kalman", "holt", "wls"}
        "holt" forecasts by Holt's smoothing of the level and the trend, with the constants 0.8
        and 0.5. "wls" is `eliminate_bad_data`, started from the last estimate.
    process_noise : float or array_like, optional
        A fixed ``Q``: one variance for all the states, or a matrix over the angles (but the
        reference's) and then the magnitudes. By default it is mapped from changes of load through
        the power flow, and its size is learnt from the scans.
    alpha, threshold
        As in `eliminate_bad_data`.
    tol, max_iterations
        As in `estimate_wls`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    list of Estimate
        ``rejected`` holds the labels of the bad data, and ``details`` a `TrackingLog`.

    Raises
    ------
    InputError, UnobservableError, ConvergenceError
        Naming the scan.

    Warns
    -----
    SepyWarning
        If a scan has two explanations that the data cannot tell apart.

    References
    ----------
    A. S. Debs and R. E. Larson, "A dynamic estimator for tracking the state of a power system",
    IEEE Transactions on Power Apparatus and Systems 89(7), 1970.

    A. M. Leite da Silva, M. B. Do Coutto Filho and J. F. de Queiroz, "State forecasting in
    electric power systems", IEE Proceedings C 130(5), 1983.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> profiles = sepy.tracking.load_profiles(net, 20, seed=1)
    >>> scans, truths = sepy.simulate_series(net, sepy.full_plan(net), profiles, seed=2)
    >>> scans[-1] = scans[-1].with_error("P(2-4)", sigmas=20)
    >>> last = sepy.track(net, scans)[-1]
    >>> last.details.verdict, last.rejected
    ('bad data', ('P(2-4)',))
    """
    from tqdm.auto import tqdm

    require_type("progress", progress, bool)
    if isinstance(scans, Scan | str) or not isinstance(scans, Iterable):
        raise InputError(f"scans must be a series of scans, not a {type(scans).__name__}.")
    tracker = Tracker(
        net,
        method=method,
        process_noise=process_noise,
        alpha=alpha,
        threshold=threshold,
        tol=tol,
        max_iterations=max_iterations,
    )
    timed = list(scans.items() if isinstance(scans, Mapping) else enumerate(scans))
    shown = tqdm(timed, unit="scan") if progress else timed
    return [tracker.update(scan, time) for time, scan in shown]


def _intervals(times: Sequence[Any], time: Any) -> float:
    """Return the time since the last scan, in units of the median of the recent intervals."""
    if not times:
        return 0.0
    with contextlib.suppress(TypeError):
        if time > times[-1] and time != math.inf:
            gaps = [later - earlier for earlier, later in pairwise([*times, time])]
            return float(gaps[-1] / statistics.median_low(gaps))
    raise InputError(f"Its time must be later than that of the scan before, {times[-1]}.")


def _covariance(process_noise: ArrayLike, n: int) -> FloatArray:
    Q = numbers("process_noise", process_noise)
    Q = Q * np.eye(n) if Q.ndim == 0 else Q
    if Q.shape != (n, n):
        raise InputError(f"process_noise must be a number or {n} by {n}, not of shape {Q.shape}.")
    slack = 1e-9 * np.abs(Q).max()
    if not (np.abs(Q - Q.T).max() <= slack and np.linalg.eigvalsh(Q)[0] >= -slack):
        raise InputError("process_noise must be finite, symmetric and positive semidefinite.")
    return Q
