"""A scan as a historian recorded it: with its gaps, and with the statuses that were reported."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, FloatArray, FrozenDict, read_only
from sepy.metering import Plan, Scan


class RecordedScan(Scan):
    """A `Scan` from `read_series`, which also knows what it lacks.

    Attributes
    ----------
    left_out : dict
        Why each measurement of the series is not in this scan, by its label.
    statuses : dict
        The latest status that was reported for each branch, by its label; True is closed.
    whole : Scan
        With a row for every tag. The scans of a series share its plan, and so its symbolic
        analysis, whatever their gaps.
    present : ndarray of bool
        The rows of ``whole`` that hold a value.
    """

    whole: Scan
    present: BoolArray
    left_out: Mapping[str, str]
    statuses: Mapping[str, bool]

    def __init__(
        self,
        whole: Scan,
        present: BoolArray,
        left_out: Mapping[str, str],
        statuses: Mapping[str, bool],
    ) -> None:
        self.__dict__.update(
            whole=whole,
            present=read_only(present),
            left_out=FrozenDict(left_out),
            statuses=FrozenDict(statuses),
        )

    @classmethod
    def of(cls, scan: Scan) -> "RecordedScan":
        """Return any scan as a recorded one."""
        if isinstance(scan, cls):
            return scan
        require_type("A scan", scan, Scan)
        return cls(scan, np.ones(len(scan), bool), {}, {})

    # The three fields of a Scan are cut from the whole on first use: a plan for each scan of a
    # day would take several times the memory of its values.

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        """The measurements that have a value."""
        return self.whole.plan if self.present.all() else self.whole.plan.select(self.present)

    @cached_property
    def values(self) -> FloatArray:  # type: ignore[override]
        """Their values."""
        return read_only(self.whole.values[self.present])

    @cached_property
    def sigmas(self) -> FloatArray:  # type: ignore[override]
        """Their standard deviations."""
        return read_only(self.whole.sigmas[self.present])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.whole, self.present, self.left_out, self.statuses)
