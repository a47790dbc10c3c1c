"""Read a table of measurements into a Scan."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from sepy.errors import InputError, advice, name_some
from sepy.feeders import Feeder
from sepy.grid import Network
from sepy.io.cells import Row
from sepy.io.places import Finder, finder_for
from sepy.io.quality import bad_flags, is_sentinel, says_bad
from sepy.io.sources import read_table, source_name
from sepy.io.tables import Table
from sepy.io.text import PathLike, reading
from sepy.io.units import Suspect, unit_name, wrong_unit
from sepy.metering import Plan, Scan
from sepy.metering.kinds import THETA

if TYPE_CHECKING:
    import pandas as pd


def read_measurements(
    source: "PathLike | pd.DataFrame", net: Network | Feeder, *, sheet: str | None = None
) -> Scan:
    """Read a scan from a CSV file, an xlsx workbook or a DataFrame.

    The table has the columns ``kind, bus, to, value, sigma``, and optionally ``circuit``,
    ``unit``, ``name`` and ``quality``. The encoding, the separator and the decimal mark are
    recognised; a title, empty rows and other columns are passed over.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    net : Network or Feeder
        The network that was measured. It also gives the bases for engineering units. A feeder's
        buses go by name, and its table has a column ``phase``.
    sheet : str, optional
        The sheet of a workbook, if several hold measurements.

    Returns
    -------
    Scan
        In per unit and radians.

    Raises
    ------
    InputError
        Naming the row, the column and the cause.

    Warns
    -----
    SepyWarning
        Naming the measurements that are left out for want of a value, for their quality flag or
        for a sentinel such as -9999; the hidden rows of a workbook; and where
        the table seems to hold several scans or the wrong unit.
    """
    if not isinstance(net, Network | Feeder):
        raise InputError(f"The second argument must be a Network, not a {type(net).__name__}.")
    if not isinstance(sheet, str | None):
        raise InputError(f"sheet must be the name of a sheet, not {sheet!r}.")
    with reading(source_name(source)) as notes:
        table = read_table(source, sheet, notes)
        _require_one_time(table, notes)
        finder = finder_for(net)
        rows = _usable_rows(table, finder, notes)
        scan = _scan(rows, finder, notes)
        if suspect := wrong_unit(net, scan):
            row = rows[suspect.position]
            report_wrong_unit(row, row.text("unit"), suspect, notes)
        require_far_ends(table, scan.plan)
        return scan


def _usable_rows(table: Table, finder: Finder, notes: list[str]) -> list[Row]:
    """Leave out, by name, the rows that have no value, a bad quality flag or a sentinel."""
    condemned = bad_flags(table.flag_names, Counter(row.flags for row in table.rows), notes)
    reasons: dict[int, str] = {}
    values = np.zeros(len(table.rows))
    for k, row in enumerate(table.rows):
        place = finder.place(row)
        if row.is_missing("value"):
            reasons[k] = "for want of a value"
        elif row.flags in condemned or says_bad(row.text("value")):
            reasons[k] = "for a quality flag"
        else:
            values[k] = finder.number(row, "value", place)
    for k in np.flatnonzero(is_sentinel(values)).tolist():
        reasons[k] = f"as the code of a failed reading, {values[k]:.10g}"

    names: dict[str, list[str]] = {}
    for k, reason in reasons.items():
        row = table.rows[k]
        name = f"{finder.label(finder.place(row))} {row.name()}".strip()
        names.setdefault(reason, []).append(f"{name} (row {row.place})")
    notes += [f"Left out {reason}: {name_some(some, 50)}." for reason, some in names.items()]
    if len(reasons) == len(table.rows):
        why = f" All were left out, {' or '.join(names)}." if names else ""
        raise InputError(f"There are no measured values under the header.{why}")
    return [row for k, row in enumerate(table.rows) if k not in reasons]


def _scan(rows: list[Row], finder: Finder, notes: list[str]) -> Scan:
    """Make one scan of these rows, in per unit and radians."""
    places = [finder.place(row) for row in rows]
    values = np.empty(len(rows))
    sigmas = np.empty(len(rows))
    for k, (row, place) in enumerate(zip(rows, places, strict=True)):
        sigma = finder.sigma(row, place)
        factor = finder.per_unit(row, place)
        values[k] = factor * row.number("value")
        sigmas[k] = factor * sigma

    different = len(set(places))
    if len(rows) > 2 and len(rows) >= 2 * different:
        notes.append(
            f"Its {len(rows)} rows measure only {different} different quantities. All are "
            "taken as measurements of one instant: if these are several scans, keep one."
        )
    return Scan(finder.plan(places, sigmas, [row.name() for row in rows]), values)


def report_wrong_unit(row: Row, unit: str, suspect: Suspect, notes: list[str]) -> None:
    """Refuse, or warn of, a value that makes sense only in another unit."""
    remedy = f"If it is in {suspect.unit}, say so in the column 'unit'"
    if unit_name(unit) == unit_name(suspect.unit):
        remedy = f"Check that {row.text('value')} is in {suspect.unit}, and the network's bases"
    elif "tag" in row.table.columns:
        remedy += " of the table of tags"
    if unit_name(unit) == unit_name("V"):
        remedy = "A reading on a base such as 120 V needs its voltage transformer's ratio"
    error = row.error("value", f"{suspect.problem}, so the unit looks wrong. {remedy}.")
    if suspect.certain:
        raise error
    notes.append(str(error))


def _require_one_time(table: Table, notes: list[str]) -> None:
    """Refuse a series. Where each measurement merely has a time stamp of its own, warn."""
    times = {row.time for row in table.rows} - {""}
    if len(times) < 2:
        return
    reader = advice("read_series", "--method track")
    place = [k for k, name in enumerate(table.columns) if name not in ("value", "sigma")]
    stamped = {(tuple(str(row.cells[k]) for k in place), row.time) for row in table.rows}
    counts = Counter(quantity for quantity, _ in stamped)
    if 2 * sum(count > 1 for count in counts.values()) > len(counts):
        raise InputError(
            f"It holds scans at {len(times)} times. Keep the rows of one, or read them all with "
            f"{reader}."
        )
    notes.append(
        f"Its rows have {len(times)} different times. All are taken as measurements of one "
        f"instant: if these are several scans, use {reader}."
    )


def require_far_ends(table: Table, plan: Plan) -> None:
    """Refuse a table whose column of far buses may go by another name."""
    if "to" not in table.columns and table.other_columns and np.any(plan.codes > THETA):
        raise InputError(
            "The header has no column 'to', so every flow would be read as an injection. If "
            f"one of {name_some(map(repr, table.other_columns))} holds the far bus, name it "
            "'to'. Otherwise add an empty column of that name."
        )
