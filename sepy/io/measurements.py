"""Read a table of measurements into a Scan."""

import re
from collections import Counter
from typing import TYPE_CHECKING

from sepy.errors import InputError, name_some
from sepy.grid import Network
from sepy.io.tables import Row, Table, read_table
from sepy.io.text import PathLike, reading
from sepy.io.units import per_unit_factor, wrong_unit
from sepy.metering import Plan, Scan
from sepy.metering.kinds import NO_BUS, THETA, format_label, kind_code

if TYPE_CHECKING:
    import pandas as pd

# What a spreadsheet would take for a formula. The writers put an apostrophe before it.
FORMULA = re.compile(r"'*\s*[=+\-@]")
_Place = tuple[int, int, int, int]  # the kind's code, the bus, the far bus and the circuit


def read_measurements(
    source: "PathLike | pd.DataFrame", net: Network, *, sheet: str | None = None
) -> Scan:
    """Read a scan from a CSV file, an xlsx workbook or a DataFrame.

    The table has the columns ``kind, bus, to, value, sigma``, and optionally ``circuit``,
    ``unit`` and ``name``. The encoding, the separator and the decimal mark are recognised;
    a title, empty rows and other columns are passed over.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    net : Network
        The network that the meters are on. It also gives the bases for engineering units.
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
        Naming the meters that are left out because they have no reading, and where the table
        seems to hold several scans or the wrong unit.
    """
    if not isinstance(net, Network):
        raise InputError(f"The second argument must be a Network, not a {type(net).__name__}.")
    with reading("The table" if hasattr(source, "columns") else str(source)) as notes:
        table, finder = read_table(source, sheet), _Finder(net)
        rows, meters, missing = [], [], []
        for row in table.rows:
            place = finder.place(table, row)
            if row.is_missing("value"):
                missing.append(
                    f"{format_label(*place)} {_name(row)}".strip() + f" (row {row.place})"
                )
            else:
                rows.append(row)
                meters.append((*place, *_reading(table, row, place, finder)))
        if missing:
            notes.append(f"Left out for want of a reading: {name_some(missing, 50)}.")
        if not meters:
            raise InputError("There are no readings under the header.")

        codes, buses, to, circuits, values, sigmas = zip(*meters, strict=True)
        if "to" not in table.columns and table.other_columns and max(codes) > THETA:
            raise InputError(
                "The header has no column 'to', so every flow would be read as an injection. If "
                f"one of {name_some(map(repr, table.other_columns))} holds the far bus, name it "
                "'to'. Otherwise add an empty column of that name."
            )
        if 2 * (different := len({meter[:4] for meter in meters})) <= len(meters) > 2:
            notes.append(
                f"Its {len(meters)} rows meter only {different} different quantities. All are "
                "taken as readings of one instant: if these are several scans, keep one."
            )
        names = [_name(row) for row in rows]
        scan = Scan(Plan(codes, buses, sigmas, to_buses=to, circuits=circuits, names=names), values)
        if found := wrong_unit(net, scan):
            row, advice = (
                rows[found.meter],
                f"If it is in {found.unit}, say so in the column 'unit'",
            )
            if row.text("unit").lower() == found.unit.lower():
                advice = (
                    f"Check that {row.text('value')} is in {found.unit}, and the network's bases"
                )
            error = row.error("value", f"{found.problem}, so the unit looks wrong. {advice}.")
            if found.certain:
                raise error
            notes.append(str(error))
        return scan


def _name(row: Row) -> str:
    name = row.text("name")
    return name.removeprefix("'") if FORMULA.match(name) else name


def _reading(table: Table, row: Row, place: _Place, finder: "_Finder") -> tuple[float, float]:
    """Return a row's value and sigma, in per unit or radians."""
    try:
        value, sigma = table.number(row, "value"), table.number(row, "sigma")
        if not sigma > 0:
            raise row.error("sigma", f"it must be positive, not {sigma:g}.")
    except InputError as error:
        raise InputError(f"{error} The meter is {format_label(*place)}.") from None
    unit = "" if row.is_missing("unit") else row.text("unit")
    try:
        factor = per_unit_factor(finder.net, place[0], finder.buses[place[1]], unit)
    except InputError as error:
        raise row.error("unit", str(error)) from None
    return value * factor, sigma * factor


class _Finder:
    """Checks each row against the network, so that an error can name the row."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.buses = {bus: k for k, bus in enumerate(net.bus_ids.tolist())}
        ends = zip(net.from_bus.tolist(), net.to_bus.tolist(), strict=True)
        self.parallels = Counter(map(frozenset, ends))

    def place(self, table: Table, row: Row) -> _Place:
        try:
            code = kind_code(row.text("kind")[:60])
        except InputError as error:
            raise row.error("kind", str(error)) from None
        bus = table.whole(row, "bus")
        to = NO_BUS if row.is_missing("to") else table.whole(row, "to")
        circuit = None if row.is_missing("circuit") else table.whole(row, "circuit")
        label = format_label(code, bus, to, circuit or 0)

        if bus not in self.buses:
            raise row.error("bus", f"the network has no bus {bus}, for {label}.")
        if to == NO_BUS:
            if circuit not in (None, 0, 1):
                raise row.error("circuit", f"{label} has a circuit but no 'to' bus.")
            return code, bus, to, 0
        if code <= THETA:
            raise row.error(
                "to", f"{label} is a voltage, which is metered at a bus: leave it empty."
            )
        count = self.parallels[frozenset((bus, to))]
        if count == 0:
            raise row.error("to", f"the network has no branch {bus}-{to}, for {label}.")
        if circuit is None and count > 1:
            raise row.error(
                "circuit", f"{label} is on one of {count} parallel branches: say which."
            )
        if circuit is not None and not 1 <= circuit <= count:
            raise row.error("circuit", f"{label} needs a circuit from 1 to {count}, not {circuit}.")
        return code, bus, to, (circuit or 0) if count > 1 else 0
