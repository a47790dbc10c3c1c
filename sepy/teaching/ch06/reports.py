"""The local level of chapter 6: what the areas measure, and what they report."""

import warnings
from collections.abc import Hashable

import numpy as np

import sepy
from sepy.estimation import Estimate
from sepy.hierarchy import Split
from sepy.teaching.ch05.boundary import Boundary, boundary_correlations, gather


def local_level(
    net: sepy.Network, scan: sepy.Scan
) -> tuple[Split, dict[Hashable, Estimate], Boundary]:
    """Return the split, the areas' cleaned estimates, and their messages with full covariances.

    An area's doubts about its own measurements are not in its message, so they are not shown.
    """
    split = sepy.split_network(net, scan, net.areas)
    local: dict[Hashable, Estimate] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sepy.SepyWarning)
        for part in split.areas:
            local[part.name] = sepy.eliminate_bad_data(part.network, part.scan)
    correlations = boundary_correlations(split, local)
    return split, local, gather(split, local)._replace(correlations=correlations)


def thinly_measured(net: sepy.Network) -> tuple[list[str], sepy.Plan]:
    """Return the tie lines, and a plan that has full redundancy only at the boundary.

    It measures every magnitude, both ends of the tie lines, the from ends of the inner branches,
    and the injections at the boundary buses.
    """
    is_tie = net.bus_areas[net.from_index] != net.bus_areas[net.to_index]
    boundary = np.concatenate([net.from_bus[is_tie], net.to_bus[is_tie]])
    plan = sepy.full_plan(net, both_ends=True)
    where = plan.locate(net)
    kept_at_buses = plan.is_kind("V") | np.isin(plan.buses, boundary)
    kept_on_branches = where.at_from | is_tie[where.branch]
    kept = np.where(where.branch >= 0, kept_on_branches, kept_at_buses)
    return [net.branch_labels[k] for k in np.flatnonzero(is_tie)], plan.select(kept)
