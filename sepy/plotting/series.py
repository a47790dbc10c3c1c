"""The figure of a series: its load, its voltages and its events, on one axis of time."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from sepy._frozen import FloatArray
from sepy.estimation import Estimate
from sepy.plotting.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    axes_or_new,
    caption,
    drawable,
    tint,
)
from sepy.tracking import Event, SeriesReport, report_events
from sepy.tracking.findings import bus_of
from sepy.tracking.report import LASTING, SECTIONS

_COLOURS = dict(zip(SECTIONS, (RED, BLACK, PURPLE, RED, ORANGE, SKY, GREEN), strict=True))
_MOST_LANES = 4  # for the lasting events of one kind; the others share one


def series_overview(
    series: SeriesReport | Iterable[Estimate], *, title: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a series: the load, the range of the voltages, and a bar for each event.

    `series` is the result of `track` or of `report_events`. The axes are divided into three, and
    those of the events are returned. A vertical line marks each switching.
    """
    report = series if isinstance(series, SeriesReport) else report_events(series)
    heading = caption("title", title) or report.summary()
    ax = axes_or_new(ax, (9, 6.5))
    ax.set_axis_off()
    events = ax.inset_axes((0, 0, 1, 0.46))
    voltages = ax.inset_axes((0, 0.50, 1, 0.23), sharex=events)
    load = ax.inset_axes((0, 0.77, 1, 0.23), sharex=events)
    x = _time_axis(events, report.times)

    load.plot(x, report.load, color=BLUE)
    load.set(ylabel="net load (MW)", title=heading)
    voltages.fill_between(x, report.lowest_voltage, report.highest_voltage, color=SKY, alpha=0.3)
    voltages.plot(x, np.column_stack([report.lowest_voltage, report.highest_voltage]), color=BLUE)
    voltages.set(ylabel="lowest and highest\nvoltage (pu)")
    for panel in (load, voltages):
        panel.tick_params(labelbottom=False)

    _draw_events(events, report, x)
    for event in report.events:
        if event.kind.endswith("switching"):
            for panel in (load, voltages, events):
                panel.axvline(x[event.scans[0]], color=BLACK, linewidth=0.8, linestyle=":")
        elif event.kind == "wrong topology":
            for panel in (load, voltages):
                panel.axvspan(x[event.scans[0]], x[event.scans[-1]], color=RED, alpha=0.12)
    return events


def _time_axis(ax: Axes, times: tuple[Any, ...]) -> FloatArray:
    """Label the axis for this kind of time, and return the position of each scan on it."""
    first = times[0]
    if isinstance(first, date | np.datetime64):
        zone = first.tzinfo if isinstance(first, datetime) else None
        locator = dates.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, show_offset=False))
        return np.asarray(dates.date2num(times))
    if isinstance(first, timedelta):
        ax.set_xlabel("time (hours)")
        return np.array([time / timedelta(hours=1) for time in times])
    ax.set_xlabel("time")
    return np.array(times, float)


def _draw_events(ax: Axes, report: SeriesReport, x: FloatArray) -> None:
    """Give a lane to each lasting event, and one to all the brief ones of a kind."""
    lanes: dict[str, tuple[Any, set[int]]] = {}  # the colour and the scans of each
    for section, kinds in SECTIONS.items():
        for kind in kinds:
            events = [event for event in report.events if event.kind == kind]
            events.sort(key=lambda event: -len(event.scans))
            for rank, event in enumerate(events):
                named = len(event.scans) >= LASTING or len(events) <= _MOST_LANES
                colour: Any = _COLOURS[section]
                name = _lane(event)
                if not named or rank >= _MOST_LANES:
                    colour = tint(colour, 0.4)
                    name = f"{kind}, here and there"
                _, scans = lanes.setdefault(name, (colour, set()))
                scans.update(event.scans)

    width = float(np.median(np.diff(x))) if len(x) > 1 else 1.0
    for lane, (colour, scans) in enumerate(lanes.values()):
        bars = [(x[k] - width / 2, width) for k in sorted(scans)]
        ax.broken_barh(bars, (lane - 0.35, 0.7), color=colour, linewidth=0.6)
    size = 8 if len(lanes) <= 18 else 6
    ax.set_yticks(range(len(lanes)), [drawable(name) for name in lanes], fontsize=size)
    ax.set(xlim=(x[0] - width, x[-1] + width), ylim=(max(len(lanes), 1) - 0.4, -0.6))
    if not lanes:
        ax.text(0.5, 0.5, "no events", color=GREY, ha="center", transform=ax.transAxes)


def _lane(event: Event) -> str:
    """Name an event in a few words: its kind, and where."""
    if event.kind in ("doubt", "gap", "repeated scan") or "all" in event.items:
        return event.kind
    if event.kind in SECTIONS["Switching"]:
        places = [branch for branch, _ in event.items]
    elif event.kind in SECTIONS["Telemetry"]:
        places = [f"bus {bus}" for bus in dict.fromkeys(map(bus_of, event.items))]
    elif event.kind in ("rejected", "suspect branch"):
        places = list(event.items)
    else:
        places = [f"bus {bus}" for bus in event.items]
    more = f" and {len(places) - 1} more" if len(places) > 1 else ""
    return f"{event.kind}: {places[0]}{more}"
