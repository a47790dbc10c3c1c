"""Put the rows of a series in order of time, through midnight and the end of summer time.

A clock shows the same time twice. Only the order in which the rows were written tells which is
meant, so that order is looked at before anything is sorted.
"""

import zoneinfo
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.errors import InputError, advice

_DAY = 86400.0  # seconds


def time_zone(name: str) -> zoneinfo.ZoneInfo:
    """Look up a zone such as "Europe/Lisbon"."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"There is no time zone {name!r}. Name one such as America/Sao_Paulo or Europe/Berlin."
        ) from None


def summer_time_advice() -> str:
    """Say how a series in local time is read through the end of summer time."""
    option = advice('timezone="Europe/Berlin"', "--timezone Europe/Berlin")
    return f"If the clocks went back from summer time, name their zone, as in {option}."


class Chronology:
    """The moment of each row, as seconds from an origin.

    Parameters
    ----------
    times : list
        The different times in the table: numbers, clock times or dates.
    time_of_row, tag_of_row : ndarray of int
        Each row's position in ``times``, and which measurement it holds.
    """

    def __init__(self, times: list[Any], time_of_row: IntArray, tag_of_row: IntArray) -> None:
        self._times = times
        self._time_of_row = time_of_row
        self._tag_of_row = tag_of_row
        self._origin = _origin(times[0])
        self._zone: zoneinfo.ZoneInfo | None = None
        self._written = np.array([self._seconds(time) for time in times])
        self.seconds: FloatArray = self._written[time_of_row]

        # An export is sorted by time, or gives one tag after another, each from the beginning.
        same_tag = np.diff(tag_of_row) == 0
        self._by_tag = bool(same_tag.sum() > len(same_tag) / 2 and not same_tag.all())
        self._follows = same_tag if self._by_tag else np.ones(len(same_tag), bool)

        steps = np.diff(self.seconds)[self._follows]
        if isinstance(self._origin, timedelta):  # a step over midnight shows no direction
            steps = steps[np.abs(steps) <= _DAY / 2]
        self._newest_first = bool(np.sum(steps < 0) > np.sum(steps > 0))
        self._forwards = slice(None, None, -1 if self._newest_first else 1)

    def _seconds(self, time: Any) -> float:
        since = time - self._origin
        return since.total_seconds() if isinstance(since, timedelta) else float(since)

    def _steps(self) -> FloatArray:
        """Return the time from each row to the next of its sequence, from the oldest row on."""
        return np.diff(self.seconds[self._forwards]) * self._follows[self._forwards]

    def pass_midnight(self, slack: float, notes: list[str]) -> None:
        """Add a day wherever clock times without dates start again."""
        if not isinstance(self._origin, timedelta):
            return
        steps = self._steps()
        midnight = steps < -_DAY / 2
        in_order = not np.any((steps < -slack) & ~midnight) and not np.any(steps > _DAY / 2)
        if midnight.any() and in_order and np.any(steps > 0) and not self._by_tag:
            self.seconds[self._forwards][1:] += _DAY * np.cumsum(midnight)
            notes.append("The times pass midnight. Those after it were taken for the next day's.")
            return
        long_gap = np.any(np.diff(np.unique(self.seconds)) > _DAY / 2)
        if long_gap or (midnight.any() and in_order):
            raise InputError(
                "The times seem to pass midnight. Add their dates, to fix their order."
            )

    def localise(self, zone: zoneinfo.ZoneInfo, slack: float) -> None:
        """Take the times to be local ones. The hour that comes twice is told by the rows' order."""
        if not isinstance(self._origin, datetime):
            raise InputError("A time zone was given, but the times have no dates.")
        self._zone = zone
        if self._origin.tzinfo is not None:
            return

        self._origin = _with_offset(self._origin.replace(tzinfo=zone))
        summer = np.array([self._seconds(t.replace(tzinfo=zone, fold=0)) for t in self._times])
        winter = np.array([self._seconds(t.replace(tzinfo=zone, fold=1)) for t in self._times])
        if np.any(winter < summer):
            skipped = self._times[np.argmax(winter < summer)]
            raise InputError(f"The clocks of {zone.key} skip {skipped}, so that is not its zone.")
        second = self._second_pass((winter > summer)[self._time_of_row], slack)
        self.seconds = np.where(second, winter[self._time_of_row], summer[self._time_of_row])

    def _second_pass(self, twice: BoolArray, slack: float) -> BoolArray:
        """Mark, among the rows of the hour that comes twice, those after the clock went back."""
        second = np.zeros(len(twice), bool)
        latest: dict[Any, float] = {}
        gone_back = set()
        seen = set()
        for row in np.flatnonzero(twice)[self._forwards].tolist():
            time = self.seconds[row]
            tag = self._tag_of_row[row]
            sequence = (tag if self._by_tag else None, time // _DAY)  # each autumn has its own
            if time < latest.get(sequence, time) - slack or (tag, time) in seen:
                gone_back.add(sequence)
            second[row] = sequence in gone_back
            latest[sequence] = time
            seen.add((tag, time))
        return second

    def note_any_reordering(self, slack: float, notes: list[str]) -> None:
        """Say so, if the rows were not written from the oldest to the newest."""
        back = np.flatnonzero(self._steps() < -slack)
        if len(back):
            before, after = self.seconds[self._forwards][back[0] : back[0] + 2]
            note = f"The rows were sorted by time: {self.time(after)} follows {self.time(before)}."
            if isinstance(self._origin, datetime) and self._origin.tzinfo is None:
                note += f" {summer_time_advice()}" * bool(before - after <= 3600)
            notes.append(note)
        elif self._newest_first:
            notes.append("The newest rows come first. They were put in order of time.")

    def time(self, seconds: float) -> Any:
        """Return a moment in the form of the table's own times."""
        if isinstance(self._origin, int):
            return int(seconds) if float(seconds).is_integer() else float(seconds)
        time = self._origin + timedelta(seconds=float(seconds))
        if self._zone:
            return _with_offset(time.astimezone(self._zone))
        if getattr(time, "tzinfo", None):  # with the offset that the table gives it
            nearest = np.argmin(np.abs(self._written - seconds))
            return time.astimezone(self._times[nearest].tzinfo)
        return time


def _origin(time: Any) -> Any:
    """Return the zero of numbers or of clock times, or the midnight before a date."""
    if isinstance(time, datetime):
        return time.replace(hour=0, minute=0, second=0, microsecond=0)
    return timedelta(0) if isinstance(time, timedelta) else 0


def _with_offset(time: datetime) -> datetime:
    """Fix a local time's offset. Python compares two times of one zone by their clocks alone."""
    return time.replace(tzinfo=timezone(time.utcoffset() or timedelta(0)))
