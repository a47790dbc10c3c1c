"""From the findings of single scans to events: what happened, where, and from when to when."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from sepy.errors import InputError
from sepy.estimation import Estimate
from sepy.grid import State
from sepy.tracking.findings import LEFT_OUT, Wording, bus_of, findings
from sepy.tracking.report import LASTING, ONLY_IF_LASTING, Event, SeriesReport, is_warned
from sepy.tracking.result import TrackingLog

# A fault of these kinds may come and go with the noise. All its scans make one event.
_INTERMITTENT = ("wrong signs", "rejected", "suspect branch", "doubt")
_MEASUREMENT = re.compile(r"\w+\([^()\s]+\)")
_GAP = 1.75  # usual intervals, from which a scan is missing


def report_events(estimates: Iterable[Estimate]) -> SeriesReport:
    """Tell what happened in a series, with each event once.

    Parameters
    ----------
    estimates : iterable of Estimate
        From `track` or a `Tracker`, in order. They are not kept, so a generator takes no memory.

    Returns
    -------
    SeriesReport
        Print it, or draw it with `sepy.plotting.series_overview`.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scans, _ = sepy.simulate_series(net, sepy.full_plan(net), [1] * 4, seed=1)
    >>> scans[2] = scans[2].with_error("P(2-4)", sigmas=20)
    >>> report = sepy.report_events(sepy.track(net, scans))
    >>> [(event.first, event.text) for event in report.events]
    [(2, 'rejected P(2-4)')]
    """
    if not isinstance(estimates, Iterable):
        raise InputError(f"estimates must be those of track, not a {type(estimates).__name__}.")
    journal = _Journal()
    for estimate in estimates:
        if not isinstance(getattr(estimate, "details", None), TrackingLog):
            raise InputError("A report needs the estimates of track, or of a Tracker.")
        journal.add(estimate)
    return journal.report()


class _Journal:
    """Notes the scans in which each finding holds, and a few figures of each scan."""

    def __init__(self) -> None:
        self._times: list[Any] = []
        self._figures: list[tuple[float, float, float]] = []
        self._scans: dict[tuple[str, Any], list[int]] = defaultdict(list)
        self._doubt_about: dict[str, str] = {}  # the first doubt that named each measurement

    def add(self, estimate: Estimate) -> None:
        if not self._times:
            self._wording = Wording(estimate)
            self._method = estimate.method
        k = len(self._times)
        self._times.append(estimate.details.time)
        for kind, items in findings(estimate).items():
            own = map(self._same_doubt, items) if kind == "doubt" else items
            for item in dict.fromkeys(own):
                self._scans[kind, item].append(k)

        # A state of its own, so that the estimate is not left holding every flow.
        injections = State(estimate.network, estimate.vm, estimate.va).injections
        load = np.maximum(-injections.real, 0).sum() * estimate.network.base_mva
        self._figures.append((load, np.nanmin(estimate.vm), np.nanmax(estimate.vm)))

    def _same_doubt(self, doubt: str) -> str:
        """Take doubts about the same measurements for one, whichever the noise puts first."""
        named = _MEASUREMENT.findall(doubt)
        first = next((self._doubt_about[z] for z in named if z in self._doubt_about), doubt)
        for label in named:
            self._doubt_about.setdefault(label, first)
        return first

    def report(self) -> SeriesReport:
        if not self._times:
            raise InputError("There are no estimates to report on.")
        self._fold_into_branches()

        # The items that have one kind of finding in the very same scans make one event.
        together: dict[tuple[Any, ...], list[Any]] = defaultdict(list)
        for (kind, item), all_scans in self._scans.items():
            for own in [all_scans] if kind in _INTERMITTENT else _runs(all_scans):
                apart = item if kind == "doubt" else None
                together[kind, tuple(own), apart].append(item)

        events = self._gaps()
        for kind, scans, items in _joined_by_bus(together):
            text = self._wording.describe(kind, items, lasting=len(scans) >= LASTING)
            first = self._times[scans[0]]
            last = self._times[scans[-1]]
            events.append(Event(first, last, kind, tuple(items), text, scans))
        events.sort(key=lambda event: event.scans[0])

        load, lowest, highest = np.array(self._figures).T
        return SeriesReport(
            method=self._method,
            times=tuple(self._times),
            events=tuple(events),
            load=load,
            lowest_voltage=lowest,
            highest_voltage=highest,
        )

    def _fold_into_branches(self) -> None:
        """Drop what fails at the ends of a branch that keeps failing: it is one fault."""
        spans: dict[str, range] = {}  # of each bus at the end of such a branch
        for (kind, branch), scans in self._scans.items():
            if kind == "suspect branch" and len(scans) >= LASTING:
                ends = branch.partition("#")[0].split("-")
                spans |= dict.fromkeys(ends, range(scans[0], scans[-1] + 1))
        for (kind, item), scans in list(self._scans.items()):
            if kind in ("rejected", "doubt"):
                buses = {bus_of(label) for label in _MEASUREMENT.findall(item)}
                if any(k in spans.get(bus, ()) for bus in buses for k in scans):
                    del self._scans[kind, item]

    def _gaps(self) -> list[Event]:
        """Find where whole scans are missing."""
        intervals = [later - earlier for earlier, later in pairwise(self._times)]
        if not intervals:
            return []
        usual = sorted(intervals)[(len(intervals) - 1) // 2]
        return [
            Event(self._times[k], self._times[k + 1], "gap", (), "no scans between", (k, k + 1))
            for k, interval in enumerate(intervals)
            if interval > _GAP * usual
        ]


def _joined_by_bus(
    together: dict[tuple[Any, ...], list[Any]],
) -> list[tuple[str, tuple[int, ...], list[Any]]]:
    """Join the overlapping events of one RTU, which a stray flag on one value would part."""
    events: list[tuple[str, tuple[int, ...], list[Any]]] = []
    latest: dict[tuple[str, str], int] = {}  # the position of each bus's latest event of a kind
    for (kind, scans, _), items in sorted(together.items(), key=lambda each: each[0][1][0]):
        lasts = len(scans) >= LASTING or kind in ("frozen", "zeros")
        if not (kind in LEFT_OUT and lasts):
            events.append((kind, scans, items))
            continue
        places = [(kind, bus_of(label)) for label in items]
        earlier = [latest[place] for place in places if place in latest]
        k = next((k for k in earlier if events[k][1][-1] >= scans[0]), len(events))
        if k == len(events):
            events.append((kind, (), []))
        _, its_scans, its_items = events[k]
        all_scans = tuple(sorted({*its_scans, *scans}))
        events[k] = (kind, all_scans, list(dict.fromkeys(its_items + items)))
        latest |= dict.fromkeys(places, k)
    return events


def _runs(scans: list[int]) -> list[list[int]]:
    """Cut a rising list of scans wherever one is skipped."""
    breaks = np.flatnonzero(np.diff(scans) > 1) + 1
    return [run.tolist() for run in np.split(np.array(scans), breaks)]


class Alarms:
    """For scans that come one at a time: warns of a finding once, in the scan where it begins."""

    def __init__(self) -> None:
        self._lengths: dict[tuple[str, Any], int] = {}  # of the findings that still hold

    def new_in(self, estimate: Estimate) -> list[str]:
        """Return the warnings that this scan is the first to call for."""
        lengths = {}
        due = defaultdict(list)
        for kind, items in findings(estimate).items():
            if not is_warned(kind, filtered=not estimate.details.restarted):
                continue
            for item in items:
                lengths[kind, item] = self._lengths.get((kind, item), 0) + 1
                if lengths[kind, item] == (LASTING if kind in ONLY_IF_LASTING else 1):
                    due[kind].append(item)
        self._lengths = lengths
        if not due:
            return []

        wording = Wording(estimate)
        texts = (
            wording.describe(kind, items, lasting=kind in ONLY_IF_LASTING)
            for kind, items in due.items()
        )
        return [f"Scan {estimate.details.time}: {text}." for text in texts]
