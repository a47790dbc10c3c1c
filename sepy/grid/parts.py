"""A part of a network, as a network of its own."""

import numpy as np

from sepy._frozen import BoolArray
from sepy.grid.network import BusType, Network
from sepy.grid.validation import TABLES


def cut_out(net: Network, buses: BoolArray, slack: BoolArray, branches: BoolArray) -> Network:
    """Return the network of some buses and branches, with the given buses as its slack buses.

    A bus that loses a live branch gets a generator with no output, which stands for the rest of
    the grid. Otherwise a passive bus on the boundary would pass for a zero injection.
    """
    generators = buses[net.find_buses(net.gen_bus)]
    kept_rows = {"bus_ids": buses, "from_bus": branches, "gen_bus": generators}
    columns = {}
    for first_column, kept in kept_rows.items():
        for key in (first_column, *TABLES[first_column]):
            columns[key] = getattr(net, key)[kept]

    # The whole grid's slack becomes an ordinary generator bus, unless it is chosen again.
    types = np.where(net.bus_types == BusType.SLACK, BusType.PV, net.bus_types)
    types = np.where(slack, BusType.SLACK, types)
    columns["bus_types"] = types[buses]

    cut = net.live_branches & ~branches
    ends_of_cut = np.concatenate([net.from_bus[cut], net.to_bus[cut]])
    boundary = np.intersect1d(ends_of_cut, net.bus_ids[buses])
    columns["gen_bus"] = np.concatenate([columns["gen_bus"], boundary])
    idle_generator = {"gen_p": 0, "gen_q": 0, "gen_vm": 1, "gen_in_service": True}
    for key, value in idle_generator.items():
        added = np.full(len(boundary), value)
        columns[key] = np.concatenate([columns[key], added])

    names: tuple[str, ...] = ()
    if net.bus_names:
        names = tuple(net.bus_names[k] for k in np.flatnonzero(buses))
    return net.replace(bus_names=names, area_references=(), **columns)
