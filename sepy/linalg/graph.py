"""Questions about a graph, without the cost of building a sparse matrix first."""

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import IntArray


@compiled
def connected_components(n: int, ends_a: IntArray, ends_b: IntArray) -> IntArray:
    """Label each of ``n`` nodes with the lowest node that the edges ``a-b`` join it to."""
    parent = np.empty(n, np.int64)
    for node in range(n):
        parent[node] = node
    for edge in range(len(ends_a)):
        a, b = ends_a[edge], ends_b[edge]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        if a < b:
            parent[b] = a
        else:
            parent[a] = b
    for node in range(n):  # a parent is always lower than its child, so it is already final
        parent[node] = parent[parent[node]]
    return parent


@compiled
def find_edges(
    n: int, ends_a: IntArray, ends_b: IntArray, near: IntArray, far: IntArray, which: IntArray
) -> tuple[IntArray, IntArray]:
    """Find the edge number ``which`` (0 or 1 for the first) between each ``near`` and ``far``.

    Return those edges, or -1, and how many join each pair. A negative ``far`` has none.
    """
    first, following = np.empty(n, np.int64), np.empty(len(ends_a), np.int64)
    for node in range(n):
        first[node] = -1
    for edge in range(len(ends_a) - 1, -1, -1):  # list the edges, in order, at their lower end
        low = min(ends_a[edge], ends_b[edge])
        following[edge], first[low] = first[low], edge

    found, count = np.empty(len(near), np.int64), np.empty(len(near), np.int64)
    for i in range(len(near)):
        found[i], count[i] = -1, 0
        edge = first[min(near[i], far[i])] if far[i] >= 0 else -1
        while edge >= 0:
            if ends_a[edge] + ends_b[edge] == near[i] + far[i]:
                count[i] += 1
                if count[i] == max(which[i], 1):
                    found[i] = edge
            edge = following[edge]
    return found, count
