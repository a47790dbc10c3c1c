"""Questions about a graph, without the cost of building a sparse matrix first."""

import numpy as np

from sepy._compiled import compiled, inlined
from sepy._frozen import IntArray


@compiled
def connected_components(n: int, ends_a: IntArray, ends_b: IntArray) -> IntArray:
    """Label each of ``n`` nodes with the lowest node that the edges ``a-b`` join it to."""
    # Union-find: each component is a tree whose root, its own parent, is its lowest node.
    parent = np.empty(n, np.int64)
    for node in range(n):
        parent[node] = node
    for edge in range(len(ends_a)):
        root_a = _root(parent, ends_a[edge])
        root_b = _root(parent, ends_b[edge])
        parent[max(root_a, root_b)] = min(root_a, root_b)
    for node in range(n):  # a parent is always lower than its child, so it is already final
        parent[node] = parent[parent[node]]
    return parent


@inlined
def _root(parent: IntArray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]  # halve the path, for the next climb
        node = parent[node]
    return node


@compiled
def find_edges(
    n: int, ends_a: IntArray, ends_b: IntArray, near: IntArray, far: IntArray, which: IntArray
) -> tuple[IntArray, IntArray]:
    """Find the edge number ``which`` (0 or 1 for the first) between each ``near`` and ``far``.

    Return those edges, or -1, and how many join each pair. A negative ``far`` has none.
    """
    # Chain the edges, in rising order, at their lower end. A chain ends with -1.
    first = np.empty(n, np.int64)
    following = np.empty(len(ends_a), np.int64)
    for node in range(n):
        first[node] = -1
    for edge in range(len(ends_a) - 1, -1, -1):
        low = min(ends_a[edge], ends_b[edge])
        following[edge] = first[low]
        first[low] = edge

    found = np.empty(len(near), np.int64)
    count = np.empty(len(near), np.int64)
    for i in range(len(near)):
        found[i] = -1
        count[i] = 0
        if far[i] < 0:
            continue
        low = min(near[i], far[i])
        high = max(near[i], far[i])
        edge = first[low]
        while edge >= 0:
            if max(ends_a[edge], ends_b[edge]) == high:
                count[i] += 1
                if count[i] == max(which[i], 1):
                    found[i] = edge
            edge = following[edge]
    return found, count
