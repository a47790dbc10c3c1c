"""The topological method: a spanning forest of full rank."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.linalg.graph import connected_components
from sepy.observability.linear import LinearModel
from sepy.observability.results import Step
from sepy.observability.side import Side


class Edge(NamedTuple):
    """Two nodes, and the branch that joins them."""

    near: int
    far: int
    branch: int


Chain = list[tuple[int, Edge]]  # rows, each with the edge that it moves to


class _Forest:
    """Rooted trees in which each edge belongs to one measurement."""

    def __init__(self) -> None:
        self.edges: dict[int, Edge] = {}
        self._up: dict[int, tuple[int, int]] = {}  # node -> (its parent, the edge's measurement)

    def _climb(self, node: int) -> tuple[int, set[int]]:
        """Return a node's root, and the rows on the way there."""
        path = set()
        while node in self._up:
            node, row = self._up[node]
            path.add(row)
        return node, path

    def loop(self, edge: Edge) -> set[int] | None:
        """Return the rows on the loop that an edge would close, or None if it closes none."""
        near_root, near_path = self._climb(edge.near)
        far_root, far_path = self._climb(edge.far)
        if near_root != far_root:
            return None
        return near_path ^ far_path  # what the two paths share is not on the loop

    def cut(self, row: int) -> None:
        """Take a measurement's edge away."""
        edge = self.edges.pop(row)
        near_is_child = self._up.get(edge.near) == (edge.far, row)
        child = edge.near if near_is_child else edge.far
        del self._up[child]

    def link(self, row: int, edge: Edge) -> None:
        """Hang one tree from another, reversing the pointers on the way to its old root."""
        self.edges[row] = edge
        node = edge.near
        pointer = (edge.far, row)
        while node in self._up:
            old_parent, old_row = self._up[node]
            self._up[node] = pointer
            pointer = (node, old_row)
            node = old_parent
        self._up[node] = pointer


def _find_chain(
    forest: _Forest, choices: dict[int, list[Edge]], new: int, exhausted: set[int]
) -> Chain:
    """Search breadth first for the moves that place a row. A shortest chain leaves a forest."""
    displaced_by: dict[int, tuple[int, Edge] | None] = {new: None}
    queue = deque([new])
    while queue:
        row = queue.popleft()
        for edge in choices[row]:
            loop = forest.loop(edge)
            if loop is None:  # a free edge: trace the moves back to the new row
                chain = [(row, edge)]
                move = displaced_by[row]
                while move is not None:
                    chain.append(move)
                    move = displaced_by[move[0]]
                return chain[::-1]
            # The row can have this edge if another on the loop moves elsewhere.
            for other in sorted(loop - exhausted):
                if other not in displaced_by:
                    displaced_by[other] = (row, edge)
                    queue.append(other)
    exhausted.update(displaced_by)  # these can only take each other's places, now and later
    return []


