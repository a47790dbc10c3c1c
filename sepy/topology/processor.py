"""The topology processor: from nodes and switches to buses and branches."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, IntArray, Tabular
from sepy.grid import BusType, Network
from sepy.grid.admittance import pi_model
from sepy.grid.validation import TABLES
from sepy.metering import Plan, Scan
from sepy.metering.kinds import I_ANGLE, I_MAG, NO_BUS, THETA, Q
from sepy.metering.plan import Location
from sepy.topology.switches import NodeBreakerNetwork, members_of

if TYPE_CHECKING:
    import pandas as pd

_NOT_NOISE = 3.0  # sigmas, beyond which a meter shows that its feeder carries something


@dataclass(frozen=True, eq=False, repr=False)
class BusBranchModel(Tabular):
    """The result of `process_topology`.

    Attributes
    ----------
    network : Network
        Each bus has the lowest number among its nodes. The branches keep their order, less any
        that are `bypassed`.
    scan : Scan or None
    nodes : dict
        The nodes of each bus.
    sources : dict
        For each label of ``scan``, the labels of the node-level measurements that it came from.
    unused : tuple of str
        Node-level measurements with no place in the model: the flows in switches and in bypassed
        branches, and injections that are only a part of their bus's.
    bypassed : tuple of str
        The branches, labelled by node, that have both ends on one bus. Only their shunts remain.
    """

    network: Network
    scan: Any
    nodes: dict[int, tuple[int, ...]]
    sources: dict[str, tuple[str, ...]]
    unused: tuple[str, ...]
    bypassed: tuple[str, ...] = ()

    def summary(self) -> str:
        """Describe the model in one line."""
        text = f"Bus-branch model: {self.network.n_bus} buses"
        if self.scan is not None:
            text += f", {len(self.scan)} measurements ({len(self.unused)} unused)"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return the nodes of each bus, and whether it is energised."""
        import pandas as pd

        members = [", ".join(map(str, nodes)) for nodes in self.nodes.values()]
        table = {"nodes": members, "energised": self.network.energised}
        return pd.DataFrame(table, pd.Index(list(self.nodes), name="bus"))


def process_topology(grid: NodeBreakerNetwork, scan: Scan | None = None) -> BusBranchModel:
    """Merge the nodes that closed switches join into buses, and move the measurements to them.

    A bus is a connected component of the graph of closed switches. Its injection is the sum of its
    nodes', so it is measured only if every node with a load or a generator is::

        z_bus = sum(z_node),        sigma_bus**2 = sum(sigma_node**2)

    A node with no load in the network, whose meter reads more than noise, is given that load.
    A line that is open at one end ends at a zero-injection bus of its own, and is still charged.
    Estimate with ``zero_injections=True``.

    Parameters
    ----------
    grid : NodeBreakerNetwork
    scan : Scan, optional
        Labelled by node.

    Returns
    -------
    BusBranchModel

    Raises
    ------
    InputError
        If a measurement does not fit the nodes.

    Examples
    --------
    >>> model = process_topology(sepy.cases.ieee14_substations())
    >>> bool(abs(model.network.ybus - sepy.cases.ieee14().ybus).max() < 1e-12)
    True
    """
    require_type("grid", grid, NodeBreakerNetwork)
    require_type("scan", scan, Scan, optional=True)
    _, _, closed = grid._table
    bus_of = grid._groups(closed)  # the bus of each node
    members = members_of(grid.nodes.bus_ids, bus_of)
    is_bypassed = bus_of[grid.nodes.from_index] == bus_of[grid.nodes.to_index]
    bypassed = tuple(grid.nodes.branch_labels[k] for k in np.flatnonzero(is_bypassed))
    if scan is None:
        net = _merge_nodes(grid.nodes, bus_of, is_bypassed)
        return BusBranchModel(net, None, members, {}, (), bypassed)

    where = scan.plan.locate(grid.as_branches())
    nodes = _with_metered_loads(grid.nodes, scan, where)
    net = _merge_nodes(nodes, bus_of, is_bypassed)

    # The place of each branch in the new network. A bypassed one has none, and nor has a switch.
    new_branch = np.full(nodes.n_branch + len(grid.switches), -1)
    new_branch[np.flatnonzero(~is_bypassed)] = np.arange(net.n_branch)
    groups = _group_measurements(nodes, scan.plan, where, bus_of, new_branch)
    merged = _merge_measurements(net, scan, where, bus_of, new_branch, groups)

    sources = {}
    for label, group in zip(merged.labels, groups, strict=True):
        sources[label] = tuple(scan.labels[i] for i in group)
    placed = {i for group in groups for i in group}
    unused = tuple(label for i, label in enumerate(scan.labels) if i not in placed)
    return BusBranchModel(net, merged, members, sources, unused, bypassed)


def _is_injection(plan: Plan, where: Location) -> BoolArray:
    return (where.branch < 0) & (plan.codes > THETA)


def _with_metered_loads(nodes: Network, scan: Scan, where: Location) -> Network:
    """Give a load to each node that has none, though its meter shows that something flows.

    Otherwise it would be held at zero, or left out of its bus's injection.
    """
    codes = scan.plan.codes
    flowing = np.abs(scan.values) > _NOT_NOISE * scan.sigmas
    unexpected = _is_injection(scan.plan, where) & ~has_injection(nodes)[where.bus]
    rows = np.flatnonzero(unexpected & flowing & (codes != I_ANGLE))
    if len(rows) == 0:
        return nodes

    load_p = nodes.load_p.copy()
    load_q = nodes.load_q.copy()
    for i in rows[np.argsort(-codes[rows], kind="stable")]:  # powers last, so that they prevail
        node = where.bus[i]
        if codes[i] >= I_MAG:
            load_p[node] = abs(scan.values[i])  # a current gives only a rough size
        elif codes[i] == Q:
            load_q[node] = -scan.values[i]
        else:
            load_p[node] = -scan.values[i]
    return nodes.replace(load_p=load_p, load_q=load_q)


