"""Where two databases of one grid disagree."""

from typing import NamedTuple

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import FloatArray, IntArray
from sepy.errors import InputError, name_some, warn
from sepy.grid import Network
from sepy.parameters.unknowns import NAMES, Unknowns

_COMPARED = (*NAMES, "shift")


class Dispute(NamedTuple):
    """The parameters of one branch on which the databases differ, and their values in each."""

    unknowns: Unknowns
    first: FloatArray
    second: FloatArray


Disputes = dict[int, Dispute]  # by the position of the branch


def find_disputes(first: Network, second: Network) -> Disputes:
    """Match the branches of two databases, and list the values that differ."""
    match = _match_branches(first, second)
    if not _same_shunts(first, second, match):
        warn("The databases also differ in their shunts. Those of the first are kept.")

    # A row for each parameter, and a column for each branch.
    in_first = np.array([getattr(first, name) for name in _COMPARED])
    in_second = np.array([getattr(second, name)[match] for name in _COMPARED])
    differ = ~np.isclose(in_first, in_second, rtol=1e-9, atol=1e-12)

    disputes = {}
    for k in np.flatnonzero(differ.any(axis=0)).tolist():
        rows = np.flatnonzero(differ[:, k])
        unknowns = tuple((k, _COMPARED[j]) for j in rows)
        disputes[k] = Dispute(unknowns, in_first[rows, k], in_second[rows, k])
    return disputes


def _match_branches(first: Network, second: Network) -> IntArray:
    """Return the position in the second database of each branch, if the two are of one grid."""
    require_type("first", first, Network)
    require_type("second", second, Network)
    if first.base_mva != second.base_mva:
        raise InputError(f"The bases differ: {first.base_mva} and {second.base_mva} MVA.")
    lone_buses = set(first.bus_ids.tolist()) ^ set(second.bus_ids.tolist())
    if lone_buses:
        raise InputError(f"Only one of the databases has bus {name_some(sorted(lone_buses))}.")

    ours = _branch_keys(first)
    theirs = _branch_keys(second)
    alone = [first.branch_labels[k] for key, k in ours.items() if key not in theirs]
    alone += [second.branch_labels[k] for key, k in theirs.items() if key not in ours]
    if alone:
        raise InputError(f"Only one of the databases has branch {name_some(alone)}.")
    match = np.array([theirs[key] for key in ours], np.int64)

    labels = np.array(first.branch_labels)
    other_status = first.in_service != second.in_service[match]
    if other_status.any():
        raise InputError(
            f"The databases differ on the status of {name_some(labels[other_status])}."
        )
    turned = first.from_bus != second.from_bus[match]
    has_tap = (second.tap != 1) | (second.shift != 0)
    other_end = turned & has_tap[match]
    if other_end.any():
        raise InputError(
            f"The databases put the tap of {name_some(labels[other_end])} at opposite ends."
        )
    return match


def _same_shunts(first: Network, second: Network, match: IntArray) -> bool:
    buses = second.bus_index(first.bus_ids)
    at_buses = [second.shunt_g[buses], second.shunt_b[buses]]

    at_ends = np.array([second.shunt_from[match], second.shunt_to[match]])
    turned = first.from_bus != second.from_bus[match]
    at_ends = np.where(turned, at_ends[::-1], at_ends)

    same_at_buses = np.allclose([first.shunt_g, first.shunt_b], at_buses)
    return same_at_buses and np.allclose([first.shunt_from, first.shunt_to], at_ends)


def _branch_keys(net: Network) -> dict[tuple[int, ...], int]:
    """Find each branch's position by its two buses, the lower first, and its circuit."""
    low, high = np.sort([net.from_bus, net.to_bus], axis=0).tolist()
    keys = zip(low, high, np.maximum(net.circuits, 1).tolist(), strict=True)
    return {key: k for k, key in enumerate(keys)}