def spanning_forest(side: Side, rows: BoolArray) -> tuple[IntArray, list[Step]]:
    """Find a largest forest in which every branch is assigned a measurement of its own.

    1. Assign each flow to its branch, and each voltage to a branch from its bus to a datum node.
    2. Assign each injection to a branch at its bus that closes no loop. If there is none, search
       for a chain of exchanges that makes room. This is matroid intersection: it misses no forest.
    3. Discard the injections that reach out of their tree, with their branches, until none does.
       The trees are then the islands.

    References
    ----------
    Krumpholz, Clements and Davis (1980), "Power system observability: a practical algorithm using
    network topology", for the criterion.
    """
    linear = side.linear
    node, settled = _join_by_flows(linear, rows)
    forest, chains = _assign_injections(_choices(linear, rows, node))

    def trees(edges: dict[int, Edge]) -> IntArray:
        """Return the tree of each bus."""
        near = np.array([edge.near for edge in edges.values()], np.int64)
        far = np.array([edge.far for edge in edges.values()], np.int64)
        tree_of_node = connected_components(linear.n + 1, near, far)
        return tree_of_node[node[: linear.n]]

    # Step 3. To discard an injection splits its tree, so that others may then reach out.
    kept = forest.edges
    irrelevant = np.zeros(len(rows), bool)
    while True:
        reaching = rows & ~irrelevant & linear.spanning(trees(kept))
        if not reaching.any():
            break
        irrelevant |= reaching
        kept = {row: edge for row, edge in kept.items() if not irrelevant[row]}

    def record(edges: dict[int, Edge], **findings: object) -> Step:
        assigned = [_named(linear, row, linear.location.branch[row]) for row in settled]
        assigned += [_named(linear, row, edges[row].branch) for row in sorted(edges)]
        groups = linear.groups(trees(edges))
        return side.step(groups, None, forest=tuple(assigned), **findings)

    exchanges = []
    for chain in chains:
        exchanges.append(tuple(_named(linear, row, edge.branch) for row, edge in chain))
    discarded = linear.labels(irrelevant)
    steps = [record(forest.edges, exchanges=tuple(exchanges), discarded=discarded)]
    if discarded:
        steps.append(record(kept))
    return linear.groups(trees(kept)), steps


def _join_by_flows(linear: LinearModel, rows: BoolArray) -> tuple[IntArray, list[int]]:
    """Step 1: flows and voltages have no choice of branch, so what they join becomes one node.

    Return the node of each bus and, last, of the datum; and the rows that close no loop.
    """
    from scipy.cluster.hierarchy import DisjointSet

    datum = linear.n
    fixed = np.flatnonzero(rows & ~linear.injection)
    near = linear.location.bus[fixed]
    last_entry = linear.start[fixed + 1] - 1  # that of a flow's far bus
    far = np.where(linear.direct[fixed], datum, linear.buses[last_entry])
    node = connected_components(datum + 1, near, far)

    joined = DisjointSet(range(datum + 1))
    settled = []
    for row, one, other in zip(fixed.tolist(), near.tolist(), far.tolist(), strict=True):
        if joined.merge(one, other):
            settled.append(row)
    return node, settled


def _choices(linear: LinearModel, rows: BoolArray, node: IntArray) -> dict[int, list[Edge]]:
    """Return, for each injection, the branches at its bus that lead to another node."""
    net = linear.network
    at_bus: dict[int, list[Edge]] = {}
    for k in linear.branches_between(node).tolist():
        f = int(net.from_index[k])
        t = int(net.to_index[k])
        at_bus.setdefault(f, []).append(Edge(int(node[f]), int(node[t]), k))
        at_bus.setdefault(t, []).append(Edge(int(node[t]), int(node[f]), k))

    # A power and a current at one bus say the same, so only the first counts.
    bus = linear.location.bus
    injections = np.flatnonzero(rows & linear.injection)
    _, first_at_bus = np.unique(bus[injections], return_index=True)
    distinct = np.sort(injections[first_at_bus])
    return {row: at_bus.get(int(bus[row]), []) for row in distinct.tolist()}


def _assign_injections(choices: dict[int, list[Edge]]) -> tuple[_Forest, list[Chain]]:
    """Step 2: return the forest, and the chains in which an injection displaced others."""
    forest = _Forest()
    exhausted: set[int] = set()
    exchanges = []
    for new in choices:
        chain = _find_chain(forest, choices, new, exhausted)
        for row, _ in chain[1:]:
            forest.cut(row)
        for row, edge in chain:
            forest.link(row, edge)
        if len(chain) > 1:
            exchanges.append(chain)
    return forest, exchanges


def _named(linear: LinearModel, row: int, branch: int) -> tuple[str, str]:
    """Return the labels of a measurement and of the branch that it is assigned to."""
    branch_label = linear.network.branch_labels[branch] if branch >= 0 else "datum"
    return linear.plan.labels[row], branch_label
