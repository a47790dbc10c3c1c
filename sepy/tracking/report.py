"""The report on a series, as an operator would read it."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from sepy._frozen import FloatArray, Tabular
from sepy.errors import advice, counted, name_some
from sepy.tracking.findings import LEFT_OUT

if TYPE_CHECKING:
    import pandas as pd

LASTING = 3  # scans, from which a fault is no longer a passing one
ONLY_IF_LASTING = ("rejected", "suspect branch")  # once is routine, and needs no warning

# The kinds of event under each heading, the gravest first.
SECTIONS = {
    "Mend this first": ("wrong signs",),
    "Switching": ("unreported switching", "reported switching", "wrong topology"),
    "Model": ("suspect branch",),
    "Bad data": ("rejected", "wrong clock", "doubt"),
    "Telemetry": ("repeated scan", "gap", *LEFT_OUT),
    "Forecasts": ("not observable", "load forecasts"),
    "Sudden changes": ("sudden change",),
}
_WARNED = {"unreported switching", "wrong topology", "repeated scan", "frozen", "zeros", "doubt"}
_WARNED |= {"not in service", "wrong clock", "wrong signs", *ONLY_IF_LASTING}
_MOST_BRIEF = 5  # events of one kind that are printed one by one
_MOST_LASTING = 12


def is_warned(kind: str, filtered: bool) -> bool:
    """Say whether a kind of event calls for a warning. To forecast is the filter's daily work."""
    return kind in _WARNED or (kind == "not observable" and not filtered)


class Event(NamedTuple):
    """Something that happened in a series.

    Attributes
    ----------
    first, last : number or datetime
        The times of its first and its last scan.
    kind : str
    items : tuple
        What it concerns: labels of measurements or branches, buses, or a branch and its status.
    text : str
    scans : tuple of int
        The positions of its scans in the series.
    """

    first: Any
    last: Any
    kind: str
    items: tuple[Any, ...]
    text: str
    scans: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesReport(Tabular):
    """The result of `report_events`. Printed, it sums up the many small events; its table has all.

    Attributes
    ----------
    method : str
    times : tuple
    events : tuple of Event
        In the order of their beginnings.
    load, lowest_voltage, highest_voltage : ndarray
        For each scan: the net load, which is the power that the buses take from the grid after any
        generation of their own, in MW; and the extreme voltage magnitudes.
    """

    method: str
    times: tuple[Any, ...]
    events: tuple[Event, ...]
    load: FloatArray
    lowest_voltage: FloatArray
    highest_voltage: FloatArray

    def summary(self) -> str:
        """Describe the series in one line."""
        scans = counted(len(self.times), "scan")
        return f"Series of {scans}, from {self.times[0]} to {self.times[-1]} ({self.method})"

    def __str__(self) -> str:
        clock = self._clock()
        lines = [self.summary(), *self._extremes(clock)]
        for heading, kinds in SECTIONS.items():
            events = [event for kind in kinds for event in self._condensed(kind)]
            if events:
                lines += ["", heading]
            for event in sorted(events, key=lambda event: event.scans[0]):
                line = f"{_when(event, clock)}: {event.text}."
                lines += textwrap.wrap(
                    line,
                    100,
                    initial_indent="  ",
                    subsequent_indent=6 * " ",
                    break_on_hyphens=False,
                )
        if not self.events:
            lines += ["", "No switching, no bad data and no sudden change"]
        return "\n".join(lines)

    def _extremes(self, clock: Callable[[Any], str]) -> list[str]:
        """Word the range of the load and of the voltages, over the scans that can be trusted."""
        wrong = {k for event in self.events if event.kind == "wrong topology" for k in event.scans}
        sound = [k for k in range(len(self.times)) if k not in wrong]
        if not sound:
            return []
        load = self.load[sound]
        peak = self.times[sound[load.argmax()]]
        lowest = self.lowest_voltage[sound].min()
        highest = self.highest_voltage[sound].max()
        lines = [
            f"Net load: {load.min():,.1f} to {load.max():,.1f} MW, with its peak at {clock(peak)}",
            f"Voltages: {lowest:.3f} to {highest:.3f} pu",
        ]
        return lines + ["Both leave out the scans with a wrong topology"] * bool(wrong)

    def _condensed(self, kind: str) -> list[Event]:
        """Return the events of one kind, with the briefer ones summed up if they are many."""
        events = [event for event in self.events if event.kind == kind]
        if kind in SECTIONS["Switching"] or len(events) <= _MOST_BRIEF:
            return events
        events.sort(key=lambda event: -len(event.scans))
        shown = [event for event in events[:_MOST_LASTING] if len(event.scans) >= LASTING]
        rest = events[len(shown) :]
        if len(rest) <= _MOST_BRIEF:
            return events

        scans = sorted({k for event in rest for k in event.scans})
        items = list(dict.fromkeys(item for event in rest for item in event.items))
        text = f"now and then, {LEFT_OUT.get(kind, kind)}"
        if kind == "doubt":
            text = f"{len(rest)} passing faults that the scan could not place for certain"
        elif items := [item for item in items if item != "all"]:
            at = "at bus " if kind in ("not observable", "sudden change", "wrong clock") else ""
            text += f": {at}{name_some(items, 4)}"
        text += f". See {advice('to_frame()', '--events')} for each"
        first, last = self.times[scans[0]], self.times[scans[-1]]
        return [*shown, Event(first, last, kind, tuple(items), text, tuple(scans))]

    def _clock(self) -> Callable[[Any], str]:
        """Choose how to write a time: without its date, if that is the same all through."""
        times = self.times
        if not isinstance(times[0], datetime) or len({time.date() for time in times}) > 1:
            return str
        if len({time.utcoffset() for time in times}) > 1:
            return lambda time: str(time.timetz())
        return lambda time: str(time.time())

    def warnings(self) -> list[str]:
        """Return one warning for each kind of event that casts doubt on the estimates."""
        by_kind: dict[str, list[str]] = {}
        for event in self.events:
            passing = event.kind in ONLY_IF_LASTING and len(event.scans) < LASTING
            filtered = self.method != "tracking WLS" and event.scans[0] > 0
            if is_warned(event.kind, filtered) and not passing:
                by_kind.setdefault(event.kind, []).append(
                    f"Scan {_when(event, str)}: {event.text}."
                )

        messages = []
        for texts in by_kind.values():
            more = f" And {len(texts) - 3} more: see report_events." * (len(texts) > 3)
            messages.append(" ".join(texts[:3]) + more)
        return messages

    def to_frame(self) -> "pd.DataFrame":
        """Return every event: its first and last time, its number of scans, its kind and text."""
        import pandas as pd

        rows = [(e.first, e.last, len(e.scans), e.kind, e.text) for e in self.events]
        return pd.DataFrame(rows, columns=["first", "last", "scans", "kind", "event"])


def _when(event: Event, clock: Callable[[Any], str]) -> str:
    count = len(event.scans)
    if count == 1:
        return clock(event.first)
    span = f"{clock(event.first)} to {clock(event.last)}"
    unbroken = count == event.scans[-1] - event.scans[0] + 1
    return span if unbroken else f"{span}, in {count} scans"
