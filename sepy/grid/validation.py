"""The checks that every network passes when it is made."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sepy._frozen import BoolArray, column
from sepy.errors import InputError, name_some

if TYPE_CHECKING:
    from sepy.grid.network import Network

ZERO_IMPEDANCE = 1e-12  # per unit

# For each table: the column that sets its length, its other columns, and their types.
TABLES: dict[str, dict[str, type]] = {
    "bus_ids": {
        "bus_types": np.int64,
        "bus_areas": np.int64,
        "load_p": float,
        "load_q": float,
        "shunt_g": float,
        "shunt_b": float,
        "base_kv": float,
        "stored_vm": float,
        "stored_va": float,
    },
    "from_bus": {
        "to_bus": np.int64,
        "r": float,
        "x": float,
        "b": float,
        "tap": float,
        "shift": float,
        "shunt_from": complex,
        "shunt_to": complex,
        "in_service": bool,
    },
    "gen_bus": {
        "gen_p": float,
        "gen_q": float,
        "gen_vm": float,
        "gen_in_service": bool,
    },
}


def network_columns(given: dict[str, Any]) -> dict[str, Any]:
    """Turn the arguments of `Network` into read-only arrays of matching lengths, and tuples."""
    columns: dict[str, Any] = {}
    for key, others in TABLES.items():
        size = as_array(key, given[key]).size
        for name, dtype in {key: np.int64, **others}.items():
            values = as_array(name, given[name], dtype)
            columns[name] = column(name, values, size, dtype)

    names = given["bus_names"]
    if isinstance(names, str | Mapping) or not isinstance(names, Iterable):
        raise InputError(f"bus_names must list a name for each bus, and not be {names!r}.")
    columns["bus_names"] = tuple(map(str, names))

    references = given["area_references"]
    if isinstance(references, str) or not isinstance(references, Iterable):
        raise InputError(f"area_references must list bus numbers, and not be {references!r}.")
    references = list(references)
    references = column("area_references", references, len(references), np.int64)
    columns["area_references"] = tuple(references.tolist())
    require_number("base_mva", given["base_mva"])
    return columns


def as_array(name: str, values: Any, dtype: type = float) -> NDArray[Any]:
    """Make an array of values, unless a cast to ``dtype`` would change their meaning."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat sequence of numbers.") from None
    if array.dtype.kind == "c" and dtype is not complex:
        if array.imag.any():
            raise InputError(f"{name} must hold real numbers, not complex ones.")
        return array.real
    if dtype is bool and array.dtype.kind != "b":  # the text "no" would count as true
        for value in array.ravel().tolist():
            if not isinstance(value, Real | np.bool_) or value != value:  # the last finds NaN
                raise InputError(f"{name} must hold True or False, not {value!r}.")
    return array


def require_number(name: str, value: Any) -> None:
    """Raise an InputError unless a value is one real number."""
    array = as_array(name, value)
    if array.ndim or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number, not {value!r}.")


def check_network(net: "Network") -> None:
    """Raise an InputError that names the first thing wrong with a network."""

    def bus(k: int) -> str:
        return f"bus {net.bus_ids[k]}"

    def branch(k: int) -> str:
        return f"branch {net.branch_labels[k]} (row {k + 1})"

    def generator(k: int) -> str:
        return f"generator {k + 1} (at bus {net.gen_bus[k]})"

    def refuse(wrong: BoolArray, place: Callable[[int], str], problem: str) -> None:
        if wrong.any():
            places = [place(k) for k in np.flatnonzero(wrong).tolist()]
            raise InputError(f"{problem}: {name_some(places)}.")

    if net.n_bus == 0:
        raise InputError("The network has no buses.")
    if not (np.isfinite(net.base_mva) and net.base_mva > 0):
        raise InputError(f"base_mva must be positive, not {net.base_mva}.")
    if net.bus_names and len(net.bus_names) != net.n_bus:
        raise InputError(f"bus_names has {len(net.bus_names)} names for {net.n_bus} buses.")
    refuse(net.bus_ids < 0, bus, "A bus number must not be negative")
    # A look-up finds only one of the buses that share a number.
    repeated = net.find_buses(net.bus_ids) != np.arange(net.n_bus)
    refuse(repeated, bus, "A bus number is used twice")
    unknown_type = (net.bus_types < 1) | (net.bus_types > 4)
    refuse(unknown_type, bus, "A bus type must be 1, 2, 3 or 4")

    for others, place in zip(TABLES.values(), (bus, branch, generator), strict=True):
        for name in others:
            finite = np.isfinite(getattr(net, name))
            refuse(~finite, place, f"{name} is not a finite number")

    unknown_end = (net.from_index < 0) | (net.to_index < 0)
    refuse(unknown_end, branch, "A branch ends at a bus that is not in the network")
    refuse(net.from_bus == net.to_bus, branch, "A branch joins a bus to itself")
    refuse(net.tap <= 0, branch, "A tap ratio must be positive (1 for a line)")
    no_impedance = np.hypot(net.r, net.x) < ZERO_IMPEDANCE
    refuse(
        net.in_service & no_impedance,
        branch,
        "A branch in service has zero impedance; merge its two buses, or give it a small "
        "reactance such as 1e-4 pu",
    )

    unknown_bus = net.find_buses(net.gen_bus) < 0
    refuse(unknown_bus, generator, "A generator is at a bus that is not in the network")
    refuse(net.gen_in_service & (net.gen_vm <= 0), generator, "A set voltage must be positive")
    net.bus_index(net.area_references)  # raises if one is not a bus


def bus_list(name: str, buses: Any) -> list[int]:
    """Read an option that lists bus numbers. Text, masks and lone numbers could be misread."""
    if isinstance(buses, Iterable) and not isinstance(buses, str):
        listed = list(buses)
        if as_array(name, listed).dtype.kind in "iuf":
            return listed
    raise InputError(f"{name} must list bus numbers, such as [2, 6], and not {buses!r}.")
