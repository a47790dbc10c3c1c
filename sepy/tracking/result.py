"""What the tracker reports about one scan."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from sepy._frozen import BoolArray, FloatArray, Frozen
from sepy.estimation import Estimate
from sepy.estimation.residuals import ResidualAnalysis
from sepy.grid import State
from sepy.metering import Scan
from sepy.tracking.anomalies import Account


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackingLog(Frozen):
    """The ``details`` of an estimate from `track` or a `Tracker`.

    A status is True for a closed branch, and each dictionary goes by labels.

    Attributes
    ----------
    time : number or datetime
    verdict : str
        The first that holds of ``switching``, ``wrong topology``, ``repeated scan``,
        ``sudden change``, ``bad data`` and ``normal``.
    changed_buses : tuple of int
        Where a sudden change was placed. It is empty for a change that is not local.
    restarted : bool
        Whether the estimate rests on this scan alone, and not on the filter's forecast.
    observable : bool
        Whether the scan would determine the state by itself.
    forecast_buses : tuple of int
        Those outside its largest observable island, whose voltage rests on a forecast.
    forecast : State or None
        What the filter expected before the scan came; None for the first scan, after a switching,
        and for tracking WLS.
    levels : dict of str to float
        The learnt standard deviations of the change between two scans: of each load (``local``)
        and of all together (``common``) as shares, and of each ``voltage`` set-point in per unit.
    left_out : dict of str to str
        The measurements that were set aside before the estimate, each with its reason.
    bad_data : tuple of str
        The estimate's ``rejected``, less those of a wrong clock or of a wrong topology.
    wrong_clocks : tuple of int
        The buses whose PMU's clock is off.
    reported_switching, found_switching : dict of str to bool
        The new status of each branch that has switched since the last scan: as it was made known,
        and as only the measurements show it.
    wrong_statuses : dict of str to bool
        The true status of each branch that has the other one in this estimate's network.
    suspect_branches : tuple of str
        Those whose parameters explain the scan better than a status or a measurement does.
    doubts : tuple of str
        What the scan could not decide, in words.
    """

    time: Any
    verdict: str
    changed_buses: tuple[int, ...] = ()
    restarted: bool = True
    observable: bool = True
    forecast_buses: tuple[int, ...] = ()
    forecast: State | None = None
    levels: dict[str, float] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    bad_data: tuple[str, ...] = ()
    wrong_clocks: tuple[int, ...] = ()
    reported_switching: dict[str, bool] = field(default_factory=dict)
    found_switching: dict[str, bool] = field(default_factory=dict)
    wrong_statuses: dict[str, bool] = field(default_factory=dict)
    suspect_branches: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SnapshotEstimate(Estimate):
    """An `Estimate` that keeps its variances: a series of factorisations would fill memory."""

    _variances: FloatArray

    @property
    def _state_variances(self) -> FloatArray:
        return self._variances


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FilteredEstimate(Estimate):
    """An `Estimate` whose standard deviations and normalised residuals allow for the forecast.

    It keeps only the diagonals that those need, since a series of covariances would fill memory.
    """

    _diagonals: tuple[FloatArray, FloatArray]

    _in_two_steps = True

    @property
    def _state_variances(self) -> FloatArray:
        return self._diagonals[0]

    @cached_property
    def _analysis(self) -> ResidualAnalysis:
        analysis = ResidualAnalysis(self._problem, self.model.pack(self))
        analysis._diagonals = self._diagonals
        return analysis


def as_estimate(account: Account, present: BoolArray, method: str, log: TrackingLog) -> Estimate:
    """Make the result. A tag that had no value is given its fitted one, and stays unused."""
    problem = account.problem
    scan = problem.scan
    if not present.all():
        absent = np.flatnonzero(~present)
        fitted, _ = problem.model.linearise(account.history.states[-1].copy())
        values = scan.values.copy()
        values[absent] = fitted[absent]
        scan = Scan(scan.plan, values, scan.sigmas)

    kind: Any = partial(SnapshotEstimate, _variances=account.variances)
    if not account.restarted:
        kind = partial(FilteredEstimate, _diagonals=(account.variances, account.leverage))
    estimate: Estimate = kind(
        problem.model.network,
        *account.voltages,
        scan=scan,
        model=problem.model,
        method=method,
        used=problem.used,
        history=account.history,
        rejected=problem.labels(account.rejected),
        details=log,
        zero_injections=problem.zero_injections,
    )
    return estimate
