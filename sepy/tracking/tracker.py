"""The tracking estimator: what is done with each scan of a series, in order."""

import contextlib
import copy
import math
import statistics
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import require_count, require_positive, require_type
from sepy._frozen import BoolArray
from sepy.errors import InputError, SepyError, advice, require_choice, warn
from sepy.estimation import Estimate
from sepy.estimation.diagnosis import why_absurd
from sepy.estimation.problem import model_of
from sepy.estimation.residuals import choose_threshold
from sepy.feeders import Feeder
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.metering.zero_injections import zero_injection_buses
from sepy.tracking.events import Alarms
from sepy.tracking.feeder_loads import LoadForecast
from sepy.tracking.filter import Filter, account_of
from sepy.tracking.pseudo import InjectionForecast
from sepy.tracking.recorded import RecordedScan
from sepy.tracking.result import TrackingLog, as_estimate
from sepy.tracking.snapshot import Settings, Snapshot, take_snapshot
from sepy.tracking.stale import FreezeWatch, zeros
from sepy.tracking.switching import Switching, differences

MOST_BUSES = 500  # for the filter, whose covariance is dense: time grows with the cube of this
_METHODS = {"kalman": "Kalman filter", "holt": "Holt's forecasting", "wls": "tracking WLS"}
_RECENT = 25  # the scans that set the usual interval
_ROUTINE = ("missing", "flagged", "not in service")  # reasons that do not make a value bad data

Statuses = Mapping[str, bool]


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
        net: Network | Feeder,
        *,
        method: str = "kalman",
        zero_injections: bool | Iterable[int] = False,
        correct_topology: bool = False,
        forecast_accuracy: float | None = None,
        process_noise: ArrayLike | None = None,
        alpha: float = 0.01,
        threshold: float | None = None,
        tol: float = 1e-6,
        max_iterations: int = 50,
    ) -> None:
        require_type("net", net, Network, Feeder)
        require_choice("method", method, *_METHODS)
        require_type("correct_topology", correct_topology, bool)
        choose_threshold(np.ones(1, bool), alpha, threshold)
        require_positive("tol", tol)
        require_count("max_iterations", max_iterations, least=1)
        if forecast_accuracy is not None:
            require_positive("forecast_accuracy", forecast_accuracy)
        _require_suitable(net, method, correct_topology)
        if method == "wls" and process_noise is not None:
            raise InputError("Tracking WLS makes no forecast, so it takes no process_noise.")

        grid: Any = net
        held = _zero_injections(grid, zero_injections)
        self._net = net
        self._method = method
        self._settings = Settings(alpha, threshold, tol, max_iterations, held)
        self._correct_topology = bool(correct_topology)
        self._filter = None
        if method != "wls":
            self._filter = Filter(grid, process_noise, holt=method == "holt")

        self._freeze_watch = FreezeWatch()
        self._switching = Switching(grid)
        forecaster = LoadForecast if isinstance(net, Feeder) else InjectionForecast
        self._injections: Any = forecaster(grid, forecast_accuracy)
        self._alarms = Alarms()
        self._times: deque[Any] = deque(maxlen=_RECENT)
        self._start: State | None = None

    def update(
        self, scan: Scan, time: Any = None, *, switching: Statuses | None = None
    ) -> Estimate:
        """Estimate the state from this scan and those before it, and warn of what is new.

        Parameters
        ----------
        scan : Scan
            Of any plan. After an error the tracker is as it was, and can take the next scan.
        time : number or datetime, optional
            ``Q`` grows in proportion to the time since the last scan. By default scans count 0, 1,
            2 and so on.
        switching : dict, optional
            The branches known to have switched since the last scan, as ``{"4-5": False}`` for one
            that was opened.

        Returns
        -------
        Estimate
        """
        estimate = self._update(scan, time, switching)
        for message in self._alarms.new_in(estimate):
            warn(message)
        return estimate

    def _update(self, scan: Scan, time: Any, switching: Statuses | None) -> Estimate:
        """Estimate without a warning. If that fails, forget the scan."""
        require_type("time", time, Real, date, timedelta, np.datetime64, optional=True)
        require_type("switching", switching, Mapping, optional=True)
        if time is None:
            before = self._times[-1] if self._times else -1
            require_type("The time before a scan without one", before, Real)
            time = before + 1

        freeze_watch_before = copy.copy(self._freeze_watch)
        switching_before = copy.copy(self._switching)
        try:
            estimate = self._estimate(scan, time, switching or {})
        except SepyError as error:
            self._freeze_watch = freeze_watch_before
            self._switching = switching_before
            error.args = (f"Scan {time}: {error}",)
            raise
        self._times.append(time)
        return estimate

    def _estimate(self, given: Scan, time: Any, known: Statuses) -> Estimate:
        elapsed = _intervals(self._times, time)
        switching = self._switching

        # 1. What is known before any estimate: switchings, and values that are none.
        recorded = RecordedScan.of(given)
        reported = switching.report(known, recorded.statuses)
        scan = recorded.whole
        usable, left_out = self._screen(recorded)

        # 2. The scan by itself. If something in it fails, the topology may be why.
        snapshot = self._snapshot(switching.found, scan, usable)
        found = switching.check(snapshot, usable, self._injections, self._settings)
        if found:
            snapshot = self._snapshot(switching.found, scan, usable)

        # 3. The estimate, on the network that the user wants, and with the filter's forecast.
        net = switching.found if self._correct_topology else switching.reported
        wrong_statuses = differences(net, switching.found)
        on_net = self._snapshot(net, scan, usable) if wrong_statuses else snapshot
        if self._filter:
            account, forecast = self._filter.update(on_net, elapsed)
        else:
            account = account_of(on_net)
            forecast = None

        # 4. The log. Under a wrong topology, only the right one shows what else is amiss.
        evidence = account_of(snapshot) if wrong_statuses else account
        clocks = snapshot.search.clocks
        bad_data = [k for k in evidence.rejected if k not in clocks.phasors]
        doubts = [*snapshot.notes, *switching.doubts, *evidence.doubts]
        doubts.append(why_absurd(account.problem.model, account.history.states[-1]) or "")

        verdicts = {
            "switching": reported or found,
            "wrong topology": wrong_statuses,
            "repeated scan": self._freeze_watch.all_repeat,
            "sudden change": account.changes or (account.restarted and forecast is not None),
            "bad data": account.rejected
            or snapshot.inconsistent
            or any(reason not in _ROUTINE for reason in left_out.values()),
            "normal": True,
        }
        model = account.problem.model
        log = TrackingLog(
            time=time,
            verdict=next(verdict for verdict, holds in verdicts.items() if holds),
            changed_buses=tuple(change.bus for change in account.changes if change.bus is not None),
            restarted=account.restarted,
            observable=on_net.problem.observable,
            forecast_buses=tuple(net.bus_ids[on_net.blind.buses].tolist()),
            forecast=None if forecast is None else State(net, *model.unpack(forecast)),
            levels=self._filter.levels if self._filter else {},
            left_out=left_out,
            bad_data=evidence.problem.labels(bad_data),
            wrong_clocks=tuple(clock.bus for clock in clocks.found),
            reported_switching=reported,
            found_switching=found,
            wrong_statuses=wrong_statuses,
            suspect_branches=switching.suspect_branches,
            doubts=tuple(filter(None, doubts)),
        )

        # 5. What the next scan starts from.
        self._start = State(switching.found, *evidence.voltages)
        self._injections.learn(self._start, snapshot.blind)
        return as_estimate(account, recorded.present, _METHODS[self._method], log)

    def _screen(self, recorded: RecordedScan) -> tuple[BoolArray, dict[str, str]]:
        """Return the mask of the values that can be used, and why each other one cannot."""
        scan = recorded.whole
        model = model_of(self._switching.found, scan, feeders=True)
        dead = zeros(model, scan, recorded.present)
        frozen = self._freeze_watch.frozen(model, scan, recorded.present & ~dead)
        usable = recorded.present & ~dead & ~frozen

        left_out = dict(recorded.left_out)
        reasons = {"zeros": dead, "frozen": frozen}
        if not model.active.all():  # after a switching that is no news
            from_the_start = ~model_of(self._net, scan, feeders=True).active
            reasons["not in service"] = usable & from_the_start & ~model.active
        for reason, rows in reasons.items():
            left_out |= {scan.labels[k]: reason for k in np.flatnonzero(rows)}
        return usable, left_out

    def _snapshot(self, net: Network, scan: Scan, usable: BoolArray) -> Snapshot:
        problem = self._settings.pose(net, scan, usable, self._start)
        return take_snapshot(problem, self._injections, self._settings)


