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
    rows = {"bus_ids": buses, "from_bus": branches, "gen_bus": buses[net.find_buses(net.gen_bus)]}
    columns = {
        key: getattr(net, key)[kept] for head, kept in rows.items() for key in (head, *TABLES[head])
    }
    types = np.where(net.bus_types == BusType.SLACK, BusType.PV, net.bus_types)
    columns["bus_types"] = np.where(slack, BusType.SLACK, types)[buses]

    cut = net.live_branches & ~branches
    edge = np.intersect1d(np.r_[net.from_bus[cut], net.to_bus[cut]], net.bus_ids[buses])
    columns["gen_bus"] = np.r_[columns["gen_bus"], edge]
    for key, value in {"gen_p": 0, "gen_q": 0, "gen_vm": 1, "gen_in_service": True}.items():
        columns[key] = np.r_[columns[key], np.full(len(edge), value)]
    names = tuple(net.bus_names[k] for k in np.flatnonzero(buses)) if net.bus_names else ()
    return net.replace(bus_names=names, area_references=(), **columns)
