"""How a feeder's elements are wired together: its nodes' currents, its terminals and branches."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, IntArray
from sepy.feeders.parts import Element, bus_of, phase_of
from sepy.linalg.graph import connected_components


class Conductors:
    """The points at which elements are connected, numbered through all the elements.

    Attributes
    ----------
    first : ndarray
        The first conductor of each element.
    element, node : ndarray
        The element and the node of each conductor.
    path_start : ndarray
        For each conductor, the first one on its path through the element.
    """

    def __init__(self, elements: Sequence[Element], index: dict[str, int]) -> None:
        self._elements = elements
        self._n_nodes = len(index)
        self._sizes = np.array([len(element.nodes) for element in elements])
        self.first = np.cumsum(self._sizes) - self._sizes
        self.element = np.repeat(np.arange(len(elements)), self._sizes)
        self.node = np.array([index[node] for element in elements for node in element.nodes])
        paths = np.array([k for nodes, _, paths in elements for k in paths or range(len(nodes))])
        _, starts, path = np.unique(
            self.element * (paths.max() + 1) + paths, return_index=True, return_inverse=True
        )
        self.path_start = starts[path]

    def currents(self) -> sparse.csr_array:
        """Return the matrix that turns node voltages into the current into each conductor."""
        # A conductor's row of its element's Y has an entry for each conductor of that element.
        lengths = self._sizes[self.element]
        row_start = np.concatenate([[0], np.cumsum(lengths)])
        offsets = np.repeat(self.first[self.element] - row_start[:-1], lengths)
        columns = self.node[np.arange(row_start[-1]) + offsets]
        values = np.concatenate([element.Y.ravel() for element in self._elements])
        return sparse.csr_array((values, columns, row_start), (len(self.node), self._n_nodes))


class Wiring:
    """The currents of a feeder's passive elements, as rows ``y`` in ``I = y V``.

    A terminal, such as ``632.1-671``, is the way from a node into all the elements that join its
    bus to one other bus. A branch is a set of terminals between which power passes: one conductor
    of a line, or the coupled windings of a transformer.

    Attributes
    ----------
    ybus : sparse array, shape (nodes and neutrals, nodes and neutrals)
    terminal_currents : sparse array, shape (terminals, nodes and neutrals)
    terminals : list of str
    terminal_node : ndarray
    from_ends, to_ends : sparse array, shape (branches, terminals)
        Ones at the terminals that make up each end of each branch.
    branch_labels : tuple of str
    """

    def __init__(self, elements: Sequence[Element], index: dict[str, int], n_phases: int) -> None:
        """``index`` numbers the ``n_phases`` nodes first, and then the neutrals."""
        names = list(index)
        bus_numbers: dict[str, int] = {}
        bus = np.array([bus_numbers.setdefault(bus_of(name), len(bus_numbers)) for name in names])
        buses = list(bus_numbers)

        conductors = Conductors(elements, index)
        currents = conductors.currents()
        everyone = np.arange(len(conductors.node))
        self.ybus = summing(conductors.node, everyone, (len(names), len(everyone))) @ currents

        far, joins_two = _far_buses(conductors, bus)
        metered = np.flatnonzero(joins_two & (conductors.node < n_phases))
        firsts, terminal = _number_in_order(conductors.node[metered] * len(buses) + far[metered])
        self.terminal_currents = summing(terminal, metered, (len(firsts), len(everyone))) @ currents
        self.terminal_node = conductors.node[metered[firsts]]
        terminal_far = far[metered[firsts]]
        pairs = zip(self.terminal_node.tolist(), terminal_far.tolist(), strict=True)
        self.terminals = [f"{names[node]}-{buses[other]}" for node, other in pairs]

        # Each terminal is joined to the first one on the same path. A branch starts at its first.
        path_firsts, path = _number_in_order(conductors.path_start[metered])
        leader = connected_components(len(firsts), terminal, terminal[path_firsts][path])
        at_to_end = terminal_far != terminal_far[leader]
        leaders = np.unique(leader[at_to_end])
        at_from_end = ~at_to_end & np.isin(leader, leaders)
        branch = np.searchsorted(leaders, leader)
        shape = (len(leaders), len(firsts))
        self.from_ends = summing(branch[at_from_end], np.flatnonzero(at_from_end), shape)
        self.to_ends = summing(branch[at_to_end], np.flatnonzero(at_to_end), shape)

        labels = [self.terminals[k] for k in leaders.tolist()]
        for k in np.flatnonzero(np.diff(self.from_ends.indptr) > 1).tolist():  # as "632.1.2.3-633"
            nodes = self.terminal_node[self.from_ends[[k]].indices]
            phases = ".".join(phase_of(names[node]) for node in nodes)
            labels[k] = f"{buses[bus[nodes[0]]]}.{phases}-{buses[terminal_far[leaders[k]]]}"
        self.branch_labels = tuple(labels)


def summing(rows: IntArray, columns: IntArray, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the matrix that adds entry ``columns[k]`` of a vector into entry ``rows[k]``."""
    order = np.argsort(rows, kind="stable")
    row_start = np.searchsorted(rows[order], np.arange(shape[0] + 1))
    return sparse.csr_array((np.ones(len(rows)), columns[order], row_start), shape)


def _far_buses(conductors: Conductors, bus: IntArray) -> tuple[IntArray, BoolArray]:
    """Return the other bus of each conductor's element, and whether there is exactly one."""
    own = bus[conductors.node]
    lowest = np.minimum.reduceat(own, conductors.first)[conductors.element]
    highest = np.maximum.reduceat(own, conductors.first)[conductors.element]
    between = (own != lowest) & (own != highest)
    has_third = np.logical_or.reduceat(between, conductors.first)[conductors.element]
    return lowest + highest - own, (lowest != highest) & ~has_third


def _number_in_order(keys: IntArray) -> tuple[IntArray, IntArray]:
    """Number the distinct keys as they appear. Return their first places, and the numbers."""
    _, firsts, rank = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[rank]