def _require_suitable(net: Network | Feeder, method: str, correct_topology: bool) -> None:
    """Refuse a method or an option that cannot serve this network."""
    wls = advice('sepy.track(net, scans, method="wls")', "--tracker wls")
    if isinstance(net, Feeder):
        if method != "wls":
            raise InputError(f"The filter needs a balanced network. A feeder takes {wls}.")
        if correct_topology:
            raise InputError("The topology of a feeder is not checked: it is that of its script.")
    elif method != "wls" and net.n_bus > MOST_BUSES:
        raise InputError(
            f"The filter keeps a dense covariance, and serves up to {MOST_BUSES:,} buses, not "
            f"{net.n_bus:,}. Tracking WLS, {wls}, has no limit."
        )


def _zero_injections(net: Network, option: bool | Iterable[int]) -> bool | tuple[int, ...]:
    """Check the option once, and keep it in a form that can be read again for each topology."""
    is_switch = isinstance(option, bool | np.bool_)
    if isinstance(net, Feeder):
        if not is_switch:
            raise InputError("zero_injections takes no list for a feeder: its own are always held.")
        return False
    buses = zero_injection_buses(net, option)
    return bool(option) if is_switch else buses


def _intervals(times: Sequence[Any], time: Any) -> float:
    """Return the time since the last scan, in units of the median of the recent intervals."""
    if not times:
        return 0.0
    with contextlib.suppress(TypeError):
        if time > times[-1] and time != math.inf:
            gaps = [later - earlier for earlier, later in pairwise([*times, time])]
            return float(gaps[-1] / statistics.median_low(gaps))
    raise InputError(f"Its time must be later than that of the scan before, {times[-1]}.")
