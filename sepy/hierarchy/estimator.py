"""The two levels, put together."""

import time
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._frozen import Tabular
from sepy.errors import ConvergenceError, InputError, UnobservableError, require_choice
from sepy.estimation import Estimate, History, estimate_wls
from sepy.estimation.bad_data import eliminate_bad_data
from sepy.estimation.prepare import model_of
from sepy.grid import Network
from sepy.hierarchy.kurzyn import coordinate_by_averaging
from sepy.hierarchy.messages import AreaReport, Coordination, Inbox
from sepy.hierarchy.split import Area, Split, split_network
from sepy.hierarchy.tie_errors import Policy, coordinate_by_least_squares
from sepy.metering import Scan

if TYPE_CHECKING:
    import pandas as pd

Estimator = Callable[[Network, Scan], Estimate]
_NAMES = {"van_cutsem": "Van Cutsem", "lo": "Lo", "kurzyn": "Kurzyn"}


@dataclass(frozen=True, eq=False, repr=False)
class HierarchyLog(Tabular):
    """The ``details`` of a hierarchical estimate.

    Attributes
    ----------
    split : Split
    local : dict
        Each area's own `Estimate`.
    reports : tuple of AreaReport
    coordination : Coordination
    seconds : float
        The time of the slowest area plus the coordinator's.
    """

    split: Split
    local: dict[Hashable, Estimate]
    reports: tuple[AreaReport, ...]
    coordination: Coordination
    seconds: float

    @property
    def exchanged(self) -> tuple[int, int]:
        """The numbers sent up to the coordinator, and down from it."""
        return sum(report.size for report in self.reports), self.coordination.size

    def summary(self) -> str:
        """Describe both levels in one line."""
        return f"{self.split.summary()}. {self.coordination.summary()}"

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each area."""
        return self.coordination.to_frame().assign(
            iterations=[est.iterations for est in self.local.values()],
            objective=[est.objective for est in self.local.values()],
            dof=[est.dof for est in self.local.values()],
            sent=[report.size for report in self.reports],
        )


class _HierarchicalEstimate(Estimate):
    """An estimate that counts the coordinator's iterations, and lists the dropped meters."""

    @property
    def iterations(self) -> int:
        return self.details.coordination.iterations

    @property
    def ignored(self) -> tuple[str, ...]:
        return super().ignored + self.details.split.dropped


