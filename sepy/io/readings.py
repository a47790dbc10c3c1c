"""The readings of a series, gathered row by row, and judged one by one."""

import re
from array import array
from collections import Counter
from typing import Any

import numpy as np

from sepy._frozen import BoolArray
from sepy.errors import InputError, counted, name_some
from sepy.io.cells import Row, dissect
from sepy.io.headers import tag_key
from sepy.io.places import Finder
from sepy.io.quality import bad_flags, is_sentinel
from sepy.io.tables import Table
from sepy.io.tags import Tag, tag_of
from sepy.io.text import excerpt
from sepy.io.units import UNIT_NAMES, impossible, unit_name

# Why a reading is not used. A fault is a position in this list.
REASONS = ("", "missing", "flagged", "sentinel", "impossible", "unreadable", "contradictory")
GOOD, MISSING, FLAGGED, SENTINEL, IMPOSSIBLE, UNREADABLE, CONTRADICTORY = range(len(REASONS))

_STATUSES = dict.fromkeys(("closed", "close", "on", "in", "in service", "true", "fechado"), 1.0)
_STATUSES |= dict.fromkeys(("open", "opened", "off", "out", "out of service", "false"), 0.0)
_STATUSES |= dict.fromkeys(("trip", "tripped", "aberto"), 0.0)
_IDENTITY = ("kind", "bus", "to", "circuit", "phase", "unit", "name")
_MOST_UNREADABLE = 0.01  # a larger share of the values is a fault of the file, not of some points