def _merge_nodes(nodes: Network, bus_of: IntArray, is_bypassed: BoolArray) -> Network:
    """Add up loads and shunts, and take the rest of a bus's data from its lowest node."""
    buses, position = np.unique(bus_of, return_inverse=True)
    lowest = nodes.find_buses(buses)
    columns = {key: getattr(nodes, key)[lowest] for key in TABLES["bus_ids"]}
    for key in ("load_p", "load_q", "shunt_g", "shunt_b"):
        columns[key] = np.bincount(position, getattr(nodes, key))
    for kind in (BusType.PQ, BusType.PV, BusType.SLACK):  # the last of these prevails
        columns["bus_types"][position[nodes.bus_types == kind]] = kind

    # With one voltage at both ends, a branch draws its four admittances' sum, as a shunt does.
    for k in np.flatnonzero(is_bypassed & nodes.in_service):
        series = 1 / np.array([nodes.r[k] + 1j * nodes.x[k]])
        ratio = np.array([nodes.tap[k] * np.exp(1j * nodes.shift[k])])
        shunt = pi_model(series, nodes.b[[k]], ratio).sum()
        shunt += nodes.shunt_from[k] + nodes.shunt_to[k]
        bus = position[nodes.from_index[k]]
        columns["shunt_g"][bus] += shunt.real
        columns["shunt_b"][bus] += shunt.imag

    for key in TABLES["from_bus"]:
        columns[key] = getattr(nodes, key)[~is_bypassed]
    columns["from_bus"] = bus_of[nodes.from_index[~is_bypassed]]
    columns["to_bus"] = bus_of[nodes.to_index[~is_bypassed]]
    for key in ("gen_bus", "area_references"):
        numbers = np.array(getattr(nodes, key), np.int64)
        columns[key] = bus_of[nodes.find_buses(numbers)]
    names = [nodes.bus_names[k] for k in lowest] if nodes.bus_names else ()
    return nodes.replace(bus_ids=buses, bus_names=names, **columns)


def _group_measurements(
    nodes: Network, plan: Plan, where: Location, bus_of: IntArray, new_branch: IntArray
) -> list[list[int]]:
    """List, for each measurement of the bus-branch model, the node-level ones that it adds up."""
    # A voltage, or a flow in a branch that remains, stands alone.
    is_voltage = plan.codes <= THETA
    is_flow = (where.branch >= 0) & (new_branch[where.branch] >= 0)
    groups = [[i] for i in np.flatnonzero(is_voltage | is_flow).tolist()]

    injections: dict[tuple[int, int], dict[int, list[int]]] = defaultdict(dict)
    for i in np.flatnonzero(_is_injection(plan, where)).tolist():
        node = where.bus[i]
        by_node = injections[bus_of[node], plan.codes[i]]
        by_node.setdefault(node, []).append(i)

    feeding = has_injection(nodes)
    for (bus, code), by_node in injections.items():
        needed = np.flatnonzero(feeding & (bus_of == bus)).tolist()
        if not all(node in by_node for node in needed):
            continue
        parts = sorted(by_node)
        if code in (I_MAG, I_ANGLE):  # polar currents do not add up, so one must be all of it
            parts = needed or parts
            if len(parts) > 1:
                continue
        # Where every part is measured twice, so is the bus.
        for group in zip(*(by_node[node] for node in parts), strict=False):
            groups.append(list(group))
    return sorted(groups)


def _merge_measurements(
    net: Network,
    scan: Scan,
    where: Location,
    bus_of: IntArray,
    new_branch: IntArray,
    groups: list[list[int]],
) -> Scan:
    """Return the scan on the buses, with one measurement for each group."""
    plan = scan.plan
    values = [scan.values[group].sum() for group in groups]
    sigmas = [np.linalg.norm(scan.sigmas[group]) for group in groups]
    names = []
    if plan.names:
        for group in groups:
            names.append("+".join(plan.names[i] for i in group if plan.names[i]))

    # The first of each group says what is measured, and where.
    first = np.array([group[0] for group in groups], np.int64)
    is_flow = where.branch[first] >= 0
    flows = first[is_flow]
    k = new_branch[where.branch[flows]]
    far = np.full(len(groups), NO_BUS)
    far[is_flow] = np.where(where.at_from[flows], net.to_bus[k], net.from_bus[k])
    circuits = np.zeros(len(groups), np.int64)
    circuits[is_flow] = net.circuits[k]

    buses = bus_of[where.bus[first]]
    merged = Plan(plan.codes[first], buses, sigmas, to_buses=far, circuits=circuits, names=names)
    return Scan(merged, values)


def has_injection(net: Network) -> BoolArray:
    """Mark the buses, or nodes, that have a load or a generator, energised or not."""
    generating = np.isin(net.bus_ids, net.gen_bus[net.gen_in_service])
    return generating | (net.load_p != 0) | (net.load_q != 0) | (net.bus_types == BusType.SLACK)