def estimate_hierarchical(
    net: Network,
    scan: Scan,
    areas: Mapping[int, Any],
    *,
    method: str = "van_cutsem",
    decoupled: bool = False,
    estimator: Estimator | None = None,
    executor: Executor | None = None,
    bad_data: str | None = None,
    rule: str = "balance",
    inflation: float = 1.0,
    tolerance: float = 0.25,
    tol: float = 1e-6,
) -> Estimate:
    """Estimate each area on its own, then bring the areas into one angle frame.

    Parameters
    ----------
    net : Network
    scan : Scan
        SCADA meters.
    areas : dict
        The area of each bus number, such as ``net.areas`` or the result of `find_areas`.
    method : {"van_cutsem", "lo", "kurzyn"}
        Van Cutsem's coordinator also estimates the boundary states again. Lo's fits the angles
        to the active flows. Kurzyn's averages one angle for each tie line.
    decoupled : bool
        Van Cutsem only: tie active flows to angles and reactive flows to magnitudes.
    estimator : callable, optional
        The local level, called as ``estimator(network, scan)``. By default `estimate_wls`, or
        `eliminate_bad_data` if ``bad_data`` is given.
    executor : concurrent.futures.Executor, optional
        Runs the areas.
    bad_data : {"weighted", "normalized"}, optional
        Process bad data at both levels, with these residuals. Kurzyn's coordinator uses its
        ordered list with either.
    rule : {"balance", "modified", "plain"}
        Which suspect line to act on: one whose two ends do not add up to its losses; one that
        deviates by more than ``tolerance`` (Lo's modified rule); or simply the worst.
    inflation : float
        Multiplies the central chi-square threshold.
    tolerance : float
        The relative deviation that the modified rule and Kurzyn's list take for abnormal.
    tol : float
        The coordinator's tolerance on a step.

    Returns
    -------
    Estimate
        Its ``details`` is a `HierarchyLog`, and ``ignored`` lists the dropped meters. Its standard
        deviations are the integrated estimator's, and so a lower bound.

    Raises
    ------
    InputError, UnobservableError, ConvergenceError
        Naming the area.
    """
    require_choice("method", method, *_NAMES)
    require_choice("bad_data", bad_data, None, "weighted", "normalized")
    require_choice("rule", rule, "balance", "modified", "plain")
    if decoupled and method != "van_cutsem":
        raise InputError("Only Van Cutsem's coordinator has a decoupled form.")
    if not (inflation > 0 and tolerance > 0):
        raise InputError(f"inflation and tolerance must be positive, not {inflation}, {tolerance}.")
    if estimator is None:
        estimator = partial(eliminate_bad_data, test=bad_data) if bad_data else estimate_wls

    split = split_network(net, scan, areas)
    run = map if executor is None else executor.map
    local, reports, seconds = zip(
        *run(partial(_local_level, estimator, method), split.areas), strict=True
    )

    begin = time.perf_counter()
    coordinate = coordinate_by_averaging if method == "kurzyn" else coordinate_by_least_squares
    policy = Policy(bad_data, rule, inflation, tolerance, decoupled, tol)
    reply = coordinate(Inbox(split.ties, reports, split.bases), policy)
    elapsed = max(seconds) + time.perf_counter() - begin

    states = np.array([[np.zeros(net.n_bus), np.ones(net.n_bus)]] * 2)  # before and after
    for area, est in zip(split.areas, local, strict=True):
        at = net.bus_index(area.network.bus_ids)
        states[:, 0, at], states[:, 1, at] = [est.va, est.va + reply.angles[area.name]], est.vm
    states[1][:, net.bus_index(split.ties.bus_ids)] = reply.states

    model = model_of(net, scan)
    # A bad tie flow spoils the equivalent injection at its end, whose own meter is sound.
    spoiled = {f"{label.partition('-')[0]})" for label in reply.rejected}
    rejected = (*(k for est in local for k in est.rejected if k not in spoiled), *reply.rejected)
    used = model.active.copy()
    used[scan.plan.positions(rejected + split.dropped)] = False
    J = [used @ ((scan.values - model.linearise(x)[0]) / scan.sigmas) ** 2 for x in states]
    history = History(states, np.array([np.abs(states[1] - states[0]).max()]), np.array(J))
    names = [area.name for area in split.areas]
    log = HierarchyLog(split, dict(zip(names, local, strict=True)), reports, reply, elapsed)
    fields = {"method": _NAMES[method], "used": used, "rejected": rejected, "details": log}
    return _HierarchicalEstimate._at_end(history, model, scan, **fields)


def _local_level(
    estimator: Estimator, method: str, area: Area
) -> tuple[Estimate, AreaReport, float]:
    """Estimate one area, and write the report that this coordinator asks for."""
    begin = time.perf_counter()
    try:
        est = estimator(area.network, area.scan)
    except UnobservableError as error:
        raise UnobservableError(
            f"Area {area.name}: {error}", error.islands, error.suggestions
        ) from None
    except ConvergenceError as error:
        raise ConvergenceError(f"Area {area.name}: {error}") from None
    at, variances = area.network.bus_index(area.boundary), None
    if method == "van_cutsem":
        variances = np.array([est.va_std[at], est.vm_std[at]]) ** 2
    flows = area.tie_scan.of_kind("P") if method == "lo" else area.tie_scan
    report = AreaReport(
        area.name, area.boundary, np.array([est.va[at], est.vm[at]]), variances, flows
    )
    return est, report, time.perf_counter() - begin
