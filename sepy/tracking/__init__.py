"""Estimation from a series of scans: see ``docs/tracking.md``."""

from sepy.tracking.events import report_events
from sepy.tracking.recorded import RecordedScan
from sepy.tracking.report import Event, SeriesReport
from sepy.tracking.result import TrackingLog
from sepy.tracking.series import track
from sepy.tracking.simulation import load_profiles, simulate_series
from sepy.tracking.tracker import Tracker

__all__ = [
    "Event",
    "RecordedScan",
    "SeriesReport",
    "Tracker",
    "TrackingLog",
    "load_profiles",
    "report_events",
    "simulate_series",
    "track",
]
