"""The statuses of the branches through a series: as they are reported, and as they are found."""

import warnings
from collections.abc import Mapping

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray
from sepy.errors import ConvergenceError, InputError, SepyWarning, UnobservableError
from sepy.estimation.problem import Problem
from sepy.grid import Network, State
from sepy.metering.kinds import I_ANGLE, THETA
from sepy.topology import TopologyValidation, validate_topology
from sepy.tracking.pseudo import InjectionForecast
from sepy.tracking.snapshot import Settings, Snapshot

_LOADED = 10.0  # sigmas: a flow this large does not fall to nothing by itself


class Switching:
    """Keeps two networks, which differ while a switching has not been reported.

    Attributes
    ----------
    reported : Network
        The user's, with every switching that was made known.
    found : Network
        With the statuses that the measurements show.
    suspect_branches : tuple of str
        Those whose parameters explain the latest scan better than a status or a measurement.
    doubts : tuple of str
        What the latest scan could not decide about a status.
    """

    def __init__(self, net: Network) -> None:
        self.reported = net
        self.found = net
        self.suspect_branches: tuple[str, ...] = ()
        self.doubts: tuple[str, ...] = ()
        self._telemetered: Mapping[str, bool] = {}
        self._explained: frozenset[str] = frozenset()

    def report(self, known: Mapping[str, bool], telemetered: Mapping[str, bool]) -> dict[str, bool]:
        """Apply the known switchings, and the telemetered statuses that have changed.

        A status that stays as it was is no news, and may be stale. Return what has changed.
        """
        news = {
            label: closed
            for label, closed in telemetered.items()
            if closed != self._telemetered.get(label)
        }
        self._telemetered = {**self._telemetered, **telemetered}
        if (news or known) and not isinstance(self.reported, Network):
            raise InputError("A feeder's switches are those of its script, and cannot be changed.")
        statuses = {}
        for label, closed in (news | dict(known)).items():
            require_type(f"The status of {label}", closed, bool)
            statuses[self.reported.branch_index(label)] = bool(closed)

        before = self.reported
        self.reported = _with_statuses(before, statuses)
        self._find(_with_statuses(self.found, statuses))
        return differences(before, self.reported)

    def check(
        self, snapshot: Snapshot, usable: BoolArray, forecast: InjectionForecast, settings: Settings
    ) -> dict[str, bool]:
        """Test the statuses of `found`, if a scan gives a new reason to. Return what has changed.

        ``usable`` marks the scan's sound values, those on open branches included.
        """
        problem = snapshot.problem
        if not problem.model.balanced:
            return {}
        search = snapshot.search
        quiet = _fallen_to_nothing(problem, search.threshold)
        unexpected = usable & _alive_though_dead(problem, search.threshold)
        failing = [*search.rejected, *search.kept, *np.flatnonzero(quiet | unexpected).tolist()]
        symptoms = frozenset(search.problem.labels(failing)).union(search.doubts)

        if not (symptoms or snapshot.failed):
            self._forget()
            return {}
        if symptoms <= self._explained and not snapshot.failed:  # a meter that stays bad
            return {}

        result = _validate(search.problem, usable, settings)
        if quiet.any() and not (result and result.corrections):
            # With nothing to check that flow, only the loads of the past can show where it went.
            result = _validate(forecast.complete(problem), usable, settings) or result
        self._forget()
        if result is None:
            return {}

        self.doubts = tuple(
            f"The status of {status.label} is not certain, since the scan would also fit "
            f"{', or '.join(map(str, rivals[:2]))}: confirm it at the substation."
            for status, *rivals in result.ties
        )
        if not (result.corrections or result.ties):
            self._explained = symptoms
        before = self.found
        self._find(_with_statuses(before, _likeliest_statuses(before, result)))
        switched = differences(before, self.found)
        if not switched:  # or else they may be suspect only for want of that switching
            self.suspect_branches = result.suspect_parameters
        return switched

    def _find(self, net: Network) -> None:
        """Take one object for two networks that agree, so that they share their models."""
        self.found = net if differences(self.reported, net) else self.reported

    def _forget(self) -> None:
        self.suspect_branches = ()
        self.doubts = ()
        self._explained = frozenset()


def differences(one: Network, other: Network) -> dict[str, bool]:
    """Return the status in ``other`` of each branch that has another in ``one``."""
    if one is other:
        return {}
    changed = np.flatnonzero(one.in_service != other.in_service)
    return {one.branch_labels[k]: bool(other.in_service[k]) for k in changed}


def _with_statuses(net: Network, statuses: Mapping[int, bool]) -> Network:
    if all(net.in_service[k] == closed for k, closed in statuses.items()):
        return net
    in_service = net.in_service.copy()
    in_service[list(statuses)] = list(statuses.values())
    return net.replace(in_service=in_service)


def _likeliest_statuses(net: Network, result: TopologyValidation) -> dict[int, bool]:
    """Return the corrections, and one status from each tie that no bad measurement explains.

    A scan may not tell which of two lines in series has opened. But either gives nearly the right
    state, and to leave both closed gives a wrong one.
    """
    statuses = {net.branch_index(label): closed for label, closed in result.corrections.items()}
    for tie in result.ties:
        branches = [net.branch_index(cause.label) for cause in tie if cause.kind == "status"]
        in_the_model = all(cause.kind in ("status", "parameters") for cause in tie)
        if in_the_model and len(branches) > 1 and not statuses.keys() & branches:
            statuses[branches[0]] = not net.in_service[branches[0]]
    return statuses


def _alive_though_dead(problem: Problem, threshold: float) -> BoolArray:
    """Mark the measurements that show something on an open branch, or at a dead bus."""
    scan = problem.scan
    is_angle = (scan.plan.codes == THETA) | (scan.plan.codes == I_ANGLE)
    significant = np.abs(scan.values) > threshold * scan.sigmas
    return ~problem.model.location.live & ~is_angle & significant


def _fallen_to_nothing(problem: Problem, threshold: float) -> BoolArray:
    """Mark the flows of each branch that was loaded in the last estimate, and now reads zero."""
    last: State | None = problem.start
    scan = problem.scan
    branch = problem.model.location.branch
    flows = problem.used & (branch >= 0) & (scan.plan.codes != I_ANGLE)
    if last is None or not flows.any():
        return np.zeros(len(scan), bool)
    carrying = branch[flows & (np.abs(scan.values) > threshold * scan.sigmas)]
    was_loaded = np.abs(last.flows_from)[branch] > _LOADED * scan.sigmas
    return flows & was_loaded & ~np.isin(branch, carrying)


def _validate(problem: Problem, usable: BoolArray, settings: Settings) -> TopologyValidation | None:
    """Run `validate_topology` on a problem's scan, with any forecasts. None if that fails."""
    net = problem.model.network
    try:
        with warnings.catch_warnings():  # its result says the same
            warnings.simplefilter("ignore", SepyWarning)
            return validate_topology(
                net,
                problem.scan,
                alpha=settings.alpha,
                threshold=settings.threshold,
                tol=settings.tol,
                max_iterations=settings.max_iterations,
                start=problem.start,
                exclude=np.flatnonzero(~usable),
                zero_injections=settings.zero_injections_in(net),
            )
    except (UnobservableError, ConvergenceError):
        return None
