"""From the readings of a series to its scans: a row for each time, and a column for each tag."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.errors import InputError, advice, name_some
from sepy.io.chronology import Chronology, summer_time_advice
from sepy.io.measurements import report_wrong_unit
from sepy.io.places import Finder
from sepy.io.readings import CONTRADICTORY, GOOD, IMPOSSIBLE, MISSING, REASONS, Readings
from sepy.io.units import wrong_unit
from sepy.metering import Plan, Scan
from sepy.tracking.recorded import RecordedScan


class ScanBuilder:
    """Sorts readings into scans.

    Attributes
    ----------
    plan : Plan
        Every measurement of the series.
    """

    def __init__(
        self, readings: Readings, chronology: Chronology, finder: Finder, interval: float | None
    ) -> None:
        self._readings = readings
        self._chronology = chronology
        self._finder = finder
        exact = chronology.seconds
        self._seconds = np.round(exact / interval) * interval if interval else exact

        # Without a table of tags, a quantity that is written twice at a time has two meters.
        measured = np.flatnonzero(~readings.is_status)
        repeat = _repeats(readings.tag[measured], exact[measured])
        self._refuse_repeated_times(measured, repeat)
        self._moments = np.unique(self._seconds[measured])
        if readings.has_table_of_tags:
            self._mark_contradictions(measured[repeat > 0])
            measured = measured[repeat == 0]
            repeat = repeat[repeat == 0]

        # Each meter is a column. A tag that never comes has one too.
        meters = np.zeros(len(readings.tags), np.int64)
        meters[[k for k, tag in enumerate(readings.tags) if tag.place]] = 1
        np.maximum.at(meters, readings.tag[measured], repeat + 1)
        self._tag_of_column = np.repeat(np.arange(len(meters)), meters)
        first_column = np.cumsum(meters) - meters
        self._columns = first_column[readings.tag[measured]] + repeat
        self._measured = measured
        if not readings.has_table_of_tags:  # then a scan keeps the order of the file's rows
            _, first_row = np.unique(self._columns, return_index=True)
            as_written = np.argsort(first_row)
            self._tag_of_column = self._tag_of_column[as_written]
            self._columns = np.argsort(as_written)[self._columns]

        tags = [readings.tags[k] for k in self._tag_of_column]
        self.plan = finder.plan(
            [tag.place for tag in tags if tag.place],
            [tag.sigma * tag.per_unit for tag in tags],
            [tag.name for tag in tags],
        )

    def _refuse_repeated_times(self, rows: IntArray, repeat: IntArray) -> None:
        """Refuse a time that holds two different scans, as when the clocks go back."""
        readings = self._readings
        moments, moment = np.unique(self._chronology.seconds[rows], return_inverse=True)
        tag = readings.tag[rows]

        # How many meters a quantity has: as many as most of its times show.
        comings = np.bincount(tag[repeat == 0], minlength=len(readings.tags))
        meters = np.ones(len(readings.tags), np.int64)
        for extra in range(1, 1 if readings.has_table_of_tags else min(repeat.max() + 1, 9)):
            meters += 2 * np.bincount(tag[repeat == extra], minlength=len(meters)) > comings

        surplus = repeat >= meters[tag]
        if not surplus.any():
            return
        if readings.has_table_of_tags:  # exports that overlap give the very same rows twice
            surplus[surplus] = self._differs_from_first(rows[surplus])[0]
        again = np.bincount(moment[surplus], minlength=len(moments))
        once = np.bincount(moment[repeat == 0], minlength=len(moments))
        doubled = np.flatnonzero(2 * again > once)
        if len(doubled):
            time = self._chronology.time(moments[doubled[0]])
            raise InputError(
                f"The time {time} holds two scans. {summer_time_advice()} Otherwise give each scan "
                "a time of its own, with its date and its seconds."
            )

    def _differs_from_first(self, repeated: IntArray) -> tuple[BoolArray, IntArray]:
        """Compare some readings with the first of their tag and time, and return that too."""
        readings = self._readings
        keys = _keys(readings.tag, self._chronology.seconds)
        different, first = np.unique(keys, return_index=True)
        first = first[np.searchsorted(different, keys[repeated])]
        differs = readings.value[repeated] != readings.value[first]
        return differs | (readings.fault[repeated] != readings.fault[first]), first

    def _mark_contradictions(self, repeated: IntArray) -> None:
        """Leave out a tag at a time for which it has two different values."""
        if len(repeated):
            differs, first = self._differs_from_first(repeated)
            self._readings.fault[first[differs]] = CONTRADICTORY

    def check_units(self, notes: list[str]) -> None:
        """Refuse, or warn of, a wrong unit. Each tag's median is judged, and no single value."""
        import pandas as pd

        readings = self._readings
        good = readings.fault[self._measured] == GOOD
        rows = self._measured[good]
        sizes = pd.DataFrame({"value": readings.value[rows], "sigma": readings.sigma[rows]}).abs()
        medians = sizes.groupby(self._columns[good]).median()
        columns = medians.index.to_numpy()
        typical = Scan(self.plan.select(columns), medians["value"].array, medians["sigma"].array)
        if suspect := wrong_unit(self._finder.net, typical):
            tag = self._tag_of_column[columns[suspect.position]]
            report_wrong_unit(readings.first_rows[tag], readings.tags[tag].unit, suspect, notes)

    def note_the_gaps(self, notes: list[str]) -> None:
        """Warn of the values that are left out, and of tags that never have a usable one."""
        readings = self._readings
        if readings.fault.any():
            notes.append(readings.tally())

        usable = np.bincount(readings.tag[readings.fault == GOOD], minlength=len(readings.tags))
        wild = np.bincount(readings.tag[readings.fault == IMPOSSIBLE], minlength=len(usable))
        names = np.array([tag.name or tag.label for tag in readings.tags])
        if len(never := names[(usable == 0) & (wild == 0)]):
            notes.append(f"There is no usable value at any time for {name_some(never)}.")
        if len(always := names[wild > usable]):
            notes.append(f"Most values of {name_some(always)} are impossible: check the unit.")

        typical = len(self._measured) / len(self._moments)
        if typical < len(np.unique(self._columns)) / 4:
            option = advice("interval=60", "--interval 60")
            notes.append(
                f"A time has only {typical:.0f} of the {len(self.plan)} measurements, on average. "
                f"If each tag has time stamps of its own, gather them into scans, as with {option}."
            )

    def scans(self) -> Iterator[tuple[Any, Scan]]:
        """Give each time and its scan."""
        readings = self._readings
        rows = self._measured
        # Where a scan has several readings of a tag, the last in this order wins: a good one, and
        # among those the nearest in time.
        distance = np.abs(self._seconds - self._chronology.seconds)[rows]
        order = np.lexsort((-distance, readings.fault[rows] == GOOD, self._seconds[rows]))
        ends = np.searchsorted(self._seconds[rows][order], self._moments, side="right")
        plans: dict[bytes, Plan] = {}

        in_turn = zip(self._moments, np.split(order, ends[:-1]), self._statuses(), strict=True)
        for moment, own, statuses in in_turn:
            columns = self._columns[own]
            faults = np.full(len(self.plan), MISSING)
            faults[columns] = readings.fault[rows[own]]
            present = faults == GOOD
            values = np.zeros(len(self.plan))
            values[columns] = readings.value[rows[own]]
            left_out = {self.plan.labels[k]: REASONS[faults[k]] for k in np.flatnonzero(~present)}

            if readings.has_table_of_tags:
                whole = Scan(self.plan, np.where(present, values, 0.0))
            else:  # each row has a sigma of its own, and so the scan a plan of its own
                sigmas = np.ones(len(self.plan))
                sigmas[columns] = readings.sigma[rows[own]]
                key = present.tobytes() + sigmas[present].tobytes()
                if key not in plans:  # scans that share a Plan share its symbolic analysis
                    plans[key] = self.plan.select(present).with_sigmas(sigmas[present])
                whole = Scan(plans[key], values[present])
                present = present[present]
            yield self._chronology.time(moment), RecordedScan(whole, present, left_out, statuses)

    def _statuses(self) -> Iterator[dict[str, bool]]:
        """Give, for each scan, the latest reported status of each branch."""
        readings = self._readings
        rows = np.flatnonzero(readings.is_status & (readings.fault == GOOD))
        rows = rows[np.argsort(self._chronology.seconds[rows], kind="stable")]
        ends = np.searchsorted(self._seconds[rows], self._moments, side="right")
        closed: dict[int, bool] = {}  # by tag
        for since_the_last in np.split(rows, ends)[:-1]:
            for row in since_the_last:
                closed[readings.tag[row]] = bool(readings.value[row])
            statuses: dict[str, bool] = {}
            for tag, is_closed in closed.items():  # either of a line's breakers opens it
                branch = readings.tags[tag].label
                statuses[branch] = statuses.get(branch, True) and is_closed
            yield statuses


def _keys(tags: IntArray, seconds: FloatArray) -> IntArray:
    """Give one number to each pair of a tag and a time."""
    moment = np.unique(seconds, return_inverse=True)[1]
    return moment * (int(tags.max()) + 1) + tags


def _repeats(tags: IntArray, seconds: FloatArray) -> IntArray:
    """Count, for each reading, the earlier ones with its tag and its time."""
    import pandas as pd

    keys = pd.Series(_keys(tags, seconds))
    return keys.groupby(keys).cumcount().to_numpy()
