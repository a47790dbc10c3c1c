"""Connected components, without the cost of building a sparse matrix first."""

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
