"""Branch parameters as unknowns: choosing them, and reading and changing their values."""

from collections.abc import Iterable, Sequence

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import FloatArray
from sepy.errors import InputError
from sepy.grid import Network

NAMES = ("r", "x", "b", "tap")
Unknown = tuple[int, str]  # the position of a branch, and the name of one of its parameters
Unknowns = tuple[Unknown, ...]
Names = str | Iterable[str]


def listed(argument: str, names: Names) -> list[str]:
    """Read an argument that is one name, or several."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    found = list(names) if several else [names]
    for name in found:
        require_type(f"Each of {argument}", name, str)
    return [str(name) for name in found]


def check_names(parameters: Names) -> tuple[str, ...]:
    """Return the names of the parameters asked for, in the order of `NAMES`."""
    asked = set(listed("parameters", parameters))
    if not asked or asked - set(NAMES):
        raise InputError(f"parameters must be some of {', '.join(NAMES)}, not {parameters!r}.")
    return tuple(name for name in NAMES if name in asked)


def live_branch(net: Network, label: str) -> int:
    """Return the position of a branch, which must be in service."""
    k = net.branch_index(label)
    if not net.live_branches[k]:
        raise InputError(f"Branch {label} is out of service, so no measurement depends on it.")
    return k


def unknowns_of(net: Network, k: int, names: Iterable[str]) -> Unknowns:
    """Keep the parameters that a branch of this kind has.

    A resistance or a phase shift of exactly zero is a modelling choice. A transformer off its
    nominal ratio gains no charging, and a line with charging gains no tap.
    """
    nominal = net.tap[k] == 1
    charged = net.b[k] != 0
    has = {
        "r": net.r[k] != 0,
        "x": True,
        "b": nominal or charged,
        "tap": not (nominal and charged),
        "shift": net.shift[k] != 0,
    }
    return tuple((k, name) for name in names if has[name])


def chosen_unknowns(net: Network, label: str, parameters: Names | None) -> Unknowns:
    """Return exactly the parameters asked for, or by default the series impedance."""
    k = live_branch(net, label)
    if parameters is None:
        return unknowns_of(net, k, ("r", "x"))
    return tuple((k, name) for name in check_names(parameters))


def label_of(net: Network, unknown: Unknown) -> str:
    """Write a parameter as ``x(7-9)``."""
    k, name = unknown
    return f"{name}({net.branch_labels[k]})"


def values_of(net: Network, unknowns: Sequence[Unknown]) -> FloatArray:
    """Read these parameters from a network."""
    return np.array([getattr(net, name)[k] for k, name in unknowns])


def with_values(net: Network, unknowns: Sequence[Unknown], values: FloatArray) -> Network:
    """Return a copy of a network with these parameters changed."""
    columns = {name: getattr(net, name).copy() for _, name in unknowns}
    for (k, name), value in zip(unknowns, values, strict=True):
        columns[name][k] = value
    return net.replace(**columns) if columns else net


def scales_of(net: Network, unknowns: Sequence[Unknown]) -> FloatArray:
    """Return the size against which a change in each parameter counts as large."""
    impedance = np.hypot(net.r, net.x)
    sizes = {
        "r": impedance,  # not r itself, which may be zero
        "x": impedance,
        "b": np.maximum(abs(net.b), 0.1),
        "tap": net.tap / 5,  # about the range of a tap changer
        "shift": np.full(net.n_branch, 0.2),  # radians
    }
    return np.array([sizes[name][k] for k, name in unknowns])
