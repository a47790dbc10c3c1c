"""Write networks as MATPOWER cases, and scans and results as CSV."""

import codecs
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sepy.errors import InputError, SepyWarning, name_some
from sepy.estimation import Estimate
from sepy.grid import Network, State
from sepy.io.cells import FORMULA
from sepy.io.text import PathLike
from sepy.metering import Scan
from sepy.metering.kinds import NO_BUS

if TYPE_CHECKING:
    import pandas as pd


def write_matpower(path: PathLike, net: Network, *, overwrite: bool = False) -> None:
    """Write a network as a MATPOWER case, with every digit of its parameters.

    sepy keeps no ratings, limits or costs, so the case has wide limits and no costs.

    Parameters
    ----------
    path : str or path
        A name that ends in ``.mat`` gives a MAT-file, and any other the text of an ``.m`` file.
    net : Network
    overwrite : bool
        Replace a file that exists. By default that is an error.

    Warns
    -----
    SepyWarning
        If branches have terminal shunts, which the format can only hold as bus shunts.
    """
    _expect(path, net, Network)
    base = net.base_mva
    shunts = net.shunt_g + 1j * net.shunt_b
    moved = np.flatnonzero((net.shunt_from != 0) | (net.shunt_to != 0))
    if len(moved):
        np.add.at(shunts, net.from_index, net.shunt_from * net.live_branches)
        np.add.at(shunts, net.to_index, net.shunt_to * net.live_branches)
        warnings.warn(
            "MATPOWER has no shunts at the ends of a branch, so they are written as bus shunts. "
            "Voltages are unchanged, but the flows no longer include them on "
            f"{name_some(net.branch_labels[k] for k in moved)}.",
            SepyWarning,
            stacklevel=2,
        )
    bus = {
        "bus_i": net.bus_ids,
        "type": net.bus_types,
        "Pd": net.load_p * base,
        "Qd": net.load_q * base,
        "Gs": shunts.real * base,
        "Bs": shunts.imag * base,
        "area": net.bus_areas,
        "Vm": net.stored_vm,
        "Va": np.degrees(net.stored_va),
        "baseKV": net.base_kv,
    } | {"zone": 1, "Vmax": 1.1, "Vmin": 0.9}
    gen = {"bus": net.gen_bus, "Pg": net.gen_p * base, "Qg": net.gen_q * base}
    branch = {"fbus": net.from_bus, "tbus": net.to_bus, "r": net.r, "x": net.x, "b": net.b}
    tables: dict[str, dict[str, Any]] = {
        "bus": bus,
        "gen": gen
        | {"Qmax": 99999, "Qmin": -99999, "Vg": net.gen_vm, "mBase": base}
        | {"status": 1 * net.gen_in_service, "Pmax": 99999, "Pmin": -99999},
        "branch": branch
        | {"rateA": 0, "rateB": 0, "rateC": 0, "ratio": np.where(net.tap == 1, 0, net.tap)}
        | {"angle": np.degrees(net.shift), "status": 1 * net.in_service}
        | {"angmin": -360, "angmax": 360},
    }
    if Path(path).suffix.lower() == ".mat":
        _save(path, _mat_file(net, tables), overwrite)
        return
    function = re.sub(r"\W|^(?=[^A-Za-z])", "_", Path(path).stem, flags=re.ASCII)
    lines = [f"function mpc = {'case' * function.startswith('_')}{function}"]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {float(base)!r};"]
    for name, columns in tables.items():
        lines += [
            "",
            "%\t" + "\t".join(columns),
            f"mpc.{name} = [",
            *_rows(*columns.values()),
            "];",
        ]
    if net.area_references:
        lines += ["", "% For sepy's hierarchical estimators; MATPOWER passes over it."]
        lines += [f"mpc.area_references = {list(net.area_references)};"]
    if net.bus_names:
        names = (re.sub(r"[\r\n\0]", " ", name).replace("'", "''") for name in net.bus_names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{name}';" for name in names), "};"]
    _save(path, "\n".join(lines) + "\n", overwrite)


def write_measurements(path: PathLike, scan: Scan, *, overwrite: bool = False) -> None:
    """Write a scan as a CSV file that `read_measurements` reads back with every digit.

    Parameters
    ----------
    path : str or path
    scan : Scan
    overwrite : bool
        Replace a file that exists. By default that is an error.
    """
    _expect(path, scan, Scan)
    save_tables(path, [measurement_table(scan)], overwrite)


def measurement_table(scan: Scan) -> "pd.DataFrame":
    """Return a scan in the columns that `read_measurements` takes, in per unit and radians."""
    import pandas as pd

    plan = scan.plan
    table = pd.DataFrame(
        {
            "kind": plan.kinds,
            "bus": plan.buses,
            "to": pd.Series(plan.to_buses, dtype="Int64").mask(plan.to_buses == NO_BUS),
            "value": scan.values,
            "sigma": scan.sigmas,
            "circuit": pd.Series(plan.circuits, dtype="Int64").mask(plan.circuits == 0),
            "unit": np.where(plan.is_kind("theta", "I_angle"), "rad", "pu"),
            "name": plan.names or "",
        }
    )
    if plan.places:  # a feeder's, such as 632.1 or 632.1-671
        places = pd.Series(plan.places)[plan.buses].reset_index(drop=True)
        table[["bus", "phase", "to"]] = places.str.extract(r"^([^.]+)\.(\d)-?(.*)")
    return table


def write_estimate(path: PathLike, estimate: State, *, overwrite: bool = False) -> None:
    """Write the voltage and injection at each bus as CSV, in per unit and degrees.

    Parameters
    ----------
    path : str or path
    estimate : Estimate or State
    overwrite : bool
        Replace a file that exists. By default that is an error.
    """
    _expect(path, estimate, State)
    save_tables(path, [state_table(estimate)], overwrite)


def state_table(estimate: State) -> "pd.DataFrame":
    """Return the table that `write_estimate` writes."""
    table = estimate.to_frame().reset_index()
    if estimate.network.bus_names:
        table.insert(1, "name", estimate.network.bus_names)
    return table


def write_residuals(path: PathLike, estimate: Estimate, *, overwrite: bool = False) -> None:
    """Write each measurement's value, fitted value, residual and status as CSV.

    Parameters
    ----------
    path : str or path
    estimate : Estimate
    overwrite : bool
        Replace a file that exists. By default that is an error.
    """
    _expect(path, estimate, Estimate)
    save_tables(path, [estimate.meter_frame().reset_index()], overwrite)


def _expect(path: object, given: object, kind: type) -> None:
    if not (isinstance(path, str | os.PathLike) and isinstance(given, kind)):
        types = f"{type(path).__name__} and {type(given).__name__}"
        raise InputError(f"Give a path and then the {kind.__name__}, not {types}.")


def _mat_file(net: Network, tables: dict[str, dict[str, Any]]) -> bytes:
    from scipy.io import savemat

    mpc: dict[str, Any] = {"version": "2", "baseMVA": float(net.base_mva)}
    for name, columns in tables.items():
        mpc[name] = np.column_stack(np.broadcast_arrays(*columns.values())).astype(float)
    if net.area_references:
        mpc["area_references"] = np.array(net.area_references, float)
    if net.bus_names:
        mpc["bus_name"] = np.array(net.bus_names, object)[:, None]
    savemat(file := io.BytesIO(), {"mpc": mpc})
    return file.getvalue()


def _rows(*columns: ArrayLike) -> list[str]:
    rows = zip(*(column.tolist() for column in np.broadcast_arrays(*columns)), strict=True)
    return ["\t" + "\t".join(repr(cell).removesuffix(".0") for cell in row) + ";" for row in rows]


def save_tables(path: PathLike, tables: "Sequence[pd.DataFrame]", overwrite: bool) -> None:
    """Write tables that have the same columns as one CSV file, without joining them in memory."""
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path} would hold CSV, not a workbook. End its name in .csv.")
    texts = (table.select_dtypes(exclude=["number", "bool"]).to_numpy().flat for table in tables)
    plain = all(str(cell).isascii() for cells in texts for cell in set(cells))

    with new_file(path, overwrite) as file:
        if not plain:  # without a byte-order mark, Excel would misread accented names
            file.write(codecs.BOM_UTF8)
        for k, table in enumerate(tables):
            if "name" in table:
                names = [f"'{name}" if FORMULA.match(name) else name for name in table["name"]]
                table = table.assign(name=names)
            text = table.to_csv(index=False, header=k == 0, lineterminator="\n")
            file.write(text.encode(errors="replace"))


def _save(path: PathLike, text: str | bytes, overwrite: bool) -> None:
    data = text if isinstance(text, bytes) else text.encode(errors="replace")
    with new_file(path, overwrite) as file:
        file.write(data)


@contextmanager
def new_file(path: PathLike, overwrite: bool) -> Iterator[IO[bytes]]:
    """Open a file to write, and turn any failure into an InputError that names it."""
    if not isinstance(overwrite, bool | np.bool_ | int):  # "no" would count as true
        raise InputError(f"overwrite must be True or False, not {overwrite!r}.")
    try:
        with open(os.path.expanduser(path), "wb" if overwrite else "xb") as file:
            yield file
    except FileExistsError:
        raise InputError(f"{path} exists. Choose another name, or ask to overwrite it.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}).") from None
    except ValueError as error:
        raise InputError(f"{path!r} cannot be the name of a file ({error}).") from None