class Readings:
    """Every value of a table with times, in arrays that follow the order of its rows.

    Parameters
    ----------
    table : Table
    finder : Finder
    listed : dict or None
        The table of tags. Without one, each row says what it measures.
    notes : list of str
        Takes the warnings.

    Attributes
    ----------
    tags : list of Tag
    first_rows, times : dict
        The first row of each tag, by its position in ``tags``, and of each time, by its text.
    tag, time : ndarray of int
        Each reading's position in ``tags`` and in ``times``.
    value, sigma : ndarray
        In per unit or radians. A status is 1 if closed, and 0 if open.
    fault : ndarray of int
        Each reading's position in `REASONS`.
    """

    def __init__(
        self, table: Table, finder: Finder, listed: dict[str, Tag] | None, notes: list[str]
    ) -> None:
        self._finder = finder
        self._listed = None if listed is None else {key: k for k, key in enumerate(listed)}
        self.tags = list(listed.values()) if listed else []
        self.has_table_of_tags = listed is not None
        self.first_rows: dict[int, Row] = {}
        self.times: dict[str, Row] = {}
        self._met: dict[Tag, int] = {}
        self._strangers: list[str] = []
        self._first_unreadable = ""

        self._gather(table, notes)
        self._check_what_was_passed_over(notes)
        self.fault[self._sentinels()] = SENTINEL
        self._convert()

    @property
    def is_status(self) -> BoolArray:
        """Which readings are statuses."""
        return np.array([tag.place is None for tag in self.tags], bool)[self.tag]

    def tally(self) -> str:
        """Count the readings that are left out, by their reason."""
        counts = np.bincount(self.fault)
        parts = []
        for fault in np.flatnonzero(counts[1:]) + 1:
            tags = (self.tags[k] for k in np.unique(self.tag[self.fault == fault]))
            names = name_some((tag.name or tag.label for tag in tags), 3)
            parts.append(f"{counts[fault]} as {REASONS[fault]} ({names})")
        return f"Values left out: {'; '.join(parts)}." if parts else ""

    def _gather(self, table: Table, notes: list[str]) -> None:
        """Go through the rows once, and keep only numbers: a day may have millions of them."""
        naming = [k for k, name in enumerate(table.columns) if name in (*_IDENTITY, "tag")]
        tag_numbers: dict[tuple[Any, ...], int | None] = {}
        time_numbers: dict[str, int] = {}
        flag_numbers: dict[tuple[str, ...], int] = {}
        tags, times, flags, faults = array("i"), array("i"), array("i"), array("b")
        values, sigmas = array("d"), array("d")

        for row in table.stream():
            identity = tuple([str(row.cells[k]) for k in naming])
            if identity not in tag_numbers:
                tag_numbers[identity] = self._find_tag(row)
            k = tag_numbers[identity]
            if k is None:
                continue
            if row.time not in time_numbers:
                time_numbers[row.time] = len(time_numbers)
                self.times[row.time] = row

            tag = self.tags[k]
            value, fault = self._read_value(row, tag)
            sigma = tag.sigma
            if self._listed is None and tag.place and fault == GOOD:
                sigma = self._finder.sigma(row, tag.place)
            tags.append(k)
            times.append(time_numbers[row.time])
            flags.append(flag_numbers.setdefault(row.flags, len(flag_numbers)))
            faults.append(fault)
            values.append(value)
            sigmas.append(sigma)

        self.tag: Any = np.asarray(tags)
        self.time: Any = np.asarray(times)
        self.fault: Any = np.asarray(faults)
        self.value = np.asarray(values)
        self.sigma = np.asarray(sigmas)

        counts = dict(zip(flag_numbers, np.bincount(np.asarray(flags)).tolist(), strict=True))
        condemned = [flag_numbers[each] for each in bad_flags(table.flag_names, counts, notes)]
        self.fault[np.isin(np.asarray(flags), condemned)] = FLAGGED

    def _find_tag(self, row: Row) -> int | None:
        """Return the position of a row's tag, or None if the table of tags lacks it."""
        if self._listed is None:
            tag = tag_of(row, self._finder)
            k = self._met.setdefault(tag, len(self.tags))
            if k == len(self.tags):
                self.tags.append(tag)
                self.first_rows[k] = row
            return k

        key = tag_key(row.text("tag"))
        if key not in self._listed:
            self._strangers.append(row.text("tag"))
            return None
        k = self._listed[key]
        self.first_rows.setdefault(k, row)
        unit = unit_name(row.text("unit"))
        tag = self.tags[k]
        if tag.place and unit in UNIT_NAMES and abs(tag.scale) == 1:
            expected = unit_name(tag.unit) or ("rad" if unit == "rad" else "pu")
            if unit != expected:
                problem = f"{tag.name} is in {row.text('unit')}, but in {tag.unit or expected}"
                raise row.error("unit", f"{problem} in the table of tags.")
        return k

    def _read_value(self, row: Row, tag: Tag) -> tuple[float, int]:
        """Return a row's number, and its fault."""
        if row.is_missing("value"):
            return 0.0, MISSING
        text = row.text("value")
        if not tag.place and text.lower() in _STATUSES:
            return _STATUSES[text.lower()], GOOD
        try:
            number = row.number("value", tag.unit)
        except InputError as error:
            # PI puts a digital state, such as "I/O Timeout", in the place of the value.
            if re.search(r"[^\W\d]{3}", dissect(text)[0]):
                return 0.0, FLAGGED
            self._first_unreadable = self._first_unreadable or str(error)
            return 0.0, UNREADABLE
        if not tag.place and number in (2, 3):
            raise row.error(
                "value",
                f"{excerpt(text)} looks like a double point, in which 1 would mean open. Give a "
                "status as 1 or 'closed', and as 0 or 'open'.",
            )
        return number, GOOD if tag.place or number in (0, 1) else IMPOSSIBLE

    def _check_what_was_passed_over(self, notes: list[str]) -> None:
        strangers = name_some(map(excerpt, dict.fromkeys(self._strangers)))
        if strangers and not self.first_rows:
            raise InputError(f"None of its tags is in the table of tags: {strangers}.")
        if strangers:
            notes.append(f"Passed over, since the table of tags lacks them: {strangers}.")

        unreadable = int(np.sum(self.fault == UNREADABLE))
        if unreadable > max(1, _MOST_UNREADABLE * len(self.fault)):
            raise InputError(self._first_unreadable)
        if unreadable:
            notes.append(f"{counted(unreadable, 'value')} cannot be read. {self._first_unreadable}")

    def _sentinels(self) -> BoolArray:
        """Mark the codes for a failed reading, but not a true value that passes through one."""
        coded = is_sentinel(self.value) & (self.fault == GOOD)
        ordinary = ~coded & (self.fault == GOOD)
        lowest = np.full(len(self.tags), np.inf)
        highest = np.full(len(self.tags), -np.inf)
        np.minimum.at(lowest, self.tag[ordinary], self.value[ordinary])
        np.maximum.at(highest, self.tag[ordinary], self.value[ordinary])
        return coded & ((self.value < lowest[self.tag]) | (self.value > highest[self.tag]))

    def _convert(self) -> None:
        """Turn to per unit, and leave out the voltages and angles that cannot be."""
        per_unit = np.array([tag.per_unit for tag in self.tags], float)
        scale = np.array([tag.scale for tag in self.tags])
        self.value *= (per_unit * scale)[self.tag]
        self.sigma *= per_unit[self.tag]

        codes = np.array([tag.place.code if tag.place else -1 for tag in self.tags])[self.tag]
        good = self.fault == GOOD
        wrong = good & impossible(codes, self.value)
        for code, count in Counter(codes[wrong].tolist()).items():
            # Where most of a kind are so, the cause is a unit, which `wrong_unit` will name.
            if 2 * count <= np.sum(good & (codes == code)):
                self.fault[wrong & (codes == code)] = IMPOSSIBLE
