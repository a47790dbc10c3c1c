"""The topological method: a largest forest in which every branch has a meter of its own.

A flow meter can stand for its own branch, and an injection for any one branch at its bus. Taking
branches greedily can block a later injection, so each injection searches for a chain of
exchanges that makes room for it. This is matroid intersection, and it misses no forest.
A voltage meter stands for a branch from its bus to one extra node, the datum.
"""

from collections import deque

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.linalg.graph import connected_components
from sepy.observability.results import Step
from sepy.observability.side import Side

Edge = tuple[int, int, int]  # two nodes, and the branch that joins them


class _Forest:
    """Rooted trees in which each edge belongs to one meter."""

    def __init__(self) -> None:
        self.edges: dict[int, Edge] = {}
        self._up: dict[int, tuple[int, int]] = {}  # node -> (its parent, the edge's meter)

    def _climb(self, node: int) -> tuple[int, set[int]]:
        meters = set()
        while node in self._up:
            node, meter = self._up[node]
            meters.add(meter)
        return node, meters

    def loop(self, edge: Edge) -> set[int] | None:
        """Return the meters on the loop that an edge would close, or None if it closes none."""
        (root_a, above_a), (root_b, above_b) = self._climb(edge[0]), self._climb(edge[1])
        return above_a ^ above_b if root_a == root_b else None

    def cut(self, meter: int) -> None:
        """Take a meter's edge away."""
        a, b, _ = self.edges.pop(meter)
        del self._up[a if self._up.get(a) == (b, meter) else b]

    def link(self, meter: int, edge: Edge) -> None:
        """Hang one tree from another, reversing the pointers on the way to its old root."""
        self.edges[meter] = edge
        node, pointer = edge[0], (edge[1], meter)
        while node in self._up:
            (parent, through), self._up[node] = self._up[node], pointer
            node, pointer = parent, (node, through)
        self._up[node] = pointer


def _find_chain(
    forest: _Forest, choices: dict[int, list[Edge]], new: int, spent: set[int]
) -> list[tuple[int, Edge]]:
    """Search breadth first for the moves that place a meter. A shortest chain leaves a forest."""
    displaced_by: dict[int, tuple[int, Edge] | None] = {new: None}
    queue = deque([new])
    while queue:
        meter = queue.popleft()
        for edge in choices[meter]:
            loop = forest.loop(edge)
            if loop is None:
                chain = [(meter, edge)]
                while move := displaced_by[chain[-1][0]]:
                    chain.append(move)
                return chain[::-1]
            for other in sorted(loop - spent):
                if other not in displaced_by:
                    displaced_by[other] = (meter, edge)
                    queue.append(other)
    spent.update(displaced_by)  # these can only take each other's places, now and later
    return []


def find_islands(side: Side, rows: BoolArray) -> tuple[IntArray, list[Step]]:
    """Build the forest, then drop the injections that reach out of their tree, until none does."""
    linear, net, where = side.linear, side.linear.network, side.linear.location
    n, f, t = linear.n, net.from_index, net.to_index

    # Flows and voltage meters have no choice. What they join becomes one node.
    fixed = np.flatnonzero(rows & ~linear.injection)
    near, far = where.bus[fixed], linear.buses[linear.start[fixed + 1] - 1]
    far = np.where(linear.direct[fixed], n, far)
    node = connected_components(n + 1, near, far)
    settled = _spanning_forest(fixed, near, far)

    at_bus: dict[int, list[Edge]] = {}
    for k in linear.branches_between(node).tolist():
        for own, other in ((f[k], t[k]), (t[k], f[k])):
            at_bus.setdefault(int(own), []).append((int(node[own]), int(node[other]), k))
    metered = np.flatnonzero(rows & linear.injection)  # a power and a current at one bus are one
    injections = np.sort(metered[np.unique(where.bus[metered], return_index=True)[1]]).tolist()
    choices = {i: at_bus.get(int(where.bus[i]), []) for i in injections}

    def named(meter: int, branch: int) -> tuple[str, str]:
        return linear.plan.labels[meter], net.branch_labels[branch] if branch >= 0 else "datum"

    forest, spent, exchanges = _Forest(), set[int](), []
    for new in injections:
        chain = _find_chain(forest, choices, new, spent)
        for meter, _ in chain[1:]:
            forest.cut(meter)
        for meter, edge in chain:
            forest.link(meter, edge)
        if len(chain) > 1:
            exchanges.append(tuple(named(meter, edge[2]) for meter, edge in chain))

    def trees(edges: dict[int, Edge]) -> IntArray:
        a, b, _ = np.array(list(edges.values()), np.int64).reshape(-1, 3).T.copy()
        return connected_components(n + 1, a, b)[node[:n]]

    def record(edges: dict[int, Edge], **findings: object) -> Step:
        pairs = [(i, where.branch[i]) for i in settled] + [(i, edges[i][2]) for i in sorted(edges)]
        assigned = tuple(named(*pair) for pair in pairs)
        return side.step(linear.groups(trees(edges)), None, forest=assigned, **findings)

    kept, irrelevant = forest.edges, np.zeros(len(rows), bool)
    while (reaching := rows & ~irrelevant & linear.spanning(trees(kept))).any():
        irrelevant |= reaching
        kept = {i: edge for i, edge in kept.items() if not irrelevant[i]}
    steps = [record(forest.edges, exchanges=tuple(exchanges), discarded=linear.labels(irrelevant))]
    if irrelevant.any():
        steps.append(record(kept))
    return linear.groups(trees(kept)), steps


def _spanning_forest(meters: IntArray, near: IntArray, far: IntArray) -> list[int]:
    """Keep each meter whose edge closes no loop with those before it."""
    leader: dict[int, int] = {}

    def find(node: int) -> int:
        while node in leader:
            leader[node] = leader.get(leader[node], leader[node])
            node = leader[node]
        return node

    kept = []
    for meter, a, b in zip(meters.tolist(), near.tolist(), far.tolist(), strict=True):
        if (a := find(a)) != (b := find(b)):
            leader[a] = b
            kept.append(meter)
    return kept
