"""Read a table with a time column into a series of scans."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._arguments import require_positive, require_type
from sepy.errors import InputError, advice
from sepy.feeders import Feeder
from sepy.grid import Network
from sepy.io.chronology import Chronology, time_zone
from sepy.io.headers import EXPORT, MEASUREMENTS
from sepy.io.measurements import require_far_ends
from sepy.io.places import finder_for
from sepy.io.readings import GOOD, Readings
from sepy.io.scans import ScanBuilder
from sepy.io.sources import read_table, source_name
from sepy.io.tags import read_tags
from sepy.io.text import PathLike, reading
from sepy.io.times import read_times
from sepy.metering import Scan

if TYPE_CHECKING:
    import pandas as pd


def read_series(
    source: "PathLike | pd.DataFrame",
    net: Network | Feeder,
    *,
    tags: "PathLike | pd.DataFrame | None" = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    interval: float | None = None,
    sheet: str | None = None,
) -> dict[Any, Scan]:
    """Read a scan for each time in a table, for `track`.

    With ``tags``, the table is a historian's export: long, under ``time``, ``tag``, ``value`` and
    perhaps ``quality``, or wide, with ``time`` and a column for each tag. Without, it is the table
    of `read_measurements` with a column ``time``. Rows with the same time make one scan.

    A value that is missing, flagged, impossible or a sentinel such as -9999 is left out. A row of
    the kind ``status`` says whether a branch is closed, from its time on.

    Parameters
    ----------
    source, net, sheet
        As in `read_measurements`.
    tags : str, path or pandas.DataFrame, optional
        The table of `read_measurements` without its ``value``, and with each tag as a ``name``. A
        column ``scale`` multiplies the recorded values, as by -1 where a load is positive.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. By default the dates themselves must show it.
    timezone : str, optional
        The zone of local times, such as ``"Europe/Berlin"``, for a change to or from summer time.
    interval : float, optional
        For tags with time stamps of their own: make a scan at every multiple of this many seconds,
        from each tag's nearest reading within half of it.

    Returns
    -------
    dict
        A `sepy.tracking.RecordedScan` for each time, in order. A key is a number, a
        `datetime.datetime` or, for a clock time without a date, a `datetime.timedelta`. A time
        with no usable values has an empty scan.

    Raises
    ------
    InputError
        Naming the row and the cause.

    Warns
    -----
    SepyWarning
        Of values left out, tags or flags that are not known, a date in doubt, and rows reordered.

    Examples
    --------
    >>> import pandas as pd
    >>> tags = pd.DataFrame({"name": ["NORTH.V"], "kind": "V", "bus": 1, "sigma": 0.004})
    >>> export = pd.DataFrame({"time": [0, 10], "NORTH.V": [1.05, 1.04]})
    >>> series = sepy.read_series(export, sepy.cases.three_bus(), tags=tags)
    >>> {time: scan["V(1)"] for time, scan in series.items()}
    {0: 1.05, 10: 1.04}
    """
    require_type("net", net, Network, Feeder)
    require_type("dayfirst", dayfirst, bool)
    require_type("timezone", timezone, str, optional=True)
    require_type("interval", interval, Real, optional=True)
    require_type("sheet", sheet, str, optional=True)
    if interval is not None:
        require_positive("interval", interval)
    zone = None if timezone is None else time_zone(timezone)
    finder = finder_for(net)

    listed = None
    layout = MEASUREMENTS._replace(is_series=True, description=_without_tags())
    if tags is not None:
        with reading(source_name(tags, "The table of tags")) as notes:
            listed = read_tags(tags, finder, notes)
        layout = EXPORT._replace(tags=frozenset(listed))

    with reading(source_name(source)) as notes:
        table = read_table(source, sheet, notes, layout)
        if not table.time_names:
            raise InputError("The header has no column 'time', to tell one scan from the next.")
        readings = Readings(table, finder, listed, notes)
        if not np.any((readings.fault == GOOD) & ~readings.is_status):
            raise InputError(f"There are no measured values under the header. {readings.tally()}")

        times = read_times(readings.times, table.time_names[0], dayfirst, notes)
        chronology = Chronology(list(times.values()), readings.time, readings.tag)
        slack = interval or 0.0  # within a scan, the rows may be in any order
        chronology.pass_midnight(slack, notes)
        if zone:
            chronology.localise(zone, slack)

        builder = ScanBuilder(readings, chronology, finder, interval)
        chronology.note_any_reordering(slack, notes)
        builder.check_units(notes)
        if listed is None:
            require_far_ends(table, builder.plan)
        builder.note_the_gaps(notes)
        return dict(builder.scans())


def _without_tags() -> str:
    option = advice("tags=", "--tags")
    return (
        f"{MEASUREMENTS.description} A historian's export, which has only tags and values, needs a "
        f"table that says what each tag measures ({option})."
    )
