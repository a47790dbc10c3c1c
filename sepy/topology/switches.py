"""A network at the level of its substations: nodes, and the switches between them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, IntArray, Tabular
from sepy.errors import InputError, name_some
from sepy.grid import Network
from sepy.grid.validation import TABLES
from sepy.linalg.graph import connected_components

if TYPE_CHECKING:
    import pandas as pd


class Switch(NamedTuple):
    """A circuit breaker or disconnector between two nodes."""

    from_node: int
    to_node: int
    closed: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class NodeBreakerNetwork(Tabular):
    """A network at the level of its substations: nodes, with branches and switches between them.

    Measurements are labelled by node: ``V(401)``, ``P(401)``, and ``P(401-402)`` for the flow in a
    branch or a switch.

    Parameters
    ----------
    nodes : Network
        Its "buses" are the nodes, with their loads, generators and shunts. Its branches are the
        lines and transformers.
    switches : dict
        For each name, a `Switch` or the tuple ``(from_node, to_node, closed)``.

    Examples
    --------
    >>> from sepy.topology import process_topology
    >>> grid = sepy.cases.ieee14_substations()
    >>> process_topology(grid).network.n_bus
    14
    >>> process_topology(grid.with_switches({"6:section": False})).nodes[601]
    (601, 605, 606, 607)
    """

    nodes: Network
    switches: dict[str, Switch]

    def __post_init__(self) -> None:
        require_type("nodes", self.nodes, Network)
        require_type("switches", self.switches, Mapping)
        switches = {}
        for name, given in self.switches.items():
            if not (isinstance(given, tuple | list) and len(given) in (2, 3)):
                raise InputError(f"Switch {name} must be (from_node, to_node, closed): {given!r}.")
            one, other, closed = Switch(*given)
            require_type(f"The status of switch {name}", closed, bool, optional=False)
            both_known = np.isin([one, other], self.nodes.bus_ids).all()
            if one == other or not both_known or closed is None:
                raise InputError(f"Switch {name} must join two nodes, open or closed: {given!r}.")
            switches[str(name)] = Switch(int(one), int(other), bool(closed))
        self.__dict__["switches"] = switches
        super().__post_init__()

    def with_switches(self, statuses: Mapping[str, bool]) -> "NodeBreakerNetwork":
        """Return a copy with some switches operated, as in ``{"6:section": False}`` to open one."""
        require_type("statuses", statuses, Mapping)
        unknown = [name for name in statuses if name not in self.switches]
        if unknown:
            raise InputError(f"There is no switch {name_some(unknown)}.")
        changed = {name: self.switches[name]._replace(closed=on) for name, on in statuses.items()}
        return replace(self, switches=self.switches | changed)

    @cached_property
    def _table(self) -> tuple[IntArray, IntArray, BoolArray]:
        """The from nodes, the to nodes and the statuses of the switches."""
        table = np.array(list(self.switches.values()), np.int64).reshape(-1, 3)
        return table[:, 0], table[:, 1], table[:, 2].astype(bool)

    def _groups(self, joining: BoolArray) -> IntArray:
        """Give each node the lowest number among the nodes that these switches join it to."""
        nodes = self.nodes
        from_node, to_node, _ = self._table
        f = nodes.find_buses(from_node[joining])
        t = nodes.find_buses(to_node[joining])
        part = connected_components(nodes.n_bus, f, t)

        lowest = np.full(nodes.n_bus, nodes.bus_ids.max())
        np.minimum.at(lowest, part, nodes.bus_ids)
        return lowest[part]

    @cached_property
    def substations(self) -> dict[int, tuple[int, ...]]:
        """The nodes that switches could join, under the lowest of their numbers."""
        all_closed = np.ones(len(self.switches), bool)
        return members_of(self.nodes.bus_ids, self._groups(all_closed))

    def as_branches(self, x: float = 1e-6) -> Network:
        """Return the nodes with each switch as a branch of reactance ``x``, after the real ones.

        Its power flow gives a true state, switch flows included, from which to `simulate` a scan.
        """
        one, other, closed = self._table
        own: dict[str, Any] = {
            "from_bus": one,
            "to_bus": other,
            "x": x,
            "tap": 1.0,
            "in_service": closed,
        }
        columns = {}
        for key in ("from_bus", *TABLES["from_bus"]):
            of_switches = np.broadcast_to(own.get(key, 0), len(one))
            columns[key] = np.concatenate([getattr(self.nodes, key), of_switches])
        return self.nodes.replace(**columns)

    def summary(self) -> str:
        """Describe the network in one line."""
        return (
            f"Node-breaker network: {len(self.substations)} substations, {self.nodes.n_bus} nodes, "
            f"{len(self.switches)} switches, {self.nodes.n_branch} branches"
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of switches."""
        import pandas as pd

        names = pd.Index(list(self.switches), name="switch")
        return pd.DataFrame(list(self.switches.values()), names, list(Switch._fields))


def members_of(nodes: IntArray, group: IntArray) -> dict[int, tuple[int, ...]]:
    """List the nodes of each group, with both in ascending order."""
    members: dict[int, list[int]] = {}
    for key, node in sorted(zip(group.tolist(), nodes.tolist(), strict=True)):
        members.setdefault(key, []).append(node)
    return {key: tuple(inside) for key, inside in members.items()}
