"""A feeder's circuit equations. Every current, and every constraint, is a row ``y`` in ``y V``."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, ComplexArray, IntArray
from sepy.errors import InputError
from sepy.feeders.neutrals import all_voltages
from sepy.feeders.parts import BALANCED, GROUND, Element, Load, Source, bus_of
from sepy.feeders.wiring import Wiring, summing
from sepy.linalg.graph import connected_components

_SOURCE_PLACES = ("source zero sequence", "source negative sequence", "source angle")


class Circuit:
    """The rows of a feeder's currents, over the voltages of its nodes.

    A node that the elements or loads name, but that is not among ``nodes``, is a neutral. It is
    eliminated.

    Attributes
    ----------
    places : tuple of str
        The name of each row: the nodes, the terminals such as ``632.1-671``, and then the rest.
    measurable : dict
        The row of each node and terminal.
    currents : sparse array, shape (places, nodes)
        The injection at each node, the current into each terminal, the sum of the injections of
        each delta load, the source's two departures from balance, and last the source's voltage,
        turned to be real.
    term_sizes : ndarray
        The sum of the sizes of the admittances in each row.
    node_of : ndarray
        The node at which each row is measured.
    zeros : ndarray
        The rows that are always zero.
    loaded : ndarray of bool
        The nodes with a load or generator.
    load_group : ndarray
        For each node, the first of those that loads join it to.
    delta_groups : ndarray
        The groups whose loads return no current to the ground or a neutral.
    drawn : sparse array, shape (nodes, loads)
        Turns the loads' currents into the current drawn from each node.
    across : sparse array, shape (loads, nodes)
        Turns the nodes' voltages into the voltage across each load.
    behind : sparse array, shape (3, nodes)
        Turns them into the voltages ``V + Z I`` behind the source's impedance.
    """

    def __init__(
        self,
        nodes: Sequence[str],
        elements: Sequence[Element],
        loads: Sequence[Load],
        source: Source,
    ) -> None:
        n = len(nodes)
        names = list(dict.fromkeys([*nodes, *(node for own in elements for node in own.nodes)]))
        index = {name: k for k, name in enumerate(names)}
        self.wiring = wiring = Wiring(elements, index, n)
        self.source_nodes = np.array([index[node] for node in source.nodes])

        incidence, group, grounded = _connect(loads, index)
        self.drawn = incidence[:, :n].T.tocsr()
        self.loaded = np.diff(self.drawn.indptr) > 0
        self.load_group = group[:n]
        if self.loaded[self.source_nodes].any():
            raise InputError(
                f"There is a load at the source's bus {bus_of(source.nodes[0])}. Put a short line "
                "between them."
            )

        self.ybus = wiring.ybus
        self.across = incidence
        terminals = wiring.terminal_currents
        if len(names) > n:
            expand = all_voltages(names, n, wiring.ybus, group, grounded)
            self.ybus = wiring.ybus[:n] @ expand
            self.across = incidence @ expand
            terminals = terminals @ expand

        returns = grounded[:n] | np.isin(group[:n], group[n:])
        in_delta = np.flatnonzero(self.loaded & ~returns)
        self.delta_groups, delta = np.unique(group[in_delta], return_inverse=True)
        deltas = summing(delta, in_delta, (len(self.delta_groups), n))

        at_source = summing(np.arange(3), self.source_nodes, (3, n))
        self.behind = at_source + sparse.csr_array(source.Z) @ self.ybus[self.source_nodes]
        sequences = sparse.csr_array(_sequence_rows(source)) @ self.behind
        rows = [self.ybus, terminals, deltas @ self.ybus, sequences]
        self.currents = sparse.vstack(rows, format="csr")
        # Each row's terms before they cancel, which they do already in a sum of rows.
        at_nodes = abs(self.ybus).sum(axis=1)
        sizes = [
            at_nodes,
            abs(terminals).sum(axis=1),
            deltas @ at_nodes,
            abs(sequences).sum(axis=1),
        ]
        self.term_sizes = np.concatenate(sizes)

        measurable = [*nodes, *wiring.terminals]
        self.measurable = {name: k for k, name in enumerate(measurable)}
        members = np.split(deltas.indices, deltas.indptr[1:])[:-1]
        sums = ["+".join(nodes[k] for k in own) for own in members]
        self.places = (*measurable, *sums, *_SOURCE_PLACES)
        self.node_of = np.concatenate(
            [np.arange(n), wiring.terminal_node, self.delta_groups, self.source_nodes]
        )
        unloaded = ~self.loaded
        unloaded[self.source_nodes] = False
        balances = np.arange(len(measurable), len(self.places) - 1)
        self.zeros = np.concatenate([np.flatnonzero(unloaded), balances])

    def end_nodes(self, ends: sparse.csr_array) -> IntArray:
        """Return the first node at one end of each branch."""
        return self.wiring.terminal_node[ends.indices[ends.indptr[:-1]]]

    def terminal_powers(self, V: ComplexArray) -> ComplexArray:
        """Return the power into each terminal."""
        powers = V[self.node_of] * np.conj(self.currents @ V)
        return powers[len(V) : len(self.measurable)]


def _sequence_rows(source: Source) -> ComplexArray:
    """Return the rows that give the zero, negative and positive sequences of three voltages."""
    to_real = abs(source.voltage) / source.voltage
    return np.array([np.ones(3), BALANCED, BALANCED.conj() * to_real], complex) / 3


def _connect(
    loads: Sequence[Load], index: dict[str, int]
) -> tuple[sparse.csr_array, IntArray, BoolArray]:
    """Return the loads' incidence matrix, each node's group, and whether that group is grounded."""
    shape = (len(loads), len(index))
    node = np.array([index[load.node] for load in loads], np.int64)
    other = np.array([-1 if load.other == GROUND else index[load.other] for load in loads], int)
    between = np.flatnonzero(other >= 0)
    incidence = summing(np.arange(len(loads)), node, shape) - summing(
        between, other[between], shape
    )
    group = connected_components(len(index), node[between], other[between])
    return incidence, group, np.isin(group, group[node[other < 0]])
